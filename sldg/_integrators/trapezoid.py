"""The IMEX-trapezoidal method: the midpoint rule for the implicit terms I, Heun's for the rest, N.

With the noise n of the step, both stages solve for a midpoint and reflect u in it:

    m̃ = u + ½ k I(m̃) + ½ n + ½ k N(u),             ũ    = 2 m̃ - u,
    m = u + ½ k I(m) + ½ n + ¼ k (N(u) + N(ũ)),     uⁿ⁺¹ = 2 m - u.

A storage coefficient multiplies each bare field in the equations of the solves. For an algebraic
component that is 0, and its reflection is only the guess from which its equation is solved again.

That does not damp stiff modes, so there are two variants for the start and for jumps in time, both
with the same matrix. Rannacher's takes two implicit Euler steps of half the size, to m̃ and then ŭ.
Together they take k N(m̃), or with limits ½ k (N(u) + N(m̃)), which is less accurate but cannot
overshoot. The gentle variant is L-stable too, and keeps order 2 however often it is used:

    uⁿ⁺¹ = u + n + k N(m̃) + k I(m̃) + ½ k (I(uⁿ⁺¹) - I(ŭ)).

That difference of limited fields would lose their mass. So with limits the gentle variant is the
two half steps with k N(m̃), which keeps order 2 in the explicit terms.
"""

import functools
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sldg._discretisation import method
from sldg._discretisation.implicit import Implicit
from sldg._discretisation.method import Choices, Method, noise_increment, noise_terms, source_terms
from sldg._discretisation.rows import WHEN, between, row_of, split_drift
from sldg._discretisation.shifts import alternating_shifts, noise_shifts
from sldg._discretisation.step import GENTLE, RANNACHER, START, Stage, Step, extended
from sldg._discretisation.terms import Held, Terms, held_values
from sldg._expressions import calculus, expression
from sldg._expressions.expression import HALF, ONE, STEP, TIME, ZERO, Node, Vector, number, solution
from sldg._expressions.integrals import on_field, substitute_within
from sldg._expressions.symbols import Kind, Varies
from sldg._integrators.base import Integrator
from sldg._integrators.milstein import milstein_increment
from sldg._integrators.spread import averaged, both_ends, end_states, kicked_states
from sldg._problem.commutation import gradients_in_the_noise
from sldg._problem.equation import Equation


def _increment(equation: Equation) -> Vector:
    """Return ∫ g dW, with Milstein's term where that is complete and stable."""
    if not gradients_in_the_noise(equation):
        with suppress(ValueError):  # it would need Lévy areas
            return milstein_increment(equation)[0]
    return noise_increment(equation)


def _implicit(c: int, equation: Equation, choices: Choices, share: Node) -> Implicit:
    """Return ½ I of one component, at the share `when` of the step."""
    signature, limits = equation.signature, choices.limits

    def half(node: Node) -> Node:
        return HALF * signature.later(node, WHEN - ONE)

    kicked = [] if equation.algebraic - equation.fixed else kicked_states(equation, limits, share)
    # A relation such as θ(h) must hold at the end, or the reflected θ could leave its range.
    ends = (both_ends if c in equation.algebraic else end_states)(equation, limits)
    return row_of(
        equation,
        c,
        half(averaged(split_drift(equation, c, choices.implicit_drift).implicit, ends)),
        lambda f: half(averaged(f, kicked)),
        lambda f: between(f, signature, -ONE, WHEN),
    )


def _centred(equation: Equation) -> Equation:
    """Return `equation` with t in the noise terms moved to the middle of the step."""

    def moved(nodes: Vector) -> Vector:
        return tuple(substitute_within(node, {TIME: TIME + HALF * STEP}) for node in nodes)

    components = (
        replace(its, noise=moved(its.noise), noise_flux=tuple(map(moved, its.noise_flux)))
        for its in equation.components
    )
    return replace(equation, components=tuple(components))


def _is_cheap(noise: Terms) -> bool:
    """Tell whether `noise` is linear in u with uniform factors, and so not worth a field."""
    source, *others = noise.nodes
    is_uniform = all(kind is Kind.U or Varies.SPACE not in kind.varies for kind in source.kinds)
    return expression.are_zero(others) and is_uniform and calculus.is_polynomial(source, 1)


class _Formulas:
    """The parts from which the stages are put together, each with a `Terms` for each component."""

    def __init__(self, equation: Equation, choices: Choices) -> None:
        self._signature, centred = equation.signature, _centred(equation)
        self.start = tuple(held_values(its.walls) for its in equation.components)
        self.rates = method.explicit_terms(equation, choices.implicit_drift)
        self.shifts, self._increment = noise_shifts(equation, choices.substeps), _increment(centred)
        if choices.is_lossless and not choices.limits:
            self.shifts = alternating_shifts(equation, self._increment) or self.shifts
        whole = noise_terms(centred, self._increment)
        self.half_noise = [its.times(HALF * self.shifts.share) for its in whole]
        self._pushes = source_terms(equation, choices.limits, self._increment)

    def field(self, i: int, factor: float = 1) -> list[Terms]:
        """Return `factor` times field i."""
        return [Terms(number(factor) * solution(c, i)) for c in range(len(self.start))]

    def change(
        self, factor: float, i: int, share: Node, rates: Sequence[Terms] = ()
    ) -> list[Terms]:
        """Return `factor` k N for field i, which stands at a `share` of the step."""

        def moved(f: Node) -> Node:
            return self._signature.later(on_field(f, i), share)

        return [its.each(moved).times(number(factor) * STEP) for its in rates or self.rates]

    def held(self, share: Node) -> tuple[Held, ...]:
        """Return the values of the walls at a `share` of the step."""
        value = functools.partial(between, signature=self._signature, start=ZERO, share=share)
        return tuple({side: value(f) for side, f in its.items()} for its in self.start)

    def sources(self, mass: list[Terms], *states: tuple[int, Node]) -> tuple[Terms, ...]:
        """Return what the sources alone make of `mass`, with their mean rates in `states`."""
        changes = (self.change(1 / len(states), *state, self._pushes) for state in states)
        kick = map(Terms, self._increment)
        return _sum(mass, kick, *changes) if self._pushes else ()

    def finished(self, stages: tuple[Stage, ...], last: Stage) -> tuple[Stage, ...]:
        """Return `stages` with the `last` solve, and with the shift that follows it, if any."""
        stages, end = extended(stages, replace(last, reaches=1.0))
        if self.shifts.after:
            stages += (Stage(_sum(self.field(end), self.shifts.after), solves=False, reaches=1.0),)
        return stages


def _step(equation: Equation, choices: Choices) -> Step:
    f = _Formulas(equation, choices)
    field, change, noise = f.field, f.change, f.half_noise
    stored = functools.partial(method.stored, equation, choices)
    implicit = tuple(_implicit(c, equation, choices, f.shifts.share) for c in range(len(noise)))
    shared: tuple[Stage, ...] = ()
    u, quartering = START, None
    if f.shifts.before:
        shift = Stage(_sum(field(START), f.shifts.before), solves=False, held=f.start, reaches=0.0)
        shared, u = extended(shared, shift)
    shared, mass = stored(shared, u)
    sources = functools.partial(f.sources, mass)
    if expression.are_zero(node for its in f.rates for node in its.nodes):
        first, early = _sum(mass, noise), sources((u, HALF))
        plain = f.finished(shared, Stage(first, when=0.5, mirror=u, weight=2, sources=early))
        half = Stage(first, held=f.held(HALF), when=0.5, sources=early, reaches=0.5)
        halved, middle = extended(shared, half)
        halved, middle_mass = stored(halved, middle)
        second = centred_second = _sum(middle_mass, noise)
        late = halfway = early
    else:
        quartering = Stage(_sum(change(0.25, u, ZERO)), solves=False, weight=2)  # ¼ k N(u)
        (shared, quarter), kicked = extended(shared, quartering), _sum(mass, noise)
        if not all(map(_is_cheap, noise)):
            shared, kept = extended(shared, Stage(kicked, solves=False, weight=2))
            kicked = _sum(field(kept))
        first, early = _sum(kicked, field(quarter, 2)), sources((u, ZERO))
        predictor = Stage(
            first, held=f.held(ONE), when=0.5, mirror=u, weight=0, sources=early, reaches=1.0
        )
        predicted, guess = extended(shared, predictor)
        last = _sum(kicked, field(quarter), change(0.25, guess, ONE))
        corrector = Stage(
            last, when=0.5, mirror=u, weight=2, sources=sources((u, ZERO), (guess, ONE))
        )
        plain = f.finished(predicted, corrector)
        half = Stage(first, held=f.held(HALF), when=0.5, sources=early, reaches=0.5)
        halved, middle = extended(shared, half)
        halved, middle_mass = stored(halved, middle)
        late, halfway = sources((u, ZERO), (middle, ONE)), sources((middle, HALF))
        again = _sum(middle_mass, kicked, _negative(mass))
        second = centred_second = _sum(again, change(1, middle, HALF), field(quarter, -2))
        if choices.limits:
            second = _sum(again, change(0.5, middle, HALF))
    stepped = (part for part in implicit if not part.is_algebraic)
    if choices.has_waves or all(part.is_idle for part in stepped):
        return Step(plain, implicit, f.start)

    # Where N is taken at m̃ alone, N(u) leaves no trace in the mass.
    traceless = tuple(replace(s, weight=0) if s is quartering else s for s in shared)
    weighing = halved[middle:]
    midpoint = f.finished((*traceless, half, *weighing), Stage(centred_second, sources=halfway))
    if choices.limits:
        damped = {RANNACHER: f.finished(halved, Stage(second, sources=late)), GENTLE: midpoint}
    else:
        once = (*traceless, replace(half, weight=2), *weighing)
        twice, end_mass = stored(*extended(once, Stage(second, weight=-1, reaches=1.0)))
        given = (b.times(number(2)) + a.times(-ONE) for a, b in zip(first, second, strict=True))
        third = Stage(_sum(middle_mass, _negative(end_mass), given))
        damped = {RANNACHER: midpoint, GENTLE: f.finished(twice, third)}
    return Step(plain, implicit, f.start, damped)


def _negative(terms: Iterable[Terms]) -> list[Terms]:
    return [its.times(-ONE) for its in terms]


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
