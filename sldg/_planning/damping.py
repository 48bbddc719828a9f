"""Choosing the steps that must damp stiff modes: at the start, at jumps and behind fast fronts.

The midpoint rule keeps a stiff mode that these have excited, with a sign that flips in every step.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.step import GENTLE, PLAIN, RANNACHER
from sldg._discretisation.terms import held_values
from sldg._expressions import calculus, expression, switches
from sldg._expressions.evaluation import evaluate
from sldg._expressions.expression import TIME, ZERO, Node, entries, solution, symbol
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.contract import Place
from sldg._planning.probes import start_of
from sldg._planning.steepness import steep_profiles
from sldg._problem.equation import Equation
from sldg._support.arrays import Flags

_JUMP = 1e-3  # of a term's range, in its second difference from step to step
_RAMP = 0.1  # of its range, in one step: a continuous term then acts as a jump
_MOST_STEPS = 1 << 20  # in which such ramps are sought
_PLACES = 8  # at which they are sought in data that also read x
_MISMATCH = 0.1  # of the range of u, between a continued field and the value of its wall
_OFTEN = 0.25  # of the steps: Rannacher's variant in more of them would cost the order
_OFTEN_WITH_LIMITS = 0.01  # its explicit terms then have order 1 too, which steepens a wave
_SUDDEN = 3.0  # a step that is this much longer than all before it starts afresh
_FAST = 0.25  # cells that a front crosses in a step
_PEAKED = 3.3  # the largest A over its mean: u³ overshoots, and u² does not
_STEEPENING = 100  # the mean of A over its least, below which smooth data stay smooth
_SHARP = 0.5  # of the range of u, in a jump of the start
_APART_AT_A_WALL = 16  # steps between those that damp what a reacting wall or a hollow has excited
_HOLLOW = 1e-2  # of the mean storage coefficient
_STIFF_DRIFT = 10.0  # 1 - ½ k ∂ψ/∂u


class _Term(NamedTuple):
    """A coefficient or a source that may jump in time."""

    node: Node
    side: Place = None
    is_explicit: bool = False


def with_damping(scheme: Scheme, equation: Equation) -> Scheme:
    """Return `scheme` with a variant for each step, and without the variants that none takes."""
    step, times = scheme.step, scheme.times
    if not step.damped:
        return scheme
    is_white = any(equation.signature.white_noises)
    hard, soft = (_jumps(scheme, _terms(scheme, equation, is_hard)) for is_hard in (True, False))
    if is_white:  # damping would take the variance of its fine modes away
        soft[:] = False
    size = max(hard.size, soft.size, 1 if times.uneven is None else times.steps)
    hard, soft = (np.pad(flags, (0, size - flags.size)) for flags in (hard, soft))
    if not is_white:  # one damped step leaves a ringing that still shows in the gradient
        soft[1:] |= hard[:-1]
    schedule = np.where(hard | soft, GENTLE, PLAIN)
    if scheme.limits:
        if (hard | soft).sum() <= max(_OFTEN_WITH_LIMITS * times.steps, 2):
            schedule[hard | soft] = RANNACHER
    elif hard.sum() <= max(_OFTEN * times.steps, 2):
        schedule[hard] = RANNACHER
    if not scheme.is_continuation or (not is_white and _meets_new_walls(scheme, equation)):
        schedule[0] = RANNACHER
        if times.uneven is not None:
            schedule[np.diff(times.uneven) > _SUDDEN * times.uneven[:-1]] = RANNACHER
    if not is_white and not scheme.limits and _has_a_stiff_pole(scheme):
        schedule = np.pad(schedule, (0, times.steps - schedule.size), constant_values=PLAIN)
        schedule[schedule == PLAIN] = GENTLE
    if not is_white and (any(part.reactions for part in step.implicit) or _is_hollow(scheme)):
        schedule = np.pad(schedule, (0, times.steps - schedule.size), constant_values=PLAIN)
        n = np.arange(1, times.steps + 1)
        is_due = (n & (n - 1) == 0) | (n == 3) | (n % _APART_AT_A_WALL == 0) * (not scheme.limits)
        schedule[is_due & (schedule == PLAIN)] = GENTLE
    for is_fast in () if is_white else _fast_fronts(scheme, equation, hard | soft):
        schedule = np.pad(schedule, (0, times.steps - schedule.size), constant_values=PLAIN)
        schedule[is_fast] = RANNACHER  # the gentle variant can stall a front
    damped = {variant: stages for variant, stages in step.damped.items() if variant in schedule}
    return replace(scheme, step=replace(step, damped=damped, schedule=schedule))


def _is_hollow(scheme: Scheme) -> bool:
    """Tell whether some cells store next to nothing, so that all their modes are stiff.

    An explicit term leaves its error in those, and the midpoint rule would keep it for ever.
    """
    masses = [S for S in scheme.masses if S.kinds]
    if not masses or len(scheme.step.stages) < 3:
        return False
    return bool((start_of(scheme).cell_means(masses, {}) < _HOLLOW).any())


def is_forced_where_hollow(scheme: Scheme, equation: Equation) -> bool:
    """Tell whether a drift that reads t acts in such cells. There u follows it at once.

    Each damped step would leave an error of order k in them, so that drift must be implicit.
    """
    for its in (its for its in equation.components if its.storage.kinds):
        if Kind.T in its.drift.kinds:
            state, end = start_of(scheme), scheme.times.final_time
            S, size = state.cell_means([its.storage], {})[:, 0], expression.apply("fabs", its.drift)
            acts = sum(state.cell_means([size], {Kind.T: end * t})[:, 0] for t in (0.1, 0.618, 1))
            if ((_HOLLOW * S.mean() > S) & (acts * S.mean() > 10 * S * np.mean(acts))).any():
                return True
    return False


def _has_a_stiff_pole(scheme: Scheme) -> bool:
    """Tell whether an implicit drift, such as u / (K + u), turns stiff as u nears its pole."""
    return any(
        part.drift is not ZERO and part.pole_test is not ZERO and part.contrast > _STIFF_DRIFT
        for part in scheme.step.implicit
    )


def _fast_fronts(scheme: Scheme, equation: Equation, jumps: Flags) -> Iterator[Flags]:
    """Yield for each steep A(u) the steps in which its front is so fast that u would overshoot.

    A front that set out a time t ago crosses k √(Ā / t) / h cells in a step, with the mean Ā of A.
    It sets out at the start and at `jumps`, or at any time from a wall whose value drifts. Smooth
    data lead to one only if its foot, a share min A / Ā of the box, is thinner than a cell.
    """
    for its in steep_profiles(scheme, equation):
        A, widths = its.A, np.diff(scheme.space.lattice()[its.axis])
        steepens = A.min() * max(widths.size, _STEEPENING) < A.mean()
        if A.max() > _PEAKED * A.mean() and (steepens or its.jump > _SHARP):
            levels, walls = scheme.times.levels, equation.components[its.component].walls.values()
            sets_out = np.pad(jumps, (0, scheme.times.steps - jumps.size))
            sets_out |= any(wall.kind == "held" and _drifts(wall.value) for wall in walls)
            age = levels[1:] - np.maximum.accumulate(np.where(sets_out, levels[:-1], 0))
            yield np.diff(levels) * np.sqrt(A.mean() / age) > _FAST * widths.mean()


def _drifts(value: Node) -> bool:
    """Tell whether a wall's value changes in time other than by switching between constants."""
    return calculus.partial(value, expression.TIME) is not ZERO


def _terms(scheme: Scheme, equation: Equation, is_hard: bool) -> Iterator[_Term]:
    """Yield the terms whose jump makes u itself jump if `is_hard`, or else the other ones."""
    for its, implicit in zip(equation.components, scheme.step.implicit, strict=True):
        if is_hard:
            yield from map(_Term, entries(map(entries, (its.diffusion, *its.cross.values()))))
        else:
            yield _Term(its.drift, is_explicit=implicit.drift is ZERO)
            yield from (_Term(node, is_explicit=True) for node in its.flux)
        for side, wall in its.walls.items():
            if (wall.kind == "held" or wall.coefficient is not ZERO) == is_hard:
                yield from (_Term(node, side) for node in wall[1:])


def _jumps(scheme: Scheme, terms: Iterator[_Term]) -> Flags:
    """Tell for each step whether some term jumps at its start or within it. It may be cut short.

    A steep ramp counts as a jump, but not in an explicit term. That is read at both ends of the
    step, which keeps the stiff modes in balance; a damped step would read it in the middle.
    """
    found = np.zeros(0, bool)
    for root, side, is_explicit in terms:
        for part in expression.ordered([root], switches.is_given):
            if switches.is_given(part) and Kind.T in part.kinds and _may_jump(part):
                found = np.resize(found, scheme.times.steps) | _jumps_of(scheme, part, side)
            elif part.op == "take" and not switches.is_given(part) and _may_jump(part):
                own = [s for s in switches.switches_of(part) if s.varies == Varies.TIME]
                found = np.resize(found, scheme.times.steps) | _around_breaks(scheme, own)
        if is_explicit or scheme.times.steps > _MOST_STEPS:
            continue
        for part in _continuous_parts(root):
            found = np.resize(found, scheme.times.steps) | _steep_ramps(scheme, part, side)
    return found


def _continuous_parts(root: Node) -> Iterator[Node]:
    """Yield the largest functions of t that do not jump, and any such data in both x and t.

    The place in time within those data is a sawtooth, and so no part of its own.
    """
    tables = (n for n in expression.ordered([root]) if n.op == "take" and n.kinds > {Kind.T})
    places = {s for table in tables for s in switches.switches_of(table) if Kind.T in s.kinds}

    def is_part(node: Node) -> bool:
        is_tabled = places and not places.isdisjoint(switches.switches_of(node))
        return switches.is_given(node) if is_tabled else node.kinds == {Kind.T}

    for part in filter(is_part, expression.ordered([root], is_part)):
        is_place = part.kinds == {Kind.T} and not places.isdisjoint(switches.switches_of(part))
        if part is not TIME and not is_place and not _may_jump(part):
            yield part


def _steep_ramps(scheme: Scheme, part: Node, side: Place) -> Flags:
    """Mark each step in which a function rises far more than around it, and the next."""
    generator, times = np.random.default_rng(0), scheme.times.levels[:, None]
    x = [generator.uniform(e[0], e[-1], _PLACES) for e in scheme.space.lattice(side)]
    values = evaluate(part, lambda s: times if s.kind is Kind.T else x[s.axis])
    if not (values := values[:, ~np.isnan(values).all(axis=0)]).size:  # as outside a mesh
        return np.zeros(scheme.times.steps, bool)
    with np.errstate(all="ignore"):
        rises = np.abs(np.diff(values, axis=0)).max(axis=1)
        around = np.pad(rises, 2, mode="reflect")
        least = _RAMP * np.ptp(values, axis=0).max()
        is_steep = rises > np.maximum(least, 5 * np.maximum(around[:-4], around[4:]))
    return np.asarray(is_steep | np.r_[False, is_steep[:-1]])


def _may_jump(node: Node) -> bool:
    return any(
        s.varies == Varies.TIME and switches.has_jumps(s) for s in switches.switches_of(node)
    )


def _around_breaks(scheme: Scheme, found: list[Node]) -> Flags:
    """Mark the step that starts with each jump of some switches, or holds it, and then the next."""
    levels = scheme.times.levels
    jumps, marked = switches.breaks_of(found, levels).jumps, np.zeros(levels.size + 1, bool)
    marked[np.searchsorted(levels, jumps)] = True
    marked[np.searchsorted(levels, jumps, side="right") - 1] = True
    return marked[: levels.size - 1]


def _jumps_of(scheme: Scheme, part: Node, side: Place) -> Flags:
    """Mark those steps around the switches of a function of x and t in which it moves abruptly.

    A staircase that follows a smooth curve from step to step leaves the stiff modes in balance.
    """
    marked = _around_breaks(scheme, [s for s in switches.switches_of(part) if Kind.T in s.kinds])
    x = scheme.space.lattice(side)
    if any(x[a].size > 1 for a in part.axes):  # it may jump in any one cell
        return marked
    levels = scheme.times.levels
    middles = (levels[:-1] + levels[1:]) / 2
    values = evaluate(part, lambda s: middles if s.kind is Kind.T else x[s.axis])
    with np.errstate(all="ignore"):
        rises = np.diff(values, prepend=values[0])
        bends = np.abs(np.diff(rises, prepend=0, append=rises[-1]))
        is_abrupt = np.maximum(bends[:-1], bends[1:]) > _JUMP * np.ptp(values)
    return marked & is_abrupt


def _meets_new_walls(scheme: Scheme, equation: Equation) -> bool:
    """Tell whether a continued field is far from the value that a wall now holds it to."""
    state = start_of(scheme)
    middle: dict[Kind | Symbol, float] = {Kind.T: scheme.times.time(1) / 2}
    for c, its in enumerate(equation.components):
        for side, value in held_values(its.walls).items():
            if Varies.SAMPLE in value.varies:
                continue
            nodes = [solution(c), value, side.across(its.diffusion), symbol(Kind.WIDTH)]
            u, given, A, h = np.moveaxis(state.at(side).vector(nodes, middle), -1, 0)
            spread = np.ptp(np.r_[scheme.typical_start[c, :, 0], given.ravel()])
            is_stiff = A * scheme.times.time(1) * (scheme.space.degree + 1) ** 4 > h**2
            if (is_stiff & (np.abs(u - given) > _MISMATCH * spread)).any():
                return True
    return False
