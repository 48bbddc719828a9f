"""Keeping the solution on the side of each pole on which it starts.

Beyond the pole of a term such as u / (K + u) a step has further solutions, none of them physical.
So the term is NaN there. An iteration then backs away, and a state that lands there fails.
"""

import functools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sldg._discretisation.implicit import Implicit
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, expression, poles
from sldg._expressions.deltas import delta, strengths, without_deltas
from sldg._expressions.expression import ZERO, Matrix, Node, Vector, apply, number
from sldg._expressions.integrals import HOLDERS, substitute_within, symbols_within
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._planning.probes import start_of
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats

_PROBES = 24


def with_poles(scheme: Scheme, equation: Equation) -> Scheme:
    """Return `scheme` with its terms undefined beyond their poles, and the test of a last state."""
    terms = [
        scheme.limits.clipped(term)
        for its in equation.components
        for term in (
            its.drift,
            *_factors((its.diffusion, *its.cross.values())),
            *its.flux,
            *its.noise,
        )
    ]
    reactions = (f for part in scheme.step.implicit for f in part.reactions.values())
    if not any(map(poles.candidates, [*terms, *reactions])):
        return scheme
    guard = _Guard(scheme)
    step = scheme.step.each(lambda term: term + guard.test(term), lambda term: term)
    step = replace(step, implicit=tuple(map(guard.applied_to, step.implicit)))
    return replace(scheme, step=step, pole_test=expression.total(map(guard.test, terms)))


def _factors(matrices: Iterable[Matrix]) -> Vector:
    return expression.entries(map(expression.entries, matrices))


class _Guard:
    """Finds the poles of terms, and their sides, from the start of a scheme."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._state = scheme, start_of(scheme.coarsened())
        self._probes = functools.cache(self._probe)
        self._sides = functools.cache(self._side)

    def applied_to(self, part: Implicit) -> Implicit:
        """Return `part` with the test for its poles, and the contrast that they bring."""
        in_drift = self.test(part.drift)
        in_diffusion = map(
            self.test, dict.fromkeys(_factors(A for _, A in part.couplings.values()))
        )
        contrast = max(part.contrast, 1 if in_drift is ZERO else self._stiffness(part))
        walls = {
            s: part.walls[s]._replace(value=f + self.test(f)) for s, f in part.reactions.items()
        }
        test = sum(in_diffusion, in_drift)
        return replace(part, walls={**part.walls, **walls}, pole_test=test, contrast=contrast)

    def test(self, term: Node) -> Node:
        """Return a term that is NaN beyond the poles of `term`, and otherwise zero."""
        if Kind.DELTA in term.kinds:
            at_points = (self.test(f) * delta(point) for point, f in strengths(term).items())
            return sum(at_points, self.test(without_deltas(term)))
        has_crossed = {
            divisor: apply("<", self._sides(divisor) * divisor, ZERO)
            for divisor in poles.candidates(term)
            if poles.has_pole(term, divisor, self._probes)
        }
        count = poles.beyond(term, has_crossed) if has_crossed else ZERO
        return apply("nan_if", count)

    def _stiffness(self, part: Implicit) -> float:
        """Return the largest 1 - k ∂ψ/∂u, at the start and at u = 0."""
        u, times = expression.solution(part.component), self._scheme.times
        slope = calculus.partial(part.drift, u)
        values = (
            self._state.vector([slope], {Kind.T: times.final_time / 2} | at)
            for at in ({}, {u.value: 0.0})
        )
        return 1 - times.sizes.max() * min(np.nan_to_num(v, neginf=0).min() for v in values)

    def _state_for(self, node: Node) -> Snapshot:
        """Return the start in the cells, or on a mesh's facets if `node` needs those."""
        space = self._state.scheme.space
        is_of_facets = not space.has_boxes and node.kinds & {Kind.NORMAL, Kind.WIDTH}
        return self._state.at(*space.facets) if is_of_facets else self._state

    def _probe(self, s: Symbol) -> Floats:
        """Return values from all over the domain and the run, but none that switches a term off."""
        times, spread = self._scheme.times, np.linspace(0.1, 0.9, _PROBES)
        if s.kind in (Kind.T, Kind.K):
            return spread * (times.final_time if s.kind is Kind.T else times.sizes[0])
        if s.kind in (Kind.U, Kind.BELOW):
            s = Symbol(Kind.U, s.component)
        elif s.kind.varies != Varies.SPACE:
            return np.roll(spread, 7 * s.component + 3 * s.axis) * 0.1
        state = self._state_for(expression.symbol(*s))
        everywhere = np.broadcast_to(np.nan_to_num(state.values({})(s)), state.shape)
        values = everywhere.flat[np.linspace(0, everywhere.size - 1, _PROBES).astype(int)]
        if s.kind is not Kind.U:
            return np.asarray(values)
        filler = (np.abs(everywhere).max() or 1) * np.roll(spread, 5 * s.component)
        return np.where((values == 0) & (np.arange(_PROBES) % 2 == 0), filler, values)

    def _side(self, divisor: Node) -> Node:
        """Return the sign of `divisor` at the start: a number, unless it is random or mixed."""
        at_start = {}
        for s in symbols_within([divisor]):
            if Varies.SOLUTION in s.kind.varies:
                start = without_deltas(self._scheme.initial[s.component])
                at_start[expression.symbol(*s)] = ZERO if s.kind is Kind.GRADIENT else start
            elif Varies.TIME in s.kind.varies and s.kind not in HOLDERS:
                at_start[expression.symbol(*s)] = ZERO
        value = substitute_within(divisor, at_start)
        if Varies.SAMPLE not in value.varies:
            signs: Any = np.unique(np.sign(np.nan_to_num(self._state_for(value).vector([value]))))
            if (signs := signs[signs != 0]).size < 2:
                return number(signs.sum())
        return apply(">", value, ZERO) - apply("<", value, ZERO)
