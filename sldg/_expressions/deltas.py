"""Dirac's delta in expression graphs, which must be linear in it."""

from collections.abc import Iterable

from sldg._expressions import expression
from sldg._expressions.expression import ONE, ZERO, Node, apply, symbol
from sldg._expressions.symbols import Kind

type Point = tuple[float, ...]

# The operands in which an operation is linear, taken together.
_LINEAR_IN = {"+": (0, 1), "/": (0,), "choose": (1, 2), "finite_or": (0, 1)}


def delta(point: Point) -> Node:
    """Return the delta at a point."""
    return symbol(Kind.DELTA, of=point)


def _has_none(node: Node) -> bool:
    return Kind.DELTA not in node.kinds


def points_of(roots: Iterable[Node]) -> list[Point]:
    """List the points of the deltas that `roots` read."""
    nodes = expression.ordered(roots, _has_none)
    return [node.value.of for node in nodes if node.op == "symbol" and not _has_none(node)]


def without_deltas(root: Node) -> Node:
    """Return the part of `root` that is a function."""
    points = points_of([root])
    return expression.substitute(root, dict.fromkeys(map(delta, points), ZERO)) if points else root


def strengths(root: Node) -> dict[Point, Node]:
    """Return the factor of each delta in `root`, or raise if that is not linear in them."""
    found: dict[Node, dict[Point, Node]] = {}
    for node in expression.ordered([root], _has_none):
        if _has_none(node):
            continue
        if not node.args:
            found[node] = {node.value.of: ONE}
            continue
        places = [i for i, arg in enumerate(node.args) if not _has_none(arg)]
        linear = _LINEAR_IN.get(node.op, places[:1] * (node.op == "*"))
        if not set(places) <= set(linear):
            raise ValueError(
                "A term must be linear in s.delta, got a power or a function of it, or a product "
                "of two. Multiply the delta by the rest, as in f(s.u) * s.delta(point)."
            )
        parts = {i: found.get(node.args[i], {}) for i in linear}
        found[node] = {
            point: apply(
                node.op,
                *(parts[i].get(point, ZERO) if i in parts else a for i, a in enumerate(node.args)),
            )
            for point in dict.fromkeys(point for part in parts.values() for point in part)
        }
    return {point: f for point, f in found.get(root, {}).items() if f is not ZERO}


def at_point(root: Node, point: Point) -> Node:
    """Return `root` with the coordinates of a point in place of x."""
    x = {symbol(Kind.X, axis=a): expression.number(its) for a, its in enumerate(point)}
    return expression.substitute(root, x) if root.axes else root
