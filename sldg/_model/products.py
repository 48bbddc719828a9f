"""Bringing some factors of each product together."""

import functools
from collections.abc import Callable

from sldg._model import expression
from sldg._model.expression import ONE, Node

_MOST_FACTORS = 32


def gathered(root: Node, is_wanted: Callable[[Node], bool]) -> Node:
    """Rewrite each product with several wanted factors, such as (a u) b, as (a b) u."""

    def rule(_: Node, node: Node) -> Node:
        if node.op != "*" or is_wanted(node):
            return node
        pending = [node]
        wanted: list[Node] = []
        others: list[Node] = []
        while pending and len(wanted) + len(others) < _MOST_FACTORS:
            if is_wanted(factor := pending.pop()):
                wanted.append(factor)
            elif factor.op == "*":
                pending += factor.args
            else:
                others.append(factor)
        if len(wanted) < 2:
            return node
        return functools.reduce(Node.__mul__, [*wanted, *others, *pending], ONE)

    return expression.rewrite(root, rule)
