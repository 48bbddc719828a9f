"""Warning of a source, a start or a wall's value that is too narrow for the cells or the steps.

The scheme sees a formula only at its quadrature points and time levels, so it can miss a narrow
peak or take it for a wide one. Each is compared with a finer quadrature, in space and in time.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sldg._checks.quadrature import Errors, Quadrature, Survey, gaussian
from sldg._checks.specks import Function, Speck, largest_speck
from sldg._discretisation.projections import projection_rule
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.step import PLAIN, RANNACHER
from sldg._expressions import expression
from sldg._expressions.evaluation import Evaluator
from sldg._expressions.expression import ZERO, Matrix, Node
from sldg._expressions.switches import switches_of
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.grid import Side
from sldg._geometry.rules import Rule
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats, Ints
from sldg._support.errors import ResolutionWarning, warn

# As shares of the integral of |f|: the errors that are too large, and the distance from a
# quadratic in each cell below which they are the ordinary ones of a coarse grid.
_NET, _BY_CELL, _ROUGH = 0.02, 0.2, 0.05
_KINKED = 15  # the net error over that distance, which is larger for a smooth function
_ROUND_OFF = 1e-13
_SAMPLES = 1 << 13  # of a formula, to find when and where it acts
_FEW_CELLS = 1 << 14  # beyond which a formula is surveyed once, and not three times
_USUAL_SIZE = 100  # operations, beyond which a formula is sampled at fewer points
_MOST_STEPS = 1 << 20
_OFFSETS = 49  # at which a travelling source is averaged over the length that it diffuses
_FACTORS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_TIME = Symbol(Kind.T)

type _Probe = dict[Symbol, Any]


class _Term(NamedTuple):
    """A formula, and how the scheme samples it."""

    name: str
    node: Node
    rule: Rule | None
    """On each axis of a cell, or None if it is judged in time alone."""
    levels: tuple[float, ...] = ()
    """The shares of a step at which it is taken, with equal weights, if it is judged in time."""
    side: Side | None = None
    is_start: bool = False
    diffusion: Matrix = ()
    """The A that spreads it, if it is a source."""


def warn_of_narrow_sources(scheme: Scheme, equation: Equation) -> None:
    """Warn of the first term whose integral the scheme gets wrong, in space or in time."""
    for term in _terms(scheme, equation):
        if term.node.op == "stored":  # an earlier result is projected exactly
            continue
        axes = sorted(term.node.axes - {term.side.axis if term.side else None})
        is_timed = term.levels and Kind.T in term.node.kinds and scheme.times.steps <= _MOST_STEPS
        for along in ([Symbol(Kind.X, axis=a) for a in axes], [_TIME] if is_timed else []):
            if along and (message := _judge(scheme, term, along)):
                warn(message, ResolutionWarning)
                return


def _terms(scheme: Scheme, equation: Equation) -> Iterator[_Term]:
    when = [stage.when for stage in scheme.step.stages if stage.solves][-1]
    ends = (0.0, 1.0) if when < 1 else (1.0,)
    for c, its in enumerate(equation.as_written):
        of = equation.signature.of(c)
        start = projection_rule(scheme.projection, scheme.space.degree)
        yield _Term(f"initial{of}", scheme.initial[c], start, is_start=True)
        averaged = scheme.averaged.get(equation.components[c].drift, its.drift)
        rule, levels = scheme.explicit_rule, ends if when < 1 else (0.0,)
        if scheme.step.implicit[c].drift is not ZERO:
            rule, levels = scheme.implicit_rule, (when,)
        drift = _Term(f"The drift{of}", its.drift, rule, levels, diffusion=its.diffusion)
        yield _unaveraged(drift, averaged)
        for g, is_white in zip(its.noise, equation.signature.white_noises, strict=True):
            # Noise that is independent from point to point, or from step to step, adds up as g².
            name, square = f"noise_coefficient{of}", f"The square of noise_coefficient{of}"
            yield _Term(*((square, g * g) if is_white else (name, g)), scheme.explicit_rule)
            yield _Term(square, g * g, None, () if _has_knots(g, Kind.T) else (1 - when,))
        for side, wall in its.walls.items():
            name, levels = f"The condition{of} at {side}", ends if wall.kind == "held" else (when,)
            for node in wall[1:]:
                term = _Term(name, node, scheme.implicit_rule, levels, side, False, its.diffusion)
                yield _unaveraged(term, scheme.averaged.get(node, node))


def _unaveraged(term: _Term, averaged: Node) -> _Term:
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


def _judge(scheme: Scheme, term: _Term, along: list[Symbol]) -> str | None:
    """Return a warning's text if `term` is unresolved `along` the axes, or along time."""
    if is_time := along == [_TIME]:
        levels = np.array(term.levels, dtype=float)
        rule = Quadrature(levels, np.full(levels.size, 1 / levels.size))
        edges = [scheme.times.levels]
    elif not term.rule:
        return None
    else:
        rule = Quadrature(term.rule.points, term.rule.matrix[0])
        edges = [scheme.space.grid.edges[s.axis] for s in along]
    cost = max(len(expression.ordered([term.node])) / _USUAL_SIZE, 1)
    count = 3 if math.prod(e.size - 1 for e in edges) <= _FEW_CELLS and cost == 1 else 1
    for probe in _probes(scheme, term, along, count):
        as_function = functools.partial(_function, along, probe)
        with np.errstate(all="ignore"):
            survey = Survey(as_function(term.node), edges, not is_time, cost)
            if is_time and survey.is_smooth and _half_steps(scheme, term).size:
                survey.look_closer()
            message = None
            if not survey.is_smooth:
                if is_time or rule.points[0] > 0:  # nodes lie just beside a pole, and read it
                    survey.leave_out_poles()
                errors = _errors(survey, rule)
                if is_time:
                    errors = _with_half_steps(scheme, term, survey, errors)
                is_wrong = survey.can_judge(rule) and _is_wrong(errors)
                if is_wrong and not (is_time and _is_smeared(scheme, term, probe, rule, cost)):
                    message = _message(scheme, term, along, survey, rule, errors)
            if not message:
                speck = largest_speck(term.node, along, as_function, edges, rule.points.size)
                if not speck or not speck.mass > _NET * survey.size:
                    continue
                message = _message_of_a_speck(term, along, speck)
            if not survey.is_smooth and term.node.op == "+":
                gross = Survey(as_function(_gross(term.node)), edges, not is_time, cost)
                if survey.size < _ROUND_OFF * gross.size:
                    continue
        return message
    return None


def _half_steps(scheme: Scheme, term: _Term) -> Ints:
    """Return the damped steps after the first that read `term` at their middle and their end."""
    schedule = scheme.step.schedule
    steps = np.flatnonzero(schedule != PLAIN if scheme.limits else schedule == RANNACHER)
    return steps[(steps > 0) & (term.levels == (0.5,))]


def _with_half_steps(scheme: Scheme, term: _Term, survey: Survey, errors: Errors) -> Errors:
    """Add what the `_half_steps` make of the term's integral to the midpoint rule's `errors`."""
    if not (steps := _half_steps(scheme, term)).size:
        return errors
    middle, end = (survey.integral(Quadrature(np.array([x]), np.ones(1)), steps) for x in (0.5, 1))
    if abs(lag := (end - middle) / 2 / survey.size) < _NET / 4:
        return errors
    return errors._replace(net=errors.net + lag, roughness=max(errors.roughness, _ROUGH))


def _is_smeared(scheme: Scheme, term: _Term, probe: _Probe, rule: Quadrature, cost: float) -> bool:
    """Tell whether a source only travels, and diffusion evens out its track within a step."""
    state, grid = Snapshot(scheme, scheme.typical_start), scheme.space.grid
    evaluator, offsets = Evaluator([term.node]), np.linspace(-3, 3, _OFFSETS)
    weights = np.exp(-(offsets**2) / 2)
    for a in term.node.axes - {term.side and term.side.axis} if term.diffusion else ():
        A, x = state.vector([term.diffusion[a][a]], {Kind.T: 0}).min(), Symbol(Kind.X, axis=a)
        places = probe[x] + offsets * np.sqrt(max(A, 0) * scheme.times.sizes[0] / 2)
        near = probe | {x: places.clip(*grid.edges[a][[0, -1]])}

        def mean(t: list[Floats], near: _Probe = near) -> Any:
            return evaluator((near | {_TIME: t[0][..., None]}).__getitem__)[0] @ weights

        survey = Survey(mean, [scheme.times.levels], False, cost * _OFFSETS)
        if survey.is_smooth:
            return True
        if not _is_wrong(_with_half_steps(scheme, term, survey, _errors(survey, rule))):
            return True
    return False


def _gross(node: Node) -> Node:
    """Return the sum of the moduli of its summands, which may cancel."""
    inner = expression.ordered([node], lambda n: n.op != "+")
    return expression.total(expression.apply("fabs", n) for n in inner if n.op != "+")


def _function(along: list[Symbol], probe: _Probe, node: Node) -> Function:
    """Return `node` as a function of the variables `along`, with the others from `probe`."""
    evaluator = Evaluator([node])
    return lambda x: evaluator((probe | dict(zip(along, x, strict=True))).__getitem__)[0]


def _letter(variable: Symbol) -> str:
    return "t" if variable == _TIME else "xyz"[variable.axis]


def _message_of_a_speck(term: _Term, along: list[Symbol], speck: Speck) -> str:
    units = "steps" if along == [_TIME] else "cells"
    where = ", ".join(f"{_letter(s)} = {x:.4g}" for s, x in zip(along, speck.centre, strict=True))
    return (
        f"{term.name} is too narrow for the {units}: it has a peak about {speck.width:.2g} wide at "
        f"{where}, which falls between their points. Make the {units} there a quarter as wide as "
        f"the peak, or widen the peak to several {units} and keep its integral."
    )


def _errors(survey: Survey, rule: Quadrature) -> Errors:
    """Return the errors of `rule`. One that takes an end of each step is not blamed for that lag.

    A pulse with kinks is near a quadratic in each step, and yet far from resolved. It counts as
    rough, since its error is no larger than that distance explains.
    """
    errors = centred = survey.errors(rule)
    if rule.points.tolist() in ([0], [1]):
        centred = survey.errors(Quadrature(np.array([0.0, 1.0]), np.full(2, 0.5)))
    is_kinked = survey.is_in_time and _NET < abs(centred.net) < _KINKED * centred.roughness
    return errors._replace(
        by_cell=min(errors.by_cell, centred.by_cell),
        roughness=max(errors.roughness, _ROUGH * is_kinked),
    )


def _is_wrong(errors: Errors) -> bool:
    """Tell whether they are too large. For a nearly resolved function, that takes more."""
    rough = min(errors.roughness / _ROUGH, 1)
    return abs(errors.net) * rough > _NET or (rough == 1 and errors.by_cell > _BY_CELL)


def _probes(scheme: Scheme, term: _Term, along: list[Symbol], count: int) -> list[_Probe]:
    """Return values for the symbols that are not `along`, at which `term` stands out most.

    The solution is uniform, at 0 and at a value of the size of the start's, and so has no gradient.
    """
    symbols, grid = expression.symbols_of([term.node]), scheme.space.grid
    if set(symbols) <= set(along):
        return [{}]
    shares, end = np.random.default_rng(0), scheme.times.final_time
    drawn: _Probe = {}
    for s in symbols:
        share = shares.random(_SAMPLES)
        if s.kind is Kind.X and term.side and s.axis == term.side.axis:
            drawn[s] = np.full(_SAMPLES, grid.edges[s.axis][-term.side.end])
        elif s.kind is Kind.X:  # as dense as the cells
            edges = grid.edges[s.axis]
            drawn[s] = np.interp(share, np.linspace(0, 1, edges.size), edges)
        elif s.kind is Kind.T:
            drawn[s] = share * end * (not term.is_start)
        else:
            size = {Kind.XI: 1, Kind.Z: 1, Kind.W: end**0.5, Kind.B: end**0.5}.get(s.kind, 0)
            drawn[s] = size * (2 * share - 1)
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


def _suffices(survey: Survey, rule: Quadrature) -> bool:
    """Tell whether `rule` is right with a margin."""
    errors = survey.errors(rule)
    return abs(errors.net) < _NET / 2 and errors.by_cell < _BY_CELL / 2


def _least(survey: Survey, choices: dict[int, list[Quadrature]]) -> int | None:
    """Return the first choice whose rules suffice, as do those of the next, so not by luck."""
    found = None
    for n, rules in choices.items():
        if not survey.can_judge(rules[0]):
            break
        if not all(_suffices(survey, rule) for rule in rules):
            found = None
        elif found:
            break
        else:
            found = n
    return found


def _confirmed(survey: Survey, rule: Quadrature, levels: Floats, factor: int) -> int | None:
    """Return the first factor from this one at which the shorter steps also pass one by one.

    Over a whole period their errors cancel, as they do in a step between two peaks. So the steps
    are shifted for this.
    """
    for n in (n for n in _FACTORS if n >= factor and n * levels.size <= _MOST_STEPS):
        places = (np.arange(n * (levels.size - 1)) + 0.3) / n
        finer = survey.on([np.interp(places, np.arange(levels.size), levels)])
        if finer.is_smooth:
            return n
        if not _is_wrong(errors := _errors(finer, rule)) and errors.roughness < _ROUGH:
            return n
    return None


def _message(
    scheme: Scheme,
    term: _Term,
    along: list[Symbol],
    survey: Survey,
    rule: Quadrature,
    errors: Errors,
) -> str:
    # Equidistant points can get a peak right by luck, but not also when they are shifted.
    rules = [rule, rule._replace(points=(rule.points + 0.25) % 1)][: 1 + (rule.points.size <= 2)]
    factor = _least(survey, {n: [its.repeated(n) for its in rules] for n in _FACTORS})
    size = f"by {abs(errors.net):.0%} in all"
    if abs(errors.net) / _NET < errors.by_cell / _BY_CELL:
        size = f"by {errors.by_cell:.0%}, summed over them"
    where = ", ".join(
        f"{_letter(s)} = {low:.4g} to {high:.4g}"
        for s, (low, high) in zip(along, survey.bounds(errors.cell), strict=True)
    )
    if along == [_TIME]:
        factor = factor and _confirmed(survey, rule, scheme.times.levels, factor)
        steps = f"{factor * scheme.times.steps:,} steps" if factor else "far more steps"
        return (
            f"{term.name} changes too fast for the steps: its integral over them is off {size}, "
            f"most of all from {where}. Take {steps}, or give times that are as fine there."
        )
    finer = f"{factor} times as many cells" if factor else "far more cells"
    remedies = [f"{finer} on each axis, at least there"]
    if not term.is_start:
        most = 24 if scheme.space.grid.dimension == 3 else 64
        points = _least(survey, {n: [gaussian(n)] for n in _FACTORS if scheme.points <= n <= most})
        if points:
            options = ["nodal=False"] * (scheme.nodal and term.rule is scheme.explicit_rule)
            options += [f"quadrature_points={points}"] * (points > scheme.points)
            remedies += [" with ".join(options)] * bool(options)
    elif _suffices(survey, Quadrature(*projection_rule("l2", scheme.space.degree)[:2])):
        remedies.append("nodal=False" if scheme.nodal else "initial_projection='l2'")
    return (
        f"{term.name} is too narrow for the cells: its integral over them is off {size}, most of "
        f"all from {where}. Use {', or '.join(remedies)}. A jump is best put on an edge."
    )
