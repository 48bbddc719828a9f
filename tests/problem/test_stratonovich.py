"""Stratonovich equations against their closed-form solutions."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, points, problem

import sldg

COLOURED = sldg.QWienerNoise([1.0, 0.5], lambda m, x: np.cos(m * x[0] + 1))


def stratonovich(**terms):
    equation = problem(**terms)
    equation.interpretation = "stratonovich"
    return equation


def test_mean_has_the_stratonovich_factor_and_the_ito_mean_does_not():
    terms = {"initial": lambda s: ufl.sin(s.x[0]), "noise_coefficient": lambda s: 0.8 * s.u}
    x, heat = [np.pi / 2], np.exp(-1.0)

    def deviations(equation):
        ensemble = sldg.run_ensemble(euler(equation, 12, degree=2, final_time=1, steps=500), 4000)
        return np.abs(ensemble.mean(x) - [heat * np.exp(0.32), heat]) / ensemble.mean_stderr(x)

    with_factor, without = deviations(stratonovich(**terms))
    assert with_factor < 3 < 10 < without
    with_factor, without = deviations(problem(**terms))
    assert without < 3 < 10 < with_factor


def flow(s):
    """Solve dX = (2 + cos X) dτ for a time W from x, and return the sine of where it ends."""
    angle = (
        ufl.atan2(ufl.sin(s.x[0] / 2), np.sqrt(3) * ufl.cos(s.x[0] / 2)) + np.sqrt(3) / 2 * s.W / 2
    )
    return ufl.sin(2 * ufl.atan2(np.sqrt(3) * ufl.sin(angle), ufl.cos(angle)))


CASES = {
    "transport": (lambda s: ufl.sin(s.x[0] + s.W), lambda s: s.grad_u[0], (24,), None),
    "varying transport": (flow, lambda s: (2 + ufl.cos(s.x[0])) * s.grad_u[0] / 2, (24,), None),
    "transport in 2D": (
        lambda s: ufl.sin(s.x[0] + s.W) * ufl.cos(s.x[1] - s.W / 2),
        lambda s: s.grad_u[0] - s.grad_u[1] / 2,
        (10, 10),
        None,
    ),
    "transport and growth": (
        lambda s: ufl.sin(s.x[0] + s.W) * ufl.exp(ufl.sin(s.x[0] + s.W) - ufl.sin(s.x[0])),
        lambda s: s.grad_u[0] + ufl.cos(s.x[0]) * s.u,
        (24,),
        None,
    ),
    "coloured": (
        lambda s: ufl.sinh(ufl.sin(s.x[0]) + s.W),
        lambda s: ufl.sqrt(1 + s.u**2),
        (24,),
        COLOURED,
    ),
    "g depends on W": (
        lambda s: ufl.sin(s.W + s.x[0]),
        lambda s: ufl.cos(s.W + s.x[0]),
        (24,),
        COLOURED,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_ordinary_calculus_gives_the_solution(case):
    exact, g, cells, noise = CASES[case]
    equation = stratonovich(initial=exact, exact=exact, diffusion=0.0, noise_coefficient=g)
    levels = [
        euler(equation, cells, noise, degree=3, final_time=0.5, steps=n) for n in (32, 128, 512)
    ]
    study = sldg.convergence_study(levels, 256, measures="final_l2")
    assert study.rates().value.mean() == pytest.approx(0.5, abs=0.1)
    assert study.error().value[-1] < 0.1


@pytest.mark.parametrize(
    ("case", "implicit_drift"), [("varying transport", False), ("coloured", True)]
)
def test_engines_agree(case, implicit_drift):
    exact, g, _, noise = CASES[case]
    equation = stratonovich(initial=exact, diffusion=0.1, noise_coefficient=g)
    a, b = (
        euler(equation, 8, noise, engine=e, implicit_drift=implicit_drift).solve() for e in ENGINES
    )
    np.testing.assert_allclose(a(points(1)), b(points(1)), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("g", "noise", "reason"),
    [
        (lambda s: s.grad_u[0], COLOURED, "varies in space"),
        (lambda s: s.u * s.grad_u[0], None, "no plain diffusion"),
        (lambda s: ufl.sin(s.grad_u[0]), None, "no plain diffusion"),
        (lambda s: ufl.conditional(s.grad_u[0] > 0, 1, 0), None, "no plain diffusion"),
    ],
)
def test_other_cases_are_refused_with_the_reason(g, noise, reason):
    with pytest.raises(ValueError, match=reason):
        euler(stratonovich(initial=0.0, noise_coefficient=g), noise=noise)
