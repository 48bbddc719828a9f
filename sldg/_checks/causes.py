"""Finding why a step failed, by evaluating its terms on the state from which it started."""

from typing import Any

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import facet_places
from sldg._engines.contract import Failure, Segment
from sldg._expressions import expression
from sldg._expressions.evaluation import Values, evaluate
from sldg._expressions.expression import ZERO, Matrix, Node, Vector, entries
from sldg._expressions.integrals import integrands_of, symbols_within
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._support import errors

_MOST_MODE_VALUES = 1e8  # beyond it, summing the modes here would take longer than the run

# The operations that are not defined everywhere, and what a term does that leaves their domain.
_PARTIAL = {
    "sqrt": "takes the root of a negative number",
    "log": "takes the logarithm of a number that is not positive",
    "pow": "takes a fractional power of a negative number, or a negative power of zero",
    "/": "divides by zero",
    "asin": "takes asin of a number outside [-1, 1]",
    "acos": "takes acos of a number outside [-1, 1]",
    "within": errors.BEYOND_DATA,
    "yn": "takes bessel_Y of a number that is not positive",
}


def explain(scheme: Scheme, failure: Failure, step: Segment) -> str:
    """Return the cause behind what the engine saw in the one `step` of one sample."""
    if failure.cause in (
        errors.BEYOND_POLE,
        errors.UNBALANCED,
        errors.UNSETTLED,
        errors.UNBALANCED_ALGEBRA,
    ):
        return failure.cause
    if failure.before is None or not np.isfinite(failure.before).all():
        is_initial = failure.level == 0 and failure.before is not None
        return errors.BAD_START if is_initial else errors.OVERFLOW
    inside = Snapshot(scheme, failure.before)
    early = Snapshot(scheme, failure.before, scheme.explicit_rule)
    implicit, stages = scheme.step.implicit, scheme.step.stages_from(failure.level)
    if (inside.vector(scheme.masses, _symbols(inside, step, 0, scheme.masses)) < 0).any():
        return errors.NEGATIVE_STORAGE
    known = [terms for stage in stages for terms in stage.terms]
    # A comes first: the explicit terms hold a guard that repeats it.
    suspects = [
        (inside, 1, (p.pole_test, *entries(entries(A) for _, A in p.couplings.values()), p.drift))
        for p in implicit
    ]
    for part, (side, wall) in ((p, pair) for p in implicit for pair in p.walls.items()):
        leak = part.leaks.get(side, ZERO)
        suspects.append((inside.at(side), 1, (wall.value, wall.coefficient, leak)))
    suspects += [(inside, 1, tuple(integrands_of(part.nodes))) for part in implicit]
    suspects.append((early, 0, tuple(integrands_of(f for terms in known for f in terms.nodes))))
    for part in implicit:
        suspects += [(inside.at(facets), 1, part.terms.at(facets)) for facets in part.facets]
    for place in [None, *facet_places(known)]:
        suspects.append((early.at(place), 0, entries(terms.at(place) for terms in known)))
    with np.errstate(all="ignore"):
        for i, (state, end, nodes) in enumerate(suspects):
            if (others := _symbols(state, step, end, nodes)) is None:
                return failure.cause
            if (
                i < len(implicit)
                and len(implicit[i].couplings) == 1
                and _is_indefinite(state, implicit[i].diffusion, others)
            ):
                return errors.INDEFINITE
            for node in nodes:
                if fault := _fault(node, state.values(others), state.shape):
                    return fault
    everything = expression.ordered(node for *_, nodes in suspects for node in nodes)
    has_poles = any(node.op == "nan_if" for node in everything)
    if has_poles and len(stages) > 1 and failure.cause == errors.NOT_FINITE:
        return errors.POLE_IN_STEP
    if failure.cause.startswith(errors.NEWTON) and any(p.pole_test is not ZERO for p in implicit):
        return errors.BEFORE_POLE
    is_total = all(node.op not in _PARTIAL for node in everything)
    return errors.OVERFLOW if failure.cause == errors.NOT_FINITE and is_total else failure.cause


def _symbols(
    state: Snapshot, step: Segment, end: int, terms: Vector
) -> dict[Kind | Symbol, Any] | None:
    """Return the symbols beside the field at one `end` of the step, 0 or 1."""
    scheme, B = state.scheme, step.brownian[:, 0, :, 0]
    stages = scheme.step.stages_from(step.first)
    values: dict[Kind | Symbol, Any] = {
        Kind.T: step.t[end],
        Kind.K: step.k[0],
        Kind.WHEN: stages[-1].when,
    }
    for s in symbols_within(terms):
        if s.kind is Kind.XI:
            values[s] = step.xi[0, s.component, 0]
        elif s.kind in (Kind.B, Kind.DB, Kind.W, Kind.DW, Kind.Z):
            noise = scheme.modes_of(s)
            own = scheme.amplitudes(s, step.xi[0, :, 0], B[end], B[1] - B[0], B[:0])
            if noise.is_uniform:
                values[s] = own[0]
            elif noise.needs_table and noise.count * np.prod(state.shape) > _MOST_MODE_VALUES:
                if s.kind is not Kind.DW:
                    return None
                values[s] = 0.0
            else:
                values[s] = noise.synthesis(state.sites.points)(own).reshape(state.shape)
        elif s.field and not end and not stages[s.field - 1].solves:
            values[s] = 1.0  # a mere factor, whereas uⁿ stands in for the later states
    return values


def _is_indefinite(state: Snapshot, diffusion: Matrix, others: dict[Kind | Symbol, Any]) -> bool:
    if Varies.SOLUTION in expression.variation(entries(diffusion)):
        return False
    if not np.isfinite(A := state.matrix(diffusion, others)).all():
        return False
    return bool((np.linalg.eigvalsh(A)[..., 0] < -1e-8 * np.abs(A).max(axis=(-1, -2))).any())


def _fault(node: Node, values: Values, shape: tuple[int, ...]) -> str | None:
    """Follow a value that is not finite down to the operation that made it."""
    if (finite := np.isfinite(evaluate(node, values))).all():
        return None
    worst = np.unravel_index(np.broadcast_to(finite, shape).argmin(), shape)
    at: dict[Node, float] = {}
    for n in expression.ordered([node]):
        if n.args:
            at[n] = np.float64(n.operation(*(at[arg] for arg in n.args)))
        else:
            at[n] = np.broadcast_to(evaluate(n, values), shape)[worst]
    while True:
        args = node.args
        if node.op == "choose":
            args = (args[1] if at[args[0]] else args[2],)
        if not (bad := [arg for arg in args if not np.isfinite(at[arg])]):
            break
        node = bad[0]
    if node.op == "nan_if":
        return errors.BEYOND_POLE
    if node.op == "number":
        return f"{errors.UNDEFINED} holds the constant {node.value}"
    at_pole = any(at[arg] == 0 for arg in node.args)
    if node.op in _PARTIAL and (np.isnan(at[node]) or at_pole):
        return f"{errors.UNDEFINED} {_PARTIAL[node.op]}"
    return errors.OVERFLOW
