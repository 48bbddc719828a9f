"""The UFL unknowns that terms are written in, and the translation of a term to scalar graphs."""

from dataclasses import dataclass
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from sldg._model import expression
from sldg._model.expression import Node, apply, number, symbol

CELL_NAMES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}
_LONGEST_PLAIN_SUM = 16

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


@dataclass(frozen=True, eq=False)
class Term:
    """One expression in both of its forms: UFL, and a graph per component in row-major order."""

    ufl: Any
    nodes: tuple[Node, ...]

    @property
    def node(self) -> Node:
        """The graph of a scalar term."""
        (node,) = self.nodes
        return node

    @property
    def symbols(self) -> frozenset[str]:
        """The names of the symbols that the term depends on."""
        return frozenset().union(*(node.symbols for node in self.nodes))


class Symbols:
    """Placeholders on no particular mesh. An engine puts its own data in their place."""

    def __init__(self, dimension: int, random_parameters: int, uniform_noise: bool) -> None:
        self.dimension = dimension
        self.random_parameters = random_parameters
        self.uniform_noise = uniform_noise
        cell = CELL_NAMES[dimension]
        mesh = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dimension,)))

        def field(*shape: int) -> Any:
            element = basix.ufl.element("DG", cell, 1, shape=shape or None)
            return ufl.Coefficient(ufl.FunctionSpace(mesh, element))

        self.x = ufl.SpatialCoordinate(mesh)
        self.t, self.k = ufl.Constant(mesh), ufl.Constant(mesh)
        self.u, self.v = field(), field(dimension)
        # As a constant, a noise that is uniform in space has the gradient zero.
        self.W, self.dW = (ufl.Constant(mesh) if uniform_noise else field() for _ in range(2))
        self.xi = ufl.Constant(mesh, (max(random_parameters, 1),))
        # q = Σ γ_m e_m², and a scheme's auxiliary field z with its gradient y.
        self.q, self.z, self.y = field(), field(), field(dimension)
        names = ("x", "t", "k", "u", "v", "W", "dW", "xi", "q", "z", "y")
        self.names = {getattr(self, name): name for name in names}

    def derivative(self, value: Any, placeholder: Any) -> Any:
        """Return the partial derivative of a scalar UFL `value` with respect to a placeholder."""
        variable = ufl.variable(placeholder)
        return self.term(
            ufl.diff(ufl.replace(ufl.as_ufl(value), {placeholder: variable}), variable)
        ).ufl

    def term(self, value: Any) -> Term:
        """Return the UFL expression `value` as a term, with its derivatives carried out."""
        lowered = apply_derivatives(apply_algebra_lowering(_balanced(ufl.as_ufl(value), {})))
        translate = _Translator(self.names)
        return Term(
            lowered, tuple(translate(lowered, c, {}) for c in np.ndindex(lowered.ufl_shape))
        )


def _balanced(e: Any, done: dict[int, Any]) -> Any:
    """Regroup long sums in pairs. As written, a series of n terms is n levels of recursion deep."""
    if e._ufl_is_terminal_ or id(e) in done:
        return done.get(id(e), e)
    terms, stack = [], [e]
    while stack and isinstance(e, classes.Sum):
        if isinstance(part := stack.pop(), classes.Sum) and id(part) not in done:
            stack += part.ufl_operands
        else:
            terms.append(part)
    if len(terms) > _LONGEST_PLAIN_SUM:
        terms = [_balanced(term, done) for term in terms]
        while len(terms) > 1:
            terms = [sum(terms[i + 1 : i + 2], terms[i]) for i in range(0, len(terms), 2)]
        done[id(e)] = terms[0]
    else:
        operands = [_balanced(operand, done) for operand in e.ufl_operands]
        is_same = all(new is old for new, old in zip(operands, e.ufl_operands, strict=True))
        done[id(e)] = e if is_same else e._ufl_expr_reconstruct_(*operands)
    return done[id(e)]


class _Translator:
    """Gives one component of a UFL expression, for given values of its free indices."""

    def __init__(self, names: dict[Any, str]) -> None:
        self._names = names
        self._known: dict[tuple[Any, ...], Node] = {}

    def __call__(self, e: Any, component: tuple[int, ...], bound: dict[int, int]) -> Node:
        free = () if isinstance(e, classes.Condition) else e.ufl_free_indices
        key = (id(e), component, *(bound[i] for i in free))
        if key not in self._known:
            translate = self._terminal if e._ufl_is_terminal_ else self._operator
            self._known[key] = translate(e, component, bound)
        return self._known[key]

    def _terminal(self, e: Any, component: tuple[int, ...], bound: dict[int, int]) -> Node:
        if isinstance(e, classes.Zero):
            return expression.ZERO
        if isinstance(e, classes.RealValue):
            return number(e.value())
        if isinstance(e, classes.Identity | classes.PermutationSymbol):
            return number(float(e[component]))
        if e in self._names:
            return symbol(self._names[e] + "".join(map(str, component)))
        raise ValueError(
            f"A term holds a value that is not part of the state, got the {type(e).__name__} {e}. "
            "Build terms from real numbers and the attributes of s."
        )

    def _operator(self, e: Any, component: tuple[int, ...], bound: dict[int, int]) -> Node:
        a = e.ufl_operands
        match e:
            case classes.Sum():
                return self(a[0], component, bound) + self(a[1], component, bound)
            case classes.Indexed():
                fixed = (
                    int(i) if isinstance(i, classes.FixedIndex) else bound[i.count()] for i in a[1]
                )
                return self(a[0], tuple(fixed), bound)
            case classes.ComponentTensor():
                return self(
                    a[0], (), bound | {i.count(): c for i, c in zip(a[1], component, strict=True)}
                )
            case classes.IndexSum():
                i = a[1][0].count()
                return expression.total(
                    [self(a[0], component, bound | {i: c}) for c in range(e.dimension())]
                )
            case classes.ListTensor():
                return self(a[component[0]], component[1:], bound)
            case classes.Variable() | classes.Conj() | classes.Real():
                return self(a[0], component, bound)
            case classes.Abs():
                return apply("fabs", self(a[0], component, bound))
            case classes.NotCondition():
                return apply("==", self(a[0], (), bound), expression.ZERO)
            case classes.Conditional():
                branches = [self(branch, component, bound) for branch in a[1:]]
                return apply("choose", self(a[0], (), bound), *branches)
            case classes.Grad():
                raise ValueError(
                    f"A term differentiates s.{self._differentiated(e)} in space, which the scheme "
                    "cannot do. Use s.grad_u for the gradient of u, put second derivatives of u "
                    "in diffusion(), and differentiate s.W only with BrownianMotion."
                )
            case classes.BesselJ() | classes.BesselY() if not float(a[0]).is_integer():
                raise ValueError(
                    f"Bessel functions need a whole order, got {a[0]}. Use an integer."
                )
        if type(e) not in _OPERATIONS:
            raise ValueError(
                f"A term uses a UFL operation that cannot be compiled, got {type(e).__name__}. "
                "Use arithmetic, conditionals and the real functions of C's <math.h>."
            )
        return apply(_OPERATIONS[type(e)], *[self(operand, (), bound) for operand in a])

    def _differentiated(self, e: Any) -> str:
        while e.ufl_operands:
            e = e.ufl_operands[0]
        name = self._names.get(e, "u")
        return "grad_u" if name == "v" else name
