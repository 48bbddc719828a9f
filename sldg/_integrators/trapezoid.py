"""The IMEX-trapezoidal method: the midpoint rule for the implicit terms I, Heun's for the rest, N.

With the noise n of the step, both stages solve for a midpoint and reflect u in it:

    m̃ = u + ½ k I(m̃) + ½ n + ½ k N(u),             ũ    = 2 m̃ - u,
    m = u + ½ k I(m) + ½ n + ¼ k (N(u) + N(ũ)),     uⁿ⁺¹ = 2 m - u.

That does not damp stiff modes, so the first step is two Euler steps of half the size. The first of
them gives m̃, and the second has the same matrix.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sldg._discretisation.step import Held, Implicit, Stage, Step, Terms, held_values
from sldg._integrators.base import Integrator
from sldg._integrators.method import Method, explicit_terms, noise_increment, noise_terms
from sldg._integrators.milstein import milstein_increment
from sldg._model import expression
from sldg._model.commutation import gradients_in_the_noise
from sldg._model.component import Component, Wall
from sldg._model.equation import Equation
from sldg._model.expression import HALF, ONE, STEP, TIME, ZERO, Node, Vector, number, solution
from sldg._model.placeholders import Signature
from sldg._model.symbols import Kind, Varies

_WHEN = expression.symbol(Kind.WHEN)


def _increment(equation: Equation) -> Vector:
    """Return ∫ g dW, with Milstein's term where that is complete and stable."""
    white = [j for j, is_white in enumerate(equation.signature.white_noises) if is_white]
    is_rough = any(its.is_forced_by(j) for its in equation.components for j in white)
    if not is_rough and not gradients_in_the_noise(equation):
        with suppress(ValueError):  # it would need Lévy areas
            return milstein_increment(equation)[0]
    return noise_increment(equation)


def _between(node: Node, signature: Signature, start: Node, share: Node) -> Node:
    """Interpolate a wall's value within the step that begins `start` steps from now.

    Stiff modes reflect u in it, so only the mean of its two ends leads them from one to the other.
    """
    if Varies.TIME not in node.varies:
        return node
    before, after = (signature.later(node, start + shift) for shift in (ZERO, ONE))
    return before + share * (after - before)


def _implicit(c: int, its: Component, signature: Signature, implicit_drift: bool) -> Implicit:
    """Return ½ I, at the share `when` of the step."""

    def half(node: Node) -> Node:
        return HALF * signature.later(node, _WHEN - ONE)

    walls = {
        side: wall._replace(value=_between(wall.value, signature, -ONE, _WHEN))
        if wall.kind == "held"
        else Wall(wall.kind, half(wall.value), half(wall.coefficient))
        for side, wall in its.walls.items()
    }
    diffusion = tuple(tuple(map(half, row)) for row in its.diffusion)
    return Implicit(c, diffusion, half(its.drift) if implicit_drift else ZERO, walls)


def _step(equation: Equation, implicit_drift: bool) -> Step:
    signature, components = equation.signature, equation.components
    start = tuple(held_values(its.walls) for its in components)
    implicit = tuple(
        _implicit(c, its, signature, implicit_drift) for c, its in enumerate(components)
    )
    rates = explicit_terms(equation, implicit_drift)

    def field(i: int, factor: float = 1) -> list[Terms]:
        return [Terms(number(factor) * solution(c, i)) for c in range(len(components))]

    def change(factor: float, i: int, share: Node) -> list[Terms]:
        """Return `factor` k N for field i, which stands at a `share` of the step."""
        return [
            its.each(lambda f: signature.later(expression.on_field(f, i), share)).times(
                number(factor) * STEP
            )
            for its in rates
        ]

    def held(share: Node) -> tuple[Held, ...]:
        return tuple({s: _between(f, signature, ZERO, share) for s, f in h.items()} for h in start)

    at_midpoint = {TIME: TIME + HALF * STEP}
    centred = replace(
        equation,
        components=tuple(
            replace(
                its,
                noise=tuple(expression.substitute(g, at_midpoint) for g in its.noise),
                noise_flux=tuple(
                    tuple(expression.substitute(f, at_midpoint) for f in row)
                    for row in its.noise_flux
                ),
            )
            for its in components
        ),
    )
    noise = [its.times(HALF) for its in noise_terms(centred, _increment(centred))]

    if expression.are_zero(node for its in rates for node in its.nodes):
        shared: tuple[Stage, ...] = ()
        first = _sum(field(0), noise)
        stages = (Stage(first, when=0.5, reflects=True, weight=2),)
        second = _sum(field(1), noise)
    else:  # field 1 is ¼ k N(u), field 2 is u + ½ n, and field 3 is ũ or m̃
        shared = (
            Stage(_sum(change(0.25, 0, ZERO)), solves=False, weight=2),
            Stage(_sum(field(0), noise), solves=False, weight=2),
        )
        first = _sum(field(2), field(1, 2))
        last = _sum(field(2), field(1), change(0.25, 3, ONE))
        stages = (  # type: ignore[assignment]
            Stage(first, held=held(ONE), when=0.5, reflects=True, weight=0),
            Stage(last, when=0.5, reflects=True, weight=2),
        )
        second = _sum(field(3), field(2), field(0, -1), change(0.5, 3, HALF))
    is_stiff = not expression.are_zero(node for part in implicit for node in part.coefficients)
    opening = (*shared, Stage(first, held=held(HALF), when=0.5), Stage(second))
    return Step((*shared, *stages), implicit, start, opening if is_stiff else ())


def _sum(*parts: Iterable[Terms]) -> tuple[Terms, ...]:
    return tuple(sum(own[1:], own[0]) for own in zip(*parts, strict=True))


def _amplification(explicit: Any, implicit: Any) -> Any:
    one = np.eye(explicit.shape[-1])
    twice = 2 * np.linalg.inv(one - implicit / 2)
    predicted = twice @ (one + explicit / 2) - one
    return twice @ (one + explicit @ (one + predicted) / 4) - one


class IMEXTrapezoidalIntegrator(Integrator):
    """The midpoint rule for the diffusion and Heun's method for the rest, with the same arguments.

    It has order 2 without noise, and weak order 2 for additive noise. It adds Milstein's term
    unless g reads ∇u, or the noise is white, or that term is incomplete. For a linear equation with
    additive noise, it has the right invariant measure at any step.
    """

    _method = Method("imex-trapezoidal", _step, amplification=_amplification)
