"""What each term may depend on."""

from collections.abc import Iterable

from sldg._expressions import deltas, expression, integrals
from sldg._expressions.expression import Node
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind

_NAMES = {
    Kind.X: "x",
    Kind.T: "t",
    Kind.U: "u",
    Kind.GRADIENT: "grad_u",
    Kind.W: "W",
    Kind.B: "W",
    Kind.XI: "xi",
    Kind.Z: "Z",
    Kind.DELTA: "delta",
    Kind.FLUX: "diffusive_flux",
}
_GIVEN = ("x", "t", "W", "xi", "Z")
_ANY = ("x", "t", "u", "grad_u", "W", "xi", "Z", "delta", "diffusive_flux")
_VALUES = (*_GIVEN, "u", "diffusive_flux")
_READABLE = {  # at a point, and under an integral
    "initial": ((*_GIVEN, "delta"),) * 2,
    "exact": (_GIVEN, (*_GIVEN, "delta")),
    "storage_coefficient": (("x", "xi", "Z"), ("x",)),
    **dict.fromkeys(("diffusion", "cross_diffusion", "convective_flux"), (_VALUES, _ANY)),
    "noise_flux": ((*_GIVEN, "u"), _ANY),
    "boundary_conditions": (_VALUES, _ANY),
    "Dirichlet": (_GIVEN, (*_GIVEN, "u", "delta")),
}


def require_readable(name: str, term: str, nodes: Iterable[Node], signature: Signature) -> None:
    """Refuse what a `term` of this kind may not read. Messages call it by its `name`."""
    nodes = list(nodes)
    integrands = integrals.integrands_of(nodes)
    if Kind.NORMAL in expression.kinds_of(integrands):
        raise ValueError(f"{name} has s.normal under s.integral, which is over the domain.")
    for roots, readable in zip((nodes, integrands), _READABLE.get(term, (_ANY, _ANY)), strict=True):
        read = {_NAMES[kind] for kind in expression.kinds_of(roots) if kind in _NAMES}
        if wrong := sorted(read - set(readable)):
            allowed = ", ".join(f"s.{its}" for its in readable)
            where = " under s.integral" * (roots is integrands)
            remedy = " A wall that reads u is Neumann or Robin." * (term == "Dirichlet")
            raise ValueError(
                f"{name} may not depend on s.{wrong[0]}{where}. Write it with {allowed}.{remedy}"
            )
        for root in roots:
            _require_point_values(name, root, signature)


def _require_point_values(name: str, root: Node, signature: Signature) -> None:
    """Refuse a factor of a delta that has no value at a point."""
    try:
        read = expression.symbols_of(deltas.strengths(root).values())
    except ValueError as error:
        raise ValueError(f"In {name}: {error}") from None
    if slopes := [_NAMES[s.kind] for s in read if s.kind in (Kind.GRADIENT, Kind.FLUX)]:
        raise ValueError(
            f"{name} multiplies s.delta by s.{slopes[0]}, which jumps or has a pole at a point "
            "source. For a sensor, take s.integral of the gradient times a narrow function."
        )
    if any(s.kind is Kind.W and signature.white_noises[s.component] for s in read):
        raise ValueError(
            f"{name} multiplies s.delta by s.W of a WhiteNoise, which has no value at a point. "
            "List a BrownianMotion beside it, and read that."
        )
