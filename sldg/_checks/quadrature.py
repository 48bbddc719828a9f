"""Measuring the error of a quadrature rule on a box of cells, at a bounded cost.

A scan of all cells with two cheap rules shows where a function is rough. A sample of the cells,
which favours those, is then integrated finely.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sldg._geometry.basis import gauss, legendre
from sldg._support.arrays import Floats, Ints

_SCAN_POINTS = 1 << 17  # in all cells together, unless they are too many for 3 on each axis
_FINE_POINTS = 1 << 20
_POINTS_AT_ONCE = 1 << 17
_MOST_PARTS, _FEWEST_PARTS = 256, 8  # into which the fine rule cuts each axis of a cell
_SMOOTH = 1e-3  # the difference between the scan's rules below which nothing is amiss
_GOLDEN = 0.6180339887498949


class Quadrature(NamedTuple):
    """Points in [0, 1] and their weights. In several dimensions it acts along each axis."""

    points: Floats
    weights: Floats

    def repeated(self, parts: int) -> "Quadrature":
        """Return the composite rule on `parts` equal parts of the cell."""
        points = (np.arange(parts)[:, None] + self.points).ravel() / parts
        return Quadrature(points, np.tile(self.weights, parts) / parts)


_SIMPSON = Quadrature(np.array([0, 0.5, 1]), np.array([1, 4, 1]) / 6)


@functools.cache
def gaussian(points: int) -> Quadrature:
    """Return Gauss's rule."""
    return Quadrature(*gauss(points))


class Errors(NamedTuple):
    """The errors of a quadrature rule, as shares of the integral of |f|."""

    net: float
    """The error of the integral over the box, with its sign."""
    by_cell: float
    """The sum of the cells' absolute errors."""
    roughness: float
    """The distance of f from a quadratic in each cell."""
    cell: int
    """The cell with the largest error."""


class Survey:
    """The function `f` of one coordinate for each of the `edges`, integrated cell by cell.

    Points on an edge are moved a rounding error into their cell, if they are to be `inside`.
    The number of points falls with the `cost` of f, which is 1 for a usual formula.
    """

    def __init__(
        self, f: Callable[[list[Floats]], Any], edges: Sequence[Floats], inside: bool, cost: float
    ) -> None:
        self._f, self._edges, self._inside, self._cost = f, edges, inside, cost
        self._shape, self._d = tuple(e.size - 1 for e in edges), len(edges)
        count = math.prod(self._shape)
        parts = self._parts(_SCAN_POINTS / count, 1)
        rough, finer = gaussian(2 if parts == 1 else 3), gaussian(3).repeated(parts)
        if not inside:  # a value on an edge may then differ from all beside it
            rough = _SIMPSON
        sizes, doubts = np.empty((2, count))
        for cells in self._batches(count, finer):
            values, volumes = self._values(cells, finer), self._volumes(cells)
            sizes[cells] = self._mean(np.abs(values), finer) * volumes
            change = self._mean(values, finer) - self._mean(self._values(cells, rough), rough)
            doubts[cells] = np.abs(change) * volumes
        self._doubts, self._sizes, self.size = doubts, sizes, float(sizes.sum())
        self.is_smooth = not doubts.sum() > _SMOOTH * self.size
        if not self.is_smooth:
            self.look_closer()

    @property
    def is_in_time(self) -> bool:
        """Whether the cells are time steps, whose ends are read as they are."""
        return not self._inside

    def _parts(self, points: float, fewest: int) -> int:
        """Return into how many parts an axis is cut, for so many `points` in a cell."""
        return min(max(int((points / self._cost) ** (1 / self._d) / 3), fewest), _MOST_PARTS)

    def look_closer(self) -> None:
        """Integrate a sample of the cells finely. Each stands for the inverse of its chance."""
        if not self._doubts.any():
            return
        doubts, sizes = self._doubts / self._doubts.sum(), self._sizes
        most = max(_FINE_POINTS / self._cost / (3 * _FEWEST_PARTS) ** self._d, 16)
        chances = np.minimum(doubts * (most if doubts.size > most else 1e4), 1)
        cells = np.flatnonzero((np.arange(1, doubts.size + 1) * _GOLDEN) % 1 < chances)
        cells = np.union1d(cells, doubts.argmax())
        self._fine = gaussian(3).repeated(self._parts(_FINE_POINTS / cells.size, _FEWEST_PARTS))
        basis = legendre(2, self._fine.points)
        fit = basis.T * self._fine.weights
        found = []
        for some in self._batches(cells.size, self._fine):
            values = self._values(cells[some], self._fine)
            quadratic = self._on_each_axis(fit, values)
            rest = np.abs(values - self._on_each_axis(basis, quadratic))
            peaks = np.abs(values).reshape(-1, values.shape[-1]).max(axis=0)
            means = [self._mean(f, self._fine) for f in (np.abs(values), rest)]
            found.append((quadratic, *means, peaks))
        self._quadratic, size, self._rest, self._peaks = (
            np.concatenate(its, axis=-1) for its in zip(*found, strict=True)
        )
        self._cells, self._weights = cells, self._volumes(cells) / chances[cells]
        self.size = max(self.size - sizes[cells] @ (1 / chances[cells]), 0) + size @ self._weights
        self.is_smooth = not self.size > 0

    def leave_out_poles(self) -> None:
        """Ignore the cells on whose boundary f has no bound, since no rule converges there."""
        on_edges = np.abs(self._values(self._cells, _SIMPSON, pole=1e300)).reshape(3**self._d, -1)
        self._weights = np.where(on_edges.max(axis=0) > 1e3 * self._peaks, 0, self._weights)

    def errors(self, rule: Quadrature) -> Errors:
        """Return the errors of `rule`. The function must not be `is_smooth`."""
        means, stray = np.empty((2, self._cells.size))
        basis = legendre(2, rule.points)
        for some in self._batches(self._cells.size, rule):
            values = self._values(self._cells[some], rule)
            means[some] = self._mean(values, rule)
            fitted = self._on_each_axis((rule.weights @ basis)[None], self._quadratic[..., some])
            stray[some] = np.abs(means[some] - fitted.ravel())
        shares = self._weights / self.size
        errors = (means - self._quadratic[(0,) * self._d]) * shares
        worst = int(self._cells[np.abs(errors).argmax()])
        rest = self._rest if self._inside else np.maximum(self._rest, stray)
        return Errors(errors.sum(), np.abs(errors).sum(), rest @ shares, worst)

    def integral(self, rule: Quadrature, cells: Ints) -> float:
        """Return the integral over some `cells` that `rule` gives."""
        return float(self._mean(self._values(cells, rule), rule) @ self._volumes(cells))

    def on(self, edges: Sequence[Floats]) -> "Survey":
        """Return the survey of the same function on other cells."""
        return Survey(self._f, edges, self._inside, self._cost)

    def can_judge(self, rule: Quadrature) -> bool:
        """Tell whether the fine rule has enough points to stand for the truth beside `rule`."""
        return rule.points.size <= self._fine.points.size

    def bounds(self, cell: int) -> list[tuple[float, float]]:
        """Return where a cell starts and ends on each axis."""
        index = np.unravel_index(cell, self._shape)
        return [(float(e[i]), float(e[i + 1])) for e, i in zip(self._edges, index, strict=True)]

    def _batches(self, count: int, rule: Quadrature) -> list[Ints]:
        size = max(_POINTS_AT_ONCE // rule.points.size**self._d, 1)
        return [np.arange(first, min(first + size, count)) for first in range(0, count, size)]

    def _volumes(self, cells: Ints) -> Floats:
        index = np.unravel_index(cells, self._shape)
        return np.prod([e[i + 1] - e[i] for e, i in zip(self._edges, index, strict=True)], axis=0)

    def _values(self, cells: Ints, rule: Quadrature, pole: float = 0) -> Floats:
        """Return f with the shape (*points, cells), and `pole` where it is infinite."""
        x = []
        for a, (e, i) in enumerate(
            zip(self._edges, np.unravel_index(cells, self._shape), strict=True)
        ):
            share = rule.points.reshape(-1, *[1] * (self._d - a))
            margin = 4 * np.spacing(max(abs(e[0]), abs(e[-1]))) * self._inside
            x.append(
                np.clip(e[i] * (1 - share) + e[i + 1] * share, e[i] + margin, e[i + 1] - margin)
            )
        values = self._f(x)
        if not np.isfinite(values).all():
            values = np.nan_to_num(values, posinf=pole, neginf=pole)
        return np.broadcast_to(values, (*[rule.points.size] * self._d, cells.size))

    def _on_each_axis(self, matrix: Floats, values: Floats) -> Floats:
        for a in range(self._d):
            values = matrix @ values.reshape(len(matrix) ** a, matrix.shape[1], -1)
        return values.reshape(*[len(matrix)] * self._d, -1)

    def _mean(self, values: Floats, rule: Quadrature) -> Floats:
        return self._on_each_axis(rule.weights[None], values).ravel()
