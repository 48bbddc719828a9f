"""Wells, outfalls and instant releases, against Green's functions."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, trapezoid
from meshes import cut_box, shaken_box
from scipy import special
from textbook import assert_close, assert_sampled, interval, measure, solve

import sldg

PLACES = {
    "1D": (interval(0, 1, 5), [[0.0], [0.4], [0.47], [1.0]]),
    "periodic": (sldg.Grid.uniform((4, 5), 1), [[0, 0], [0.25, 0.3], [1.1, -0.2]]),
    "3D": (sldg.Grid.uniform((3, 4, 3), 1, False), [[0, 0, 1], [1 / 3, 0.5, 0.2]]),
    "triangles": (shaken_box(2, 3), [[0, 0], [0.5, 1], [0.31, 0.47]]),
    "tetrahedra": (cut_box([3] * 3), [[1 / 3] * 3, [0.5, 1 / 3, 1 / 3], [0.5, 0.5, 0]]),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", PLACES)
def test_the_integral_is_exact_in_a_cell_on_an_edge_and_at_a_wall(name, engine):
    grid, points = PLACES[name]

    def deltas(s):
        return sum((1 + i) * s.delta(point) for i, point in enumerate(points))

    walls = {} if name == "periodic" else {"boundary_conditions": sldg.NoFlux()}
    release = problem(
        initial=deltas, drift=lambda s: 2 * deltas(s), noise_coefficient=deltas, **walls
    )
    integrator, total = trapezoid(release, grid, engine=engine), sum(range(len(points) + 1))
    mass = sldg.run_ensemble(integrator, 1, quantities={"m": lambda s: s.u}).quantities["m"]
    assert_close(mass, total * (1.4 + integrator.increments().sum()), 1e-11)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("on_a_mesh", [False, True])
def test_a_point_discharge_in_a_stream(engine, on_a_mesh):
    free, Q, A = sldg.Neumann(0), 2, 0.1
    outfall = problem(
        initial=0,
        diffusion=A,
        convective_flux=lambda s: [s.u, 0],
        drift=lambda s: Q * s.delta([1.5, 2]),
        boundary_conditions={"x-": sldg.Dirichlet(0), "x+": free, "y-": free, "y+": free},
    )
    river = cut_box([20, 16], (5, 4)) if on_a_mesh else sldg.Grid.uniform((20, 16), (5, 4), False)
    solver, x = (
        sldg.SteadySolver(outfall, river, degree=3, engine=engine),
        np.array([[1, 0.01], [2, 0.4]]),
    )
    exact = Q * np.exp(x[:, 0] / (2 * A)) * special.k0(np.hypot(*x.T) / (2 * A)) / (2 * np.pi * A)
    assert_close(solver.solve()(x + np.array([1.5, 2])) / exact, 1, 2e-3)
    load = sldg.run_ensemble(solver, 1, quantities={"load": sldg.WallFlux("x+")})
    assert_close(load.quantities["load"], Q, 1e-5)


@pytest.mark.parametrize("is_radial", [False, True])
def test_theis_well(is_radial):
    """In metres and seconds. As a radial problem the well is a flux at r = 0."""
    T, S, Q, end, r = 1e-2, 1e-4, 0.05, 3600, np.array([30.0, 100, 400])
    edges = np.r_[0, np.geomspace(4, 8000, 18)]

    def weight(s):
        return 2 * np.pi * s.x[0] if is_radial else 1

    aquifer = problem(
        initial=0,
        storage_coefficient=lambda s: S * weight(s),
        diffusion=lambda s: T * weight(s),
        drift=lambda s: Q * s.delta([0] * len(s.x)),
        boundary_conditions=sldg.NoFlux(),
    )
    grid = sldg.Grid([edges] if is_radial else [np.union1d(-edges, edges)] * 2, False)
    path = solve(aquifer, grid, degree=2, final_time=end, steps=100)
    drawdown = Q / (4 * np.pi * T) * special.exp1(r**2 * S / (4 * T * end))
    assert_close(path(r if is_radial else np.outer(r, [0.6, 0.8])) / drawdown, 1, 3e-3)


def test_an_instant_release_spreads_as_the_heat_kernel():
    spill, x = problem(initial=lambda s: s.delta(3), diffusion=0.1), np.linspace(2, 4, 9)
    path = solve(spill, sldg.Grid.uniform(40), degree=3, final_time=1, steps=100)
    assert_close(path(x), np.exp(-((x - 3) ** 2) / 0.4) / np.sqrt(0.4 * np.pi), 1e-4)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rate", [4, 1e8])
def test_a_point_sink_of_any_strength_drains_a_rod(engine, rate):
    rod = problem(
        initial=1,
        drift=lambda s: -rate * s.u * s.delta(0.5),
        boundary_conditions=sldg.Dirichlet(1),
    )
    options = {"final_time": 5, "steps": 20, "implicit_drift": True}
    exact = (1 + 4 / (4 + rate)) / 2
    for run in (
        sldg.SteadySolver(rod, interval(0, 1, 40), degree=2, engine=engine),
        euler(rod, interval(0, 1, 40), degree=2, engine=engine, **options),
    ):
        assert_close(run.solve()([0.25, 0.75]), exact, 2e-3)


def test_noise_at_a_point_has_the_variance_of_its_modes():
    rod = problem(
        initial=0, noise_coefficient=lambda s: s.delta(0.3), boundary_conditions=sldg.Dirichlet(0)
    )
    ensemble = sldg.run_ensemble(trapezoid(rod, interval(0, 1, 20), final_time=1, steps=200), 3000)
    m = np.pi * np.arange(1, 2000)
    weights = 2 * np.sin(0.3 * m) * np.sin(0.7 * m)
    exact = weights @ (1 / np.add.outer(m**2, m**2)) @ weights
    assert_sampled(
        ensemble.variance([0.7]), ensemble.variance_stderr([0.7]), exact, resolution=0.12
    )


def test_three_hundred_wells_each_with_a_rate_of_its_own():
    points = np.random.default_rng(0).uniform(size=(300, 2))
    field = problem(
        initial=0,
        drift=lambda s: sum(ufl.cos(i * s.t / 300) * s.delta(x) for i, x in enumerate(points)),
        boundary_conditions=sldg.NoFlux(),
    )
    grid = sldg.Grid.uniform((8, 8), 1, False)
    mass = measure(field, grid, {"m": lambda s: s.u}, final_time=1, steps=100)["m"]
    assert_close(mass, np.sinc(np.arange(300) / 300 / np.pi).sum(), 2e-3)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("poor", [0, 1e-9])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_heater_on_an_insulator_warms_the_conductor_alone(sign, poor, engine):
    slab = problem(
        initial=0,
        diffusion=lambda s: ufl.conditional(sign * s.x[0] < 0, 1, poor),
        drift=lambda s: s.delta([0]),
        boundary_conditions=sldg.NoFlux(),
    )
    options = {"degree": 2, "final_time": 1, "steps": 100, "engine": engine}
    found = measure(slab, interval(-0.5, 0.5, 10), {"most": sldg.Maximum()}, **options)
    assert_close(found["most"], 2 + 1 / 6, 1e-3)


@pytest.mark.parametrize("on_a_mesh", [False, True])
def test_a_source_on_an_interface_sees_the_mean_of_both_conductivities(on_a_mesh):
    def greens(s):
        return -ufl.ln((s.x[0] - 0.5) ** 2 + (s.x[1] - 0.5) ** 2) / (2 * np.pi * 1.001)

    halves = problem(
        initial=0,
        diffusion=lambda s: ufl.conditional(s.x[1] < 0.5, 1e-3, 1),
        drift=lambda s: s.delta([0.5, 0.5]),
        boundary_conditions=lambda s: sldg.Dirichlet(greens(s)),
    )
    grid = cut_box([16, 16]) if on_a_mesh else sldg.Grid.uniform((16, 16), 1, False)
    found = sldg.SteadySolver(halves, grid, degree=2).solve()([[0.5, 0.3], [0.5, 0.7]])
    assert_close(found, -np.log(0.2) / (np.pi * 1.001), 5e-3)


def test_an_injection_well_is_warned_of():
    def flux(s):
        away = s.x - ufl.as_vector([0.52, 0.51])
        return away / (2 * np.pi * ufl.dot(away, away)) * s.u

    well = problem(
        initial=0,
        diffusion=1e-3,
        convective_flux=flux,
        drift=lambda s: s.delta([0.52, 0.51]),
        boundary_conditions=sldg.Neumann(0),
    )
    with pytest.warns(sldg.ResolutionWarning, match="spreads from the point source"):
        sldg.SteadySolver(well, sldg.Grid.uniform((8, 8), 1, False)).solve()


def river(place, rate=1.5, after=0.5, sign=1):
    inlet, outlet = ("x-", "x+")[::sign]
    return problem(
        initial=0,
        convective_flux=lambda s: sign * ufl.conditional(sign * s.x[0] < place, 0.5, after) * s.u,
        drift=lambda s: -rate * s.u * s.delta([sign * place]),
        boundary_conditions={inlet: sldg.Dirichlet(1), outlet: sldg.Neumann(0)},
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cells", [40, 400, 4000])
def test_an_abstraction_leaves_the_concentration_of_a_river_as_it_is(cells, sign):
    solver = sldg.SteadySolver(river(0, 0.3, 0.2, sign), interval(-5e3, 5e3, cells))
    assert_close(solver.solve()([sign * 4e3]), 1, 2e-6)  # the delta moves by 1e-6 of a cell


@pytest.mark.parametrize(("sign", "cells"), [(1, 10), (-1, 10), (-1, 400)])
def test_a_sink_on_a_cell_edge_takes_its_share_of_a_river(sign, cells):
    solver = sldg.SteadySolver(river(0, sign=sign), interval(-5e3, 5e3, cells))
    assert_close(solver.solve()([sign * 4e3]), 0.25, 5e-3)


@pytest.mark.parametrize(("place", "cells"), [(100, 40), (0, 400)])
def test_any_other_sink_in_a_river_asks_for_cells_that_resolve_its_layer(place, cells):
    with pytest.warns(sldg.ResolutionWarning, match="no wider than 0.066"):
        sldg.SteadySolver(river(place), interval(-5e3, 5e3, cells)).solve()
    offsets = np.r_[0, np.geomspace(0.066, 4800, 60)]
    graded = sldg.Grid([np.r_[place - offsets[:0:-1], place + offsets]], False)
    assert_close(sldg.SteadySolver(river(place), graded).solve()([4e3]), 0.25, 5e-3)


def test_a_sink_in_a_plane_is_warned_of_in_a_flow_too():
    sink = problem(
        initial=0,
        convective_flux=lambda s: [s.u, 0],
        drift=lambda s: -s.u * s.delta([0.5, 0.5]),
        boundary_conditions=sldg.Dirichlet(1),
    )
    with pytest.warns(sldg.ResolutionWarning, match="does not converge"):
        sldg.SteadySolver(sink, sldg.Grid.uniform((8, 8), 1, False)).solve()


def test_a_pulse_through_a_point_source_asks_for_steps_that_see_it():
    def dose(steps):
        spill = problem(
            initial=0,
            drift=lambda s: ufl.exp(-(((s.t - 0.305) / 2e-3) ** 2)) / 2e-3 * s.delta([0.3]),
        )
        quantities = {"m": lambda s: s.u}
        return measure(spill, sldg.Grid.uniform(8), quantities, final_time=1, steps=steps)["m"]

    with pytest.warns(sldg.ResolutionWarning, match="factor of s.delta"):
        dose(50)
    assert_close(dose(1000), np.sqrt(np.pi), 1e-3)


@pytest.mark.parametrize("right", [(0.03, 0.1), (3, 0.1), (0.3, 1e-5)])
def test_a_release_on_an_interface_is_shared_by_the_effusivities(right):
    def by_side(s, i):
        return ufl.conditional(s.x[0] < 0.5, (0.3, 0.1)[i], right[i])

    layers = problem(
        initial=lambda s: s.delta([0.5]) / by_side(s, 0),
        storage_coefficient=lambda s: by_side(s, 0),
        diffusion=lambda s: by_side(s, 1),
        boundary_conditions=sldg.NoFlux(),
    )
    quantities = {
        "all": lambda s: by_side(s, 0) * s.u,
        "left": lambda s: ufl.conditional(s.x[0] < 0.5, 0.3 * s.u, 0),
    }
    found = measure(layers, interval(0, 1, 80), quantities, final_time=0.015, steps=50)
    assert_close(found["all"], 1, 1e-12)
    assert_close(found["left"], 1 / (1 + np.sqrt(right[0] * right[1] / 0.03)), 5e-3)


def test_a_point_sink_that_saturates():
    enzyme = problem(
        initial=1,
        drift=lambda s: -s.u / (0.1 + s.u) * s.delta([0.5]),
        boundary_conditions=sldg.Dirichlet(1),
    )
    exact = (1 + (2.6 + np.sqrt(2.6**2 + 6.4)) / 8) / 2
    grid = interval(0, 1, 20)
    for run in (sldg.SteadySolver(enzyme, grid), euler(enzyme, grid, final_time=2, steps=100)):
        assert_close(run.solve()([0.25]), exact, 2e-4)
