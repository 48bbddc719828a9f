"""Evaluating expression graphs with NumPy."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sldg._expressions.expression import Node, ordered
from sldg._expressions.symbols import Symbol, Varies

type Values = Callable[[Symbol], Any]
"""A function that gives each symbol a number or an array. These broadcast against each other."""

_MOST_TABLES = 64


def evaluate(root: Node, values: Values) -> Any:
    """Return the value of `root`."""
    return Evaluator([root])(values)[0]


class Evaluator:
    """Evaluates `roots` again and again.

    Given the values of the symbols that vary in space alone, as `fixed`, it keeps the parts that
    read nothing else.
    """

    def __init__(self, roots: Sequence[Node], fixed: Values | None = None) -> None:
        def is_fixed(node: Node) -> bool:
            return node.varies == Varies.SPACE

        self._roots = roots
        self._tables: dict[Node, Any] = {}
        if fixed is not None:
            tables = list(filter(is_fixed, ordered(roots, is_fixed)))[:_MOST_TABLES]
            self._tables = dict(zip(tables, Evaluator(tables)(fixed), strict=True))
        nodes = [n for n in ordered(roots, self._tables.__contains__) if n not in self._tables]
        last_use: dict[Node, Node | None] = {arg: node for node in nodes for arg in node.args}
        last_use |= dict.fromkeys(roots)
        self._plan = [(n, {arg for arg in n.args if last_use[arg] is n}) for n in nodes]

    def __call__(self, values: Values) -> list[Any]:
        """Return the value of each root."""
        known = dict(self._tables)
        with np.errstate(all="ignore"):
            for node, spent in self._plan:
                if node.args:
                    result = node.operation(*(known[arg] for arg in node.args))
                    known[node] = np.asarray(result, dtype=float)
                else:
                    known[node] = values(node.value) if node.op == "symbol" else node.value
                for arg in spent:
                    del known[arg]
        return [known[root] for root in self._roots]
