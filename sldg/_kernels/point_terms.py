"""The terms with a delta, which act on a few cells and so stay out of the loop over all.

Each cell that touches a point evaluates the strength with its own value of u there. The strength
is then a value of the sample, which reads `SAMPLED` symbols in place of fields and noises.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._expressions import deltas, expression
from sldg._expressions.deltas import Point
from sldg._expressions.expression import Node, symbol
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.contract import Points
from sldg._support import native
from sldg._support.arrays import Floats

SOURCES = {Kind.W: 0, Kind.DW: 1, Kind.SHIFT: 2, Kind.Z: 3, None: 4}  # as in program.h
_OF_FIELDS = 5


class PointTerm(NamedTuple):
    """The moments `strength` × `basis` that an output has in one cell."""

    output: int
    cell: int
    basis: Floats
    strength: Node


def point_terms(scheme: Scheme, outputs: Sequence[Node]) -> list[PointTerm]:
    """Return the parts of `outputs` that have a delta."""
    terms = []
    for i, output in enumerate(outputs):
        for point, strength in deltas.strengths(output).items():
            cells, bases = scheme.space.touching(point)
            strength = deltas.at_point(strength, point)
            read = [s for s in expression.symbols_of([strength]) if Varies.SPACE in s.kind.varies]
            for place, (cell, basis) in enumerate(zip(cells.tolist(), bases, strict=True)):
                values = {symbol(*s): _sampled(scheme, s, point, place) for s in read}
                own = expression.substitute(strength, values)
                terms.append(PointTerm(i, cell, basis / cells.size, own))
    return terms


def _sampled(scheme: Scheme, s: Symbol, point: Point, place: int) -> Node:
    """Return a symbol's value at a point, in the cell at this `place` among those that touch it."""
    if s.kind is Kind.Q:
        points = Points(list(np.array(point)[:, None]))
        return expression.number(scheme.noises[s.component].variance(points)[0])
    return symbol(Kind.SAMPLED, of=(s, point, place * (s.kind is Kind.U)))


def gathering(scheme: Scheme, sampled: Node) -> native.Struct:
    """Return the C struct that computes a `SAMPLED` symbol as a weighted sum."""
    s, point, place = sampled.value.of
    if s.kind is Kind.U:
        cells, bases = scheme.space.touching(point)
        source = _OF_FIELDS + s.field * scheme.signature.components + s.component
        first, weights = cells[place] * scheme.space.shape[1], bases[place]
    else:
        source, first = SOURCES[s.kind], scheme.columns_of(s).start
        weights = scheme.modes_of(s).at(np.array(point))
    weights = np.array(weights, dtype=float)
    return native.Struct(
        "gathering", source=source, first=first, count=weights.size, weights=weights
    )
