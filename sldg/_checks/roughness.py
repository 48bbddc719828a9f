"""Warning where white noise leaves an equation without a limit on finer grids."""

from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Node, entries
from sldg._expressions.integrals import components_read, fluxes_of
from sldg._expressions.symbols import Kind, Varies
from sldg._problem.component import Component
from sldg._problem.equation import Equation
from sldg._support.errors import ResolutionWarning, warn

_REMEDY = "State the grid with the results, or use a noise with a correlation length"


def _is_nonlinear(term: Node, kind: Kind) -> bool:
    """Tell whether the slope of `term` by some symbol of this kind depends on such a symbol."""
    read = (s for s in expression.symbols_of([term], Varies.SOLUTION) if s.kind is kind)
    has_jump = any(n.op == "choose" and kind in n.args[0].kinds for n in expression.ordered([term]))
    return has_jump or any(
        kind in calculus.partial(term, expression.symbol(*s)).kinds for s in read
    )


def _is_linear(its: Component, white: list[int], fixed: frozenset[int]) -> bool:
    """Tell whether a component's equation is linear, and the `white` noises in it additive."""
    factors = [*entries(its.conductivity), *(its.noise[j] for j in white)]
    factors += entries(its.noise_flux[j] for j in white)
    read = expression.symbols_of(terms := [its.drift, *its.flux, *its.noise], Varies.SOLUTION)
    factors += [calculus.partial(term, expression.symbol(*s)) for term in terms for s in read]
    factors += [node.args[0] for node in expression.ordered(terms) if node.op == "choose"]
    fluxes = [f.value.of for f in fluxes_of(factors)]
    return Varies.SOLUTION not in expression.variation(factors) and components_read(fluxes) <= fixed


def _is_smoothed(equation: Equation, its: Component, white: list[int]) -> bool:
    """Tell whether a fourth derivative, or a wave equation in 1D, makes the solution a function."""
    d, partners = equation.signature.dimension, [equation.components[e] for e in its.cross]
    in_a_flux = not expression.are_zero(entries(its.noise_flux[j] for j in white))
    if any(e in equation.algebraic and equation.components[e].cross for e in its.cross):
        return d + 2 * in_a_flux < 4
    return d == 1 and not in_a_flux and any(not other.cross for other in partners)


def warn_if_too_rough(equation: Equation) -> None:
    """Warn of a Stratonovich correction or a nonlinearity that depends on the grid."""
    signature, components = equation.signature, equation.components
    white = [j for j, is_white in enumerate(signature.white_noises) if is_white]
    forced = [its for its in components if any(map(its.is_forced_by, white))]
    read = expression.symbols_of(its.drift for its in components)
    if any(s.kind is Kind.Q and s.component in white for s in read):
        warn(
            "With WhiteNoise, the Stratonovich correction grows as 1 / (the cell's volume), so the "
            f"results depend on the grid and do not converge. {_REMEDY} or Itô's calculus.",
            ResolutionWarning,
        )
    if not forced or all(_is_linear(its, white, equation.fixed) for its in components):
        return
    if all(_is_smoothed(equation, its, white) for its in forced):
        return
    if signature.dimension > 1:
        cause = f"in {signature.dimension}D the solution is not a function"
    elif not expression.are_zero(its.noise_flux[j][0] for its in forced for j in white):
        cause = "in a noise_flux the solution is not a function"
    elif any(_is_nonlinear(its.drift, Kind.GRADIENT) for its in forced):
        cause = "its gradient is not a function"
    elif any(its.diffusion[0][0] is ZERO for its in forced):
        cause = "without diffusion the solution is not a function"
    elif any(Kind.U in its.diffusion[0][0].kinds for its in forced):
        warn(
            "With WhiteNoise, a diffusion that reads u meets a solution so rough that the "
            "one-sided fluxes carry mass one way. That error depends on the degree, and does not "
            f"vanish as the grid is refined. {_REMEDY}.",
            ResolutionWarning,
        )
        return
    else:
        return
    warn(
        f"With WhiteNoise, {cause}, so nonlinear or multiplicative terms depend on the grid and "
        f"do not converge as it is refined, unless the equation is renormalised. {_REMEDY}.",
        ResolutionWarning,
    )
