"""Where a noise's response to the noises is no plain term: for a delta, an integral or a solve.

Milstein's and Stratonovich's corrections both need that response, dg/dW.
"""

from collections.abc import Sequence

from sldg._expressions import expression, integrals
from sldg._expressions.expression import entries
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind
from sldg._problem import coupling
from sldg._problem.component import Component


def why_not_pointwise(components: Sequence[Component], signature: Signature) -> str | None:
    """Return the reason if dg/dW is not a function of the state at a point and of integrals."""
    g = entries(its.noise for its in components)
    sigma = entries(entries(its.noise_flux) for its in components)
    pointed = {
        c for c, its in enumerate(components) if Kind.DELTA in expression.kinds_of(its.noise)
    }
    if pointed & integrals.components_read([*g, *sigma]):
        return "a noise acts through s.delta on a component that a noise's coefficient reads"
    if _reads_a_follower(components, signature):
        return (
            "a noise's coefficient reads an algebraic component or a diffusive flux that a noise "
            "moves, which responds to that noise at all points"
        )
    integrands = integrals.integrands_of([*g, *sigma])
    read, kinds = integrals.components_read(integrands), expression.kinds_of(integrands)
    noises = range(len(signature.uniform_noises))
    felt = [j for j in noises if any(components[c].is_forced_by(j) for c in read)]
    if not felt and not kinds & {Kind.W, Kind.B}:
        return None
    if Kind.W in kinds or not all(signature.uniform_noises[j] for j in felt):
        return (
            "a noise's coefficient reads s.integral of what a noise moves that varies in space, "
            "which needs the covariance of that noise between all points"
        )
    if Kind.GRADIENT in kinds | expression.kinds_of(g) or not expression.are_zero(sigma):
        return "a noise's coefficient reads s.integral of the solution, beside ∇u or a noise_flux"
    return None


def _reads_a_follower(components: Sequence[Component], signature: Signature) -> bool:
    """Tell whether a noise term reads an algebraic component or a flux that the noises move."""
    nodes = [f for its in components for f in (*its.noise, *entries(its.noise_flux))]
    noises, algebraic = (
        range(len(signature.white_noises)),
        coupling.algebraic_components(components),
    )
    forced = (c for c, its in enumerate(components) if any(map(its.is_forced_by, noises)))
    moved = coupling.followers(components, algebraic, forced, {Kind.W, Kind.B})
    fluxes = [s.of for s in integrals.symbols_within(nodes) if s.kind is Kind.FLUX]
    read = integrals.components_read(nodes) & algebraic | integrals.components_read(fluxes)
    return bool(read & moved or expression.kinds_of(fluxes) & {Kind.W, Kind.B})
