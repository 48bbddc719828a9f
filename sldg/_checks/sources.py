"""Warning of a source, a start or a wall's value that is too narrow for the cells or the steps.

The scheme sees a formula only at its quadrature points and time levels, so it can miss a narrow
peak or take it for a wide one. Each is compared with a finer quadrature, in space and in time.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sldg._checks import verdicts
from sldg._checks.mesh_sources import MeshSurvey
from sldg._checks.quadrature import Errors, Quadrature, Survey
from sldg._checks.specks import function_of, largest_speck
from sldg._checks.verdicts import MOST_STEPS, NET, ROUGH, Source, is_wrong, judged_errors
from sldg._discretisation.projections import projection_rule
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.step import PLAIN, RANNACHER
from sldg._expressions import expression
from sldg._expressions.deltas import at_point, strengths
from sldg._expressions.evaluation import Evaluator
from sldg._expressions.expression import TIME, ZERO, Node, entries
from sldg._expressions.integrals import integrands_of
from sldg._expressions.switches import switches_of
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.rules import Rule
from sldg._planning.probes import start_of
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats, Ints
from sldg._support.errors import ResolutionWarning, warn

_ROUND_OFF = 1e-13
_SAMPLES = 1 << 13  # of a formula, to find when and where it acts
_FEW_CELLS = 1 << 14  # beyond which a formula is surveyed once, and not three times
_USUAL_SIZE = 100  # operations, beyond which a formula is sampled at fewer points
_OFFSETS = 49  # at which a travelling source is averaged over the length that it diffuses

type _Probe = dict[Symbol, Any]


def warn_of_narrow_sources(scheme: Scheme, equation: Equation) -> None:
    """Warn of the first term whose integral the scheme gets wrong, in space or in time."""
    for term in _terms(scheme, equation):
        if term.node.op == "result":  # an earlier result is projected exactly
            continue
        axes = _free_axes(scheme, term)
        is_timed = term.levels and Kind.T in term.node.kinds and scheme.times.steps <= MOST_STEPS
        for along in ([Symbol(Kind.X, axis=a) for a in axes], [TIME.value] if is_timed else []):
            if along and (message := _judge(scheme, term, along)):
                warn(message, ResolutionWarning)
                return


def _free_axes(scheme: Scheme, term: Source) -> list[int]:
    """Return the coordinates that a term reads, and that vary in its place."""
    return [a for a in sorted(term.node.axes) if scheme.space.lattice(term.side)[a].size > 1]


def _terms(scheme: Scheme, equation: Equation) -> Iterator[Source]:
    when = [stage.when for stage in scheme.step.stages if stage.solves][-1]
    ends = (0.0, 1.0) if when < 1 else (1.0,)
    for c, its in enumerate(equation.as_written):
        of = equation.signature.of(c)
        start = projection_rule(scheme.projection, scheme.space.degree)
        if not scheme.is_steady or scheme.balances:
            yield Source(f"initial{of}", scheme.initial[c], start, is_start=True)
        storage = Source(f"storage_coefficient{of}", its.storage, scheme.implicit_rule)
        yield _unaveraged(storage, scheme.averaged.get(its.storage, its.storage))
        averaged = scheme.averaged.get(equation.components[c].drift, its.drift)
        rule, levels = scheme.explicit_rule, ends if when < 1 else (0.0,)
        if scheme.step.implicit[c].drift is not ZERO:
            rule, levels = scheme.implicit_rule, (when,)
        drift = Source(f"The drift{of}", its.drift, rule, levels, diffusion=its.diffusion)
        yield _unaveraged(drift, averaged)
        means = strengths(averaged)
        for point, f in strengths(its.drift).items():
            name = f"The factor of s.delta({list(point)}) in the drift{of}"
            yield _unaveraged(Source(name, at_point(f, point), None, levels), means.get(point, f))
        others = (
            *entries(its.diffusion),
            *its.flux,
            *(f for w in its.walls.values() for f in w[1:]),
        )
        for f in integrands_of([its.drift, *its.noise, *others]):
            integrand = Source(f"The argument of s.integral{of}", f, rule)
            yield _unaveraged(integrand, scheme.averaged.get(f, f))
        for g, is_white in zip(its.noise, equation.signature.white_noises, strict=True):
            # Noise that is independent from point to point, or from step to step, adds up as g².
            name, square = f"noise_coefficient{of}", f"The square of noise_coefficient{of}"
            yield Source(*((square, g * g) if is_white else (name, g)), scheme.explicit_rule)
            for f in (g, *(at_point(f, point) for point, f in strengths(g).items())):
                yield Source(square, f * f, None, () if _has_knots(f, Kind.T) else (1 - when,))
        for side, wall in its.walls.items():
            name, levels = f"The condition{of} at {side}", ends if wall.kind == "held" else (when,)
            for node in wall[1:]:
                term = Source(name, node, scheme.implicit_rule, levels, side, False, its.diffusion)
                yield _unaveraged(term, scheme.averaged.get(node, node))


def _unaveraged(term: Source, averaged: Node) -> Source:
    """Return what is left to judge of a term, given the form in which the step reads it."""
    if _has_knots(term.node, Kind.X):  # which are integrated exactly, where that is needed
        term = term._replace(node=averaged)
    levels = () if _has_knots(averaged, Kind.T) else term.levels
    return term._replace(node=_placed_part(term.node), levels=levels)


def _has_knots(node: Node, kind: Kind) -> bool:
    return any(s.op == "search" and kind in s.kinds for s in switches_of(node))


def _placed_part(node: Node) -> Node:
    """Return the summands of `node` that read x or t, which the others would only dilute."""
    inner = expression.ordered([node], lambda n: n.op != "+")
    kept: dict[Node, Node] = {}
    for n in inner:
        is_other = Varies.SOLUTION in n.varies and not n.kinds & {Kind.X, Kind.T}
        kept[n] = kept[n.args[0]] + kept[n.args[1]] if n.op == "+" else ZERO if is_other else n
    return kept[node]


def _judge(scheme: Scheme, term: Source, along: list[Symbol]) -> str | None:
    """Return a warning's text if `term` is unresolved `along` the axes, or along time."""
    if is_time := along == [TIME.value]:
        levels = np.array(term.levels, dtype=float)
        rule = Quadrature(levels, np.full(levels.size, 1 / levels.size))
        edges = [scheme.times.levels]
    elif not term.rule:
        return None
    else:
        rule = Quadrature(term.rule.points, term.rule.matrix[0])
        edges = [scheme.space.lattice()[s.axis] for s in along]
    cost = max(len(expression.ordered([term.node])) / _USUAL_SIZE, 1)
    count = 3 if math.prod(e.size - 1 for e in edges) <= _FEW_CELLS and cost == 1 else 1
    for probe in _probes(scheme, term, along, count):
        if term.rule and not is_time and not scheme.space.has_boxes:
            if message := _on_a_mesh(scheme, term, term.rule, along, probe, cost):
                return message
            continue
        as_function = functools.partial(function_of, along, probe)
        with np.errstate(all="ignore"):
            survey = Survey(as_function(term.node), edges, not is_time, cost)
            if is_time and survey.is_smooth and _half_steps(scheme, term).size:
                survey.look_closer()
            message = None
            if not survey.is_smooth:
                if is_time or rule.points[0] > 0:  # nodes lie just beside a pole, and read it
                    survey.leave_out_poles()
                errors = judged_errors(survey, rule)
                if is_time:
                    errors = _with_half_steps(scheme, term, survey, errors)
                is_off = survey.can_judge(rule) and is_wrong(errors)
                if is_off and not (is_time and _is_smeared(scheme, term, probe, rule, cost)):
                    message = verdicts.remedy_for(scheme, term, along, survey, rule, errors)
            if not message:
                speck = largest_speck(term.node, along, as_function, edges, rule.points.size)
                if not speck or not speck.mass > NET * survey.size:
                    continue
                message = verdicts.remedy_for_a_speck(term, along, speck)
            if not survey.is_smooth and term.node.op == "+":
                gross = Survey(as_function(_gross(term.node)), edges, not is_time, cost)
                if survey.size < _ROUND_OFF * gross.size:
                    continue
        return message
    return None


def _on_a_mesh(
    scheme: Scheme, term: Source, rule: Rule, along: list[Symbol], probe: _Probe, cost: float
) -> str | None:
    with np.errstate(all="ignore"):
        survey = MeshSurvey(scheme, term, probe, cost)
        if (message := survey.verdict(rule, along)) and term.node.op == "+":
            gross = MeshSurvey(scheme, term._replace(node=_gross(term.node)), probe, cost)
            return message if survey.size >= _ROUND_OFF * gross.size else None
    return message


def _half_steps(scheme: Scheme, term: Source) -> Ints:
    """Return the damped steps after the first that read `term` at their middle and their end."""
    schedule = scheme.step.schedule
    steps = np.flatnonzero(schedule != PLAIN if scheme.limits else schedule == RANNACHER)
    return steps[(steps > 0) & (term.levels == (0.5,))]


def _with_half_steps(scheme: Scheme, term: Source, survey: Survey, errors: Errors) -> Errors:
    """Add what the `_half_steps` make of the term's integral to the midpoint rule's `errors`."""
    if not (steps := _half_steps(scheme, term)).size:
        return errors
    middle, end = (survey.integral(Quadrature(np.array([x]), np.ones(1)), steps) for x in (0.5, 1))
    if abs(lag := (end - middle) / 2 / survey.size) < NET / 4:
        return errors
    return errors._replace(net=errors.net + lag, roughness=max(errors.roughness, ROUGH))


def _is_smeared(scheme: Scheme, term: Source, probe: _Probe, rule: Quadrature, cost: float) -> bool:
    """Tell whether a source only travels, and diffusion evens out its track within a step."""
    state, lattice = start_of(scheme), scheme.space.lattice()
    evaluator, offsets = Evaluator([term.node]), np.linspace(-3, 3, _OFFSETS)
    weights = np.exp(-(offsets**2) / 2)
    for a in _free_axes(scheme, term) if term.diffusion else ():
        A, x = state.vector([term.diffusion[a][a]], {Kind.T: 0}).min(), Symbol(Kind.X, axis=a)
        places = probe[x] + offsets * np.sqrt(max(A, 0) * scheme.times.sizes[0] / 2)
        near = probe | {x: places.clip(*lattice[a][[0, -1]])}

        def mean(t: list[Floats], near: _Probe = near) -> Any:
            return evaluator((near | {TIME.value: t[0][..., None]}).__getitem__)[0] @ weights

        survey = Survey(mean, [scheme.times.levels], False, cost * _OFFSETS)
        if survey.is_smooth:
            return True
        if not is_wrong(_with_half_steps(scheme, term, survey, judged_errors(survey, rule))):
            return True
    return False


def _gross(node: Node) -> Node:
    """Return the sum of the moduli of its summands, which may cancel."""
    inner = expression.ordered([node], lambda n: n.op != "+")
    return expression.total(expression.apply("fabs", n) for n in inner if n.op != "+")


def _probes(scheme: Scheme, term: Source, along: list[Symbol], count: int) -> list[_Probe]:
    """Return values for the symbols that are not `along`, at which `term` stands out most.

    The solution is uniform, at 0 and at a value of the size of the start's, and so has no gradient.
    """
    symbols, lattice = expression.symbols_of([term.node]), scheme.space.lattice(term.side)
    if set(symbols) <= set(along):
        return [{}]
    shares, end = np.random.default_rng(0), scheme.times.final_time
    drawn: _Probe = {}
    for s in symbols:
        share = shares.random(_SAMPLES)
        if s.kind is Kind.X:  # as dense as the cells
            edges = lattice[s.axis]
            drawn[s] = np.interp(share, np.linspace(0, 1, edges.size), edges)
        elif s.kind is Kind.T:
            drawn[s] = share * end * (not term.is_start)
        else:
            size = {Kind.XI: 1, Kind.Z: 1, Kind.W: end**0.5, Kind.B: end**0.5}.get(s.kind, 0)
            drawn[s] = size * (2 * share - 1)
            if s.kind is Kind.INTEGRAL:
                drawn[s] += start_of(scheme.coarsened()).integral(s.of, {})
    states: list[_Probe] = [{}]
    if own := [s for s in symbols if s.kind is Kind.U]:
        states.append({s: _typical(scheme.typical_start[s.component, :, 0]) for s in own})
    found: list[_Probe] = []
    for state in states:
        values = Evaluator([term.node])((drawn | state).__getitem__)[0]
        values = np.nan_to_num(np.broadcast_to(values, _SAMPLES), posinf=0, neginf=0)
        weights = np.abs(values - np.median(values))
        weights = np.cumsum((weights / weights.max()) ** 2 if weights.any() else weights + 1)
        for i in np.searchsorted(weights, (np.arange(count) + 0.5) / count * weights[-1]):
            probe = {s: value[i] for s, value in drawn.items() if s not in along} | state
            found += [probe] * (probe not in found)
    return found


def _typical(means: Floats) -> float:
    """Return an irregular value within the range of `means`, or one of order 1 if that is 0."""
    low, high = np.nan_to_num([means.min(), means.max()], posinf=0, neginf=0)
    return float(low + 0.618 * (high - low)) or 0.618
