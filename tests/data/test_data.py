"""`Data`: its values on both engines, the forms that arrays come in, and continuing a run."""

import pickle

import numpy as np
import pytest
import ufl
import xarray
from helpers import ENGINES, error, euler, graded, mass, points, problem, trapezoid
from scipy.interpolate import RegularGridInterpolator

import sldg
from sldg._support import native

RNG = np.random.default_rng(1)
T, X, Y = np.array([0, 0.03, 0.11, 0.2]), graded(6).edges[0], np.linspace(0, 2 * np.pi, 5)
VALUES = RNG.integers(-9, 9, (4, 7, 5)).astype(float)
WIND = sldg.Data([T, X, Y], VALUES)
PLACES = RNG.uniform(0, 1, (200, 3)) * [0.2, 2 * np.pi, 2 * np.pi]


def test_it_interpolates_as_scipy_does():
    expected = RegularGridInterpolator([T, X, Y], VALUES)(PLACES)
    np.testing.assert_allclose(WIND(*PLACES.T), expected, atol=1e-13)
    assert WIND(T[1], X[2], Y[4]) == VALUES[1, 2, 4]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(WIND))(*PLACES.T), WIND(*PLACES.T))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("f", [lambda w, m: w, lambda w, m: m.exp(w / 9)])
def test_a_source_over_time_and_space(f, engine):
    """Without diffusion the means at degree 0 add up the source at the one Gauss point."""
    equation = problem(initial=0.0, diffusion=0, drift=lambda s: f(WIND(s.t, s.x), ufl))
    options = {"degree": 0, "quadrature_points": 1, "steps": 20, "engine": engine}
    ensemble = sldg.run_ensemble(euler(equation, sldg.Grid([X, Y]), **options), 17)
    x, y = (a.ravel() for a in np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in (X, Y))))
    u = ensemble.mean(np.column_stack([x, y]))
    expected = sum(0.01 * f(WIND(0.01 * n, x, y), np) for n in range(20))
    np.testing.assert_allclose(u, expected, atol=1e-13)


def test_in_every_term_wall_and_quantity_it_acts_as_the_formula_that_it_tabulates():
    def outcome(wind, ramp, engine):
        equation = problem(
            initial=lambda s: ramp(s.x[1]),
            diffusion=lambda s: 1 + ramp(ufl.sin(s.u) + 1),
            convective_flux=lambda s: [wind(s.t, s.x[0], s.x[1]) * s.u, 0],
            drift=lambda s: ufl.diff(ramp(s.t), s.t) + ramp(s.x[0]).dx(0) * ramp(2 + ufl.sin(s.W)),
            noise_coefficient=lambda s: ramp(s.x[0]) * s.u / 4,
            boundary_conditions=lambda s: sldg.Dirichlet(wind(s.t, s.x[0], s.x[1])),
        )
        grid = sldg.Grid.uniform((4, 5), periodic=False)
        quantities = {"a": lambda s: ramp(s.t) * s.u, "b": sldg.At([1, 2], lambda s: ramp(s.x[1]))}
        integrator = trapezoid(equation, grid, engine=engine, steps=8)
        ensemble = sldg.run_ensemble(integrator, 2, quantities=quantities)
        return np.r_[ensemble.mean(points(2)), np.ravel(list(ensemble.quantities.values()))]

    def wind(t, x, y):
        return (1 + t) * (x - 3) * y / 20

    tables = sldg.Data([T, X, Y], wind(*np.ix_(T, X, Y))), sldg.Data(X, X / 5)
    expected = outcome(wind, lambda x: x / 5, "batched")
    for engine in ENGINES:
        np.testing.assert_allclose(outcome(*tables, engine), expected, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("axis", [0, 1])
def test_layers_conduct_as_their_harmonic_mean(axis, engine):
    edges, layers = np.array([0, 0.1, 0.45, 0.5, 0.8, 1]), np.array([1, 1e-3, 50, 0.2, 3])
    data, name = sldg.Data.piecewise(edges, layers), "xy"[axis]
    equation = problem(
        initial=0.0,
        diffusion=lambda s: data(s.x[axis]),
        boundary_conditions={name + "-": sldg.Dirichlet(1), name + "+": sldg.Dirichlet(0)},
    )
    grid = sldg.Grid([edges, edges], periodic=[a != axis for a in (0, 1)])
    integrator = euler(equation, grid, final_time=1e5, steps=10, engine=engine)
    out = sldg.run_ensemble(
        integrator, 1, quantities={"out": sldg.WallFlux(name + "+")}, record=[9e4, 1e5]
    )
    assert np.diff(out.quantities["out"][0]) / 1e4 == pytest.approx(
        1 / (np.diff(edges) / layers).sum(), rel=1e-8
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: sldg.Data([T.tolist(), tuple(X), Y], VALUES.astype(int).tolist()),
        lambda: sldg.Data((T, X, Y), np.asfortranarray(VALUES, np.float32)),
        lambda: sldg.Data([T, X[::-1], Y[[2, 0, 1, 4, 3]]], VALUES[:, ::-1][..., [2, 0, 1, 4, 3]]),
        lambda: sldg.Data([T, X, Y], np.ma.masked_greater(VALUES, 99).astype(">f8")),
        lambda: sldg.Data.from_xarray(
            xarray.DataArray(VALUES, {"time": T, "x": X, "y": Y}).transpose("y", "time", "x")
        ),
        lambda: sldg.Data.from_xarray(
            xarray.DataArray(VALUES, {"t": T, "lon": X, "lat": Y}).T[::-1], dims=("t", "lon", "lat")
        ),
    ],
)
def test_arrays_as_people_have_them_are_the_same_data(make):
    def digest(data):
        return euler(problem(initial=0.0, drift=lambda s: data(s.t, s.x)), (3, 3))._runner.settings

    np.testing.assert_array_equal(make()(*PLACES.T), WIND(*PLACES.T))
    assert digest(make())["equation"] == digest(WIND)["equation"]


def test_float32_axes_cover_their_box_and_descending_edges_are_turned():
    data = sldg.Data(np.float32([0, 0.7]), [1, 2])
    assert float(np.float32(0.7)) < 0.7 and data(0.7) == 2
    assert sldg.Data.piecewise([3, 2, 0], [5, 7])([0, 1, 2, 3]).tolist() == [7, 7, 5, 5]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sldg.Data([X, Y], VALUES[0].T), r"shape \(7, 5\).*got \(5, 7\).*transposed"),
        (lambda: sldg.Data(X, X[1:]), "use Data.piecewise"),
        (lambda: sldg.Data.piecewise(X, X), "between each two edges"),
        (lambda: sldg.Data([0, 2, 4], [1, np.nan, 3]), r"index \[1\], which is at \[2.0\]"),
        (lambda: sldg.Data([0, 2, 4], [1, 2, None]), "1 NaN, masked"),
        (lambda: sldg.Data([0, 2, 4], np.ma.masked_equal([1, 2, -999], -999)), "masked"),
        (
            lambda: sldg.Data([0, 2, 2], [1, 2, 3]),
            "repeats the coordinate 2.0, at positions 1 and 2",
        ),
        (lambda: sldg.Data([0, np.nan], [1, 2]), "missing or infinite coordinate at position 1"),
        (lambda: sldg.Data(np.arange(3).astype("M8[D]"), [1, 2, 3]), "dates.*timedelta64"),
        (lambda: sldg.Data(np.arange(3).astype("M8[D]").tolist(), [1, 2, 3]), "dates"),
        (lambda: sldg.Data(np.meshgrid(X, Y), VALUES[0]), "not a meshgrid"),
        (lambda: sldg.Data([0, 1], ["1,5", "2"]), "real numbers"),
        (lambda: sldg.Data([0, 1], [1j, 2]), "real numbers"),
        (lambda: sldg.Data([], []), "at least two"),
        (lambda: sldg.Data.piecewise([0, 2, 1], [1, 2]), "increase or decrease"),
        (lambda: sldg.Data(X, X, outside="wrap"), "Unknown outside"),
        (
            lambda: sldg.Data.from_xarray(
                xarray.DataArray([1, 2], {"time": np.arange(2).astype("M8[D]")})
            ),
            "'time' holds dates",
        ),
        (
            lambda: sldg.Data.from_xarray(xarray.DataArray(VALUES[0], {"a": X, "b": Y})),
            "Pass dims=",
        ),
        (lambda: sldg.Data.from_xarray(xarray.DataArray([1, 2], dims="x")), "no coordinates"),
        (lambda: sldg.Data.from_xarray(xarray.Dataset({"h": ("x", X)})), r"dataset\['h'\]"),
        (lambda: sldg.Data.from_result("path.h5"), "sldg.load"),
        (lambda: WIND(0.3, 1, 1), r"outside its axes, at \[0.3, 1.0, 1.0\]"),
        (lambda: euler(problem(initial=lambda s: WIND(s.x))), "one argument an axis, got 1"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


SHORT = sldg.Data([0, 0.1], [1, 2])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"drift": lambda s: SHORT(s.t)}, r"drift reads a Data at t from 0 to 0.2, .* \[0, 0.1\]"),
        ({"initial": lambda s: SHORT(s.x)}, "initial reads a Data at x from 0 to 0.1001"),
        ({"diffusion": lambda s: SHORT(s.x[0] / 2 - s.t)}, "a formula in x and t"),
        ({"boundary_conditions": lambda s: sldg.Neumann(SHORT(s.x))}, r"at x\+ reads"),
        ({}, "The quantity 'q' reads"),
    ],
)
def test_a_box_or_a_time_span_that_is_not_covered_is_refused(terms, message):
    equation = problem(
        **{"initial": lambda s: SHORT(s.t), "boundary_conditions": sldg.NoFlux()} | terms
    )
    integrator = euler(equation, sldg.Grid.uniform(4, 0.1001, periodic=False))
    with pytest.raises(ValueError, match=message):
        sldg.run_ensemble(integrator, 1, quantities={} if terms else {"q": lambda s: SHORT(s.t)})


@pytest.mark.parametrize("engine", ENGINES)
def test_a_solution_that_leaves_the_data_fails_and_a_conditional_may_guard_it(engine):
    with pytest.raises(sldg.SolverError, match=r"Step 3 .* outside its axes.*'nearest'"):
        euler(problem(initial=0.0, drift=lambda s: SHORT(s.u)), engine=engine).solve()
    guarded = problem(initial=0.0, drift=lambda s: ufl.conditional(s.t < 0.08, SHORT(s.t), 0))
    assert euler(guarded, engine=engine).solve()([1.0]) == pytest.approx(0.125)


def test_beyond_the_axes():
    assert sldg.Data([0, 1], [3, 5], outside="nearest")([-9, 0.5, 9]).tolist() == [3, 4, 5]
    for x, values in (([0, 1, 2], [0, 4, 2]), ([0, 1, 2, 3], [0, 4, 2, 0])):
        assert sldg.Data(x, values, outside="periodic")([-0.5, 3, 7.5]).tolist() == [1, 0, 3]
    assert sldg.Data.piecewise([0, 1, 3], [5, 7], outside="periodic")([-1, 3]).tolist() == [7, 5]
    centres = (np.arange(64) + 0.5) * np.pi / 32  # both ends have the same value
    data = sldg.Data(centres, np.cos(centres), outside="periodic")
    path = euler(problem(initial=lambda s: data(s.x), diffusion=0), 64).solve()
    assert error(path, np.cos) < 3e-3


def test_new_values_compile_nothing_and_a_checkpoint_knows_them(tmp_path):
    def integrator(size):
        series = sldg.Data(np.linspace(0, 0.2, size), np.arange(size) % 7)
        return euler(problem(initial=0.0, drift=lambda s: series(s.t)))

    integrator(1_000_001).solve(checkpoint=tmp_path / "path.h5")
    compiled = native.library.cache_info().misses
    assert integrator(15).solve()([1.0]) == pytest.approx(0.6)
    assert native.library.cache_info().misses == compiled
    integrator(1_000_001).solve(checkpoint=tmp_path / "path.h5")
    with pytest.raises(ValueError, match=r"equation\.drift is"):
        integrator(1_000_002).solve(checkpoint=tmp_path / "path.h5")


def burgers(initial):
    return problem(
        initial=initial,
        diffusion=0.05,
        convective_flux=lambda s: [s.u**2 / 2, 0],
        noise_coefficient=lambda s: s.u / 2,
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [(euler, {}), (trapezoid, {"degree": 2, "limiter": "minmod"}), (trapezoid, {"bounds": (0, 2)})],
)
def test_two_half_runs_equal_the_whole(method, options, tmp_path):
    grid, first = graded(6, 4), burgers(lambda s: 1 + ufl.sin(s.x[0] + s.x[1]))
    whole = method(first, grid, final_time=0.4, steps=16, **options)
    increments = whole.increments(seed=3)
    half = method(first, grid, steps=8, **options).solve(increments=increments[:8])
    sldg.save(half, tmp_path / "half.h5")
    start = sldg.Data.from_result(sldg.load(tmp_path / "half.h5"))
    second = method(burgers(lambda s: start(s.x)), grid, steps=8, **options)
    x = points(2)
    np.testing.assert_allclose(start(*x.T), half(x), atol=1e-14)
    np.testing.assert_allclose(
        second.solve(increments=increments[8:])(x), whole.solve(seed=3)(x), atol=1e-13
    )


def test_on_another_grid_a_result_is_projected():
    rough = euler(problem(initial=0.0, noise_coefficient=1.0), graded(7), sldg.WhiteNoise()).solve()
    data = sldg.Data.from_result(rough)

    def start(initial, grid, degree):
        return euler(problem(initial=initial, diffusion=0), grid, degree=degree).solve()

    assert mass(start(lambda s: data(s.x), 5, 0)) == pytest.approx(mass(rough), abs=1e-14)
    finer, x = sldg.Grid(np.union1d(rough.grid.edges[0], [1, 2, 3])), points(1)
    np.testing.assert_allclose(start(lambda s: data(s.x), finer, 3)(x), rough(x), atol=1e-13)
    np.testing.assert_allclose(
        start(lambda s: 2 * data(s.x), finer, 1)(x), 2 * rough(x), atol=1e-12
    )


@pytest.mark.parametrize("method", [euler, trapezoid])
@pytest.mark.parametrize(
    "edges", [np.linspace(0, 2.4, 25), np.arange(25) / 10, np.arange(25, dtype="f") / 10]
)
def test_one_value_for_each_step_acts_in_that_step(edges, method):
    rain = sldg.Data.piecewise(edges, amounts := np.arange(24) % 5)
    equation = problem(
        initial=0.0,
        drift=lambda s: rain(s.t),
        boundary_conditions=lambda s: sldg.Neumann(rain(s.t)),
    )
    integrator = method(equation, sldg.Grid.uniform(3, 1, False), final_time=2.4, steps=24)
    quantities = {"mass": lambda s: s.u, "rain": lambda s: rain(s.t)}
    found = sldg.run_ensemble(
        integrator, 1, quantities=quantities, record=integrator.times
    ).quantities
    np.testing.assert_allclose(np.diff(found["mass"][0]), 0.3 * amounts, atol=1e-12)
    np.testing.assert_allclose(found["rain"][0, :-1], amounts, atol=1e-12)


@pytest.mark.parametrize("edges", [np.arange(11) / 10, np.linspace(0, 1, 11, dtype="f")])
def test_edges_that_miss_the_grids_by_round_off_are_on_them(edges):
    stairs, grid = sldg.Data.piecewise(edges, np.arange(10)), sldg.Grid.uniform(10, 1)
    path = euler(problem(initial=lambda s: stairs(s.x), diffusion=0), grid).solve()
    np.testing.assert_allclose(path(np.arange(20) / 20), np.arange(20) // 2, atol=1e-12)


def test_the_period_of_a_pulse():
    hours, sun = np.arange(24), np.maximum(0, 6 - abs(np.arange(24) - 12))
    with pytest.warns(UserWarning, match="taken as 23 rather than 24"):
        sldg.Data(hours, sun, outside="periodic")(12)
    assert sldg.Data(hours, sun, outside="periodic", period=24)(12 + 24 * 5) == 6
    pulse = sldg.Data(hours, sun, outside="periodic")
    moving = {"sun": sldg.At(12, lambda s: pulse(s.x[0] - s.t))}
    integrator = euler(problem(initial=0.0), sldg.Grid.uniform(4, 24), final_time=96)
    assert sldg.run_ensemble(integrator, 1, quantities=moving).quantities["sun"] == 6
    for options in ({"period": 24}, {"outside": "periodic", "period": 20}):
        with pytest.raises(ValueError, match="period"):
            sldg.Data(hours, sun, **options)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "layers",
    [
        sldg.Data.piecewise([-1, 0, 0.5, 1, 2], [100, 1, 2, 100]),
        sldg.Data.piecewise([0, 0.5, 1], [1, 2], outside="periodic"),
    ],
)
def test_a_wall_reads_the_layer_inside_the_box(layers, engine):
    equation = problem(
        initial=0.0,
        diffusion=lambda s: layers(s.x),
        boundary_conditions=lambda s: {"x-": sldg.Dirichlet(0), "x+": sldg.Neumann(layers(s.x))},
    )
    grid = sldg.Grid.uniform(8, length=1, periodic=False)
    assert euler(equation, grid, final_time=1e4, engine=engine).solve()(1.0) == pytest.approx(1.5)


@pytest.mark.parametrize("first", [0.5, 1])
def test_a_symmetric_year_of_months_needs_its_period(first):
    months, values = np.arange(12) + first, np.cos(np.pi * (np.arange(12) + 0.5) / 6)
    with pytest.warns(UserWarning, match="11 rather than 12"):
        sldg.Data(months, values, outside="periodic")(0.0)
    assert sldg.Data(months, values, outside="periodic", period=12)(months + 36) == pytest.approx(
        values
    )


def test_a_square_labelled_array_is_not_taken_transposed():
    array = xarray.DataArray([[1, 2], [3, 4]], {"y": [0, 1], "x": [0, 1]}, ("y", "x"))
    with pytest.raises(ValueError, match="transposed"):
        sldg.Data([array.x, array.y], array)
    assert sldg.Data([array.y, array.x], array)(0, 1) == 2
