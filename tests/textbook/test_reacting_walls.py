"""Radiation, surface reactions and exchanges at a wall."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, trapezoid
from meshes import cut_box
from scipy import integrate, optimize
from textbook import assert_close, interval, measure

import sldg

SIGMA = 5.67e-8
DOMAINS = {
    "1D": interval(0, 1, 8),
    "2D": sldg.Grid.uniform((8, 3), 1, False),
    "mesh": cut_box([6, 3]),
}


def ends(s, left, right):
    return {"x-": left, "x+": right} | dict.fromkeys(["y-", "y+"] * (len(s.x) - 1), sldg.NoFlux())


def at(domain, x):
    return [[x, 0.4][: domain.dimension]]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", DOMAINS)
def test_a_radiating_slab_settles_with_long_steps(name, engine):
    slab = problem(
        initial=0,
        boundary_conditions=lambda s: ends(
            s, sldg.Dirichlet(1000), sldg.Neumann(SIGMA * (300**4 - s.u**4))
        ),
    )
    surface = optimize.brentq(lambda T: 1000 - T - SIGMA * (T**4 - 300**4), 0, 1000)
    grid, options = DOMAINS[name], {"final_time": 8, "steps": 20, "engine": engine}
    for run in (sldg.SteadySolver(slab, grid, engine=engine), trapezoid(slab, grid, **options)):
        assert_close(run.solve()(at(grid, 1)), surface, 1e-3)


def test_a_thin_plate_cools_as_its_ordinary_equation_with_order_two():
    plate = problem(
        initial=1200,
        storage_coefficient=4e6,
        diffusion=1e7,
        boundary_conditions=lambda s: sldg.Robin(SIGMA * s.u**3, SIGMA * 300**4),
    )
    cooling = integrate.solve_ivp(
        lambda _, T: 2 * SIGMA * (300**4 - T**4) / 4e4, (0, 600), [1200], rtol=1e-11
    )
    errors = [
        measure(plate, interval(0, 0.01, 4), {"T": sldg.At(0.0)}, final_time=600, steps=n)["T"]
        - cooling.y[0, -1]
        for n in (64, 128)
    ]
    assert 3.3 < errors[0] / errors[1] < 4.7
    assert abs(errors[1]) < 0.05


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("name", "order"), [("1D", 1), ("1D", 2), ("2D", 1), ("mesh", 2)])
def test_a_stiff_exchange_keeps_the_sum_and_finds_its_equilibrium(name, order, engine):
    def walls(s):
        rate = 1e6 * (s.u[0] ** order - 2 * s.u[1])
        return [ends(s, sldg.Neumann(sign * rate), sldg.NoFlux()) for sign in (-1, 1)]

    pair = problem(
        components=("a", "b"), initial=[1, 0], diffusion=[1, 0.5], boundary_conditions=walls
    )
    quantities = {
        "a": lambda s: s.u[0],
        "sum": lambda s: s.u[0] + s.u[1],
        "lost": sldg.WallFlux("x-", "a"),
    }
    found = measure(pair, DOMAINS[name], quantities, final_time=12, steps=24, engine=engine)
    assert_close(found["sum"], 1, 2e-11)
    assert_close([found["a"], 1 - found["lost"]], [2 / 3, np.sqrt(3) - 1][order - 1], 1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_product_gains_what_a_first_order_wall_reaction_takes(engine):
    catalyst = problem(
        components=("product", "reactant"),
        initial=0,
        diffusion=[2, 1],
        boundary_conditions=lambda s: [
            ends(s, sldg.Dirichlet(0), sldg.Neumann(3 * s.u[1])),
            ends(s, sldg.Dirichlet(1), sldg.Neumann(-3 * s.u[1])),
        ],
    )
    path = euler(catalyst, DOMAINS["1D"], final_time=20, steps=20, engine=engine).solve()
    assert_close(path([1.0]).ravel(), [3 / 8, 1 / 4], 1e-10)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_saturating_wall_stays_on_its_side_of_the_pole(engine):
    enzyme = problem(
        initial=1,
        boundary_conditions=lambda s: ends(
            s, sldg.Dirichlet(1), sldg.Neumann(-50 * s.u / (1e-3 + s.u))
        ),
    )
    exact, grid = optimize.brentq(lambda u: 1 - u - 50 * u / (1e-3 + u), 0, 1), DOMAINS["1D"]
    for run in (
        sldg.SteadySolver(enzyme, grid, engine=engine),
        euler(enzyme, grid, final_time=20, steps=20, engine=engine),
    ):
        assert_close(run.solve()([1.0]) / exact, 1, 1e-6)


def test_a_wall_that_feeds_growth_warns_of_a_long_step():
    runaway = problem(
        initial=lambda s: 1 + ufl.cos(s.x[0]), boundary_conditions=lambda s: sldg.Neumann(3 * s.u)
    )
    with pytest.warns(sldg.ResolutionWarning, match="brings in more as u rises"):
        euler(runaway, DOMAINS["1D"], final_time=1, steps=4).solve()


def test_a_quench_asks_for_steps_that_follow_its_boiling_curve():
    """A stiff solver on 100 finite volumes gives 81.2 °C."""
    boiling = sldg.Data([0, 100, 130, 250, 900], [0, 5e4, 1.2e6, 5e4, 2.5e5], outside="nearest")
    sheet = problem(
        initial=850,
        storage_coefficient=3.4e6,
        diffusion=30,
        boundary_conditions=lambda s: ends(s, sldg.NoFlux(), sldg.Neumann(-boiling(s.u))),
    )
    grid = interval(0, 1e-3, 10)
    with pytest.warns(sldg.ResolutionWarning, match="at most 0.06"):
        trapezoid(sheet, grid, final_time=20, steps=50).solve()
    assert_close(trapezoid(sheet, grid, final_time=20, steps=300).solve()([0.0]), 81.2, 0.5)
