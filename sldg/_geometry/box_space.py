"""The space Q^r on a `Grid`.

Cells and basis functions are in row-major order of the axes. The basis is the tensor product of the
Legendre polynomials that are orthonormal on [0, 1].
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._expressions.expression import Node
from sldg._geometry.basis import gauss, legendre
from sldg._geometry.box_mesh import box_mesh
from sldg._geometry.box_sites import BoxSites
from sldg._geometry.contract import TOUCHING, Facets, Line, Place, Points, Space
from sldg._geometry.grid import Grid, facets_across, locate, side_of, wall_at
from sldg._geometry.rules import Rule
from sldg._support.arrays import Flags, Floats, Ints, with_midpoints


class BoxSpace(Space):
    """Polynomials of `degree` in each variable, on boxes."""

    grid: Grid
    has_boxes = True

    @property
    def counts(self) -> tuple[int, ...]:
        return self.grid.cells

    @property
    def periodic(self) -> tuple[bool, ...]:
        return self.grid.periodic

    @property
    def orders(self) -> Ints:
        return np.indices([self.degree + 1] * self.dimension).reshape(self.dimension, -1)

    @functools.cached_property
    def volumes(self) -> Floats:
        return functools.reduce(np.multiply.outer, map(np.diff, self.grid.edges)).ravel()

    @property
    def facets(self) -> tuple[Facets, ...]:
        return tuple(facets_across(a, self.dimension) for a in range(self.dimension))

    @property
    def walls(self) -> tuple[Facets, ...]:
        walled = (a for a, is_joined in enumerate(self.periodic) if not is_joined)
        return tuple(wall_at(a, end, self.dimension) for a in walled for end in (0, 1))

    def widths(self, axis: int) -> Floats:
        sides = np.diff(self.grid.edges[axis]).reshape(-1, *[1] * (self.dimension - 1 - axis))
        return np.broadcast_to(sides, self.counts).ravel()

    def derivatives(self, axis: int) -> Floats:
        n, scale = np.arange(self.degree + 1), np.sqrt(2 * np.arange(self.degree + 1) + 1)
        slopes = 2 * np.outer(scale, scale) * np.triu((n[:, None] + n) % 2)
        factors = (slopes if a == axis else np.eye(n.size) for a in range(self.dimension))
        return functools.reduce(np.kron, factors) / self.widths(axis)[:, None, None]

    def corner(self, cell: int) -> list[float]:
        index = np.unravel_index(cell, self.counts)
        return [float(edges[i]) for edges, i in zip(self.grid.edges, index, strict=True)]

    def sites(self, rule: Rule, place: Place = None) -> BoxSites:
        return BoxSites(self, rule, place)

    def lattice(self, wall: Place = None) -> list[Floats]:
        edges = list(self.grid.edges)
        if wall and wall.wall is not None:
            a, end = side_of(wall)
            edges[a] = edges[a][[-end]]
        return edges

    def outline(self, wall: Place = None) -> Points:
        spans = [np.linspace(e[0], e[-1], 33 if e.size > 1 else 1) for e in self.lattice(wall)]
        return Points(np.meshgrid(*spans, indexing="ij", sparse=True))

    def line(self, cell: int, axis: int) -> Line:
        index: list[Any] = list(np.unravel_index(cell, self.counts))
        index[axis] = np.arange(self.counts[axis])
        cells, walls = np.ravel_multi_index(index, self.counts), self.walls
        ends = [wall for wall in walls if axis in wall.axes]
        centre = self.corner(cell) + np.array([self.widths(a)[cell] / 2 for a in range(len(index))])
        return Line(axis, centre, np.asarray(cells), self.grid.edges[axis], ends)

    def basis(self, reference: Floats) -> Floats:
        values = np.ones((len(reference), 1))
        for x in reference.T:
            values = values[:, :, None] * legendre(self.degree, x)[:, None, :]
            values = values.reshape(len(x), math.prod(values.shape[1:]))
        return values

    def locate(self, points: npt.ArrayLike) -> tuple[Ints, Floats]:
        cells, positions = locate(self.grid, points)
        return cells, np.transpose(positions)

    def touching(self, point: Sequence[float]) -> tuple[Ints, Floats]:
        (cell,), (reference,) = self.locate([point])
        by_axis = []
        for a, (i, x) in enumerate(
            zip(np.unravel_index(cell, self.counts), reference, strict=True)
        ):
            edges, count = self.grid.edges[a], self.counts[a]
            rounding = 4 * np.spacing(np.abs(edges).max()) / (edges[i + 1] - edges[i])
            if min(x, 1 - x) > TOUCHING + rounding:
                by_axis.append([(i, x)])
                continue
            pair = (i + round(x) - 1, 1.0), (i + round(x), 0.0)
            by_axis.append([(j % count, y) for j, y in pair if self.periodic[a] or 0 <= j < count])
        indices, positions = np.transpose(list(itertools.product(*by_axis)))
        return np.ravel_multi_index(indices.astype(int), self.counts), self.basis(positions.T)

    def holds(self, points: Floats) -> Flags:
        return np.ones(len(points), bool)

    def indicator(self, region: str) -> Node:
        raise ValueError(
            f"s.inside needs a Mesh with regions, got {region!r} on a Grid. Use a ufl.conditional "
            "in s.x, or Data.piecewise."
        )

    def halved(self) -> Self:
        return replace(self, grid=Grid(list(map(with_midpoints, self.grid.edges)), self.periodic))

    def coarsened(self, cells: int) -> Self:
        if self.shape[0] <= cells:
            return self
        most = max(round(cells ** (1 / self.dimension)), 3)
        kept = [np.linspace(0, n, min(n, most) + 1).astype(int) for n in self.counts]
        edges = [e[i] for e, i in zip(self.grid.edges, kept, strict=True)]
        return replace(self, grid=Grid(edges, self.periodic))

    def why_not_nested(self, coarse: Space) -> str | None:
        a, b = coarse.grid, self.grid

        def holds(edges: Floats, others: Floats) -> bool:
            nearest = edges[np.rint(np.interp(others, edges, np.arange(edges.size))).astype(int)]
            return bool(np.abs(nearest - others).max() <= 1e-8 * np.diff(edges).min())

        if not coarse.has_boxes:
            return f"their cells differ in kind, {a} and {b}"
        if a.periodic != b.periodic or not np.allclose(a.length, b.length, 1e-9, 0):
            return f"their boxes differ, {a} and {b}"
        if not all(map(holds, b.edges, a.edges)):
            return f"the {b.cells} cells do not subdivide the {a.cells} cells"
        return None

    def restrictions(self, coarse: Space, axis: int) -> tuple[Ints, Floats]:
        """Return, on one axis, each cell's parent in `coarse` and the matrix from its basis."""
        wide, fine, r = as_box(coarse).grid.edges[axis], self.grid.edges[axis], self.degree
        parent = np.searchsorted(wide, (fine[:-1] + fine[1:]) / 2) - 1
        points, weights = gauss(r + 1)
        x = fine[:-1, None] + np.diff(fine)[:, None] * points
        basis = legendre(r, (x - wide[parent, None]) / np.diff(wide)[parent, None])
        return parent, np.ascontiguousarray(legendre(r, points).T * weights @ basis)

    def embedded(self, coefficients: Floats, coarse: Space) -> Floats:
        d, n = self.dimension, self.degree + 1
        values = coefficients.reshape(-1, *coarse.counts, *[n] * d)
        for a in range(d):
            parent, matrices = self.restrictions(coarse, a)
            lines = np.moveaxis(values, (1 + a, 1 + d + a), (0, 1))[parent]
            lines = (matrices @ lines.reshape(len(parent), n, -1)).reshape(lines.shape)
            values = np.moveaxis(lines, (0, 1), (1 + a, 1 + d + a))
        return values.reshape(*coefficients.shape[:-2], *self.shape)

    def dolfinx_mesh(self, comm: MPI.Intracomm) -> Any:
        return box_mesh(self.grid, comm)

    def described(self) -> dict[str, Any]:
        grid = {"cells": list(self.counts), "edges": [e.tolist() for e in self.grid.edges]}
        return {"grid": grid, **({"periodic": list(self.periodic)} if self.walls else {})}


def as_box(space: Space) -> BoxSpace:
    """Return `space` with its tensor structure, for a kernel or a solver that needs it."""
    if not isinstance(space, BoxSpace):
        raise TypeError(f"This needs the tensor structure of a Grid, got {space.grid}.")
    return space
