"""Exact rewritings that take work out of the loop over points."""

from collections.abc import Callable

from sldg._model import expression
from sldg._model.expression import ONE, ZERO, Node, apply

AXES = ("x0", "x1", "x2")
_TOLERANT = ("number", "symbol", "+", "*", "sin", "cos", "exp")


def linear_parts(
    root: Node, is_factor: Callable[[Node], bool], key: Callable[[Node], str | None]
) -> dict[str | None, Node]:
    """Split `root` into a sum with one part for each `key`, through sums and `is_factor` products.

    A node whose key is None is opened further if it can be; what remains is the part for None.
    """
    parts: dict[Node, dict[str | None, Node]] = {}
    for node in expression.ordered([root], stop=lambda n: key(n) is not None or n.op not in "+*"):
        found: dict[str | None, Node] = {key(node): node}
        if None in found and node.op == "+":
            a, b = (parts[arg] for arg in node.args)
            found = {name: a.get(name, ZERO) + b.get(name, ZERO) for name in a | b}
        elif None in found and node.op == "*":
            for factor, other in (node.args, node.args[::-1]):
                if is_factor(factor):
                    found = {name: factor * part for name, part in parts[other].items()}
        parts[node] = {None: node} if list(found) == [None] else found
    return parts[root]


def split_linear(root: Node, names: list[str], varying: frozenset[str]) -> tuple[list[Node], Node]:
    """Write `root` as Σ c_i names_i + rest, where no c_i depends on a `varying` symbol."""
    parts = linear_parts(
        root,
        is_factor=lambda node: not node.symbols & varying,
        key=lambda node: str(node.value) if node.value in names else None,
    )
    factors = [expression.substitute(parts.get(name, ZERO), {name: ONE}) for name in names]
    return factors, parts.get(None, ZERO)


def separate_angles(root: Node, varying: frozenset[str]) -> Node:
    """Expand sin(a + b) and cos(a + b) where a depends on x alone and b not on position at all.

    The expansion can exceed 1 by round-off, so roots, comparisons and the like do not get it.
    """
    delicate = [node for node in expression.ordered([root]) if node.op not in _TOLERANT]
    protected = set(expression.ordered(delicate))

    def key(node: Node) -> str | None:
        if not node.symbols & varying:
            return "b"
        return "a" if node.symbols <= set(AXES) else None

    def rule(node: Node) -> Node:
        if node.op not in ("sin", "cos") or node in protected:
            return node
        parts = linear_parts(node.args[0], lambda factor: not factor.symbols, key)
        if parts.keys() != {"a", "b"}:
            return node
        sin_a, sin_b, cos_a, cos_b = (apply(f, parts[p]) for f in ("sin", "cos") for p in "ab")
        return sin_a * cos_b + cos_a * sin_b if node.op == "sin" else cos_a * cos_b - sin_a * sin_b

    return expression.rewrite(root, rule)
