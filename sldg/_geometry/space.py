"""The space Q^r on a grid, in the coordinates that every layer shares.

A scalar function is an array (cells, basis functions), both in row-major order of the axes. The
basis is the tensor product of the Legendre polynomials that are orthonormal on [0, 1], so the mass
matrix of a cell is its volume times the identity.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from sldg._geometry.basis import gauss, legendre
from sldg._geometry.grid import Grid, locate, points_in_cells
from sldg._support.arrays import Floats, along, with_midpoints


def tensor_legendre(degree: int, positions: Sequence[Floats]) -> Floats:
    """Return the basis of a cell at points given axis by axis: shape (points, basis functions)."""
    values = np.ones((len(positions[0]), 1))
    for position in positions:
        values = values[:, :, None] * legendre(degree, position)[:, None, :]
        values = values.reshape(len(position), math.prod(values.shape[1:]))
    return values


def on_each_axis(matrix: Floats, values: Floats, dimension: int) -> Floats:
    """Apply `matrix` along each of the last `dimension` axes of `values`."""
    for _ in range(dimension):
        values = np.tensordot(values, matrix, (-dimension, 1))
    return values


@dataclass(frozen=True, eq=False)
class Space:
    """Discontinuous polynomials of `degree` in each variable on the cells of `grid`."""

    grid: Grid
    degree: int

    @property
    def shape(self) -> tuple[int, int]:
        """The number of cells, and of basis functions in each."""
        return math.prod(self.grid.cells), (self.degree + 1) ** self.grid.dimension

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return math.prod(self.shape)

    @functools.cached_property
    def volumes(self) -> Floats:
        """The volume of each cell."""
        return functools.reduce(np.multiply.outer, map(np.diff, self.grid.edges)).ravel()

    def halved(self) -> "Space":
        """Return the space with every cell halved on every axis."""
        return Space(
            Grid([with_midpoints(edges) for edges in self.grid.edges], self.grid.periodic),
            self.degree,
        )

    def on_halved_cells(self, coefficients: Floats) -> Floats:
        """Return a function, or a stack of them, in the space that `halved` gives."""
        (x, weights), n, d = gauss(self.degree + 1), self.degree + 1, self.grid.dimension
        halves = [legendre(n - 1, x).T * weights @ legendre(n - 1, (x + i) / 2) for i in (0, 1)]
        stack = coefficients.shape[:-2]
        values = coefficients.reshape(-1, *self.grid.cells, *[n] * d)
        for a in range(1, d + 1):
            split = np.tensordot(values, np.array(halves), (d + a, 2))
            split = np.moveaxis(split, (-2, -1), (a + 1, d + a + 1))
            values = split.reshape(*split.shape[:a], -1, *split.shape[a + 2 :])
        return values.reshape(*stack, -1, n**d)

    def widths(self, axis: int) -> Floats:
        """Return the side of each cell on an axis."""
        return np.diff(self.grid.edges[axis])[np.indices(self.grid.cells)[axis].ravel()]

    def corner(self, cell: int) -> list[float]:
        """Return where a cell starts."""
        index = np.unravel_index(cell, self.grid.cells)
        return [float(edges[i]) for edges, i in zip(self.grid.edges, index, strict=True)]

    def axes(self, reference: Floats) -> list[Floats]:
        """Return, for each axis, the `reference` points in each cell: shape (cells, points)."""
        return [points_in_cells(edges, reference) for edges in self.grid.edges]

    def coordinates(self, reference: Floats) -> list[Floats]:
        """Return each coordinate at the points, broadcasting to (*cells, *points)."""
        d = self.grid.dimension
        return [along(axis, a, d) for a, axis in enumerate(self.axes(reference))]

    def at_points(self, coefficients: Floats, reference: Floats) -> Floats:
        """Return a function at the `reference` points of every cell: shape (*cells, *points)."""
        d = self.grid.dimension
        by_axis = coefficients.reshape(*self.grid.cells, *[self.degree + 1] * d)
        return on_each_axis(legendre(self.degree, reference), by_axis, d)

    def evaluate(self, coefficients: Floats, points: npt.ArrayLike) -> Floats:
        """Return a function, or a stack of them, at `points` of shape (n, d)."""
        cells, positions = locate(self.grid, points)
        return np.einsum(
            "...pi,pi->...p", coefficients[..., cells, :], tensor_legendre(self.degree, positions)
        )
