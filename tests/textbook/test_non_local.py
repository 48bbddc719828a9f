"""Equations that read an integral of their solution."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, trapezoid
from meshes import cut_box
from textbook import assert_close, interval, measure

import sldg

X = np.linspace(0.1, 6, 7)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("grid", "options"),
    [
        (sldg.Grid.uniform(16, 6, False), {}),
        (sldg.Grid.uniform(16, 6, False), {"implicit_drift": True}),
        (sldg.Grid.uniform(16, 6, False), {"nodal": True}),
        (cut_box([8, 3], (6, 1)), {}),
    ],
)
def test_the_non_local_allen_cahn_equation_keeps_its_mass(engine, grid, options):
    def drift(s):
        reaction = 5 * (s.u - s.u**3)
        return reaction - s.integral(reaction) / s.integral(1)

    phases = problem(
        initial=lambda s: 0.3 + ufl.cos(s.x[0]) / 2,
        diffusion=0.3,
        drift=drift,
        boundary_conditions=sldg.NoFlux(),
    )
    quantities = {"mass": lambda s: s.u, "least": sldg.Minimum()}
    found = measure(
        phases, grid, quantities, final_time=2, steps=60, record=[0, 2], engine=engine, **options
    )
    assert_close(found["mass"][1], found["mass"][0], 1e-10)
    assert found["least"][1] < -0.9


def mean(s):
    return s.integral(s.u) / (2 * np.pi)


WAVE = {"initial": lambda s: 1 + ufl.sin(s.x[0])}
CASES = {  # each with its solution at t = 1
    "drift": (
        {"drift": lambda s: s.u * (2 - mean(s)), **WAVE},
        2 / (1 + np.exp(-2)) * (1 + np.sin(X) / np.e),
    ),
    "flux": (
        {"convective_flux": lambda s: mean(s) * s.u, "drift": 1, **WAVE},
        2 + np.sin(X - 1.5) / np.e,
    ),
    "diffusion": (  # after Kirchhoff: a' = -a³ for the amplitude a
        {"diffusion": lambda s: s.integral(s.grad_u[0] ** 2) / np.pi, **WAVE},
        1 + np.sin(X) / np.sqrt(3),
    ),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CASES)
def test_each_integrator_keeps_its_order(name, engine):
    terms, exact = CASES[name]
    for method, order in ((euler, 1), (trapezoid, 2)):
        runs = (
            method(problem(**terms), 8, degree=6, final_time=1, steps=n, engine=engine)
            for n in (20, 40)
        )
        coarse, fine = (np.abs(run.solve()(X) - exact).max() for run in runs)
        assert abs(np.log2(coarse / fine) - order) < 0.2
        assert fine < 2 / 40**order


@pytest.mark.parametrize("engine", ENGINES)
def test_a_stirred_tank_holds_its_wall_with_order_two(engine):
    """The wall has the multiple of ∫ u for which u = exp(-t) cos x."""
    tank = problem(
        initial=lambda s: ufl.cos(s.x[0]),
        boundary_conditions=lambda s: {
            "x-": sldg.NoFlux(),
            "x+": sldg.Dirichlet(s.integral(s.u) / np.tan(1)),
        },
    )
    runs = (
        trapezoid(tank, interval(0, 1, 6), degree=4, final_time=1, steps=n, engine=engine)
        for n in (20, 40)
    )
    coarse, fine = (abs(run.solve()([0.0])[0] - np.exp(-1)) for run in runs)
    assert 3.5 < coarse / fine < 4.5
    assert fine < 1e-4


@pytest.mark.parametrize("engine", ENGINES)
def test_a_thermostat_of_high_gain_needs_no_short_step(engine):
    room = problem(
        initial=0,
        boundary_conditions=lambda s: {
            "x-": sldg.Neumann(1e4 * (20 - s.integral(s.u))),
            "x+": sldg.Dirichlet(0),
        },
    )
    grid, power = interval(0, 1, 8), 2e5 / (1 + 5e3)
    for run in (
        sldg.SteadySolver(room, grid, engine=engine),
        euler(room, grid, final_time=10, steps=20, engine=engine),
    ):
        assert_close(run.solve()([0.0]), power, 1e-7)


@pytest.mark.parametrize("interpretation", ["ito", "stratonovich"])
def test_milstein_has_order_one_for_a_noise_that_reads_the_mean(interpretation):
    rate = -0.5 * (interpretation == "ito")
    herd = problem(
        interpretation=interpretation,
        noise_coefficient=mean,
        exact=lambda s: ufl.exp(s.W + rate * s.t) + ufl.exp(-s.t) * ufl.sin(s.x[0]),
        **WAVE,
    )
    levels = [
        euler(herd, 8, None, sldg.IMEXMilsteinIntegrator, degree=4, final_time=0.5, steps=n)
        for n in (40, 80)
    ]
    assert 0.9 < sldg.convergence_study(levels, 1000, measures="final_l2").rates().value[0] < 1.1


def test_an_integral_normalises_a_start_and_centres_a_quantity():
    def bell(s):
        return ufl.exp(-((s.x[0] - 3 - s.xi[0] / 9) ** 2) * 4)

    density = problem(1, initial=lambda s: bell(s) / s.integral(bell), diffusion=0.1)
    quantities = {
        "spread": lambda s: (s.x[0] - s.integral(s.x[0] * s.u)) ** 2 * s.u,
        "mass": sldg.At(0.0, lambda s: s.integral(s.u)),
    }
    found = sldg.run_ensemble(trapezoid(density, 24, degree=3), 5, quantities=quantities).quantities
    assert_close(found["mass"], 1, 1e-8)
    assert_close(found["spread"], 1 / 8 + 0.04, 1e-6)


def test_a_narrow_sensor_asks_for_cells_that_see_it():
    def weight(s):
        return ufl.exp(-(((s.x[0] - 0.335) / 4e-3) ** 2)) / 4e-3 / np.sqrt(np.pi)

    room = problem(
        initial=0,
        drift=lambda s: 1 - s.integral(weight(s) * s.u),
        boundary_conditions=sldg.NoFlux(),
    )
    with pytest.warns(sldg.ResolutionWarning, match="argument of s.integral"):
        sldg.SteadySolver(room, interval(0, 1, 20)).solve()
    assert_close(sldg.SteadySolver(room, interval(0, 1, 400)).solve()([0.5]), 1, 1e-3)
