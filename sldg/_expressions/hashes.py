"""The hashes by which a checkpoint knows its terms.

Format 1 hashed the terms with UFL's derivatives carried out, and after the conversion from
Stratonovich's calculus. `as_stored` and `ito_as_stored` form those graphs, only to be hashed.
"""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import ufl
from ufl.algorithms.apply_derivatives import apply_derivatives

from sldg._expressions import expression, translation
from sldg._expressions.expression import HALF, RING, ZERO, Node, Vector, apply
from sldg._expressions.lookup import Lookup
from sldg._expressions.placeholders import Placeholders
from sldg._expressions.symbols import Kind

_HASHED_AS = {"result": "stored"}  # the names that format 2 knows some operations by


def digest(nodes: Iterable[Node]) -> str:
    """Return a hash of formulas that ignores how UFL happens to order operands and group sums."""
    nodes = list(nodes)
    texts: dict[Node, str] = {}
    summands: dict[Node, list[str]] = {}
    for node in expression.ordered(nodes):
        parts = [texts[arg] for arg in node.args]
        if node.op == "+":
            parts = summands[node] = [
                p for arg in node.args for p in summands.get(arg, [texts[arg]])
            ]
        value = f"{node.value:.14g}" if node.op == "number" else node.value
        if node.op == "symbol" and node.value.kind is Kind.INTEGRAL:
            value = f"integral {digest([node.value.of])}"
        texts[node] = _hash(
            _HASHED_AS.get(node.op, node.op), value, *(sorted(parts) if node.op in RING else parts)
        )
    return _hash(*(texts[node] for node in nodes))


def _hash(*parts: object) -> str:
    return hashlib.sha256(" ".join(map(str, parts)).encode()).hexdigest()[:16]


def _by_ufl(value: Any) -> Any:
    return apply_derivatives(translation.lowered(value))


def as_stored(nodes: Vector, value: Any, placeholders: Placeholders) -> Vector:
    """Return the graphs to hash for the UFL `value`, whose own graphs are `nodes`."""
    if translation.holds(value, ufl.classes.Derivative) and not translation.holds(value, Lookup):
        with suppress(RecursionError, ValueError):  # then format 1 cannot hold the term
            return translation.translate(_by_ufl(value), placeholders)
    return nodes


def ito_as_stored(
    diffusion: Vector, drift: Node, g: Any, variance_rate: Node, placeholders: Placeholders
) -> tuple[Vector, Node]:
    """Return the entries of A and ψ to hash, for one field and the Stratonovich noise g ∘ dW."""

    def graphs(value: Any) -> Vector:
        return translation.translate(value, placeholders)

    def slope(placeholder: Any) -> Any:
        variable = ufl.variable(placeholder)
        return _by_ufl(ufl.diff(ufl.replace(g, {placeholder: variable}), variable))

    g = _by_ufl(g)
    (size,) = graphs(g)
    if Kind.GRADIENT in size.kinds:
        sigma = graphs(velocity := slope(placeholders.v[0]))
        (spreading,) = graphs(_by_ufl(ufl.div(velocity))) if expression.kinds_of(sigma) else [ZERO]
        added = [a * b * HALF for a in sigma for b in sigma]
        return tuple(map(Node.__add__, diffusion, added)), drift - spreading * size * HALF
    (by_u,), (by_w,) = graphs(slope(placeholders.u[0])), graphs(slope(placeholders.W[0]))
    response = by_u * size
    if any(node.op in ("/", "pow") for node in expression.ordered([by_u])):
        response = apply("choose", apply("==", size, ZERO), ZERO, response)
    return diffusion, drift + variance_rate * HALF * (response + by_w)
