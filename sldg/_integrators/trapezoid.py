"""The IMEX-trapezoidal method: the midpoint rule for the implicit terms I, Heun's for the rest, N.

With the noise n of the step, both stages solve for a midpoint and reflect u in it:

    m̃ = u + ½ k I(m̃) + ½ n + ½ k N(u),             ũ    = 2 m̃ - u,
    m = u + ½ k I(m) + ½ n + ¼ k (N(u) + N(ũ)),     uⁿ⁺¹ = 2 m - u.

That does not damp stiff modes, so there are two variants for the start and for jumps in time, both
with the same matrix. Rannacher's takes two implicit Euler steps of half the size, to m̃ and then ŭ.
Together they take k N(m̃), or with limits ½ k (N(u) + N(m̃)), which is less accurate but cannot
overshoot. The gentle variant is L-stable too, and keeps order 2 however often it is used:

    uⁿ⁺¹ = u + n + k N(m̃) + k I(m̃) + ½ k (I(uⁿ⁺¹) - I(ŭ)).

That difference of limited fields would lose their mass. So with limits the gentle variant is the
two half steps with k N(m̃), which keeps order 2 in the explicit terms.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sldg._discretisation.method import (
    Choices,
    Method,
    explicit_terms,
    noise_increment,
    noise_terms,
    source_terms,
)
from sldg._discretisation.shifts import noise_shifts
from sldg._discretisation.step import (
    GENTLE,
    RANNACHER,
    Held,
    Implicit,
    Stage,
    Step,
    Terms,
    held_values,
)
from sldg._expressions import calculus, expression
from sldg._expressions.expression import HALF, ONE, STEP, TIME, ZERO, Node, Vector, number, solution
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind, Varies
from sldg._integrators.base import Integrator
from sldg._integrators.milstein import milstein_increment
from sldg._integrators.spread import averaged, end_states, kicked_states
from sldg._problem.commutation import gradients_in_the_noise
from sldg._problem.component import Wall
from sldg._problem.equation import Equation

_WHEN = expression.symbol(Kind.WHEN)


def _increment(equation: Equation) -> Vector:
    """Return ∫ g dW, with Milstein's term where that is complete and stable."""
    if not gradients_in_the_noise(equation):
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


def _implicit(c: int, equation: Equation, choices: Choices, share: Node) -> Implicit:
    """Return ½ I of one component, at the share `when` of the step."""
    signature, its = equation.signature, equation.components[c]

    def half(node: Node) -> Node:
        return HALF * signature.later(node, _WHEN - ONE)

    walls = {
        side: wall._replace(value=_between(wall.value, signature, -ONE, _WHEN))
        if wall.kind == "held"
        else Wall(wall.kind, half(wall.value), half(wall.coefficient))
        for side, wall in its.walls.items()
    }
    kicked = kicked_states(equation, choices.limits, share)
    diffusion = tuple(tuple(half(averaged(A, kicked)) for A in row) for row in its.diffusion)
    drift = its.drift if choices.implicit_drift else ZERO
    return Implicit(
        c, diffusion, half(averaged(drift, end_states(equation, choices.limits))), walls
    )


def _centred(equation: Equation) -> Equation:
    """Return it with t in the noise terms moved to the middle of the step."""

    def moved(nodes: Vector) -> Vector:
        return tuple(expression.substitute(node, {TIME: TIME + HALF * STEP}) for node in nodes)

    components = (
        replace(its, noise=moved(its.noise), noise_flux=tuple(map(moved, its.noise_flux)))
        for its in equation.components
    )
    return replace(equation, components=tuple(components))


def _is_cheap(noise: Terms) -> bool:
    """Tell whether it is linear in u with uniform factors, and so not worth keeping in a field."""
    source, *others = noise.nodes
    is_uniform = all(kind is Kind.U or Varies.SPACE not in kind.varies for kind in source.kinds)
    return expression.are_zero(others) and is_uniform and calculus.is_polynomial(source, 1)


def _step(equation: Equation, choices: Choices) -> Step:
    signature, components = equation.signature, equation.components
    start = tuple(held_values(its.walls) for its in components)
    rates, centred = explicit_terms(equation, choices.implicit_drift), _centred(equation)
    shifts, increment = noise_shifts(equation, choices.substeps), _increment(centred)
    implicit = tuple(_implicit(c, equation, choices, shifts.share) for c in range(len(components)))
    noise = [its.times(HALF * shifts.share) for its in noise_terms(centred, increment)]
    pushes = source_terms(equation, choices.limits, increment)

    def field(i: int, factor: float = 1) -> list[Terms]:
        return [Terms(number(factor) * solution(c, i)) for c in range(len(components))]

    def change(factor: float, i: int, share: Node, terms: list[Terms] = rates) -> list[Terms]:
        """Return `factor` k N for field i, which stands at a `share` of the step."""
        moved = (t.each(lambda f: signature.later(expression.on_field(f, i), share)) for t in terms)
        return [its.times(number(factor) * STEP) for its in moved]

    def held(share: Node) -> tuple[Held, ...]:
        return tuple({s: _between(f, signature, ZERO, share) for s, f in h.items()} for h in start)

    def sources(*states: tuple[int, Node]) -> tuple[Terms, ...]:
        """Return what the sources alone make of u, with the mean of their rates in `states`."""
        changes = (change(1 / len(states), *state, pushes) for state in states)
        return _sum(field(0), map(Terms, increment), *changes) if pushes else ()

    shared = (
        [Stage(_sum(field(0), shifts.before), solves=False, held=start)] if shifts.before else []
    )
    u = len(shared)  # the numbers of the fields
    if expression.are_zero(node for its in rates for node in its.nodes):
        first, middle = _sum(field(u), noise), u + 1
        early = late = sources((u, HALF))
        regular = [Stage(first, when=0.5, mirror=u, weight=2, sources=late)]
        second = centred_second = _sum(field(middle), noise)
        halfway = late
    else:
        shared.append(Stage(_sum(change(0.25, u, ZERO)), solves=False, weight=2))
        quarter, kicked = len(shared), _sum(field(u), noise)  # ¼ k N(u), and u + ½ n
        if not all(map(_is_cheap, noise)):
            shared.append(Stage(kicked, solves=False, weight=2))
            kicked = _sum(field(len(shared)))
        middle = len(shared) + 1  # ũ or m̃
        first = _sum(kicked, field(quarter, 2))
        last = _sum(kicked, field(quarter), change(0.25, middle, ONE))
        early, late = sources((u, ZERO)), sources((u, ZERO), (middle, ONE))
        regular = [
            Stage(first, held=held(ONE), when=0.5, mirror=u, weight=0, sources=early),
            Stage(last, when=0.5, mirror=u, weight=2, sources=late),
        ]
        again, halfway = _sum(field(middle), kicked, field(u, -1)), sources((middle, HALF))
        second = centred_second = _sum(again, change(1, middle, HALF), field(quarter, -2))
        if choices.limits:
            second = _sum(again, change(0.5, middle, HALF))

    def whole(stages: list[Stage]) -> tuple[Stage, ...]:
        ending = [_sum(field(len(stages)), shifts.after)] if shifts.after else []
        return *stages, *(Stage(terms, solves=False) for terms in ending)

    plain, half = whole(shared + regular), Stage(first, held=held(HALF), when=0.5, sources=early)
    if expression.are_zero(node for part in implicit for node in part.coefficients):
        return Step(plain, implicit, start)
    damped = {RANNACHER: whole([*shared, half, Stage(second, sources=late)])}
    if len(shared) > u:  # where N is taken at m̃ alone, N(u) leaves no trace
        shared[u] = replace(shared[u], weight=0)
    midpoint = whole([*shared, half, Stage(centred_second, sources=halfway)])
    if choices.limits:
        damped[GENTLE] = midpoint
    else:
        damped[RANNACHER] = midpoint
        given = (b.times(number(2)) + a.times(-ONE) for a, b in zip(first, second, strict=True))
        third = _sum(field(middle), field(middle + 1, -1), given)
        solves = [replace(half, weight=2), Stage(second, weight=-1), Stage(third)]
        damped[GENTLE] = whole(shared + solves)
    return Step(plain, implicit, start, damped)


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
    additive noise and no explicit terms, it has the right invariant measure at any step.

    With smooth additive noise its strong error is mostly that of ∫ W dt within a step.
    `noise_substeps`, a power of 2, samples the path that many times a step and divides this error
    by as much, without more solves. It gives up the exact invariant measure.
    """

    _method = Method("imex-trapezoidal", _step, amplification=_amplification, order=2)
