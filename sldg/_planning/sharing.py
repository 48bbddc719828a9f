"""Sharing a point source on an interface between the materials that meet there.

An equal share in a poor conductor could leave its cell only by a spike of the size h / A. The exact
solution sends the source into each material as that conducts.
"""

from dataclasses import replace

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._expressions import deltas, expression
from sldg._expressions.deltas import Point
from sldg._expressions.evaluation import evaluate
from sldg._expressions.expression import Node, number
from sldg._expressions.symbols import Kind
from sldg._geometry.contract import TOUCHING, Space
from sldg._problem.component import Component
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats

_NUDGE = 1e3 * TOUCHING  # of the way to a cell's centre
_CONTRAST = 1.5  # between the A of two cells, below which they share equally


def with_shared_sources(scheme: Scheme, equation: Equation) -> Equation:
    """Return `equation` with each delta on a jump of A split into one just inside each cell."""
    return replace(equation, components=tuple(_shared(scheme, its) for its in equation.components))


def _shared(scheme: Scheme, its: Component) -> Component:
    trace = expression.total(row[a] for a, row in enumerate(its.diffusion))
    points = deltas.points_of([its.drift, *its.noise]) if trace.axes else []
    if not points:
        return its
    centres, split = scheme.space.centres(), {}
    for point in points:
        if (cells := scheme.space.touching(point)[0]).size < 2:
            continue
        inside = _nudged(scheme.space, point, centres[cells])
        if (A := _values(trace, inside)).max() > _CONTRAST * A.min() >= 0:
            split[point] = expression.total(
                number(share) * deltas.delta(tuple(x))
                for share, x in zip((A / A.sum()).tolist(), inside.tolist(), strict=True)
            )

    def changed(term: Node) -> Node:
        return deltas.without_deltas(term) + expression.total(
            deltas.at_point(strength, point) * split.get(point, deltas.delta(point))
            for point, strength in deltas.strengths(term).items()
        )

    if not split:
        return its
    return replace(its, drift=changed(its.drift), noise=tuple(map(changed, its.noise)))


def _nudged(space: Space, point: Point, centres: Floats) -> Floats:
    """Return the point moved a little towards each centre, across a periodic boundary at need."""
    periods = np.array(list(map(np.ptp, space.lattice())))
    images = point + periods * space.periodic * np.round((centres - point) / periods)
    return np.asarray(images + _NUDGE * (centres - images))


def _values(A: Node, points: Floats) -> Floats:
    """Return A at some points, for u = 1 and with the random numbers at zero."""
    with np.errstate(all="ignore"):
        found = evaluate(
            A, lambda s: points[:, s.axis] if s.kind is Kind.X else float(s.kind is Kind.U)
        )
    return np.nan_to_num(np.broadcast_to(found, len(points)), posinf=0)
