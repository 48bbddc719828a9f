"""Scalar expression graphs: the form in which UFL terms are analysed, evaluated and compiled.

Equal subexpressions are one object, so `is` compares them and each is computed once. The symbols
are x0, x1, x2, t, k (the step), u, v0, v1, v2 (the gradient), W, dW, xi0, xi1, …, and the q,
z and y0, y1, y2 of `Symbols`.
"""

import functools
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

# Operations named as in <math.h> are compiled as calls to those functions.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "*": np.multiply,
    "/": np.divide,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "choose": np.where,
    "min": np.minimum,
    "max": np.maximum,
    "fabs": np.abs,
    "pow": np.power,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": special.erf,
    "jn": special.jv,
    "yn": special.yv,
}


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A number, a symbol or an operation. Truth values are the numbers 0 and 1."""

    op: str
    args: tuple["Node", ...]
    value: float | str | None
    symbols: frozenset[str]

    def __add__(self, other: "Node") -> "Node":
        return apply("+", self, other)

    def __sub__(self, other: "Node") -> "Node":
        return self + number(-1) * other

    def __mul__(self, other: "Node") -> "Node":
        return apply("*", self, other)


_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Node] = weakref.WeakValueDictionary()


def _node(op: str, args: tuple[Node, ...] = (), value: float | str | None = None) -> Node:
    key = (op, value, *map(id, args))
    if (node := _nodes.get(key)) is None:
        own = [value] if isinstance(value, str) else []
        symbols = frozenset(own).union(*(arg.symbols for arg in args))
        node = _nodes[key] = Node(op, args, value, symbols)
    return node


def number(value: float) -> Node:
    """Return the constant `value`."""
    return _node("number", value=float(value))


def symbol(name: str) -> Node:
    """Return the variable `name`."""
    return _node("symbol", value=name)


ZERO, ONE = number(0), number(1)


def apply(op: str, *args: Node) -> Node:
    """Return `op` of `args`, with constants folded and small powers multiplied out."""
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(arg.value for arg in args)))
    if (op == "*" and ZERO in args) or (op == "/" and args[0] is ZERO):
        return ZERO
    if op == "choose" and args[1] is args[2]:
        return args[1]
    if op in ("+", "*") and (neutral := ZERO if op == "+" else ONE) in args:
        return args[1] if args[0] is neutral else args[0]
    if op == "/" and not args[1].symbols:
        return args[0] * apply("/", ONE, args[1])
    if op == "pow" and isinstance(exponent := args[1].value, float):
        if exponent == 0.5:
            return apply("sqrt", args[0])
        if exponent.is_integer() and abs(exponent) <= 8:
            power = functools.reduce(Node.__mul__, [args[0]] * int(abs(exponent)), ONE)
            return power if exponent > 0 else apply("/", ONE, power)
    return _node(op, args)


def total(terms: Iterable[Node]) -> Node:
    """Return the sum of `terms`."""
    return sum(terms, ZERO)


def ordered(roots: Iterable[Node], stop: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """List the nodes under `roots`, operands first, without descending where `stop` holds."""
    done: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded or stop(node):
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(done)


def rewrite(root: Node, rule: Callable[[Node], Node]) -> Node:
    """Rebuild `root` from the leaves up, passing each rebuilt node through `rule`."""
    new: dict[Node, Node] = {}
    for node in ordered([root]):
        new[node] = rule(apply(node.op, *(new[arg] for arg in node.args)) if node.args else node)
    return new[root]


def substitute(root: Node, values: Mapping[str, Node]) -> Node:
    """Replace symbols by expressions."""
    table = {symbol(name): value for name, value in values.items()}
    return rewrite(root, lambda node: table.get(node, node))


def evaluate(root: Node, values: Mapping[str, Any]) -> Any:
    """Evaluate with NumPy. The symbols' `values` broadcast against each other."""
    nodes = ordered([root])
    last_use = {arg: node for node in nodes for arg in node.args}
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if node.args:
                result = OPERATIONS[node.op](*(known[arg] for arg in node.args))
                known[node] = np.asarray(result, dtype=float)
            else:
                known[node] = values[node.value] if isinstance(node.value, str) else node.value
            for arg in set(node.args):
                if last_use[arg] is node:
                    del known[arg]
    return known[root]
