"""Deciding how far a diffusion A(u) may fall, and so whether the solution may have fronts."""

from dataclasses import replace

import numpy as np

from sldg._discretisation.fluxes import AT_FRONTS, ON_GUARD
from sldg._discretisation.implicit import Implicit
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import Held, held_values
from sldg._expressions import expression
from sldg._expressions.expression import Node
from sldg._expressions.ranges import Range, value_range
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._planning.probes import start_of, typical_values
from sldg._problem.equation import Equation

_NEARLY_ZERO = 1 / ON_GUARD  # of the largest A
_HUGE = 1e30
_LEVELS = 33  # of u at which A is probed, so that the dip of a latent heat is seen


def with_fronts(scheme: Scheme, equation: Equation) -> Scheme:
    """Return `scheme` with each A's contrast, and a penalty for the components with fronts."""
    parts = list(scheme.step.implicit)
    for block in (block for block in scheme.step.blocks if not block.is_linear):
        held = {part.component: held_values(part.walls) for part in block.parts}
        for part in block.parts:
            ratio, fall = _survey(scheme, part, held)
            if ratio and _may_build_a_front(equation, part.component):
                ratio = AT_FRONTS
            parts[part.component] = replace(
                part, front_ratio=ratio, front_block=held, contrast=1 / max(fall, 1 / _HUGE)
            )
    if not any(part.front_ratio or part.contrast > 1 for part in parts):
        return scheme
    return replace(scheme, step=replace(scheme.step, implicit=tuple(parts)))


def _may_build_a_front(equation: Equation, component: int) -> bool:
    """Tell whether u can leave the range of the start and the walls, and is otherwise smooth."""
    its = equation.components[component]
    inflows = [wall.value for wall in its.walls.values() if wall.kind != "held"]
    is_driven = not expression.are_zero([its.drift, *its.flux, *inflows])
    return is_driven and not any(equation.signature.white_noises)


def _survey(scheme: Scheme, part: Implicit, block: dict[int, Held]) -> tuple[float, float]:
    """Return the ratio for the penalty at fronts, and the least A over the largest."""
    own = {Symbol(Kind.U, c): held for c, held in block.items()}
    diagonal = dict.fromkeys(
        row[a] if e == part.component else expression.apply("fabs", row[a])
        for e in part.leading
        for a, row in enumerate(part.couplings[e].diffusion)
    )
    if not (entries := [A for A in diagonal if own.keys() & expression.symbols_of([A])]):
        return 0.0, 1.0
    state = start_of(scheme.coarsened())
    read = [s for s in expression.symbols_of(entries) if s in own]
    count = _LEVELS if len(read) == 1 else 5
    values = {s: typical_values(state, s, own[s], count) for s in read}
    if (fall := _least_over_most(state, values, entries)) <= _NEARLY_ZERO:
        return AT_FRONTS, fall

    def known(node: Node) -> Range | None:
        if node.varies not in Varies.SPACE:
            return (-_HUGE, _HUGE) if node.op == "symbol" else None
        values = state.vector([node])
        return float(values.min()), float(values.max())

    is_safe = all(value_range(A, known)[0] > 0 for A in entries)
    return 0.0 if is_safe else ON_GUARD, fall


def _least_over_most(
    state: Snapshot, values: dict[Symbol, list[float]], entries: list[Node]
) -> float:
    """Compare A at one point, as the components take their `values`, alone and together."""
    middle: dict[Kind | Symbol, float] = {Kind.T: state.scheme.times.final_time / 2}
    probes = [dict(zip(values, u, strict=True)) for u in zip(*values.values(), strict=True)]
    if len(values) > 1:
        probes += [{s: u} for s, own in values.items() for u in own]
    least = most = np.array(np.nan)
    for A in (state.vector(entries, middle | u) for u in probes):
        least, most = np.fmin(least, A), np.fmax(most, A)
    return float((least[most > 0] / most[most > 0]).min()) if (most > 0).any() else 0.0
