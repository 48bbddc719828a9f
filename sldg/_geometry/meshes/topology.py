"""Which simplices meet in which facets, and their affine maps."""

import functools
import itertools
import math

import numpy as np

from sldg._support.arrays import Floats, Ints


def labelled(rows: Ints) -> tuple[Ints, Ints]:
    """Number the distinct sets of vertices. Return each row's number, and each set's first row."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T[::-1])
    is_new = np.ones(len(rows), bool)
    is_new[1:] = np.diff(rows[order], axis=0).any(axis=1)
    labels = np.empty(len(rows), np.int64)
    labels[order] = np.cumsum(is_new) - 1
    return labels, order[is_new]


def find_rows(rows: Ints, among: Ints) -> Ints:
    """Return the place of each set of vertices `among` some distinct ones, or -1."""
    labels, first = labelled(np.concatenate([among, rows]))
    places = first[labels[len(among) :]]
    return np.where(places < len(among), places, -1)


def reference_vertices(dimension: int) -> Floats:
    """Return the vertices of the reference simplex: the origin, and then each unit vector."""
    return np.eye(dimension + 1, dimension, -1)


def as_shares(reference: Floats) -> Floats:
    """Return the barycentric coordinates of points of the reference simplex."""
    return np.column_stack([1 - reference.sum(axis=1), reference])


class Topology:
    """Simplices whose vertices are in ascending order, so that neighbours see a facet alike.

    Side j of a cell is the facet opposite its vertex j. Sides are numbered cell by cell.
    """

    def __init__(self, points: Floats, cells: Ints) -> None:
        self.points, self.cells = points, np.sort(cells, axis=1)
        self.dimension = d = points.shape[1]
        sides = self.cells[:, list(itertools.combinations(range(d + 1), d))[::-1]].reshape(-1, d)
        self.facet_of, first = labelled(sides)
        """The facet of each side."""
        self.facets = sides[first]
        """The vertices of each facet."""
        last = np.zeros_like(first)
        np.maximum.at(last, self.facet_of, np.arange(len(sides)))
        self.sides = np.column_stack([first, np.where(last == first, -1, last)])
        """The two sides that make each facet. On the boundary the second is -1."""
        self.boundary = np.flatnonzero(self.sides[:, 1] < 0)
        """The facets that have only one cell."""
        self.boundary_vertices = self.facets[self.boundary]
        """The vertices of each facet of the boundary."""

    @functools.cached_property
    def spans(self) -> Floats:
        """For each cell, the rows that lead from its first vertex to the others."""
        return self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]

    @functools.cached_property
    def volumes(self) -> Floats:
        """The volume of each cell."""
        return np.abs(np.linalg.det(self.spans)) / math.factorial(self.dimension)

    @functools.cached_property
    def diameters(self) -> Floats:
        """The longest edge of each cell."""
        pairs = itertools.combinations(self.cells.T, 2)
        return np.max(
            [np.linalg.norm(self.points[i] - self.points[j], axis=1) for i, j in pairs], 0
        )

    @functools.cached_property
    def slopes(self) -> Floats:
        """The gradient of each barycentric coordinate: shape (cells, vertices, dimension)."""
        # Minus the sum of the others would lose the digits of the first, in a thin cell.
        corners = self.points[np.delete(self.cells, 1, axis=1)] - self.points[self.cells[:, 1:2]]
        return np.concatenate([np.linalg.inv(corners).mT[:, :1], np.linalg.inv(self.spans).mT], 1)

    @functools.cached_property
    def margins(self) -> Floats:
        """For each cell, a share of the way to its centre that outweighs rounding a point."""
        steepest = np.linalg.norm(self.slopes, axis=2).max(axis=1)
        largest = np.abs(self.points[self.boundary_vertices]).max()
        return np.asarray(16 * (self.dimension + 1) * np.spacing(largest) * steepest)

    def heights(self, sides: Ints) -> Floats:
        """Return the height of a cell over each of some sides."""
        return 1 / np.linalg.norm(self.slopes.reshape(-1, self.dimension)[sides], axis=1)

    def normals(self, sides: Ints) -> Floats:
        """Return the unit normals that point out of the cells of some sides."""
        return -self.slopes.reshape(-1, self.dimension)[sides] * self.heights(sides)[:, None]

    def barycentric(self, cells: Ints, x: Floats) -> Floats:
        """Return the barycentric coordinates of each point `x` in its one of `cells`."""
        # Each is measured from a vertex at which it is 0, lest a thin cell cost digits.
        origins = self.points[self.cells[cells][:, [1] + [0] * self.dimension]]
        return np.asarray(np.einsum("nvd,nvd->nv", self.slopes[cells], x[:, None] - origins))
