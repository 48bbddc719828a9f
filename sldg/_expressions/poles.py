"""The poles that terms have in the solution, and the test for a state that lies beyond one.

A pole is a zero of a factor of a denominator, at which that factor changes its sign and the term
grows at least as 1 / distance. So the zero of exp(u) - 1 is none in u / (exp(u) - 1).
"""

from collections.abc import Callable, Mapping

import numpy as np

from sldg._expressions import expression
from sldg._expressions.evaluation import Values, evaluate
from sldg._expressions.expression import ZERO, Node, apply, number
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._support.arrays import Flags, Floats

_REACHES = np.geomspace(1e-200, 1e200, 1601)[:, None]  # at which to look for a change of sign
_BISECTIONS = 80
_CLOSER = 1.7  # the ratio between the distances at which the growth is measured
_GENERIC = number(0.618)  # weighs two branches so that they do not cancel


def _reads_u(node: Node) -> bool:
    return Varies.SOLUTION in node.varies


def divisors(node: Node) -> list[Node]:
    """List the factors of what this one operation divides by, if they read u but not ∇u."""
    if node.op == "/":
        stack = [node.args[1]]
    elif node.op == "pow" and not (node.args[1].op == "number" and node.args[1].value >= 0):
        stack = [node.args[0]]
    else:
        stack = [apply("cos", *node.args)] if node.op == "tan" else []
    found: dict[Node, None] = {}
    while stack:
        if (factor := stack.pop()).op == "*":
            stack += dict.fromkeys(factor.args)
        elif factor.op in ("/", "pow", "sqrt", "fabs"):
            stack.append(factor.args[0])
        elif Kind.U in factor.kinds and not factor.kinds & {Kind.GRADIENT, Kind.OPPOSITE}:
            found[factor] = None
    return list(found)


def candidates(term: Node) -> list[Node]:
    """List the `divisors` of all operations of `term`."""
    nodes = expression.ordered([term], lambda node: not _reads_u(node))
    return list(dict.fromkeys(factor for node in nodes for factor in divisors(node)))


def beyond(term: Node, has_crossed: Mapping[Node, Node]) -> Node:
    """Return a count of the poles of `term` that the state has passed, zero if there are none.

    `has_crossed` is a truth value for each divisor with a pole. A pole does not count in a branch
    that is not taken, or where its factor is zero.
    """
    counts: dict[Node, Node] = {}

    def unless_zero(factor: Node, count: Node) -> Node:
        is_switch = factor.kinds and count is not ZERO
        return count * apply("!=", factor, ZERO) if is_switch else count

    for node in expression.ordered([term], lambda node: not _reads_u(node)):
        inner = [counts.get(arg, ZERO) for arg in node.args]
        own = expression.total(has_crossed.get(factor, ZERO) for factor in divisors(node))
        if node.op == "choose":
            counts[node] = apply("choose", node.args[0], *inner[1:])
        elif node.op == "*":
            counts[node] = expression.total(map(unless_zero, node.args[::-1], inner))
        elif node.op == "/":
            counts[node] = inner[0] + unless_zero(node.args[0], own + inner[1])
        else:
            counts[node] = expression.total([own, *inner])
    return counts[term]


def has_pole(term: Node, divisor: Node, probes: Values) -> bool:
    """Tell whether `term` has a pole at the zeros of `divisor` that are nearest to some states.

    `probes` gives each symbol a row of values, one for each state.
    """
    with np.errstate(all="ignore"):
        return any(
            _has_pole_along(s, term, divisor, probes)
            for s in expression.symbols_of([divisor], Varies.SOLUTION)
        )


def _has_pole_along(s: Symbol, term: Node, divisor: Node, probes: Values) -> bool:
    def along(node: Node) -> Callable[[Floats], Floats]:
        node = _switched_on(node, s)
        return lambda u: evaluate(node, lambda other: u if other == s else probes(other)) + 0 * u

    start, verdicts = probes(s), []
    for direction in (1, -1):
        zero = _nearest_zero(along(divisor), start, direction)
        if (is_found := np.isfinite(zero) & (zero != start)).any():
            verdicts.append(_blows_up(along(term), zero, start)[is_found].any())
    return bool(verdicts) and all(verdicts)


def _switched_on(root: Node, s: Symbol) -> Node:
    """Take both branches of each condition that does not read `s`: either may come to hold."""

    def rule(_: Node, node: Node) -> Node:
        if node.op == "choose" and s not in expression.symbols_of(node.args[:1]):
            return node.args[1] + _GENERIC * node.args[2]
        return node

    return expression.rewrite(root, rule)


def _nearest_zero(f: Callable[[Floats], Floats], start: Floats, direction: int) -> Floats:
    """Return where `f` first changes its sign in a `direction` from each start, or else NaN."""
    around_zero = np.vstack([-_REACHES, _REACHES]) + 0 * start
    ahead = np.maximum(np.vstack([direction * start + _REACHES, around_zero]), direction * start)
    u = direction * np.sort(ahead, axis=0)
    side, columns = np.sign(f(start)), np.arange(start.size)
    has_changed = side * f(u) < 0
    first = has_changed.argmax(axis=0)
    near, far = u[first - 1, columns], u[first, columns]
    for _ in range(_BISECTIONS):
        middle = near / 2 + far / 2
        is_far = side * f(middle) < 0
        near, far = np.where(is_far, near, middle), np.where(is_far, middle, far)
    return np.where(has_changed.any(axis=0), far, np.nan)


def _blows_up(f: Callable[[Floats], Floats], zero: Floats, start: Floats) -> Flags:
    """Tell whether `f` follows a power of the distance to `zero`, of -1 or below.

    Differences leave out its regular part, and round-off follows no power.
    """
    nearest = np.maximum(1e-7 * np.abs(zero), 1e-12 * np.abs(start - zero))
    u = zero + np.sign(start - zero) * nearest * _CLOSER ** np.arange(8)[:, None]
    changes = np.diff(f(u), axis=0)
    powers = np.log(changes[:-1] / changes[1:]) / np.log(_CLOSER)
    return (powers.min(axis=0) > 0.9) & (np.ptp(powers, axis=0) < 0.1)
