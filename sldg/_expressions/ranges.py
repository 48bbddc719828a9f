"""Bounds on the values of an expression, by interval arithmetic."""

import math
from collections.abc import Callable

import numpy as np

from sldg._expressions.expression import OPERATIONS, Node, ordered

type Range = tuple[float, float]

_ANYTHING = (-math.inf, math.inf)
_TINY = 1e-100  # stands for a positive value that has underflowed
_RISING = ("exp", "tanh", "atan", "erf", "sinh", "sqrt", "log", "min", "max", "+")
_TRUTHS = ("<", "<=", ">", ">=", "==", "!=", "&", "|")


def value_range(root: Node, known: Callable[[Node], Range | None] = lambda _: None) -> Range:
    """Return bounds on `root`, given those of the nodes for which `known` has any."""
    ranges: dict[Node, Range] = {}

    def is_known(node: Node) -> bool:
        if node not in ranges and (found := known(node)) is not None:
            ranges[node] = found
        return node in ranges

    with np.errstate(all="ignore"):
        for node in ordered([root], is_known):
            if node not in ranges:
                low, high = _range(node, [ranges[arg] for arg in node.args])
                ranges[node] = (low, high) if low <= high else _ANYTHING
    return ranges[root]


def _range(node: Node, args: list[Range]) -> Range:
    op = node.op
    if op == "number":
        return node.value, node.value
    if op in ("sqrt", "log"):
        args = [(max(args[0][0], 0), args[0][1])]
    if op in _RISING:
        low, high = OPERATIONS[op](*map(np.array, args))
        return max(low, _TINY) if op == "exp" else low, high
    if op in ("sin", "cos", *_TRUTHS):
        return (0 if op in _TRUTHS else -1), 1
    if op == "take":
        return node.value.values.min(), node.value.values.max()
    if op == "choose":
        return min(args[1][0], args[2][0]), max(args[1][1], args[2][1])
    if op in ("fabs", "cosh") or (op == "*" and node.args[0] is node.args[1]):
        sizes = np.array([max(args[0][0], -args[0][1], 0), max(map(abs, args[0]))])
        low, high = sizes**2 if op == "*" else OPERATIONS[op](sizes)
        return low, high
    if (
        op == "*"
        or (op == "/" and args[1][0] * args[1][1] > 0)
        or (op == "pow" and args[0][0] >= 0)
    ):
        corners = OPERATIONS[op](np.array(args[0])[:, None], args[1])
        corners = np.where(np.isnan(corners), 0, corners)
        return corners.min(), corners.max()
    return _ANYTHING
