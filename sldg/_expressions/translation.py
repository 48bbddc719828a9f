"""From a UFL expression to scalar graphs.

The functions that would recurse are generators, which yield their inner calls to `_run`.
"""

from collections.abc import Generator
from typing import Any

import numpy as np
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.corealg.traversal import unique_pre_traversal

from sldg._expressions import calculus, expression, integrals
from sldg._expressions.expression import ONE, ZERO, Node, Vector, apply, number
from sldg._expressions.lookup import Lookup
from sldg._expressions.placeholders import Placeholders
from sldg._expressions.symbols import Kind

type _Call[T] = Generator[Any, Any, T]
type _Entry = tuple[int, ...]

_STATE_NAMES = {
    Kind.U: "u",
    Kind.GRADIENT: "grad_u",
    Kind.W: "W",
    Kind.Z: "Z",
    Kind.DELTA: "delta",
    Kind.FLUX: "diffusive_flux",
}
_OPERATIONS = {
    classes.Product: "*",
    classes.Division: "/",
    classes.Power: "pow",
    classes.MinValue: "min",
    classes.MaxValue: "max",
    classes.LT: "<",
    classes.LE: "<=",
    classes.GT: ">",
    classes.GE: ">=",
    classes.EQ: "==",
    classes.NE: "!=",
    classes.AndCondition: "&",
    classes.OrCondition: "|",
    classes.Sqrt: "sqrt",
    classes.Exp: "exp",
    classes.Ln: "log",
    classes.Sin: "sin",
    classes.Cos: "cos",
    classes.Tan: "tan",
    classes.Asin: "asin",
    classes.Acos: "acos",
    classes.Atan: "atan",
    classes.Atan2: "atan2",
    classes.Sinh: "sinh",
    classes.Cosh: "cosh",
    classes.Tanh: "tanh",
    classes.Erf: "erf",
    classes.BesselJ: "jn",
    classes.BesselY: "yn",
}


def _run[T](call: _Call[T]) -> T:
    stack, result = [call], None
    while True:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as stop:
            stack.pop()
            result = stop.value
            if not stack:
                return result  # type: ignore[no-any-return]


def lowered(value: Any) -> Any:
    """Return `value` in index notation, with long sums regrouped in pairs."""
    return apply_algebra_lowering(_run(_balanced(value, {})))


def holds(value: Any, kind: type) -> bool:
    """Tell whether a UFL expression has an operation of this kind."""
    return any(isinstance(e, kind) for e in unique_pre_traversal(value))


def translate(value: Any, placeholders: Placeholders) -> Vector:
    """Return a graph for each entry of a `lowered` expression, in row-major order."""
    with_marks = holds(value, classes.VariableDerivative)
    translator = _Translator(placeholders, with_marks)
    nodes = (_run(translator.node(value, entry, {})) for entry in np.ndindex(value.ufl_shape))
    return tuple(map(integrals.everywhere(_without_marks), nodes) if with_marks else nodes)


def _without_marks(node: Node) -> Node:
    return expression.rewrite(node, lambda _, new: new.args[0] if new.op == "mark" else new)


def _balanced(e: Any, done: dict[int, Any]) -> _Call[Any]:
    if e._ufl_is_terminal_ or id(e) in done:
        return done.get(id(e), e)
    terms, stack = [], [e]
    while stack and isinstance(e, classes.Sum):
        if isinstance(part := stack.pop(), classes.Sum) and id(part) not in done:
            stack += part.ufl_operands
        else:
            terms.append(part)
    is_long = len(terms) > expression.LONGEST_PLAIN_SUM
    parts = []
    for part in terms if is_long else e.ufl_operands:
        parts.append((yield _balanced(part, done)))
    if is_long:
        while len(parts) > 1:
            parts = [sum(parts[i + 1 : i + 2], parts[i]) for i in range(0, len(parts), 2)]
        done[id(e)] = parts[0]
    else:
        is_same = all(new is old for new, old in zip(parts, e.ufl_operands, strict=True))
        done[id(e)] = e if is_same else e._ufl_expr_reconstruct_(*parts)
    return done[id(e)]


class _Translator:
    """Turns UFL into graphs. With marks, each ufl.variable gets a node to differentiate by."""

    def __init__(self, placeholders: Placeholders, with_marks: bool) -> None:
        self._placeholders, self._with_marks = placeholders, with_marks
        self._known: dict[tuple[Any, ...], Node] = {}

    def node(self, e: Any, entry: _Entry, bound: dict[int, int]) -> _Call[Node]:
        """Give one entry of `e`, for the `bound` values of its free indices."""
        if e._ufl_is_terminal_:
            return self._terminal(e, entry)
        free = () if isinstance(e, classes.Condition) else e.ufl_free_indices
        key = (id(e), entry, *(bound[i] for i in free))
        if key not in self._known:
            self._known[key] = yield from self._operator(e, entry, bound)
        return self._known[key]

    def _terminal(self, e: Any, entry: _Entry) -> Node:
        if isinstance(e, classes.Zero):
            return ZERO
        if isinstance(e, classes.RealValue):
            try:
                return number(e.value())
            except OverflowError:
                raise ValueError(
                    f"A term holds an integer beyond the range of a float, got one of "
                    f"{e.value().bit_length()} bits. Cancel the large factors first."
                ) from None
        if isinstance(e, classes.Identity | classes.PermutationSymbol):
            return number(float(e[entry]))
        if node := self._placeholders.node(e, entry):
            return node
        raise ValueError(
            f"A term holds a value that is not part of the state, got the {type(e).__name__} {e}. "
            "Build terms from real numbers and the attributes of s."
        )

    def _operator(self, e: Any, entry: _Entry, bound: dict[int, int]) -> _Call[Node]:
        a, node = e.ufl_operands, self.node
        parts = []
        match e:
            case Lookup():
                for argument in e.arguments:
                    parts.append((yield node(argument, (), {})))
                return e.graph(tuple(parts), self._placeholders.edges)
            case classes.Sum():
                return (yield node(a[0], entry, bound)) + (yield node(a[1], entry, bound))
            case classes.Indexed():
                fixed = (
                    int(i) if isinstance(i, classes.FixedIndex) else bound[i.count()] for i in a[1]
                )
                return (yield node(a[0], tuple(fixed), bound))
            case classes.ComponentTensor():
                inner = {i.count(): c for i, c in zip(a[1], entry, strict=True)}
                return (yield node(a[0], (), bound | inner))
            case classes.IndexSum():
                for c in range(e.dimension()):
                    parts.append((yield node(a[0], entry, bound | {a[1][0].count(): c})))
                return expression.total(parts)
            case classes.ListTensor():
                return (yield node(a[entry[0]], entry[1:], bound))
            case classes.Variable() if self._with_marks:
                marked = yield node(a[0], entry, bound)
                return expression.as_is("mark", (marked,), (a[1].count(), entry))
            case classes.Variable() | classes.Conj() | classes.Real():
                return (yield node(a[0], entry, bound))
            case classes.Abs():
                return apply("fabs", (yield node(a[0], entry, bound)))
            case classes.NotCondition():
                return apply("==", (yield node(a[0], (), bound)), ZERO)
            case classes.Conditional():
                for operand, its_entry in zip(a, ((), entry, entry), strict=True):
                    parts.append((yield node(operand, its_entry, bound)))
                return apply("choose", *parts)
            case classes.Grad():
                return _differentiated((yield node(a[0], entry[:-1], bound)), entry[-1])
            case classes.VariableDerivative():
                rank = len(a[0].ufl_shape)
                by = calculus.Derivative({(yield node(a[1], entry[rank:], bound)): ONE})
                return by((yield node(a[0], entry[:rank], bound)))
            case classes.BesselJ() | classes.BesselY() if not float(a[0]).is_integer():
                raise ValueError(
                    f"Bessel functions need a whole order, got {a[0]}. Use an integer."
                )
        if type(e) not in _OPERATIONS:
            raise ValueError(
                f"A term uses a UFL operation that cannot be compiled, got {type(e).__name__}. "
                "Use arithmetic, conditionals and the real functions of C's <math.h>."
            )
        for operand in a:
            parts.append((yield node(operand, (), bound)))
        return apply(_OPERATIONS[type(e)], *parts)


def _differentiated(node: Node, axis: int) -> Node:
    """Return ∂`node`/∂x_axis, which no symbol but x may have a share in."""
    for read in expression.symbols_of([node]):
        if not calculus.has_unknown_slope(read.kind):
            continue
        if calculus.partial(node, expression.symbol(*read)) is not ZERO:
            raise ValueError(
                f"A term differentiates s.{_STATE_NAMES[read.kind]} in space, which the scheme "
                "cannot do. Use s.grad_u for the gradient of u, put second derivatives of u in "
                "diffusion(), and differentiate s.W only with BrownianMotion."
            )
    return calculus.along_axis(axis)(node)
