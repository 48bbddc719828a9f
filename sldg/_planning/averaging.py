"""Exact means of a function of x and t over the steps, and its exact moments in the cells.

The integrals are split at the function's breaks, so data keep their integral however fine they are.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sldg._data import interpolation
from sldg._data.interpolation import Knots
from sldg._expressions.evaluation import Evaluator
from sldg._expressions.expression import TIME, ZERO, Node, as_is, symbol
from sldg._expressions.table import Table
from sldg._geometry.basis import gauss, legendre, on_each_axis, points_in_cells
from sldg._geometry.rules import Rule, gauss_rule
from sldg._support.arrays import Floats

_POINTS_AT_ONCE = 1 << 20
_FEW_PIECES = 256  # on an axis, which can afford more points than the data alone need


class Axis(NamedTuple):
    """A quadrature along t or one coordinate."""

    points: Floats
    matrix: sparse.csr_array
    """The map from values at the points to the Legendre coefficients of each interval in turn."""
    edges: Floats
    coordinates: Mapping[Node, Floats] = {}
    """On a mesh, one axis runs over all cells, and its `points` are places among these values."""


def exact_axis(edges: Floats, breaks: Floats, degree: int) -> Axis:
    """Return the L² projection on polynomials between `edges`, with Gauss points between breaks."""
    cuts = np.union1d(edges, breaks)
    reference, weights = gauss((degree + 3) // 2 + 2 * (cuts.size <= _FEW_PIECES))
    x = points_in_cells(cuts, reference)
    owner = np.repeat(np.searchsorted(edges, cuts[:-1], side="right") - 1, reference.size)
    widths = np.diff(edges)[owner]
    values = legendre(degree, (x.ravel() - edges[owner]) / widths)
    values *= (np.outer(np.diff(cuts), weights).ravel() / widths)[:, None]
    rows = owner[:, None] * (degree + 1) + np.arange(degree + 1)
    columns = np.repeat(np.arange(x.size), degree + 1)
    return Axis(x.ravel(), sparse.csr_array((values.ravel(), (rows.ravel(), columns))), edges)


def sampled_axis(edges: Floats, rule: Rule) -> Axis:
    """Return what a `rule` makes of each interval between `edges`."""
    matrix = sparse.kron(sparse.eye_array(edges.size - 1), rule.matrix, format="csr")
    return Axis(points_in_cells(edges, rule.points).ravel(), sparse.csr_array(matrix), edges)


class Averages(NamedTuple):
    """The coefficients of a function, and the range of the values that they came from."""

    coefficients: Floats
    """The Legendre coefficients: shape (*intervals, *coefficients), with both for each variable."""
    least: float
    most: float

    @property
    def means(self) -> Floats:
        """The mean over each interval, or each product of intervals."""
        intervals = self.coefficients.shape[: self.coefficients.ndim // 2]
        return self.coefficients.reshape(*intervals, -1)[..., 0]


def averages(node: Node, axes: Mapping[Node, Axis], fixed: Mapping[Node, float]) -> Averages:
    """Apply the quadratures of some variables to a function. Its others have `fixed` values."""
    first, *others = axes.values()
    evaluator, by_point = Evaluator([node]), sparse.csc_array(first.matrix)
    result = np.zeros([axis.matrix.shape[0] for axis in axes.values()])
    least, most = math.inf, -math.inf
    count = max(1, _POINTS_AT_ONCE // math.prod(axis.points.size for axis in others))
    for part in (slice(i, i + count) for i in range(0, first.points.size, count)):
        points = np.ix_(first.points[part], *(axis.points for axis in others))
        known: dict[Node, Any] = dict(zip(axes, points, strict=True))
        for axis, places in zip(axes.values(), points, strict=True):
            known |= {x: values[places] for x, values in axis.coordinates.items()}
        known |= fixed
        values = evaluator(lambda s, known=known: known[symbol(*s)])[0]  # type: ignore[misc]
        values = np.broadcast_to(values, [x.size for x in points])
        least, most = min(least, values.min()), max(most, values.max())
        for a, axis in enumerate(others, 1):
            values = _along(axis.matrix, values, a)
        rows = np.unique(by_point[:, part].indices)
        result[rows] += _along(sparse.csr_array(by_point[:, part])[rows], values, 0)
    split = result.reshape(
        [n for axis in axes.values() for n in (axis.edges.size - 1, _size(axis))]
    )
    return Averages(
        split.transpose([*range(0, split.ndim, 2), *range(1, split.ndim, 2)]), least, most
    )


def _size(axis: Axis) -> int:
    return int(axis.matrix.shape[0] // (axis.edges.size - 1))


def _along(matrix: sparse.csr_array, values: Floats, axis: int) -> Floats:
    moved = np.moveaxis(values, axis, 0)
    result = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis)


def as_graph(found: Averages, axes: Mapping[Node, Axis]) -> Node:
    """Return the function that has these averages. It keeps the sign of the one they came from."""
    space = {x: axis for x, axis in axes.items() if x is not TIME}
    degree, d = max(map(_size, space.values()), default=1) - 1, len(space)
    cells = [axis.edges.size - 1 for axis in space.values()]
    c = found.coefficients.reshape(-1, *cells, *[degree + 1] * d)
    if degree and (found.least >= 0 or found.most <= 0):
        c = _keeping_sign(c, degree, d)
    c, when = rows_in_time(c, axes)
    places = [Knots(axis.edges, 0, "nearest", True).locate(x) for x, axis in space.items()]
    return interpolation.by_interval(Table.of(c), when, cells, places, degree)


def rows_in_time(c: Floats, axes: Mapping[Node, Axis]) -> tuple[Floats, Node]:
    """Return the rows of `c`, one a step, without repeats, and the row that holds at time t."""
    if TIME not in axes:
        return c, ZERO
    is_new = np.r_[True, np.diff(c.reshape(len(c), -1), axis=0).any(axis=1)]
    levels = axes[TIME].edges[np.r_[is_new, True]]
    return c[is_new], as_is("search", (TIME,), Table.of(levels, has_jumps=True))


def _keeping_sign(c: Floats, degree: int, d: int) -> Floats:
    points = np.unique(
        [0, 1, *gauss_rule(degree, degree + 2).points, *np.linspace(0, 1, 2 * degree)]
    )
    return scaled_to_sign(c, on_each_axis(legendre(degree, points), c, d), d)


def scaled_to_sign(c: Floats, values: Floats, d: int) -> Floats:
    """Scale each cell, on the last `d` axes, towards its mean until its `values` have that sign."""
    first: Any = (..., *[slice(1)] * d)
    mean = c[first]
    beyond = -(np.sign(mean) * values).min(axis=tuple(range(-d, 0)), keepdims=True)
    size = np.abs(mean)
    scaled = c * np.divide(
        size * (1 - 1e-12), size + beyond, out=1.0 * (size > 0), where=beyond > 0
    )
    scaled[first] = mean
    return scaled
