"""Where a delta or an integral keeps a noise's response to the noises from being a plain term.

Milstein's and Stratonovich's corrections both need that response, dg/dW.
"""

from collections.abc import Sequence

from sldg._expressions import expression, integrals
from sldg._expressions.expression import entries
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind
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
