"""Steep nonlinear diffusion and Michaelis-Menten uptake, against independent solutions."""

import functools

import numpy as np
import pytest
import ufl
from helpers import ENGINES, problem
from scipy import integrate, optimize, special

import sldg

pytestmark = pytest.mark.filterwarnings("error:The batched iteration")

EULER, TRAPEZOID = sldg.IMEXEulerIntegrator, sldg.IMEXTrapezoidalIntegrator
NOISE = sldg.BrownianMotion()


def walls(held="x-", value=1.0, dimension=1):
    sides = ["x-", "x+", "y-", "y+"][: 2 * dimension]
    return dict.fromkeys(sides, sldg.NoFlux()) | {held: sldg.Dirichlet(value)}


def line(cells, length=1.0, power=1):
    return sldg.Grid(length * np.linspace(0, 1, cells + 1) ** power, periodic=False)


# The diffusion as a function of u and of the exponential function, and the start.
SOILS = {
    "power": (lambda u, exp: u**4, 0.1),
    "exponential": (lambda u, exp: exp(8 * (u - 1)), 0.0),
    "mild": (lambda u, exp: exp(3 * (u - 1)), 0.0),
    "Fujita": (lambda u, exp: 0.1 / (1 - 0.9 * u), 0.0),
}


@functools.cache
def boltzmann(soil):
    """Return u(η), η = x / √t, from (A u')' = -η u' / 2, by shooting on the flux at the wall."""
    A, start = SOILS[soil]

    def slopes(eta, y):
        slope = y[1] / A(y[0], np.exp)
        return slope, -eta / 2 * slope

    def has_undershot(eta, y):
        return y[0] - start + 0.01

    has_undershot.terminal = True

    def shoot(flux):
        options = {"rtol": 1e-8, "atol": 1e-11, "events": has_undershot, "dense_output": True}
        return integrate.solve_ivp(slopes, (0, 12), [1, -flux], "LSODA", **options)

    profile = shoot(optimize.brentq(lambda flux: shoot(flux).y[0, -1] - start, 0.01, 1)).sol
    return lambda eta: profile(np.minimum(eta, 12))[0]


def wetting(soil, held="x-", scale=1.0, dimension=1):
    A, start = SOILS[soil]
    return problem(
        initial=start,
        diffusion=lambda s: scale * A(s.u, ufl.exp),
        boundary_conditions=walls(held, dimension=dimension),
    )


def assert_similar(soil, values, depth, reach, cell):
    """The error must be less than that of moving the front by a `cell`."""
    assert integrate.trapezoid(np.abs(values - boltzmann(soil)(depth / reach)), depth) < cell


@pytest.mark.parametrize(
    ("soil", "held", "power", "method"),
    [
        ("power", "x-", 1, TRAPEZOID),
        ("power", "x+", 1, TRAPEZOID),
        ("power", "x-", 2, TRAPEZOID),
        ("exponential", "x-", 1, TRAPEZOID),
        ("exponential", "x+", 1, EULER),
        ("mild", "x-", 2, EULER),
    ],
)
def test_a_wetting_front_follows_boltzmanns_similarity_solution(soil, held, power, method):
    equation, depth = wetting(soil, held, 2e-6), np.linspace(0, 0.3, 3001)
    path = method(equation, NOISE, line(1000, power=power), final_time=7200, steps=1000).solve()
    values = path(depth if held == "x-" else 1 - depth)
    assert_similar(soil, values, depth, np.sqrt(2e-6 * 7200), 1e-3)


def test_a_wetting_front_on_the_assembled_engine():
    options = {"final_time": 0.3, "steps": 20, "engine": "assembled"}
    path, depth = (
        EULER(wetting("power"), NOISE, line(50), **options).solve(),
        np.linspace(0, 1, 501),
    )
    assert_similar("power", path(depth), depth, np.sqrt(0.3), 1 / 50)


def test_a_wetting_front_along_the_second_axis():
    grid = sldg.Grid([np.linspace(0, 1, 4), np.linspace(0, 1, 51)], periodic=False)
    path = EULER(wetting("power", "y-", dimension=2), NOISE, grid, final_time=0.3, steps=50).solve()
    depth = np.linspace(0, 1, 501)
    values = path(np.column_stack([np.full_like(depth, 0.4), depth]))
    assert_similar("power", values, depth, np.sqrt(0.3), 1 / 50)


def test_a_front_that_a_source_builds_matches_finite_volumes():
    heated = problem(
        initial=0.1,
        diffusion=lambda s: 0.01 * s.u**4,
        drift=lambda s: ufl.conditional(s.x[0] < 0.1, 10, 0),
        boundary_conditions=sldg.NoFlux(),
    )
    x = (np.arange(100) + 0.5) / 100

    def rate(_, u):  # the flux is the difference of 0.002 u⁵
        return np.diff(np.pad(0.002 * u**5, 1, "edge"), 2) * 100**2 + 10 * (x < 0.1)

    options = {"rtol": 1e-6, "lband": 1, "uband": 1}
    exact = integrate.solve_ivp(rate, (0, 1), np.full(100, 0.1), "LSODA", **options).y[:, -1]
    path = EULER(heated, NOISE, line(300), final_time=1, steps=200).solve()
    assert np.abs(path(x) - exact).mean() < np.ptp(exact) / 100  # a shift by one finite volume


def test_bounds_keep_an_overshoot_off_the_pole_of_fujitas_diffusion():
    options = {"final_time": 0.05, "steps": 200, "bounds": (0, 1)}
    path = TRAPEZOID(wetting("Fujita"), NOISE, line(100), **options).solve()
    depth = np.linspace(0, 1, 1001)
    assert_similar("Fujita", path(depth), depth, np.sqrt(0.05), 1 / 100)


V, K = 12.69, 5.8e-4


@functools.cache
def steady_uptake():
    """Return u(1) for u'' = V u / (K + u) beyond x = 0.9, where the straight line from 1 ends."""

    def miss(end):
        slopes = lambda _, y: (y[1], V * y[0] / (K + y[0]))  # noqa: E731
        u, slope = integrate.solve_ivp(slopes, (1, 0.9), [end, 0], rtol=1e-9, atol=1e-13).y[:, -1]
        return u - 0.9 * slope - 1

    return optimize.brentq(miss, 1e-9, 0.1)


def uptake(held="x-", unit=1.0, dimension=1):
    def depth(s):
        x = s.x["xy".index(held[0])]
        return x if held[1] == "-" else 1 - x

    return problem(
        initial=lambda s: unit * (1 - depth(s)),
        drift=lambda s: ufl.conditional(depth(s) > 0.9, -V * unit * (s.u / (s.u + K * unit)), 0),
        boundary_conditions=walls(held, unit, dimension),
    )


LONG = {"final_time": 50, "steps": 200, "implicit_drift": True}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("held", "unit"), [("x-", 1), ("x+", 1e-30), ("x-", -1e12)])
def test_michaelis_menten_uptake_stays_before_its_pole(held, unit, engine):
    path = EULER(uptake(held, unit), NOISE, line(400), **LONG, engine=engine).solve()
    assert path([float(held == "x-")]) / unit == pytest.approx(steady_uptake(), rel=0.01)


@pytest.mark.parametrize(("steps", "bounds"), [(200, None), (2000, (0, None))])
def test_michaelis_menten_uptake_with_the_trapezoidal_rule(steps, bounds):
    """With bounds its stiff modes change sign in each step, so only two levels' mean is steady."""
    integrator = TRAPEZOID(uptake(), NOISE, line(400), **LONG | {"steps": steps}, bounds=bounds)
    path = integrator.solve(record=integrator.times[-2])
    mean = np.mean([path([1.0], t) for t in integrator.times[-2:]])
    assert mean == pytest.approx(steady_uptake(), rel=0.01)
    assert bounds or path([1.0]) == pytest.approx(steady_uptake(), rel=0.01)


def test_michaelis_menten_uptake_along_the_second_axis():
    grid = sldg.Grid([np.linspace(0, 1, 4), np.linspace(0, 1, 401)], periodic=False)
    path = EULER(uptake("y-", dimension=2), NOISE, grid, **LONG).solve()
    assert path([[0.4, 1.0]]) == pytest.approx(steady_uptake(), rel=0.01)


def test_the_product_of_an_uptake_gains_what_its_substrate_loses():
    """In a stirred vessel u = K W(exp((1 - t) / K) / K), with Lambert's W."""
    half = 0.01
    vessel = problem(
        components=("product", "substrate"),
        initial=[0.0, 1.0],
        drift=lambda s: [sign * s.u[1] / (half + s.u[1]) for sign in (1, -1)],
    )
    integrator = EULER(
        vessel, NOISE, sldg.Grid.uniform(4), final_time=2, steps=50, implicit_drift=True
    )
    path = integrator.solve(record=0.8)
    exact = half * special.wrightomega(0.2 / half - np.log(half))
    assert path["substrate"]([1.0], 0.8) == pytest.approx(exact, abs=1e-3)
    assert path["substrate"]([1.0]) == pytest.approx(0, abs=1e-9)
    assert path["product"]([1.0]) == pytest.approx(1)
