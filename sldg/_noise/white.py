"""Space-time white noise, whose modes are the orthonormal basis of the integrator's space."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sldg._geometry.basis import gauss, legendre
from sldg._geometry.contract import Points
from sldg._geometry.grid import Grid
from sldg._noise.modes import Modes
from sldg._noise.noise import NoiseModel
from sldg._support.arrays import Floats, along


class WhiteNoise(NoiseModel):
    """Space-time white noise, L²-projected on the integrator's space.

    It has one Brownian motion for each unknown of a component, so its `modes` are not its own:
    see the columns of `Integrator.increments`.
    """

    def mode(self, m: int, x: Floats) -> Floats:
        """Refuse, since the modes belong to a space."""
        raise TypeError(
            f"WhiteNoise has no mode {m} of its own: its modes are the basis of an integrator's "
            "space. For a noise with fixed modes and a flat spectrum, use FourierNoise."
        )

    def _modes_on(self, grid: Grid, degree: int) -> Modes:
        return WhiteModes.on(grid, degree)

    def __repr__(self) -> str:
        return "WhiteNoise()"


@dataclass(frozen=True, eq=False, kw_only=True)
class WhiteModes(Modes):
    """Mode m is basis function m of the space, over the root of its cell's volume."""

    grid: Grid
    degree: int

    @classmethod
    def on(cls, grid: Grid, degree: int) -> "WhiteModes":
        """Return the white noise's modes for a grid and a degree."""
        count = math.prod(n * (degree + 1) for n in grid.cells)
        return cls("WhiteNoise", count, WhiteNoise().mode, is_white=True, grid=grid, degree=degree)

    def _on_axis(self, axis: int, x: Floats) -> sparse.csr_array:
        """Return the modes of one axis at the points `x`: shape (points, cells × (degree + 1))."""
        edges, n, x = self.grid.edges[axis], self.degree + 1, x.ravel()
        cell = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, edges.size - 2)
        width = np.diff(edges)[cell]
        values = legendre(self.degree, (x - edges[cell]) / width) / np.sqrt(width)[:, None]
        columns = (n * cell[:, None] + np.arange(n)).ravel()
        rows = n * np.arange(x.size + 1)
        return sparse.csr_array((values.ravel(), columns, rows), (x.size, n * (edges.size - 1)))

    def _apply(self, matrices: Sequence[Any], cells: Sequence[int], values: Floats) -> Floats:
        """Apply a matrix along each axis of the B_m, which are the first axis of `values`.

        The rows of each matrix run through `cells`, and so does the result, cell by cell.
        """
        d, rest = self.grid.dimension, values.shape[1:]
        values = values.reshape(*self.grid.cells, *[self.degree + 1] * d, -1)
        for a, (matrix, count) in enumerate(zip(matrices, cells, strict=True)):
            values = np.moveaxis(values, (a, d + a), (0, 1))
            product = matrix @ values.reshape(matrix.shape[1], -1)
            values = np.moveaxis(product.reshape(count, -1, *values.shape[2:]), (0, 1), (a, d + a))
        return values.reshape(-1, *rest)

    def synthesis(self, points: Points) -> Callable[[Floats], Floats]:
        """Return the map from the B_m to W at `points` that form a tensor grid."""
        matrices = [self._on_axis(a, x) for a, x in enumerate(points.axes)]
        return functools.partial(self._apply, matrices, [len(x) for x in points.axes])

    def at(self, x: Floats) -> Floats:
        """Return every mode at one point."""
        d, n = self.grid.dimension, self.degree + 1
        factors = (self._on_axis(a, x[a]).toarray().reshape(-1, n) for a in range(d))
        return np.ravel(
            functools.reduce(np.multiply, (along(f, a, d) for a, f in enumerate(factors)))
        )

    def variance(self, points: Points) -> Floats:
        """Return Σ e_m² at `points` that form a tensor grid."""
        sums = (
            self._on_axis(a, x).power(2).sum(axis=1).reshape(x.shape)
            for a, x in enumerate(points.axes)
        )
        return np.ravel(
            functools.reduce(
                np.multiply, (along(s, a, len(points.axes)) for a, s in enumerate(sums))
            )
        )

    def constant(self, points: Points) -> float:
        """Return Σ max e_m²."""
        return math.prod(
            (self.degree + 1) ** 2 * float((1 / np.diff(e)).sum()) for e in self.grid.edges
        )

    def signature(self, points: Points, has_walls: bool) -> list[float]:
        """Return no signature, since the space determines the modes."""
        return []

    def projection(self, coarse: "WhiteModes") -> Callable[[Floats], Floats]:
        """Return the map from these B_m, on the first axis, to those of another space."""
        points, weights = gauss(max(self.degree, coarse.degree) + 1)
        matrices = []
        for a, own in enumerate(self.grid.edges):
            edges = _united(own, coarse.grid.edges[a])
            widths = np.diff(edges)[:, None]
            x, dx = edges[:-1, None] + widths * points, (widths * weights).reshape(-1, 1)
            matrices.append((coarse._on_axis(a, x).T @ self._on_axis(a, x).multiply(dx)).tocsr())
        return functools.partial(self._apply, matrices, coarse.grid.cells)


def _united(edges: Floats, others: Floats) -> Floats:
    """Return the union of two sets of edges, without any that differ by round-off alone."""
    nearest = edges[np.rint(np.interp(others, edges, np.arange(edges.size))).astype(int)]
    return np.union1d(edges, others[np.abs(nearest - others) > 1e-8 * np.diff(edges).min()])


def finest(levels: Sequence[WhiteModes]) -> WhiteModes:
    """Return the modes of the smallest space that holds all `levels`: if possible, one of them."""
    base = max(levels, key=lambda level: level.count)
    if any(
        level.grid.dimension != base.grid.dimension
        or not np.allclose(
            [e[[0, -1]] for e in level.grid.edges],
            [e[[0, -1]] for e in base.grid.edges],
            0,
            1e-9 * min(base.grid.length),
        )
        for level in levels
    ):
        raise ValueError(
            f"Levels share a WhiteNoise only on one box, got {[level.grid for level in levels]}. "
            "Give all the same box, or run them in separate studies."
        )
    axes = []
    for a, edges in enumerate(base.grid.edges):
        for others in (level.grid.edges[a] for level in levels):
            edges = _united(edges, others)
        axes.append(edges)
    common = WhiteModes.on(Grid(axes), max(level.degree for level in levels))
    return base if common.count == base.count else common
