"""`limiter` and `bounds`."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, error, euler, graded, mass, points, problem, run, trapezoid

import sldg


def block(s):
    return ufl.conditional(ufl.And(s.x[0] < 3, s.x[len(s.x) - 1] > 1), 1, 0)


def carried(initial, *velocity):
    return problem(
        initial=initial, diffusion=0, convective_flux=lambda s: s.u * ufl.as_vector(velocity)
    )


@pytest.mark.parametrize("limits", [{"limiter": "minmod"}, {"bounds": (0, 1)}])
@pytest.mark.parametrize("velocity", [(-1,), (1, -0.5), (0.5, 0.5, -1)])
def test_a_block_stays_within_its_range_and_keeps_its_mass(velocity, limits):
    d = len(velocity)
    integrator = trapezoid(
        carried(block, *velocity), graded(*[24 // d] * d), final_time=1, steps=60, **limits
    )
    path = integrator.solve(record=[0])
    u = path(points(d, 5000))
    assert u.min() > -1e-14 and 0.9 < u.max() < 1 + 1e-14
    assert mass(path) == pytest.approx(mass(path, 0), rel=1e-13)
    assert path.added_mass + path.removed_mass < 1e-13


def test_minmod_against_its_formula():
    cells, start = 12, problem(initial=lambda s: ufl.sin(s.x[0]) ** 3 + block(s), diffusion=0)
    ends = (np.arange(cells)[:, None] + [1e-12, 1 - 1e-12]).ravel() * 2 * np.pi / cells
    plain, limited = (
        euler(start, cells, limiter=limiter).solve(record=0)(ends, 0).reshape(-1, 2)
        for limiter in (None, "minmod")
    )
    mean, rise = plain.mean(axis=1), np.diff(plain)[:, 0] / 2
    three = np.array([rise, mean - np.roll(mean, 1), np.roll(mean, -1) - mean])
    slope = np.where(np.ptp(np.sign(three), axis=0), 0, np.sign(rise) * np.abs(three).min(axis=0))
    assert 0 < np.count_nonzero(slope != rise) < cells
    np.testing.assert_allclose(limited, mean[:, None] + slope[:, None] * [-1, 1], atol=1e-10)


def test_minmod_treats_a_flat_direction_as_no_dimension():
    def wave(s):
        return ufl.sin(s.x[0])

    options, x = {"degree": 2, "limiter": "minmod", "steps": 20}, points(2)
    line = trapezoid(carried(wave, 1), 16, **options).solve()
    plane = trapezoid(carried(wave, 1, 0.3), (16, 3), **options).solve()
    np.testing.assert_allclose(plane(x), line(x[:, 0]), atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2])
def test_bounds_keep_the_order(degree):
    equation = carried(lambda s: ufl.sin(s.x[0]), 1)
    options = {"degree": degree, "final_time": 1, "steps": 4000, "bounds": (-1, 1)}
    paths = [trapezoid(equation, n, **options).solve() for n in (40, 160)]
    coarse, fine = (error(path, lambda x: np.sin(x - 1)) for path in paths)
    assert np.log2(coarse / fine) / 2 == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", [euler, trapezoid])
@pytest.mark.filterwarnings("ignore:The bounds have added")
def test_the_moved_mass_balances(method, engine):
    equation = problem(initial=0.5, noise_coefficient=3.0, convective_flux=lambda s: s.u / 10)
    integrator = method(equation, noise=sldg.WhiteNoise(), bounds=(0, 1), engine=engine)
    ensemble = sldg.run_ensemble(
        integrator, 3, quantities={"m": lambda s: s.u - 3 * s.W}, record=[0.05, 0.2]
    )
    assert (ensemble.added_mass[:, 1] > 0).all() and (ensemble.removed_mass[:, 1] > 0).all()
    balance = np.pi + ensemble.added_mass - ensemble.removed_mass
    np.testing.assert_allclose(ensemble.quantities["m"], balance, atol=1e-11)
    assert integrator.solve(sample=2).added_mass == pytest.approx(ensemble.added_mass[2, 1])


@pytest.mark.parametrize("method", [euler, trapezoid])
@pytest.mark.filterwarnings("ignore:The bounds have added")
def test_fisher_kpp_needs_no_guard(method):
    equation = problem(
        initial=lambda s: ufl.conditional(s.x[0] < 5, 1, 0),
        drift=lambda s: s.u * (1 - s.u),
        noise_coefficient=lambda s: ufl.sqrt(s.u * (1 - s.u)),
        boundary_conditions=sldg.NoFlux(),
    )
    grid, options = sldg.Grid.uniform(40, 20, periodic=False), {"final_time": 1, "steps": 200}
    integrator = method(equation, grid, sldg.WhiteNoise(), bounds=(0, 1), **options)
    quantities = {"front": lambda s: ufl.sqrt(s.u * (1 - s.u))}
    ensemble = sldg.run_ensemble(integrator, 1000, quantities=quantities)
    assert not ensemble.failures and ensemble.expectation("front").value > 0.1
    with pytest.raises(sldg.SolverError, match="root of a negative"):
        sldg.run_ensemble(method(equation, grid, sldg.WhiteNoise(), **options), 8)


@pytest.mark.parametrize("engine", ENGINES)
def test_implicit_terms_see_only_values_within_the_bounds(engine):
    equation = problem(
        initial=block, diffusion=lambda s: 0.1 + s.u**1.5, drift=lambda s: -(s.u**1.5)
    )
    path = euler(equation, 16, bounds=(0, None), implicit_drift=True, engine=engine).solve()
    assert path(points(1, 500)).min() > -1e-15


PAIR = problem(components=("kept", "free"), initial=[1, 1], diffusion=0, drift=lambda s: [-10, -10])


@pytest.mark.parametrize("bounds", [{"kept": (0, None)}, [(0, np.inf), None]])
@pytest.mark.filterwarnings("ignore:The bounds have added")
def test_bounds_by_component_are_stored_and_resumed(bounds, tmp_path, monkeypatch):
    def interrupt(path):
        if path.step == 4:
            raise KeyboardInterrupt

    integrator = euler(PAIR, sldg.Grid.uniform(4, 1), bounds=bounds)
    monkeypatch.setattr("sldg._support.checkpoint._SOONEST", 0)
    monkeypatch.setattr("sldg._support.checkpoint._SHARE", 1e9)
    monkeypatch.setattr("sldg._support.checkpoint._LATEST", -1)
    monkeypatch.setattr("sldg._marching.marching._SNAPSHOT_VALUES", 1)
    with pytest.raises(KeyboardInterrupt):
        integrator.solve(callback=interrupt, checkpoint=tmp_path / "path.h5")
    assert sldg.load(tmp_path / "path.h5")["kept"].added_mass == pytest.approx(0.5)
    path = integrator.solve(checkpoint=tmp_path / "path.h5")
    np.testing.assert_allclose([*path([0.5]).ravel(), *path.added_mass], [0, -1, 1, 0], atol=1e-14)
    ensemble = sldg.run_ensemble(integrator, 2, quantities={"m": lambda s: s.u[1]})
    assert ensemble.added_mass.shape == (2, 2, 1)
    kept = ensemble["kept"]
    np.testing.assert_allclose([kept.added_mass, -kept.quantities["m"], 1 + kept.removed_mass], 1)


def test_bounds_do_not_hide_an_overflow():
    with pytest.raises(sldg.SolverError, match="not finite"):
        euler(problem(initial=1.0, drift=lambda s: ufl.exp(800 * s.u)), bounds=(0, 1)).solve()


SPLIT_MESH = """
from test_limits import *
options = {"limiter": "minmod", "bounds": (0, 1), "steps": 10}
equation = carried(block, 1, -1)
split, whole = (trapezoid(equation, (7, 5), engine=e, **options).solve() for e in ENGINES)
print(np.abs(split(points(2)) - whole(points(2))).max() < 1e-12)
"""


def test_on_a_split_mesh():
    assert run("-c", SPLIT_MESH, ranks=2).stdout.count("True") == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limiter": "superbee"}, "Unknown limiter"),
        ({"bounds": 0}, r"must be \(low, high\)"),
        ({"bounds": (0, "1")}, "bounds must"),
        ({"bounds": (1, 0)}, "low < high"),
        ({"bounds": (np.nan, 1)}, "low < high"),
        ({"bounds": {"u": (0, 1)}}, "Unknown component in bounds"),
        ({"bounds": [(0, 1)] * 3}, "for each of the components"),
        ({"bounds": (2, 3)}, r"initial of 'kept' is outside the bounds \[2, 3\]"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        euler(PAIR, **options).solve()
