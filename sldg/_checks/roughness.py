"""Warning where white noise or a delta leaves an equation without a limit on finer grids."""

from typing import Any

import numpy as np

from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, expression
from sldg._expressions.deltas import Point, strengths
from sldg._expressions.expression import ZERO, Node, entries
from sldg._expressions.integrals import integrands_of
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._problem.component import Component
from sldg._problem.equation import Equation
from sldg._support.errors import ResolutionWarning, warn

_WELL_PECLET = 0.3  # r b / A, from which the rays are off by a per cent or so
_REMEDY = "State the grid with the results, or use a noise with a correlation length"


def _is_nonlinear(term: Node, kind: Kind) -> bool:
    """Tell whether the slope of `term` by some symbol of this kind depends on such a symbol."""
    read = (s for s in expression.symbols_of([term], Varies.SOLUTION) if s.kind is kind)
    has_jump = any(n.op == "choose" and kind in n.args[0].kinds for n in expression.ordered([term]))
    return has_jump or any(
        kind in calculus.partial(term, expression.symbol(*s)).kinds for s in read
    )


def _is_linear(its: Component, white: list[int]) -> bool:
    """Tell whether a component's equation is linear, and the `white` noises in it additive."""
    factors = [*entries(its.diffusion), *(its.noise[j] for j in white)]
    factors += entries(its.noise_flux[j] for j in white)
    read = expression.symbols_of(terms := [its.drift, *its.flux, *its.noise], Varies.SOLUTION)
    factors += [calculus.partial(term, expression.symbol(*s)) for term in terms for s in read]
    factors += [node.args[0] for node in expression.ordered(terms) if node.op == "choose"]
    return Varies.SOLUTION not in expression.variation(factors)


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
    if not forced or all(_is_linear(its, white) for its in components):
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


def warn_of_point_sinks(equation: Equation) -> None:
    """Warn of a delta whose strength reads the u that it makes infinite."""
    for c, its in enumerate(equation.components if equation.signature.dimension > 1 else ()):
        terms = (its.drift, *its.noise)
        if expression.are_zero(entries(its.diffusion)) or not expression.are_zero(its.flux):
            continue  # a flow that ends in the well can keep u smooth there
        read = [f for term in terms for f in strengths(term).items()]
        sources = {point for point, _ in read}
        read += [f for g in integrands_of(terms) for f in strengths(g).items() if f[0] in sources]
        for point, strength in read:
            if calculus.partial(strength, expression.solution(c)) is not ZERO:
                warn(
                    f"A term{equation.signature.of(c)} reads u at the point source {list(point)}. "
                    f"In {equation.signature.dimension}D that makes u infinite there, so the "
                    "result depends on the cells and does not converge. Spread the source over "
                    "its true radius, or cut a hole in the mesh and give it a Robin condition.",
                    ResolutionWarning,
                )
                return


def warn_of_injections(state: Snapshot, equation: Equation) -> None:
    """Warn of a source at a point from which the flow spreads, at a speed without bound."""
    for c, its in enumerate(equation.components if equation.signature.dimension > 1 else ()):
        velocity = [calculus.partial(f, expression.solution(c)) for f in its.flux]
        for point in strengths(its.drift) if any(b.axes for b in velocity) else ():
            h = float(state.scheme.space.widths(0)[state.scheme.space.locate([point])[0][0]])
            (far, A), (near, _) = (_outflow(state, its, velocity, point, r) for r in (h, h / 1e3))
            if near > 100 * far > 100 * _WELL_PECLET * A / h:
                warn(
                    f"The flow{equation.signature.of(c)} spreads from the point source "
                    f"{list(point)} at a speed without bound. No cells resolve that, and the flow "
                    "carries their error outwards in rays, however fine they are. Spread the "
                    "source and the flow's divergence over a few cells, or cut a hole in the mesh "
                    "and give it a Dirichlet condition.",
                    ResolutionWarning,
                )
                return


def _outflow(
    state: Snapshot, its: Component, velocity: list[Node], point: Point, radius: float
) -> tuple[float, float]:
    """Return the mean outward speed and the mean diffusion at some distance from a point."""
    axes = np.eye(len(point))
    directions = np.vstack([axes, -axes])
    values: dict[Kind | Symbol, Any] = {Kind.U: 1.0, Kind.GRADIENT: 0.0}
    values |= {Symbol(Kind.X, axis=a): x for a, x in enumerate((point + radius * directions).T)}
    with np.errstate(all="ignore"):
        found = state.vector([*velocity, its.diffusion[0][0]], values)
    found = np.nan_to_num(np.broadcast_to(found, (len(directions), len(point) + 1)), posinf=0)
    return float((found[:, :-1] * directions).sum(axis=1).mean()), float(found[:, -1].mean())
