"""The L² projection P, the Gauss-Radau projection P⁻ and nodal interpolation onto Q^r."""

import numpy as np

from sldg._discretisation.rules import gauss_rule, lobatto_rule
from sldg._discretisation.space import Space, on_each_axis
from sldg._model.basis import legendre
from sldg._model.evaluation import Evaluator, Values
from sldg._model.expression import Node
from sldg._model.symbols import Kind
from sldg._support.arrays import Floats

PROJECTIONS = ("radau", "l2")

# Initial data are integrated far more finely than the terms, so the projection is all but exact.
_EXTRA_POINTS = 6
_POINTS_AT_ONCE = 1 << 21


def _rule(kind: str, degree: int) -> tuple[Floats, Floats]:
    """Return points of [0, 1], and the matrix from a function's values there to its projection."""
    points, _, moments = (
        lobatto_rule(degree) if kind == "nodal" else gauss_rule(degree, degree + _EXTRA_POINTS)
    )
    if kind != "radau":
        return points, moments
    # P⁻ keeps the moments below degree r, and spends the last coefficient on the right end value.
    end = legendre(degree, np.ones(1))[0]
    matrix = np.pad(moments, ((0, 0), (0, 1)))
    matrix[-1] = np.append(-end[:-1] @ moments[:-1], 1) / end[-1]
    return np.append(points, 1.0), matrix


def project(space: Space, kind: str, function: Node, values: Values) -> Floats:
    """Project a `function` of x whose other symbols have the given `values`."""
    points, matrix = _rule(kind, space.degree)
    x, evaluator = space.coordinates(points), Evaluator([function])
    whole = x[0]
    d, cells = space.grid.dimension, space.grid.cells
    result = np.empty((*cells, *[space.degree + 1] * d))
    rows = max(1, _POINTS_AT_ONCE * cells[0] // (space.shape[0] * points.size**d))
    for first in range(0, cells[0], rows):
        part = result[first : first + rows]
        x[0] = whole[first : first + rows]
        (f,) = evaluator(lambda s: x[s.axis] if s.kind is Kind.X else values(s))
        with np.errstate(all="ignore"):
            part[...] = on_each_axis(
                matrix, np.broadcast_to(f, part.shape[:d] + points.shape * d), d
            )
    return result.reshape(space.shape)
