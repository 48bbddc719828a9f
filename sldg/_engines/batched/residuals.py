"""Compiling implicit terms into `residual.c`."""

from collections.abc import Callable, Sequence

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import Held, Terms, facet_places
from sldg._expressions.expression import ONE, ZERO, Node, Vector, entries
from sldg._expressions.symbols import Symbol
from sldg._geometry.contract import Facets
from sldg._kernels.cells import Cells
from sldg._kernels.program import Compiler, Program


def on_facets(terms: Sequence[Terms]) -> dict[Facets, Vector]:
    """Return, for each facet and wall that has any, the terms of all components."""
    return {place: entries(its.at(place) for its in terms) for place in facet_places(terms)}


def residual_program(
    scheme: Scheme,
    lanes: int,
    first: int,
    terms: Sequence[Terms],
    tuning: Sequence[tuple[Node, Node]] = (),
    held: Callable[[Symbol], Held] | None = None,
    only_at_walls: bool = False,
) -> Program:
    """Compile the `terms` of the components from `first` on.

    `tuning` has, for each, the size of A relative to its preconditioner's and -∂ψ/∂u.
    """
    pairs = zip(terms, tuning or [(ZERO, ZERO)] * len(terms), strict=True)
    rows = [Terms()] * scheme.signature.components
    rows[first : first + len(terms)] = terms
    absent = (ZERO,) * max(len(its.transport) for its in terms)
    masses = [str(int(mass is ONE)) for mass in scheme.masses[first : first + len(terms)]]
    cells = Cells(scheme.space, scheme.implicit_rule, lanes)
    return Compiler(scheme, cells, held or scheme.step.held_while_solving).program(
        "_engines/batched/residual.c",
        entries(
            (*its.flux, its.source, *sizes, *(its.transport or absent)) for its, sizes in pairs
        ),
        macros={
            "FIRST": first,
            "COUNT": len(terms),
            "ONLY_AT_WALLS": int(only_at_walls),
            "HAS_TRANSPORT": int(bool(absent)),
            "UNIT_MASSES": f"{{{', '.join(masses)}}}",
        },
        facets=on_facets(rows),
    )
