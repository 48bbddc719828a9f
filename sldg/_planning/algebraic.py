"""Sizing the algebraic equations, finding the constants that they leave free, and solving them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sldg._discretisation.method import guards
from sldg._discretisation.rows import constraint_row
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.step import Step
from sldg._expressions import calculus, expression
from sldg._expressions.expression import Node, apply, entries, solution
from sldg._expressions.integrals import components_read
from sldg._planning.balances import Survey
from sldg._planning.probes import probes
from sldg._problem.equation import Equation

_NOTHING = 1e-7  # of the sum of the moduli of a source's terms


class Algebra(NamedTuple):
    """What is known of the algebraic components before a step is made."""

    units: dict[int, float]
    """The slowest rate in each one's equation, roughly."""
    floating: dict[int, float]
    """Those that are fixed only up to a constant, each with the size of its sources."""


def survey_algebra(scheme: Scheme, equation: Equation) -> Algebra:
    """Survey the algebraic equations. In a run in time, refuse them if they are singular."""
    if not (algebraic := equation.algebraic):
        return Algebra({}, {})
    own = (
        replace(its, cross={e: B for e, B in its.cross.items() if e in algebraic})
        for its in equation.components
    )
    survey, floating = Survey(scheme, replace(equation, components=tuple(own))), {}
    for group in survey.groups(algebraic):
        regions = survey.regions(group)
        for region, weights in zip(*survey.free_weights(group, regions), strict=True):
            (members,) = weights.nonzero()
            its = equation.components[c := int(members[0])]
            losses = [its.drift, *(f for w in its.walls.values() for f in w[1:])]
            is_free = members.size == 1 and not regions.any() and c not in components_read(losses)
            if is_free and expression.are_zero(w.coefficient for w in its.walls.values()):
                floating[c] = _size_of_sources(survey, equation, c)
            elif not scheme.is_steady:
                _refuse(scheme, equation, members.tolist(), int((regions == region).argmax()))
    return Algebra({c: _unit(survey, equation, c) for c in algebraic}, floating)


def _unit(survey: Survey, equation: Equation, c: int) -> float:
    slope = calculus.partial(equation.components[c].drift, solution(c))
    loss = float(survey.state.cell_means([apply("fabs", slope)], {}).mean())
    return max(survey.rate(c), loss) if loss else survey.rate(c)


def _size_of_sources(survey: Survey, equation: Equation, c: int) -> float:
    """Return the size of the drift's terms and of cross-diffusion, by which round-off is judged."""
    drift, state = equation.components[c].drift, survey.state
    summands: list[Node] = [
        f for f in expression.ordered([drift], lambda f: f.op != "+") if f.op != "+"
    ]
    size = expression.total(apply("fabs", f) for f in summands)
    length = max(map(np.ptp, state.scheme.space.lattice()))
    crossing = (
        _largest(state, [*entries(B)]) * _largest_value(state, equation, e) / length**2
        for e, B in equation.components[c].cross.items()
    )
    own = max(float(state.cell_means([size], p).mean()) for p in probes(state, [size]))
    return own + float(sum(crossing))


def _largest_value(state: Snapshot, equation: Equation, c: int) -> float:
    """Return the largest modulus of a component, at the start or on a wall that holds it."""
    walls = equation.components[c].walls.items()
    held = [_largest(state.at(side), [w.value]) for side, w in walls if w.kind == "held"]
    return max([_largest(state, [solution(c)]), *held])


def _largest(state: Snapshot, nodes: list[Node]) -> float:
    moduli = (np.abs(np.nan_to_num(state.vector(nodes, p))) for p in probes(state, nodes))
    return max(float(f.max(initial=0)) for f in moduli)


def _refuse(scheme: Scheme, equation: Equation, members: list[int], cell: int) -> None:
    names = [(equation.signature.names or ())[c] for c in members]
    raise ValueError(
        f"The algebraic equations are singular: they do not determine {names} in the cell that "
        f"starts at x = {scheme.space.corner(cell)}, or in the region around it. Each needs a "
        "diffusion there or a drift that reads its own component, and each region that barriers "
        "close off needs a wall that holds it. A multiplier, such as the pressure of a flow, "
        "cannot be stated: use a stream function, or give it a small storage_coefficient."
    )


def with_floating(step: Step, algebra: Algebra) -> Step:
    """Return `step` with the rows marked that leave a constant free."""
    rows = (replace(part, floats=part.component in algebra.floating) for part in step.implicit)
    return replace(step, implicit=tuple(rows)) if algebra.floating else step


def tolerated(algebra: Algebra, count: int) -> tuple[float, ...]:
    """Return `Scheme.tolerated`, as a change of each component."""
    sizes = (algebra.floating.get(c, 0) / algebra.units.get(c, 1) for c in range(count))
    return (
        tuple(_NOTHING * float(np.nan_to_num(size)) for size in sizes) if algebra.floating else ()
    )


def constraints_of(scheme: Scheme, equation: Equation) -> Step:
    """Return the algebraic equations as a step without stages, with the turns of `scheme`."""
    signature, rows = equation.signature, []
    for c, (its, part) in enumerate(zip(equation.components, scheme.step.implicit, strict=True)):
        row = constraint_row(equation, c, guards(its, signature))
        rows.append(replace(row, turns=part.turns, floats=part.floats))
    step = Step((), tuple(rows), scheme.step.start, wanted=equation.algebraic, fixed=equation.fixed)
    for block in step.blocks:
        if between := sorted(set(block.components) - equation.algebraic):
            names = signature.names or ()
            raise ValueError(
                f"The algebraic components on both sides of {names[between[0]]!r} must be solved "
                f"together, got the order {list(names)}. List them next to each other."
            )
    return step
