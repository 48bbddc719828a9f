"""The IMEX-Milstein method."""

import math

from sldg._checks import diagnostics
from sldg._discretisation.method import Choices, Method, euler_step, noise_increment
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.step import Stage, Step
from sldg._discretisation.terms import Terms
from sldg._expressions.calculus import Derivative
from sldg._expressions.expression import HALF, ONE, STEP, Node, Vector, dot, solution, symbol
from sldg._expressions.symbols import Kind
from sldg._integrators.base import Integrator
from sldg._problem.commutation import gradients_in_the_noise, require_no_levy_areas
from sldg._problem.equation import Equation
from sldg._support.errors import ParabolicityWarning, warn


def milstein_increment(equation: Equation) -> tuple[Vector, list[Stage]]:
    """Return Σ g_j ΔW_j + ½ Σ (dg_j/dW_i) (ΔW_i ΔW_j - δ_ij q_j k), and the stages that it reads.

    Where g reads ∇u, the response of u to noise j is field j + 1, the projection of g_j. Its
    gradient takes the flux opposite to that of ∇u, as in the diffusion. With the same flux twice,
    the bound of `_caution` fails for degrees over 0.
    """
    require_no_levy_areas(equation)
    signature, slopes = equation.signature, gradients_in_the_noise(equation)
    white = [j for j, is_white in enumerate(signature.white_noises) if is_white]
    if any(its.is_forced_by(j) for its in equation.components for j in white):
        return noise_increment(equation), []  # the term would only add a variance of k / h^d
    noises = range(len(signature.uniform_noises))
    columns = [equation.noise_column(j) for j in noises]
    responses: list[dict[Node, Node]] = [
        {solution(c): solution(c, j + 1) if slopes else g for c, g in enumerate(columns[j])}
        | {v: symbol(Kind.OPPOSITE, v.value.component, v.value.axis, j + 1) for v in slopes}
        for j in noises
    ]
    dW = [signature.increment(j) for j in noises]
    by_one = [Derivative(responses[j] | {signature.noise(j): ONE}, everywhere=True) for j in noises]
    by_all = Derivative(
        {read: dot(dW, (its[read] for its in responses)) for read in responses[0]}
        | {signature.noise(j): dW[j] for j in noises},
        everywhere=True,
    )
    increments = []
    for its, euler in zip(equation.components, noise_increment(equation), strict=True):
        own = [by(g) for by, g in zip(by_one, its.noise, strict=True)]
        if len(own) == 1:  # the same, in fewer operations
            correction = own[0] * ((dW[0] * dW[0] - STEP * equation.variance_rates[0]) * HALF)
        else:
            correction = HALF * (by_all(euler) - STEP * dot(equation.variance_rates, own))
        increments.append(euler + correction)
    stages = [Stage(tuple(map(Terms, g)), solves=False) for g in columns] if slopes else []
    return tuple(increments), stages


def _step(equation: Equation, choices: Choices) -> Step:
    return euler_step(equation, choices, *milstein_increment(equation))


def _caution(state: Snapshot, equation: Equation) -> None:
    if not gradients_in_the_noise(equation):
        return
    margin, position = diagnostics.parabolicity_margin(state, equation, math.sqrt(2))
    if margin < 0:
        warn(
            "Milstein's method is mean-square stable at every step size only if b² ≤ √2·a: "
            f"√2 A - g_v g_vᵀ has the eigenvalue {margin:.4g} (the margin) at x = {position} "
            "on the initial state. Use IMEXEulerIntegrator, which needs only b² ≤ 2a.",
            ParabolicityWarning,
        )


class IMEXMilsteinIntegrator(Integrator):
    """IMEX-Euler with Milstein's correction, and the same arguments. The strong order in time is 1.

    g may depend on x, t, u, W and ξ with any noise, and also on ∇u with `BrownianMotion`. Several
    noises must commute. With `WhiteNoise` there is no correction.
    """

    _method = Method("imex-milstein", _step, _caution)
