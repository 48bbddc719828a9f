"""Compiling implicit terms into `residual.c`."""

from collections.abc import Callable, Iterable, Sequence

from sldg._discretisation.implicit import Implicit
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import Held, Terms, facet_places
from sldg._expressions.deltas import delta
from sldg._expressions.expression import ONE, ZERO, Node, Vector, entries, number, solution
from sldg._expressions.symbols import Symbol
from sldg._geometry.contract import Facets
from sldg._kernels.cells import Cells
from sldg._kernels.program import Compiler, Program
from sldg._support.arrays import aligned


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
    is_centred: bool = False,
) -> Program:
    """Compile the `terms` of the components from `first` on.

    `tuning` has, for each, the size of A relative to its preconditioner's and -∂ψ/∂u. If the
    residual `is_centred`, that of a component which floats loses its mean.
    """
    pairs = zip(terms, tuning or [(ZERO, ZERO)] * len(terms), strict=True)
    rows = [Terms()] * scheme.signature.components
    rows[first : first + len(terms)] = terms
    absent = (ZERO,) * max(len(its.transport) for its in terms)
    cells = Cells(scheme.space, scheme.implicit_rule, lanes)
    own = range(first, first + len(terms))
    floats = [is_centred and scheme.step.implicit[c].floats for c in own]
    fixed = scheme.step.fixed.difference(own)
    program = Compiler(scheme, cells, held or scheme.step.held_while_solving, fixed).program(
        "_engines/batched/residual.c",
        entries(
            (*its.flux, its.source, *sizes, *(its.transport or absent)) for its, sizes in pairs
        ),
        macros={
            "FIRST": first,
            "COUNT": len(terms),
            "ONLY_AT_WALLS": int(only_at_walls),
            "HAS_TRANSPORT": int(bool(absent)),
            "UNIT_MASSES": c_flags(mass is ONE for mass in scheme.masses[own.start : own.stop]),
            "FLOATING": c_flags(floats),
        },
        facets=on_facets(rows),
    )
    program.struct.set(dropped=aligned(len(terms), lanes))
    return program


def c_flags(flags: Iterable[bool]) -> str:
    """Return the initialiser of a C array of 0 and 1."""
    return f"{{{', '.join(str(int(flag)) for flag in flags)}}}"


def pin(scheme: Scheme, part: Implicit) -> Terms:
    """Return a term of rank one that makes the matrix of a row regular, if that `floats`.

    For a right side of mean zero, the solution is still one of the row's own.
    """
    if not part.floats:
        return Terms()
    space = scheme.space
    point, volume = tuple(space.centres()[0].tolist()), number(space.volumes.sum())
    return Terms(-volume / part.weight * solution(part.component) * delta(point))
