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
from sldg._geometry.mesh import Mesh
from sldg._geometry.simplex_space import SimplexSpace
from sldg._geometry.spaces import Domain, space_on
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

    def _modes_on(self, grid: Domain, degree: int) -> Modes:
        if isinstance(grid, Mesh):
            return MeshWhiteModes.on(grid, degree)
        return WhiteModes.on(grid, degree)

    def __repr__(self) -> str:
        return "WhiteNoise()"


@dataclass(frozen=True, eq=False, kw_only=True)
class WhiteModes(Modes):
    """Mode m is basis function m of the space, over the root of its cell's volume."""

    grid: Any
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


class MeshWhiteModes(WhiteModes):
    """The modes of a white noise on triangles or tetrahedra."""

    @classmethod
    def on(cls, grid: Any, degree: int) -> "WhiteModes":
        count = SimplexSpace(grid, degree).size
        return cls("WhiteNoise", count, WhiteNoise().mode, is_white=True, grid=grid, degree=degree)

    @property
    def _space(self) -> SimplexSpace:
        return SimplexSpace(self.grid, self.degree)

    def _at(self, points: Points) -> sparse.csr_array:
        space = self._space
        cells, reference = space.locate(points.flat().T)
        values = space.basis(reference)[:, None] / np.sqrt(space.volumes[cells, None, None])
        return sparse.bsr_array(
            (values, cells, np.arange(cells.size + 1)), (cells.size, self.count)
        ).tocsr()

    def synthesis(self, points: Points) -> Callable[[Floats], Floats]:
        return self._at(points).dot  # type: ignore[no-any-return]

    def at(self, x: Floats) -> Floats:
        return np.ravel(self._at(Points(list(x[:, None]))).toarray())

    def variance(self, points: Points) -> Floats:
        return np.asarray(self._at(points).power(2).sum(axis=1))

    def constant(self, points: Points) -> float:
        return float(self._at(points).power(2).max(axis=0).sum())

    def projection(self, coarse: WhiteModes) -> Callable[[Floats], Floats]:
        space, wide = self._space, SimplexSpace(coarse.grid, coarse.degree)
        parents, blocks = space.restrictions(wide)
        blocks = (
            blocks[..., : wide.shape[1]]
            * np.sqrt(space.volumes / wide.volumes[parents])[:, None, None]
        )
        shape, starts = (self.count, coarse.count), np.arange(parents.size + 1)
        matrix = sparse.bsr_array((blocks, parents, starts), shape).T.tocsr()
        return lambda B: (matrix @ B.reshape(len(B), -1)).reshape(-1, *B.shape[1:])

    def checked_against(self, levels: Sequence[WhiteModes]) -> "MeshWhiteModes":
        """Return these modes, whose space must hold those of all `levels`."""
        for level in levels:
            cause = self._space.why_not_nested(space_on(level.grid, level.degree))
            if cause or level.degree > self.degree:
                raise ValueError(
                    "Levels on meshes share a WhiteNoise only if the largest space holds all "
                    f"others, but {cause or 'its degree is not the highest'}. Refine one mesh."
                )
        return self


def _united(edges: Floats, others: Floats) -> Floats:
    """Return the union of two sets of edges, without any that differ by round-off alone."""
    nearest = edges[np.rint(np.interp(others, edges, np.arange(edges.size))).astype(int)]
    return np.union1d(edges, others[np.abs(nearest - others) > 1e-8 * np.diff(edges).min()])


def finest(levels: Sequence[WhiteModes]) -> WhiteModes:
    """Return the modes of the smallest space that holds all `levels`: if possible, one of them."""
    base = max(levels, key=lambda level: level.count)
    if isinstance(base, MeshWhiteModes):
        return base.checked_against(levels)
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
