"""Finding why a step failed, by evaluating its terms on the state from which it started."""

from typing import Any

import numpy as np

from sldg._discretisation.operators import gradient
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.space import gauss
from sldg._engines.contract import Failure, Segment
from sldg._model import expression
from sldg._model.expression import Node
from sldg._model.noise import mode_values, tensor_points
from sldg._support import errors
from sldg._support.arrays import Floats

_MOST_MODE_VALUES = 1e8  # beyond it, summing the modes here would take longer than the run

# The operations that are not defined everywhere, and what a term does that leaves their domain.
_PARTIAL = {
    "sqrt": "takes the root of a negative number",
    "log": "takes the logarithm of a number that is not positive",
    "pow": "takes a fractional power of a negative number, or a negative power of zero",
    "/": "divides by zero",
    "asin": "takes asin of a number outside [-1, 1]",
    "acos": "takes acos of a number outside [-1, 1]",
    "yn": "takes bessel_Y of a number that is not positive",
}


def explain(scheme: Scheme, failure: Failure, step: Segment) -> str:
    """Return the cause behind what the engine saw in the one `step` of one sample."""
    if failure.before is None or not np.isfinite(failure.before).all():
        is_initial = failure.level == 0 and failure.before is not None
        return errors.BAD_START if is_initial else errors.OVERFLOW
    known = [*scheme.explicit.nodes, *(scheme.auxiliary.nodes if scheme.auxiliary else ())]
    solved = [*scheme.diffusion.nodes, *scheme.implicit.nodes]
    with np.errstate(all="ignore"):
        start = _state(scheme, failure.before, step, 0, scheme.explicit_rule.points, known)
        end = _state(scheme, failure.before, step, 1, gauss(scheme.points)[0], solved)
        if start is None or end is None:
            return failure.cause
        if "u" not in scheme.diffusion.symbols and _is_indefinite(scheme, end):
            return errors.INDEFINITE
        # A comes first: the explicit terms hold a guard that repeats it.
        faults = [_fault(n, end) for n in solved] + [_fault(n, start) for n in known]
    if fault := next(filter(None, faults), None):
        return fault
    is_total = all(node.op not in _PARTIAL for node in expression.ordered([*known, *solved]))
    return errors.OVERFLOW if failure.cause == errors.NOT_FINITE and is_total else failure.cause


def _state(
    scheme: Scheme, u: Floats, step: Segment, end: int, reference: Floats, terms: list[Node]
) -> dict[str, Any] | None:
    """Return the symbols of `terms` at one `end` of the step, 0 or 1, but with the field `u`."""
    space = scheme.space
    used = frozenset().union(*(term.symbols for term in terms))
    values: dict[str, Any] = dict.fromkeys(used, 1.0)  # those not set below are mere factors
    values |= {"k": step.k[0], "u": space.at_points(u, reference), **space.coordinates(reference)}
    values |= {f"v{a}": space.at_points(v, reference) for a, v in enumerate(gradient(space, u))}
    values |= {f"xi{i}": xi for i, xi in enumerate(step.xi[0, :, 0])}
    B, shape = step.brownian[:, 0, :, 0], values["u"].shape
    W = np.zeros((2, *shape))
    if "W" in used:
        if B.shape[1] * values["u"].size > _MOST_MODE_VALUES:
            return None
        x = tensor_points(space.axes(reference))
        for m in range(B.shape[1]):
            W += np.multiply.outer(B[:, m], mode_values(scheme.noise, m, x).reshape(shape))
        values["dW"] = W[1] - W[0]
    return values | {"t": step.t[end], "W": W[end]}


def _is_indefinite(scheme: Scheme, values: dict[str, Any]) -> bool:
    d = scheme.space.grid.dimension
    entries = np.broadcast_arrays(*(expression.evaluate(n, values) for n in scheme.diffusion.nodes))
    A = np.stack(entries, axis=-1).reshape(-1, d, d)
    if not np.isfinite(A).all():
        return False
    return bool((np.linalg.eigvalsh(A)[:, 0] < -1e-8 * np.abs(A).max(axis=(1, 2))).any())


def _fault(node: Node, values: dict[str, Any]) -> str | None:
    """Follow a value that is not finite down to the operation that made it."""
    if (finite := np.isfinite(expression.evaluate(node, values))).all():
        return None
    shape = values["u"].shape
    worst = np.unravel_index(np.broadcast_to(finite, shape).argmin(), shape)
    at: dict[Node, float] = {}
    for n in expression.ordered([node]):
        if n.args:
            at[n] = np.float64(expression.OPERATIONS[n.op](*(at[arg] for arg in n.args)))
        else:
            at[n] = np.broadcast_to(expression.evaluate(n, values), shape)[worst]
    while True:
        args = node.args
        if node.op == "choose":
            args = (args[1] if at[args[0]] else args[2],)
        if not (bad := [arg for arg in args if not np.isfinite(at[arg])]):
            break
        node = bad[0]
    if node.op == "number":
        return f"{errors.UNDEFINED} holds the constant {node.value}"
    at_pole = any(at[arg] == 0 for arg in node.args)
    if node.op in _PARTIAL and (np.isnan(at[node]) or at_pole):
        return f"{errors.UNDEFINED} {_PARTIAL[node.op]}"
    return errors.OVERFLOW
