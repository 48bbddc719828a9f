"""Warning of data that are finer than the steps or the cells, where no average can replace them."""

from collections.abc import Iterator, Sequence

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._expressions import expression, switches
from sldg._expressions.expression import ONE, RING, TIME, ZERO, Node, apply, number, symbol
from sldg._expressions.switches import is_given
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.contract import Place
from sldg._planning.integrand import Integrand, too_fine
from sldg._problem.equation import Equation
from sldg._support.errors import ResolutionWarning, warn

_TOLERANCE = 0.1  # of the integral
_OF_MEANS = 0.02  # the same, for a term that is not linear in its averaged data
_RESISTANCE = 1.25  # the factor by which that of layers may be off
_FLOOR = 1e-6  # of the largest A, so that a zero has a finite resistance


def warn_of_skipped_data(scheme: Scheme, equation: Equation) -> None:
    """Warn of the first term whose values between the scheme's points would change the result."""
    for message in (*scheme.doubts, *_misread_terms(scheme, equation), *_layers(scheme, equation)):
        warn(message, ResolutionWarning)
        return


def _typical(node: Node, scheme: Scheme, for_zero: float = 0) -> Node:
    """Return a function of x and t, with the mean of the start for u and zero for the rest."""
    means = scheme.typical_start[..., 0].mean(axis=1)
    values = {
        symbol(*s): number(means[s.component] or for_zero) if s.kind is Kind.U else ZERO
        for s in expression.symbols_of([node])
        if s.kind not in (Kind.X, Kind.T)
    }
    return expression.substitute(node, values)


def _has_data(node: Node) -> bool:
    return any(switch.op == "search" for switch in switches.switches_of(node))


def _suspects(name: str, nodes: Sequence[Node]) -> Iterator[Node]:
    """Yield the squares of the data in a noise, and any term whose data also read u or ξ."""
    if name.startswith("noise"):
        yield from (
            f * f for f in expression.ordered(nodes, is_given) if is_given(f) and _has_data(f)
        )
    for root in nodes:
        lookups = (n for n in expression.ordered([root]) if n.op == "take" and not is_given(n))
        if any(map(_has_data, lookups)):
            yield root


def _misread_terms(scheme: Scheme, equation: Equation) -> Iterator[str]:
    for name, side, nodes in equation.terms():
        for node in () if name.startswith(("initial", "exact")) else _suspects(name, nodes):
            yield from _misread(name, _typical(node, scheme), scheme, side)
        for node in () if name.startswith(("initial", "exact", "noise")) else nodes:
            if _is_nonlinear_in_data(node):
                yield from _misaveraged(name, node, scheme, side)


def _is_nonlinear_in_data(root: Node) -> bool:
    """Tell whether data and u, or a random number, meet in other than a sum or a product."""

    def is_end(node: Node) -> bool:
        return is_given(node) or node.op not in RING

    ends = filter(is_end, expression.ordered([root], is_end))
    return any(not is_given(node) and node.op != "take" and _has_data(node) for node in ends)


def _misaveraged(name: str, node: Node, scheme: Scheme, side: Place) -> Iterator[str]:
    """Compare a term's means at a fixed u with those that it has with its data averaged."""
    pairs = (
        tuple(_typical(f, scheme, for_zero) for f in (node, scheme.averaged.get(node, node)))
        for for_zero in (0, 0.618)
    )
    for pair in dict.fromkeys(pairs):
        part, read = (Integrand(f, scheme, side, 0) for f in pair)
        is_timed = name.startswith(("diffusion", "convective_flux"))
        fine = [
            v for v in part.variables if part.most_breaks(v) > 1 and (v is TIME or not is_timed)
        ]
        if not fine or not part.is_affordable:
            continue
        sampled = [v for v in fine if v in read.variables and read.most_breaks(v)]
        with np.errstate(all="ignore"):
            error = part.error(sampled, scheme.explicit_rule, read.node)
        if error > _OF_MEANS:
            reason = f"it is not linear in its data, and its integral is off by {error:.0%}"
            yield too_fine(name, part, fine[0], reason)


def _misread(name: str, node: Node, scheme: Scheme, side: Place) -> Iterator[str]:
    part = Integrand(node, scheme, side, 0)
    for v in (v for v in part.variables if part.most_breaks(v)):
        error = part.error([v], scheme.explicit_rule) if part.is_affordable else np.nan
        if error > _TOLERANCE:
            what = "variance" if name.startswith("noise") else "integral"
            yield too_fine(name, part, v, f"its {what} is off by {error:.0%}")


def _layers(scheme: Scheme, equation: Equation) -> Iterator[str]:
    """Layers within a cell conduct like their harmonic mean, which no quadrature of A gives."""
    for c, its in enumerate(equation.components):
        for a, row in enumerate(its.diffusion):
            x, A = symbol(Kind.X, axis=a), row[a]
            if not any(s.axes == {a} and s.varies == Varies.SPACE for s in switches.switches_of(A)):
                continue
            A = expression.substitute(
                _typical(A, scheme), {TIME: number(scheme.times.final_time / 2)}
            )
            part = Integrand(A, scheme, None, 0)
            if x not in part.variables or not part.most_breaks(x) or not part.is_affordable:
                continue
            if not (floor := _FLOOR * part.exact.most) > 0:
                continue
            inverse = Integrand(ONE / apply("max", A, number(floor)), scheme, None, 0)
            seen = np.maximum(part.sampled_means([x], scheme.implicit_rule), floor)
            ratio = part.integral(1 / seen) / part.integral(inverse.exact.means)
            if not 1 / _RESISTANCE < ratio < _RESISTANCE and part.most_breaks(x, only_jumps=True):
                reason = f"the cells have {ratio:.2g} times the resistance ∫ dx / A of its layers"
                yield too_fine(f"diffusion{equation.signature.of(c)}", part, x, reason)
