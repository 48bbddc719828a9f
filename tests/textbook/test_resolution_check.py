"""The resolution check passes each textbook run, and names what is wrong with a coarser one.

The other tests hold these runs to closed forms, so they stand for the truth here.
"""

import importlib

import numpy as np
import pytest
from helpers import quadrature

import sldg

EULER, TRAPEZOID = sldg.IMEXEulerIntegrator, sldg.IMEXTrapezoidalIntegrator

# Too coarse in time means so many of Euler's steps, and in space so many cells of degree 0.
CASES = [
    ("heat_conduction", "a_thick_steel_block_whose_surface_is_suddenly_chilled", "space", 4),
    ("heat_conduction", "copper_under_a_constant_heat_flux", "space", 5),
    ("heat_conduction", "a_plate_quenched_in_oil", "time", 1),
    ("heat_conduction", "a_furnace_that_ramps_and_then_holds", "space", 4),
    ("heat_conduction", "a_hot_spot_in_an_anisotropic_crystal", "time", 1),
    ("mass_diffusion", "a_couple_of_two_metals", "space", 4),
    ("mass_diffusion", "the_release_of_a_drug_from_a_sphere", "time", 2),
    ("mass_diffusion", "the_time_lag_of_a_membrane", "space", 5),
    ("advection_dispersion", "the_oxygen_sag_below_an_outfall", "space", 5),
    ("conservation_laws", "a_sine_wave_before_it_breaks", "space", 16),
    ("conservation_laws", "a_sine_wave_after_it_breaks", "space", 12),
    ("conservation_laws", "a_pressure_pulse_in_water", "space", 80),
    ("fokker_planck", "the_first_passage_of_a_drifting_particle", "space", 20),
    ("fokker_planck", "the_loss_of_heterozygosity", "space", 3),
    ("nonlinear_diffusion", "gas_spreading_along_a_porous_rod", "space", 10),
    (
        "nonlinear_diffusion",
        "a_silicon_wafer_whose_conductivity_falls_with_temperature",
        "space",
        4,
    ),
    ("option_prices", "a_european_put", "space", 10),
    ("reaction_diffusion", "the_advance_of_an_advantageous_gene", "time", 8),
    ("reaction_diffusion", "the_growth_of_a_turing_pattern", "time", 40),
    ("reaction_diffusion", "a_bistable_front", "space", 12),
]


class Stated(Exception):
    """Carries the run that a textbook test was about to make."""


def statement(monkeypatch, chapter, name):
    def solve(problem, grid, method=TRAPEZOID, record=None, **options):
        raise Stated(method, problem, grid, options)

    module = importlib.import_module(f"test_{chapter}")
    monkeypatch.setattr(module, "solve", solve, raising=False)
    monkeypatch.setattr(module, "measure", lambda p, g, _, *a, **o: solve(p, g, *a, **o), False)
    with pytest.raises(Stated) as caught:
        getattr(module, f"test_{name}")()
    return caught.value.args


@pytest.mark.parametrize(("chapter", "name", "direction", "count"), CASES)
def test_it_names_the_direction_and_the_size(chapter, name, direction, count, monkeypatch):
    method, problem, grid, options = statement(monkeypatch, chapter, name)
    noise = sldg.BrownianMotion()
    resolved = method(problem, noise, grid, **options)
    assert sldg.check_resolution(resolved).is_resolved()

    if direction == "time":
        coarse = EULER(problem, noise, grid, **options | {"steps": count})
    else:
        places = np.linspace(0, 1, count + 1)
        edges = [np.interp(places, np.linspace(0, 1, e.size), e) for e in grid.edges]
        options |= {"degree": 0, "limiter": None, "initial_projection": "l2"}
        coarse = method(problem, noise, sldg.Grid(edges, grid.periodic), **options)
    found = sldg.check_resolution(coarse)
    x, weights = quadrature(grid)
    error = np.sqrt((coarse.solve()(x) - resolved.solve()(x)) ** 2 @ weights)
    change = getattr(found, direction)["u"].value[..., -1]
    assert str(found).endswith("Take more steps." if direction == "time" else "Take more cells.")
    assert ((error / 4 < change) & (change < 4 * error)).all()
