"""Multiplying out products, so that some of their factors come together."""

from collections.abc import Callable

from sldg._expressions import expression
from sldg._expressions.expression import ONE, ZERO, Node, apply

_MOST_SUMMANDS = 64

type _Sum = dict[Node, Node]
"""The sum of the products of its keys, which are the other factors, with the wanted ones."""


def gathered(root: Node, is_wanted: Callable[[Node], bool]) -> Node:
    """Bring together the wanted factors that something else keeps apart.

    With a and b wanted, (a u) b becomes (a b) u, and a (b - u) becomes a b - a u. A division by a
    wanted node is such a factor, and so is a choice by one.
    """
    sums: dict[Node, _Sum] = {}

    def rule(_: Node, node: Node) -> Node:
        if is_wanted(node):
            sums[node] = {ONE: node}
        elif count := sum(arg in sums for arg in node.args):
            parts = [sums.get(arg, {arg: ONE}) for arg in node.args]
            if (found := _expanded(node, parts, is_wanted)) and len(found) <= _MOST_SUMMANDS:
                if count > 1 and node.op != "+":
                    node = expression.total(wanted * other for other, wanted in found.items())
                sums[node] = found
        return node

    return expression.rewrite(root, rule)


def _expanded(node: Node, parts: list[_Sum], is_wanted: Callable[[Node], bool]) -> _Sum:
    """Return an operation on the sums `parts` as a sum, which is empty if it cannot be one."""
    first = node.args[0]
    pairs: list[tuple[Node, Node]] = []
    if node.op == "+":
        pairs = [pair for part in parts for pair in part.items()]
    elif node.op == "*":
        pairs = [(u * v, a * b) for u, a in parts[0].items() for v, b in parts[1].items()]
    elif node.op == "/" and len(parts[1]) == 1:
        ((v, b),) = parts[1].items()
        pairs = [(u / v, a / b) for u, a in parts[0].items()]
    elif node.op == "choose" and is_wanted(first):
        if first.kinds & expression.kinds_of([*parts[1], *parts[2]]):
            return {}  # such a factor may be undefined where its branch is not chosen
        pairs = [(u, apply("choose", first, a, ZERO)) for u, a in parts[1].items()]
        pairs += [(u, apply("choose", first, ZERO, a)) for u, a in parts[2].items()]
    found: _Sum = {}
    for other, wanted in pairs:
        found[other] = found.get(other, ZERO) + wanted
    return found
