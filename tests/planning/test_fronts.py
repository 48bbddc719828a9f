"""Diffusion that vanishes with the solution."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, error, euler, mass, problem, trapezoid

import sldg

WITHOUT_FALLBACK = pytest.mark.filterwarnings("error:The batched iteration")


def barenblatt(x, t, root=np.sqrt, larger=np.maximum):
    return t**-0.25 * root(larger(0.25 - x**2 / (4 * t**0.5), 0))


POROUS = problem(
    initial=lambda s: barenblatt(s.x[0], 1, ufl.sqrt, ufl.max_value), diffusion=lambda s: s.u**2
)


def line(cells, periodic=True):
    return sldg.Grid(np.linspace(-3, 3, cells + 1), periodic)


@pytest.mark.parametrize("method", [euler, trapezoid])
@WITHOUT_FALLBACK
def test_barenblatt_in_1d(method):
    paths = [method(POROUS, line(n), final_time=15, steps=4 * n).solve(record=0) for n in (60, 240)]
    coarse, fine = (error(path, lambda x: barenblatt(x, 16), 1) for path in paths)
    assert fine < 6e-4 and 4 < coarse / fine < 16
    np.testing.assert_allclose(paths[1]([-1.5, 1.5]), barenblatt(1.5, 16), atol=1e-3)
    assert mass(paths[1]) == pytest.approx(mass(paths[1], 0), rel=1e-10)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_engines_agree_at_a_front(degree):
    a, b = (
        euler(POROUS, line(30), degree=degree, final_time=3, steps=30, engine=e) for e in ENGINES
    )
    x = np.linspace(-2.99, 2.99, 200)
    np.testing.assert_allclose(a.solve()(x), b.solve()(x), atol=1e-8)
    assert b.solve()([1.1]) > 0.05


def disc(x, y, t, larger=np.maximum):
    """It solves u_t = Δu²."""
    return t**-0.5 * larger(0.1 - (x**2 + y**2) / (16 * t**0.5), 0)


@pytest.mark.parametrize(("engine", "sizes"), [("batched", (20, 40)), ("assembled", (10, 20))])
@WITHOUT_FALLBACK
def test_barenblatt_in_2d(engine, sizes):
    equation = problem(
        initial=lambda s: disc(*s.x, 1, ufl.max_value),
        diffusion=lambda s: 2 * ufl.max_value(s.u, 0),
    )
    grids = (sldg.Grid([np.linspace(-3, 3, n + 1)] * 2) for n in sizes)
    paths = (euler(equation, g, final_time=5, steps=2 * g.cells[0], engine=engine) for g in grids)
    coarse, fine = (error(i.solve(), lambda x, y: disc(x, y, 6), 1) for i in paths)
    assert 1.8 < coarse / fine < 5 and fine < 0.15 / sizes[1]


@pytest.mark.parametrize("sign", [1, -1])
@WITHOUT_FALLBACK
def test_a_front_enters_through_either_wall(sign):
    def wave(x, t, larger=np.maximum):
        return larger(t - 3 - sign * x, 0)

    equation = problem(
        initial=0.0,
        diffusion=lambda s: ufl.max_value(s.u, 0),
        boundary_conditions=lambda s: sldg.Dirichlet(wave(s.x[0], s.t, ufl.max_value)),
    )
    path = euler(equation, line(60, False), final_time=3, steps=600).solve()
    assert error(path, lambda x: wave(x, 3), 1) < 0.01


@pytest.mark.parametrize(
    ("diffusion", "has_fronts"),
    [
        (lambda s: 1 + s.u**2, False),
        (lambda s: ufl.exp(s.u) * (2 + ufl.sin(s.x[0] + s.t)), False),
        (lambda s: ufl.conditional(s.x[0] < 3, 1e-6, 1) * (1 + ufl.tanh(s.u) / 2), False),
        (lambda s: 1 / (1 + abs(s.u)), False),
        (lambda s: ufl.sin(s.x[0]) ** 2, False),
        (lambda s: (s.u - 5) ** 2, True),
        (lambda s: 1e-9 + s.u**2, True),
        (lambda s: ufl.conditional(s.u > 7, 0, 1), True),
    ],
)
def test_only_a_diffusion_that_may_vanish_pays_for_the_penalty(diffusion, has_fronts):
    integrator = euler(problem(initial=lambda s: ufl.sin(s.x[0]), diffusion=diffusion))
    assert bool(integrator._runner.scheme.step.implicit[0].front_ratio) == has_fronts


def test_the_penalty_is_idle_while_the_solution_stays_away_from_zero(monkeypatch):
    equation = problem(
        initial=lambda s: ufl.conditional(s.x[0] < np.pi, 3, 1), diffusion=lambda s: s.u**2
    )
    with_it = euler(equation).solve()
    monkeypatch.setattr("sldg._planning.fronts.ON_GUARD", 0.0)
    x = np.linspace(0, 6, 50)
    np.testing.assert_allclose(with_it(x), euler(equation).solve()(x), rtol=1e-12)


def test_a_grid_beyond_the_memory_is_refused_and_not_probed():
    integrator = euler(POROUS, (10**5, 10**5))
    with pytest.raises(ValueError, match="cannot fit in memory"):
        integrator.solve()


@pytest.mark.filterwarnings("ignore:The batched iteration")  # its first step may need Newton
@pytest.mark.parametrize("wall", [None, "x-", "x+"])
def test_a_jump_between_two_zeros_of_the_diffusion_spreads(wall):
    walls = dict.fromkeys(("x-", "x+"), sldg.NoFlux()) | ({wall: sldg.Dirichlet(1)} if wall else {})

    def solve(cells, initial):
        equation = problem(
            initial=initial,
            diffusion=lambda s: ufl.max_value(s.u * (1 - s.u), 0),
            boundary_conditions=walls,
        )
        return euler(
            equation, sldg.Grid.uniform(cells, 1, False), final_time=0.1, steps=200
        ).solve()

    if wall:
        assert mass(solve(80, 0.0)) == pytest.approx(mass(solve(160, 0.0)), rel=0.02)
        assert 0.1 < mass(solve(80, 0.0)) < 0.3
    else:
        smooth = solve(160, lambda s: (1 + ufl.tanh((0.5 - s.x[0]) * 100)) / 2)([0.3, 0.7])
        np.testing.assert_allclose(
            solve(40, lambda s: ufl.conditional(s.x[0] < 0.5, 1, 0))([0.3, 0.7]), smooth, atol=0.01
        )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "diffusion",
    [lambda s: [abs(s.u[0] * s.u[1])] * 2, lambda s: [s.u[1] ** 2, s.u[0] ** 2]],
    ids=["product", "crossed"],
)
@pytest.mark.parametrize("has_walls", [False, True])
def test_equal_components_that_share_a_front_move_as_one_field(diffusion, has_walls, engine):
    def start(s):
        return 0.0 if has_walls else barenblatt(s.x[0], 1, ufl.sqrt, ufl.max_value)

    walls = {"boundary_conditions": sldg.Dirichlet(0.5)} if has_walls else {}
    one = problem(initial=start, diffusion=lambda s: s.u**2, **walls)
    two = problem(
        components=("a", "b"), initial=lambda s: [start(s)] * 2, diffusion=diffusion, **walls
    )
    grid, x = sldg.Grid([np.linspace(-3, 3, 31)], not has_walls), np.linspace(-3, 3, 50)
    alone, together = (
        euler(p, grid, final_time=5, steps=50, engine=engine).solve() for p in (one, two)
    )
    np.testing.assert_allclose(together["a"](x), alone(x), atol=1e-3)
    assert together["b"]([-2.5, 2.5] if has_walls else [-1.3, 1.3]).min() > 0.1


@WITHOUT_FALLBACK
def test_a_contrast_that_the_start_does_not_show_needs_no_fallback():
    """The samples' own factorisations take over, and no sample depends on its batch."""
    equation = problem(
        1,
        initial=lambda s: ufl.conditional(s.x[0] < np.pi, 2 * ufl.tanh(3 * s.xi[0]) ** 2, 0),
        diffusion=lambda s: ufl.exp(2 * s.u + s.xi[0] * ufl.sin(s.x[0]) / 4),
        noise_coefficient=0.1,
    )
    integrator, x = euler(equation, 100), np.linspace(0, 6, 20)
    mean = sldg.run_ensemble(integrator, 6).mean(x)
    assert any("_second_try" in vars(engine) for engine in integrator._runner._batched.values())
    paths = [euler(equation, 100, engine="assembled").solve(sample=i)(x) for i in range(6)]
    np.testing.assert_allclose(mean, np.mean(paths, axis=0), atol=1e-8)
