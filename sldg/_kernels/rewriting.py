"""Exact rewritings that take work out of the loop over points, or round-off out of its way."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

from sldg._expressions import expression
from sldg._expressions.expression import ONE, RING, ZERO, Node, apply
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind, Symbol, Varies

_TOLERANT = ("number", "symbol", "+", "*", "sin", "cos", "exp")
_SHORTEST_SERIES = 24  # for which a matrix product beats a formula


class Factor(NamedTuple):
    """The term `value` × `symbol` in an output, where `value` is the same at every point."""

    output: int
    symbol: Symbol
    value: Node


def linear_parts(
    root: Node, is_factor: Callable[[Node], bool], key: Callable[[Node], Hashable]
) -> dict[Any, Node]:
    """Split `root` into a sum with one part for each `key`, through sums and `is_factor` products.

    A node whose key is None is opened further if it can be; what remains is the part for None.
    """
    parts: dict[Node, dict[Hashable, Node]] = {}
    for node in expression.ordered([root], stop=lambda n: key(n) is not None or n.op not in RING):
        found = {key(node): node}
        if None in found and node.op == "+":
            a, b = (parts[arg] for arg in node.args)
            found = {name: a.get(name, ZERO) + b.get(name, ZERO) for name in a | b}
        elif None in found and node.op == "*":
            for factor, other in (node.args, node.args[::-1]):
                if is_factor(factor):
                    found = {name: factor * part for name, part in parts[other].items()}
        parts[node] = {None: node} if list(found) == [None] else found
    return parts[root]


def has_coefficients(node: Node, signature: Signature) -> bool:
    """Tell whether `node` lies in the space: of the solution, a flux, or a white noise or field."""
    if node.op != "symbol":
        return False
    if node.value.kind is Kind.Z:
        return signature.white_fields[node.value.component]
    is_noise = node.value.kind in (Kind.W, Kind.DW)
    return (
        Varies.SOLUTION in node.varies
        or node.value.kind is Kind.FLUX
        or (is_noise and signature.white_noises[node.value.component])
    )


def split_linear(root: Node, output: int, signature: Signature) -> tuple[list[Factor], Node]:
    """Write `root` as a sum of `Factor`s, and a rest.

    Their symbols lie in the space, or are noises whose projection can be summed directly.
    """

    def key(node: Node) -> Node | None:
        is_noise = node.op == "symbol" and node.value.kind in (Kind.DW, Kind.SHIFT)
        return node if is_noise or has_coefficients(node, signature) else None

    parts = linear_parts(root, lambda node: Varies.SPACE not in node.varies, key)
    rest = parts.pop(None, ZERO)
    for s in expression.symbols_of([rest]):  # a noise that is needed at the points anyway
        if (noise := expression.symbol(*s)) in parts and not has_coefficients(noise, signature):
            rest += parts.pop(noise)
    return [
        Factor(output, read.value, expression.substitute(part, {read: ONE}))
        for read, part in parts.items()
    ], rest


def _delicate(root: Node) -> set[Node]:
    """Return the nodes under a root, a comparison or the like, where the last digit can matter."""
    return set(
        expression.ordered(
            arg
            for node in expression.ordered([root])
            if node.op not in _TOLERANT
            for arg in node.args
        )
    )


def separate_angles(root: Node) -> Node:
    """Expand sin(a + b) and cos(a + b) where a depends on x alone and b not on position at all.

    The expansion can exceed 1 by round-off, so delicate nodes do not get it.
    """
    protected = _delicate(root)

    def key(node: Node) -> str | None:
        if Varies.SPACE not in node.varies:
            return "b"
        return "a" if node.kinds == {Kind.X} else None

    def rule(old: Node, node: Node) -> Node:
        if node.op not in ("sin", "cos") or old in protected:
            return node
        parts = linear_parts(node.args[0], lambda factor: not factor.kinds, key)
        if parts.keys() != {"a", "b"}:
            return node
        sin_a, sin_b, cos_a, cos_b = (apply(f, parts[p]) for f in ("sin", "cos") for p in "ab")
        return sin_a * cos_b + cos_a * sin_b if node.op == "sin" else cos_a * cos_b - sin_a * sin_b

    return expression.rewrite(root, rule)


def keep_in_range(root: Node) -> Node:
    """Clip delicate sines and the like to their range, which libmvec can leave by round-off."""
    protected = _delicate(root)

    def rule(old: Node, node: Node) -> Node:
        if old in protected and node.op in ("sin", "cos", "tanh", "erf"):
            return apply("max", apply("min", node, ONE), -ONE)
        return apply("max", node, ONE) if old in protected and node.op == "cosh" else node

    return expression.rewrite(root, rule)


def as_series(root: Node) -> list[tuple[Node, Node]]:
    """Write a long sum as Σ a_m f_m, with a_m fixed for a sample and f_m of x, if it is one."""
    if root.op != "+" or root.varies != Varies.SPACE | Varies.SAMPLE:
        return []
    pairs = []
    for term in _operands(root, "+"):
        amplitude = mode = ONE
        for factor in _operands(term, "*"):
            if Varies.SPACE not in factor.varies:
                amplitude *= factor
            elif factor.varies == Varies.SPACE:
                mode *= factor
            else:
                return []
        pairs.append((amplitude, mode))
    return pairs if len(pairs) >= _SHORTEST_SERIES else []


def _operands(root: Node, op: str) -> Iterator[Node]:
    """Yield a sum's or product's operands, leaving whole what is only of x or only of a sample."""
    stack = [root]
    while stack:
        if (node := stack.pop()).op == op and Varies.SPACE | Varies.SAMPLE in node.varies:
            stack += node.args
        else:
            yield node
