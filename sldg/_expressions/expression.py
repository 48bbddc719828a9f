"""Scalar expression graphs: the form in which UFL terms are analysed, evaluated and compiled.

Equal subexpressions are one object, so `is` compares them and each is computed once. Nothing here
recurses, since a term may be thousands of operations deep.
"""

import functools
import sys
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sldg._expressions.symbols import Kind, Symbol, Varies

LONGEST_PLAIN_SUM = 16
RING = ("+", "*")
"""The operations that make polynomials."""

# Operations named as in <math.h> are compiled as calls to those functions.
# min and max pass a NaN on. finite_or(a, b) is a if that is finite, and otherwise b - b.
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
    "finite_or": lambda a, b: np.where(np.isfinite(a), a, np.subtract(b, b)),
    "min": np.minimum,
    "max": np.maximum,
    "within": lambda x, low, high: np.where((low <= x) & (x <= high), x, np.nan),
    "nan_if": lambda a: np.where(a, np.nan, 0),
    "floor": np.floor,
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
# The other operations have a `value`: "take" and "search" are those of a `Table`, "locate" and
# "nearest" those of a mesh's tree, and "result" marks a whole field of an earlier result.


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A number, a symbol or an operation. Truth values are the numbers 0 and 1."""

    op: str
    args: tuple["Node", ...]
    value: Any
    """The float of a number, the `Symbol` of a symbol, or what else the operation needs."""
    kinds: frozenset[Kind]
    """The kinds of the symbols that the node reads."""
    axes: frozenset[int]
    """The axes of the coordinates that the node reads."""

    @property
    def varies(self) -> Varies:
        """What the node's value can change with."""
        return _variation(self.kinds)

    @property
    def operation(self) -> Callable[..., Any]:
        """The NumPy function that computes the node from the values of its operands."""
        if self.op == "result":
            return np.asarray
        return OPERATIONS.get(self.op) or getattr(self.value, self.op)

    def __add__(self, other: "Node") -> "Node":
        return apply("+", self, other)

    def __neg__(self) -> "Node":
        return number(-1) * self

    def __sub__(self, other: "Node") -> "Node":
        return self + -other

    def __mul__(self, other: "Node") -> "Node":
        return apply("*", self, other)

    def __truediv__(self, other: "Node") -> "Node":
        return apply("/", self, other)

    def __reduce__(self) -> tuple[Any, ...]:
        place = {node: i for i, node in enumerate(ordered([self]))}
        return _rebuild, ([(n.op, [place[arg] for arg in n.args], n.value) for n in place],)


type Vector = tuple[Node, ...]
type Matrix = tuple[Vector, ...]

_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Node] = weakref.WeakValueDictionary()


@functools.cache
def _variation(kinds: frozenset[Kind]) -> Varies:
    return functools.reduce(Varies.__or__, (kind.varies for kind in kinds), Varies(0))


def as_is(op: str, args: Vector = (), value: Any = None) -> Node:
    """Return a node without simplifying it."""
    key = (op, value, *map(id, args))
    if (node := _nodes.get(key)) is None:
        kinds = frozenset([value.kind] if op == "symbol" else ())
        axes = frozenset([value.axis] if Kind.X in kinds else ())
        for arg in args:
            kinds, axes = kinds | arg.kinds, axes | arg.axes
        node = _nodes[key] = Node(op, args, value, kinds, axes)
    return node


def _rebuild(rows: list[tuple[str, list[int], Any]]) -> Node:
    nodes: list[Node] = []
    for op, args, value in rows:
        nodes.append(as_is(op, tuple(nodes[i] for i in args), value))
    return nodes[-1]


def number(value: float) -> Node:
    """Return the constant `value`."""
    return as_is("number", value=float(value))


def symbol(
    kind: Kind, component: int = 0, axis: int = 0, field: int = 0, end: int = 0, of: Any = None
) -> Node:
    """Return the node of a `Symbol`."""
    return as_is("symbol", value=Symbol(kind, component, axis, field, end, of))


ZERO, HALF, ONE = number(0), number(0.5), number(1)
TIME, STEP = symbol(Kind.T), symbol(Kind.K)


def solution(component: int, field: int = 0) -> Node:
    """Return the value of a component."""
    return symbol(Kind.U, component, field=field)


def gradient(component: int, dimension: int, field: int = 0) -> Vector:
    """Return the LDG gradient of a component."""
    return tuple(symbol(Kind.GRADIENT, component, a, field) for a in range(dimension))


def apply(op: str, *args: Node) -> Node:
    """Return `op` of `args`, with constants folded and small powers multiplied out."""
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(arg.value for arg in args)))
    if (op == "*" and ZERO in args) or (op in ("/", "finite_or") and args[0] is ZERO):
        return ZERO
    if op == "choose" and args[1] is args[2]:
        return args[1]
    if op in ("+", "*") and (neutral := ZERO if op == "+" else ONE) in args:
        return args[1] if args[0] is neutral else args[0]
    if op == "/" and args[1].op == "number" and _has_reciprocal(args[1].value):
        return args[0] * (ONE / args[1])
    if op == "pow" and args[1].op == "number":
        if (exponent := args[1].value) == 0.5:
            return apply("sqrt", args[0])
        if exponent.is_integer() and abs(exponent) <= 8:
            power = functools.reduce(Node.__mul__, [args[0]] * int(abs(exponent)), ONE)
            return power if exponent > 0 else ONE / power
    return as_is(op, args)


def _has_reciprocal(value: float) -> bool:
    return not 0 < abs(value) < sys.float_info.min


def total(terms: Iterable[Node]) -> Node:
    """Return the sum of `terms`, taken in pairs if they are many."""
    parts = list(terms)
    while len(parts) > LONGEST_PLAIN_SUM:
        parts = [sum(parts[i : i + 2], ZERO) for i in range(0, len(parts), 2)]
    return sum(parts, ZERO)


def dot(a: Iterable[Node], b: Iterable[Node]) -> Node:
    """Return Σ a_i b_i."""
    return total(x * y for x, y in zip(a, b, strict=True))


def entries(matrix: Iterable[Iterable[Node]]) -> Vector:
    """Return the entries of a matrix, row by row."""
    return tuple(entry for row in matrix for entry in row)


def each_entry(matrix: Matrix, change: Callable[[Node], Node]) -> Matrix:
    """Return a matrix with every entry changed."""
    return tuple(tuple(map(change, row)) for row in matrix)


def are_zero(nodes: Iterable[Node]) -> bool:
    """Tell whether all of `nodes` are the number 0."""
    return all(node is ZERO for node in nodes)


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


def kinds_of(roots: Iterable[Node]) -> frozenset[Kind]:
    """Return the kinds of symbols that any of `roots` reads."""
    return frozenset().union(*(root.kinds for root in roots))


def variation(roots: Iterable[Node]) -> Varies:
    """Return what any of `roots` varies with."""
    return _variation(kinds_of(roots))


def symbols_of(roots: Iterable[Node], varying: Varies | None = None) -> list[Symbol]:
    """List the symbols that `roots` read, or only those that vary with all of `varying`."""
    nodes = ordered(roots, lambda node: varying is not None and varying not in node.varies)
    found = (node for node in nodes if node.op == "symbol")
    return [node.value for node in found if varying is None or varying in node.varies]


def rewrite(root: Node, rule: Callable[[Node, Node], Node]) -> Node:
    """Rebuild `root` from the leaves up, as `rule(node, that node with its new operands)`."""
    new: dict[Node, Node] = {}
    for node in ordered([root]):
        args = tuple(new[arg] for arg in node.args)
        is_kept = args == node.args or node.op not in OPERATIONS
        new[node] = rule(
            node, as_is(node.op, args, node.value) if is_kept else apply(node.op, *args)
        )
    return new[root]


def substitute(root: Node, values: Mapping[Node, Node]) -> Node:
    """Replace symbols by expressions."""
    return rewrite(root, lambda old, new: values.get(old, new))
