"""How each noise's coefficient responds to the noises, and whether those responses commute."""

import itertools
from collections.abc import Sequence

from sldg._expressions import calculus, expression
from sldg._expressions.expression import ONE, ZERO, Node, entries, gradient, solution, symbol
from sldg._expressions.identities import Expander
from sldg._expressions.symbols import Kind, Varies
from sldg._problem.equation import Equation
from sldg._problem.responses import why_not_pointwise


def gradients_in_the_noise(equation: Equation) -> list[Node]:
    """Return the entries of ∇u that any g reads."""
    read = expression.symbols_of(entries(c.noise for c in equation.components), Varies.SOLUTION)
    return [symbol(*s) for s in read if s.kind is Kind.GRADIENT]


def require_no_levy_areas(equation: Equation) -> None:
    """Refuse an equation whose Milstein term needs more of the noises than their increments.

    At each point only the noises at that point act on g(u), so the modes of one noise commute.
    """
    signature, slopes = equation.signature, gradients_in_the_noise(equation)
    noises = range(len(signature.uniform_noises))
    _require_passive_fluxes(equation)
    if reason := why_not_pointwise(equation.components, signature):
        raise ValueError(
            f"Milstein's correction is incomplete, since {reason}. Use IMEXEulerIntegrator or "
            "IMEXTrapezoidalIntegrator."
        )
    for c, j in itertools.product({v.value.component for v in slopes}, noises):
        g = equation.components[c].noise[j]
        if g is not ZERO and (not signature.uniform_noises[j] or Kind.W in g.kinds):
            raise ValueError(
                "Milstein's correction is incomplete for a noise_coefficient that reads s.grad_u "
                "with a noise that varies in space: the modes do not commute, so it needs their "
                "gradients and Lévy areas. Use BrownianMotion, or IMEXEulerIntegrator."
            )
    responses = [_response(equation, j, slopes) for j in noises] if len(noises) > 1 else []
    expander = Expander()
    for i, j in itertools.combinations(noises, 2):
        for c, its in enumerate(equation.components):
            if not expander.are_equal(responses[i](its.noise[j]), responses[j](its.noise[i])):
                raise ValueError(
                    "Milstein's correction needs Lévy areas unless the noises commute, and noises "
                    f"{i} and {j} could not be shown to, in noise_coefficient{signature.of(c)}. "
                    "Use IMEXEulerIntegrator. Noises commute if all are additive, or each is a "
                    "multiple of one g(u), or each acts on a component of its own."
                )


def _require_passive_fluxes(equation: Equation) -> None:
    read = expression.symbols_of(entries(c.noise for c in equation.components), Varies.SOLUTION)
    for c, its in enumerate(equation.components):
        sigma = entries(its.noise_flux)
        is_felt = not expression.are_zero(sigma) and any(s.component == c for s in read)
        if is_felt or expression.kinds_of(sigma) & {Kind.U, Kind.W, Kind.B}:
            raise ValueError(
                f"Milstein's correction is incomplete for the noise_flux{equation.signature.of(c)}"
                ", unless all the noise that it meets is additive. Use IMEXTrapezoidalIntegrator."
            )


def _response(equation: Equation, j: int, slopes: Sequence[Node]) -> calculus.Derivative:
    """Return d/dW_j. Second derivatives of u are symbols that nothing evaluates."""
    g, d = equation.noise_column(j), equation.signature.dimension
    seeds = {equation.signature.noise(j): ONE} | {solution(c): its for c, its in enumerate(g)}
    for v in slopes:
        a = v.value.axis
        along = {symbol(Kind.X, axis=a): ONE}
        for c in range(len(g)):
            along[solution(c)] = gradient(c, d)[a]
            for b, entry in enumerate(gradient(c, d)):
                along[entry] = symbol(Kind.OPPOSITE, c, *sorted((a, b)))
        seeds[v] = calculus.Derivative(along)(g[v.value.component])
    return calculus.Derivative(seeds, everywhere=True)
