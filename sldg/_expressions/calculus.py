"""Derivatives of expression graphs.

UFL's rules give NaN where a term is harmless: tanh of a large number, √max(u, 0) below zero, a
logistic function whose exponential overflows. Here a slope that is not finite counts as zero
wherever the function itself is finite.
"""

import math
from collections.abc import Callable, Mapping

from sldg._expressions import expression, integrals
from sldg._expressions.expression import HALF, ONE, ZERO, Node, Vector, apply, ordered, symbol
from sldg._expressions.symbols import Kind, Varies

# f'(a), from a and f(a).
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "fabs": lambda a, f: apply(">", a, ZERO) - apply("<", a, ZERO),
    "sqrt": lambda a, f: HALF / f,
    "exp": lambda a, f: f,
    "log": lambda a, f: ONE / a,
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: ONE + f * f,
    "asin": lambda a, f: ONE / apply("sqrt", ONE - a * a),
    "acos": lambda a, f: -ONE / apply("sqrt", ONE - a * a),
    "atan": lambda a, f: ONE / (ONE + a * a),
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: ONE - f * f,
    "erf": lambda a, f: expression.number(2 / math.sqrt(math.pi)) * apply("exp", -a * a),
}
_SINGULAR = ("sqrt", "asin", "acos")
_SATURATING = ("exp", "atan", "tanh", "erf")  # finite even where their argument is not


def _chain(f: Node, changes: Vector) -> Node:
    """Return the change of `f`, given those of its operands."""
    a, b, da, db = f.args[0], f.args[-1], changes[0], changes[-1]
    match f.op:
        case "+":
            return da + db
        case "*":
            return da * b + a * db
        case "/" if db is ZERO:  # without f, so that a linear f has a slope free of u
            return da / b
        case "/":
            return apply("finite_or", (da - f * db) / b, f)
        case "pow":
            by_base = apply("finite_or", b * apply("pow", a, b - ONE) * da, f)
            return by_base + apply("finite_or", f * apply("log", a) * db, f)
        case "atan2":
            return apply("finite_or", (b * da - a * db) / (a * a + b * b), f)
        case "choose":
            return apply("choose", a, *changes[1:])
        case "min" | "max":
            return apply("choose", apply("<" if f.op == "min" else ">", a, b), da, db)
        case "finite_or":
            return apply("finite_or", da, b)
        case "mark" | "within" | "result":
            return da
        case "jn" | "yn":
            return HALF * (apply(f.op, a - ONE, b) - apply(f.op, a + ONE, b)) * db
    if f.op not in _SLOPES:  # a truth value, or what is constant between jumps
        return ZERO
    change = _SLOPES[f.op](a, f) * da
    if f.op in _SINGULAR or (f.op in _SATURATING and da.op != "number"):
        return apply("finite_or", change, f)
    return change


class Derivative:
    """The change of any graph, if the nodes in `seeds` change by their values and no others do.

    Integrals and diffusive fluxes change too if the seeds are `everywhere` in the domain, and not
    only at one point.
    """

    def __init__(self, seeds: Mapping[Node, Node], everywhere: bool = False) -> None:
        self._changes, self._is_everywhere = dict(seeds), everywhere
        self._kinds = expression.kinds_of(seeds) if all(seed.kinds for seed in seeds) else None
        if everywhere and self._kinds is not None:
            self._kinds |= integrals.HOLDERS

    def _is_known(self, node: Node) -> bool:
        is_apart = self._kinds is not None and self._kinds.isdisjoint(node.kinds)
        return is_apart or node in self._changes

    def __call__(self, root: Node) -> Node:
        """Return the change of `root`."""
        known = self._changes
        for node in integrals.holders_of([root]) if self._is_everywhere else ():
            known[node] = integrals.holding(node, self(node.value.of))
        for node in ordered([root], self._is_known):
            if not self._is_known(node):
                changes = tuple(known.get(arg, ZERO) for arg in node.args)
                is_still = all(change is ZERO for change in changes)
                known[node] = ZERO if is_still else _chain(node, changes)
        return known.get(root, ZERO)


def partial(root: Node, variable: Node) -> Node:
    """Return ∂`root`/∂`variable`."""
    return Derivative({variable: ONE})(root)


def along_axis(axis: int) -> Derivative:
    """Return ∂/∂x_axis, for graphs without `has_unknown_slope`."""
    return Derivative({symbol(Kind.X, axis=axis): ONE})


def has_unknown_slope(kind: Kind) -> bool:
    """Tell whether symbols of this kind vary in space in a way that no formula gives."""
    return kind is not Kind.X and Varies.SPACE in kind.varies


def slopes_of(f: Node) -> dict[Node, Node]:
    """Return ∂f/∂u for each symbol u of the solution that it reads."""
    read = (symbol(*s) for s in expression.symbols_of([f], Varies.SOLUTION))
    return {u: partial(f, u) for u in read}


def is_polynomial(f: Node, degree: int) -> bool:
    """Tell whether `f` has at most this degree in the solution."""
    nodes = ordered([f], lambda node: Varies.SOLUTION not in node.varies)
    if any(n.op == "choose" and Varies.SOLUTION in n.args[0].varies for n in nodes):
        return False
    slopes = slopes_of(f).values()
    return all(is_polynomial(slope, degree - 1) for slope in slopes) if degree else not slopes
