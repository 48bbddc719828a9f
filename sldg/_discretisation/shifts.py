"""Following additive noise within a step, by shifting the solution before and after it.

The path of W is replaced by a jump of H + b ΔW, a straight line, and a jump of b ΔW - H, where H is
the mean of W minus its chord. That has the same increment and the same integral over the step. With
(1 - 2b)² = 1 - 4 Var H / k it also has the right mean square, which keeps the weak order 2.
"""

import math
from typing import NamedTuple

import numpy as np

from sldg._discretisation.terms import Terms
from sldg._expressions import expression
from sldg._expressions.expression import (
    HALF,
    ONE,
    STEP,
    TIME,
    ZERO,
    Node,
    Vector,
    apply,
    dot,
    entries,
    number,
)
from sldg._expressions.integrals import components_read
from sldg._expressions.symbols import Kind
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats


class Shifts(NamedTuple):
    """The two jumps, for each component or none, and the share of ΔW that lies between them."""

    before: list[Terms]
    share: Node
    after: list[Terms]


def _share(substeps: int) -> float:
    """Return 1 - 2b. By the trapezoidal rule, Var H = (1 - 1 / substeps²) k / 12."""
    return math.sqrt(1 - (1 - substeps**-2) / 3)


def shift_weights(substeps: int) -> Floats:
    """Return the matrix from W at both ends of all substeps to the two jumps."""
    first, *_, last = np.eye(substeps + 1)
    area = (1 - (first + last) / 2) / substeps - (first + last) / 2
    return (1 - _share(substeps)) / 2 * (last - first) + np.array([area, -area])


def noise_shifts(equation: Equation, substeps: int) -> Shifts:
    """Return the shifts for a Brownian path that is sampled `substeps` times a step."""
    if substeps == 1:
        return Shifts([], ONE, [])
    _require_smooth_and_additive(equation, substeps)
    signature = equation.signature

    def jump(end: int) -> list[Terms]:
        moves = [signature.shift(j, end) for j in range(len(signature.uniform_noises))]
        return [
            Terms(its.per_storage(dot((signature.later(g, number(end)) for g in its.noise), moves)))
            for its in equation.components
        ]

    return Shifts(jump(0), number(_share(substeps)), jump(1))


def alternating_shifts(equation: Equation, increment: Vector) -> Shifts | None:
    """Return the shifts that give an additive white noise to waves, or None for any other noise.

    Within the solve, a wave of frequency ω would get only 1 / (1 + k²ω²/4) of its energy. So the
    `increment` comes before the even steps and after the odd ones, which is symmetric in time.
    """
    components, signature = equation.components, equation.signature
    white = [j for j, is_white in enumerate(signature.white_noises) if is_white]
    is_forced = any(its.is_forced_by(j) for its in components for j in white)
    has_flux = not expression.are_zero(entries(entries(its.noise_flux) for its in components))
    if not is_forced or has_flux or components_read(increment):
        return None
    level = apply("floor", TIME / STEP + HALF)
    is_odd = level - number(2) * apply("floor", HALF * level)
    kicks = [its.per_storage(n) for its, n in zip(components, increment, strict=True)]
    return Shifts(
        [Terms((ONE - is_odd) * n) for n in kicks], ZERO, [Terms(is_odd * n) for n in kicks]
    )


def _require_smooth_and_additive(equation: Equation, substeps: int) -> None:
    components, signature = equation.components, equation.signature
    g = entries(its.noise for its in components)
    others = entries(
        f for name, _, f in equation.terms() if not name.startswith(("initial", "exact"))
    )
    if components_read(g):
        reason = "noise_coefficient depends on the solution"
    elif not expression.are_zero(entries(entries(its.noise_flux) for its in components)):
        reason = "there is a noise_flux"
    elif expression.kinds_of(others) & {Kind.W, Kind.B}:
        reason = "a term reads s.W"
    elif Kind.DELTA in expression.kinds_of(g):
        reason = "a noise acts at a point"
    elif any(signature.white_noises):
        reason = "a noise is white, and the shifts would swamp its fine modes"
    else:
        return
    raise ValueError(
        f"noise_substeps needs smooth additive noise, got {substeps} where {reason}. Drop it, and "
        "take more steps."
    )
