"""Every UFL operation, in every stage of the generated code, against NumPy."""

import platform

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, problem, quadrature, run
from scipy import special

import sldg

FUNCTIONS = {
    **{
        name: (getattr(ufl, name), getattr(np, name))
        for name in ("sin", "cos", "tan", "exp", "sqrt", "sinh", "cosh", "tanh")
    },
    **{
        name: (getattr(ufl, name), getattr(np, "arc" + name[1:]))
        for name in ("asin", "acos", "atan")
    },
    "ln": (ufl.ln, np.log),
    "erf": (ufl.erf, special.erf),
    "atan2": (lambda a: ufl.atan2(a, 0.5 - a), lambda a: np.arctan2(a, 0.5 - a)),
    "bessel": (
        lambda a: ufl.bessel_J(1, a) + ufl.bessel_Y(0, a),
        lambda a: special.j1(a) + special.y0(a),
    ),
    "powers": (lambda a: a**1.7 + a**-2 + 2**a + a**11 + 1 / a,) * 2,
    "abs and sign": (
        lambda a: abs(a - 0.5) + ufl.sign(a - 0.4),
        lambda a: abs(a - 0.5) + np.sign(a - 0.4),
    ),
    "min and max": (
        lambda a: ufl.max_value(a, 0.5) * ufl.min_value(a, 0.4),
        lambda a: np.maximum(a, 0.5) * np.minimum(a, 0.4),
    ),
    "conditions": (
        lambda a: (
            ufl.conditional(ufl.Or(ufl.And(a > 0.3, a <= 0.5), ufl.Not(ufl.lt(a, 0.7))), a, -1)
            + ufl.conditional(ufl.ne(a, 2), 1, 0)
            + ufl.conditional(ufl.eq(a, 2), 5, 0)
        ),
        lambda a: np.where((a > 0.3) & (a <= 0.5) | (a >= 0.7), a, -1) + 1,
    ),
    "NaN in the unused branch": (
        lambda a: ufl.conditional(a >= 0.5, ufl.sqrt(a - 0.5), 0),
        lambda a: np.sqrt(np.maximum(a - 0.5, 0)),
    ),
    "tensors": (
        lambda a: (
            ufl.det(m := ufl.as_matrix([[2, a], [a, 3]]))
            + ufl.tr(ufl.inv(m) * m.T)
            + ufl.inner(m, ufl.Identity(2))
        ),
        lambda a: 6 - a**2 + 2 + 5,
    ),
}
# Values in (0, 1) that depend on different things, and so are computed in different stages.
ARGUMENTS = {
    "sample": lambda sin, x, y, t, W, u: 0.5 + 0.4 * sin(W + t),
    "axis": lambda sin, x, y, t, W, u: 0.5 + 0.4 * sin(y * (1 + W)),
    "fixed": lambda sin, x, y, t, W, u: 0.5 + 0.4 * sin(x * y),
    "timed": lambda sin, x, y, t, W, u: 0.5 + 0.4 * sin(x * y * t),
    "angles": lambda sin, x, y, t, W, u: 0.5 + 0.4 * sin(2 * (x - y + W) - t),
    "point": lambda sin, x, y, t, W, u: 0.5 + 0.4 * sin(u),
}


@pytest.mark.parametrize("stage", ARGUMENTS)
def test_every_function_in_every_stage(stage):
    argument = ARGUMENTS[stage]
    integrator = euler(sldg.examples.Heat2D(), graded(3, 4), final_time=0.7)
    quantities = {
        name: lambda s, f=f: f(argument(ufl.sin, *s.x, s.t, s.W, s.u))
        for name, (f, _) in FUNCTIONS.items()
    }
    ensemble = sldg.run_ensemble(integrator, 3, quantities=quantities)
    x, w = quadrature(integrator.grid, 3)
    a = argument(
        np.sin, *x.T, 0.7, integrator.increments(sample=2).sum(), integrator.solve(sample=2)(x)
    )
    for name, (_, f) in FUNCTIONS.items():
        assert ensemble.quantities[name][2, 0] == pytest.approx((w * f(a)).sum(), rel=1e-11), name


def test_the_assembled_engine_takes_the_same_functions():
    equation = problem(
        initial=lambda s: ufl.sin(s.x[0]),
        drift=lambda s: 1e-2 * sum(f(0.5 + 0.4 * ufl.sin(s.u)) for f, _ in FUNCTIONS.values()),
    )
    a, b = (euler(equation, engine=engine).solve()([1.0, 2.0, 5.0]) for engine in ENGINES)
    np.testing.assert_allclose(a, b, rtol=1e-11)


def test_derivatives_of_x_t_and_w_are_taken_symbolically():
    def drift(s):
        f = ufl.sin(s.x[0]) * s.t**2 * s.W**2
        return ufl.div(ufl.grad(f)) + f + ufl.diff(f, s.t) * s.t - ufl.diff(f, s.W) * s.W

    assert np.abs(euler(problem(initial=0.0, drift=drift)).solve()([1.0, 2.0])).max() < 1e-15


def test_a_sum_of_hundreds_of_terms():
    series = problem(
        initial=lambda s: sum(ufl.cos(m * s.x[0]) / 2**m for m in range(500)), diffusion=0.0
    )
    expected = (1 / (1 - np.exp(1j) / 2)).real
    assert euler(series, 64, degree=4).solve()([1.0]) == pytest.approx(expected, abs=1e-6)


PORTABLE = """
import sldg
i = sldg.IMEXEulerIntegrator(sldg.examples.AdvectionReaction2D(), sldg.BrownianMotion(),
                             sldg.Grid.uniform((6, 5)), final_time=0.2, steps=8)
print(sldg.convergence_study([i], 11).error().value[0])
"""


def test_narrower_vectors_and_scalar_maths_give_the_same_numbers():
    compilers = ["cc", "cc -DSLDG_SCALAR_MATH"]
    if platform.machine() == "x86_64":
        compilers += ["cc -mno-avx512f", "cc -mno-avx"]
    errors = [float(run("-c", PORTABLE, CC=compiler).stdout) for compiler in compilers]
    np.testing.assert_allclose(errors, errors[0], rtol=1e-11)


@pytest.mark.parametrize("engine", ENGINES)
def test_integers_divide_as_real_numbers(engine):
    def drift(s):
        left = s.x[0] < np.pi
        return 1 / ufl.conditional(left, 2, 4) + ufl.conditional(left, 1, 0) / 2

    path = euler(problem(initial=0.0, diffusion=0.0, drift=drift), engine=engine).solve()
    np.testing.assert_allclose(path([1, 5]), [0.2, 0.05])


def test_a_cosine_never_leaves_the_domain_of_its_inverse():
    equation = problem(initial=0.0, drift=lambda s: ufl.acos(ufl.cos(s.x[0] - s.t)))
    ensemble = sldg.run_ensemble(euler(equation, 20, final_time=2 * np.pi, steps=40), 2)
    assert ensemble.mean(np.linspace(0.05, 6.25, 63)).mean() == pytest.approx(np.pi**2, rel=1e-2)


def test_cells_too_large_for_vectors_on_the_stack():
    equation = problem(initial=2.0, diffusion=lambda s: 1 + s.u**2)
    integrator = euler(equation, (3, 3, 3), quadrature_points=24, steps=1)
    assert sldg.run_ensemble(integrator, 2).mean([[1, 1, 1]]) == pytest.approx(2)
