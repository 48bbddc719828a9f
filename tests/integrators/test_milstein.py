"""Milstein's method: its order, its stability bound and its limits."""

import warnings

import numpy as np
import pytest
import ufl
from helpers import ENGINES, graded, points, problem, quadrature

import sldg
from sldg import examples

COLOURED = sldg.QWienerNoise([1.0, 0.5, 0.25], lambda m, x: np.cos(m * x[0] + 1))


def milstein(equation, cells, steps, noise=None, method=sldg.IMEXMilsteinIntegrator, **options):
    grid = cells if isinstance(cells, sldg.Grid) else sldg.Grid.uniform(cells)
    options = {"final_time": 0.5, "degree": 2} | options
    return method(equation, noise or sldg.BrownianMotion(), grid, steps=steps, **options)


def sine(s):
    return ufl.sin(s.x[0])


ORDER_CASES = {
    "g = cu in 2D": (examples.AdvectionReaction2D(), (12, 12), None, {"degree": 3}),
    "gradient noise": (examples.Heat1D(), 48, None, {}),
    "coloured noise": (
        problem(initial=sine, noise_coefficient=lambda s: ufl.sin(s.u) + 0.5),
        12,
        COLOURED,
        {},
    ),
    "nonlinear gradient noise": (
        problem(initial=sine, noise_coefficient=lambda s: 0.7 * ufl.cos(s.grad_u[0]) + s.u / 2),
        32,
        None,
        {},
    ),
    "g depends on W": (
        problem(initial=sine, noise_coefficient=lambda s: ufl.cos(2 * s.W + s.x[0])),
        12,
        COLOURED,
        {},
    ),
}


@pytest.mark.parametrize("case", ORDER_CASES)
def test_strong_order_is_one_where_euler_has_a_half(case):
    equation, cells, noise, options = ORDER_CASES[case]

    def study(method):
        levels = [
            milstein(equation, cells, n, noise, method, **options) for n in (32, 64, 128, 256)
        ]
        return sldg.convergence_study(levels, 256, seed=1, measures="final_l2")

    ours, control = study(sldg.IMEXMilsteinIntegrator), study(sldg.IMEXEulerIntegrator)
    assert ours.rates().value.mean() == pytest.approx(1, abs=0.1)
    assert control.rates().value.mean() < 0.75
    assert ours.error().value[-1] < control.error().value[-1] / 3


@pytest.mark.parametrize(
    ("cells", "noise", "g"),
    [
        (
            (5, 4),
            None,
            lambda s: 0.4 * ufl.sin(s.grad_u[1]) * s.u + 0.3 * s.grad_u[0] + ufl.sin(s.W),
        ),
        ((5, 4), None, lambda s: 0.3 * s.grad_u[1] + 0.5 * s.u),
        ((7,), COLOURED, lambda s: ufl.cos(s.u + s.W) * (1 + s.t)),
    ],
)
def test_engines_agree(cells, noise, g):
    equation = problem(initial=lambda s: ufl.sin(sum(s.x)), noise_coefficient=g)
    a, b = (
        milstein(equation, graded(*cells), 6, noise, engine=e, degree=1).solve(3) for e in ENGINES
    )
    np.testing.assert_allclose(a(points(len(cells))), b(points(len(cells))), rtol=0, atol=1e-10)


def test_one_step_is_the_textbook_formula_with_coloured_noise():
    equation = problem(initial=2.0, diffusion=0.0, noise_coefficient=lambda s: s.u**2)
    dB, k, x = np.array([0.3, -0.2, 0.4]), 0.1, points(1)
    path = milstein(equation, 32, 1, COLOURED, final_time=k, degree=6).solve(increments=[dB])
    modes = np.array([COLOURED.mode(m, x.T) for m in range(3)])
    dW, q = dB @ modes, (modes**2).sum(axis=0)
    np.testing.assert_allclose(path(x), 2 + 4 * dW + 0.5 * 4 * 4 * (dW**2 - k * q), atol=1e-8)


def mean_square_growth(b_squared, degree, k):
    """Return E‖u¹‖² / ‖u⁰‖² from rough data, exactly: u¹ is quadratic in ΔW."""
    equation = problem(
        initial=lambda s: ufl.sin(7 * s.x[0]) + ufl.cos(11 * s.x[0]),
        noise_coefficient=lambda s: np.sqrt(b_squared) * s.grad_u[0],
    )
    x, w = quadrature(sldg.Grid.uniform(16))
    step = milstein(equation, 16, 1, final_time=k, degree=degree)
    start = milstein(problem(initial=equation.initial, diffusion=0.0), 16, 1, degree=degree).solve()
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    norms = [w @ step.solve(increments=[np.sqrt(k) * z])(x) ** 2 for z in nodes]
    return weights @ norms / weights.sum() / (w @ start(x) ** 2)


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.filterwarnings("ignore:initial is too narrow")  # it is the shortest wave
def test_mean_square_stability_ends_at_root_two(degree):
    assert all(mean_square_growth(np.sqrt(2), degree, k) <= 1 for k in (1e-3, 0.1, 10, 1e3))
    with pytest.warns(sldg.ParabolicityWarning, match="√2"):
        assert mean_square_growth(1.5, degree, 1e3) == pytest.approx(1.5**2 / 2, rel=1e-3)


def test_euler_does_not_warn_between_the_two_bounds():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (
            milstein(examples.Heat1D(b=1.3), 8, 2, method=sldg.IMEXEulerIntegrator).solve().time
            == 0.5
        )


def test_gradient_noise_with_several_modes_is_refused():
    with pytest.raises(ValueError, match="Lévy areas"):
        milstein(examples.Heat1D(), 8, 2, COLOURED)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_square_root_noise_is_at_rest_where_the_solution_is_zero(engine):
    equation = problem(
        initial=lambda s: ufl.conditional(s.x[0] < np.pi, 1, 0),
        diffusion=0.0,
        noise_coefficient=lambda s: ufl.sqrt(ufl.max_value(s.u, 0)),
    )
    path = milstein(equation, 4, 1, engine=engine).solve(increments=[0.3])
    np.testing.assert_allclose(path([1, 5]), [1 + 0.3 + (0.09 - 0.5) / 4, 0], atol=1e-12)
