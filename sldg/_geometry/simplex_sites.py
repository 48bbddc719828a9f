"""The points of a rule in the cells of a `Mesh`, on its facets or on a wall."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import basix
import numpy as np
from scipy import sparse

from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.basis import gauss, points_in_cells
from sldg._geometry.contract import Facets, Line, Patch, Points, Sites
from sldg._geometry.meshes.clipping import clipped, planes_within
from sldg._geometry.meshes.splitting import Halving
from sldg._geometry.meshes.topology import Topology, as_shares, reference_vertices
from sldg._geometry.rules import Rule
from sldg._support.arrays import Floats, Ints

CELLS = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
_HIGHEST_SYMMETRIC = {1: -1, 2: 30, 3: 15}  # degree of Xiao and Gimbutas's rules


def simplex_basis(degree: int, reference: Floats) -> Floats:
    """Return Dubiner's polynomials at points of the reference simplex, orthonormal in the mean."""
    cell, kind = CELLS[reference.shape[1]], basix.PolynomialType.legendre
    values = basix.tabulate_polynomials(kind, cell, degree, np.ascontiguousarray(reference)).T
    return np.asarray(values * np.sqrt(basix.cell.volume(cell)))


def simplex_rule(rule: Rule, degree: int, dimension: int) -> Rule:
    """Extend a rule to a simplex: Gauss's to one as exact, and any other to a lattice of nodes."""
    count = rule.points.size
    return _extended(count, np.allclose(rule.points, gauss(count)[0]), degree, dimension)


@functools.lru_cache(maxsize=64)
def _extended(count: int, is_gauss: bool, degree: int, dimension: int) -> Rule:
    cell = CELLS[dimension]
    if is_gauss:
        is_listed = 2 * count - 1 <= _HIGHEST_SYMMETRIC[dimension]
        kind = basix.QuadratureType["xiao_gimbutas" if is_listed else "gauss_jacobi"]
        x, weights = map(np.asarray, basix.make_quadrature(cell, 2 * count - 1, kind))
        weights = weights / weights.sum()
        return Rule(x, weights, simplex_basis(degree, x).T * weights)
    spacing, method = basix.LatticeType.gll, basix.LatticeSimplexMethod.isaac
    x = np.asarray(basix.create_lattice(cell, count - 1, spacing, True, method))
    matrix = np.linalg.pinv(simplex_basis(degree, x))
    return Rule(x, matrix[0], matrix)


@dataclass(frozen=True, eq=False, kw_only=True)
class SimplexSites(Sites):
    """Values have the shape (cells or facets, points)."""

    sides: Ints | None
    """For facets, a row with the side of each one's own cell, and one with that below or -1."""

    @property
    def _topology(self) -> Topology:
        return self.space.grid._topology  # type: ignore[no-any-return]

    @functools.cached_property
    def extended(self) -> Rule:
        """The rule on the reference cell or facet."""
        return simplex_rule(self.rule, self.space.degree, self.own_dimension)

    @functools.cached_property
    def _reference(self) -> Floats:
        """The points in the reference cell, for each of its sides, or once for the cell itself."""
        x, corners = self.extended.points, reference_vertices(self.space.dimension)
        shares = as_shares(x)
        if self.sides is None:
            return x[None]
        return np.array([shares @ np.delete(corners, j, axis=0) for j in range(len(corners))])

    def _split(self, is_below: bool = False) -> tuple[Ints, Ints]:
        """Return the cells on one side of the facets, and the entry of `_reference` for each."""
        if self.sides is None:
            return np.arange(self.space.shape[0]), np.zeros(1, np.int64)
        sides = self.sides[int(is_below)]
        return np.divmod(np.where(sides < 0, self.sides[0], sides), self.space.dimension + 1)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.size, self.weights.size

    @functools.cached_property
    def cells(self) -> Ints:
        return self._split()[0]

    @property
    def own_sides(self) -> Ints:
        """The side of each facet's own cell."""
        if self.sides is None:
            raise TypeError("The cells themselves have no sides: take the sites of some facets.")
        return self.sides[0]

    @property
    def vertices(self) -> Ints:
        """The vertices of each cell or facet, in ascending order."""
        topology = self._topology
        return topology.facets[topology.facet_of[self.own_sides]] if self.place else topology.cells

    @property
    def below(self) -> Ints:
        other = self._split(is_below=True)[0]
        return np.where(other == self.cells, -1, other)

    @property
    def widths(self) -> Floats:
        return self._topology.heights(self.own_sides) / self.space.dimension

    @functools.cached_property
    def points(self) -> Points:
        return Points(list(self._positions(is_below=False, is_inside=not self._is_wall)))

    @property
    def _is_wall(self) -> bool:
        return self.place is not None and self.place.wall is not None

    def _positions(self, is_below: bool, is_inside: bool) -> Floats:
        """Return shape (dimension, *shape). A point `is_inside` its cell by a rounding error."""
        (cells, entries), topology, d = self._split(is_below), self._topology, self.space.dimension
        reference, first = self._reference[entries], topology.points[topology.cells[cells, :1]]
        if is_inside:
            margin = topology.margins[cells, None, None]
            is_on_it = np.minimum(reference.min(axis=2), 1 - reference.sum(axis=2)) < 1e-12
            reference = reference + is_on_it[..., None] * margin * (1 / (d + 1) - reference)
        return np.moveaxis(first + reference @ topology.spans[cells], 2, 0)

    @property
    def weights(self) -> Floats:
        return self.extended.weights

    @functools.cached_property
    def bases(self) -> Floats:
        """The basis at the points, for each side of the reference cell, or for the cell itself."""
        return np.array([simplex_basis(self.space.degree, x) for x in self._reference])

    def basis(self, from_below: bool = False) -> Floats:
        return self.bases[0] if self.sides is None else self.bases[self._split(from_below)[1]]

    @property
    def projection(self) -> Floats:
        return self.extended.matrix

    def static(self, s: Symbol) -> Floats:
        r, d = self.space.degree, self.space.dimension
        if s.kind is Kind.X:
            return self.points.coordinates[s.axis]
        if s.kind is Kind.X_BELOW:
            return self._positions(is_below=True, is_inside=True)[s.axis]
        if s.kind is Kind.NORMAL:
            outwards = self._topology.normals(self.own_sides)[:, s.axis, None]
            return outwards if self._is_wall else -outwards
        if s.kind is Kind.WIDTH:
            return self.widths[:, None]
        return np.full((self.cells.size, 1), np.sqrt((r + 1) * (r + d) / d))

    def at_points(self, coefficients: Floats, from_below: bool = False) -> Floats:
        if self.sides is None:
            return coefficients @ self.basis().T
        return np.einsum(
            "fpb,fb->fp", self.basis(from_below), coefficients[self._split(from_below)[0]]
        )

    def from_points(self, values: Floats) -> Floats:
        return values @ self.projection.T

    def cell_means(self, values: Floats) -> Floats:
        values = values.reshape((1,) * (3 - values.ndim) + values.shape)
        with np.errstate(all="ignore"):
            return (self.weights if values.shape[1] > 1 else np.ones(1)) @ values

    def from_cells(self, rows: Floats) -> Floats:
        return rows[:, None]

    def on_line(self, values: Floats, line: Line) -> Floats:
        own = np.broadcast_to(values, (*self.shape, values.shape[-1]))[line.cells]
        x = np.tile(line.through, (line.cells.size, self.rule.points.size, 1))
        x[..., line.axis] = points_in_cells(line.edges, self.rule.points)
        shares = self._topology.barycentric(np.repeat(line.cells, x.shape[1]), np.vstack(list(x)))
        basis = simplex_basis(self.space.degree, shares[:, 1:]).reshape(*x.shape[:2], -1)
        with np.errstate(all="ignore"):
            fitted = basis @ self.projection @ own
        return fitted.clip(own.min(axis=1, keepdims=True), own.max(axis=1, keepdims=True))

    def steepest(self, values: Floats, axis: int, walls: Mapping[Facets, Floats]) -> float:
        means, normal = values @ self.weights, Symbol(Kind.NORMAL, axis=axis)
        slopes = np.zeros(means.shape[::-1])  # by Gauss's theorem, from the mean of both sides
        for sites in (self.space.sites(self.rule, facets) for facets in self.space.facets):
            areas = sites.sizes * sites.static(normal)[:, 0]
            flux = (means[:, sites.cells] - means[:, sites.below]) * areas / 2
            for cells in (sites.cells, sites.below):
                np.add.at(slopes, cells, (flux / self.space.volumes[cells]).T)
        found = [np.abs(slopes)]
        for wall, outer in walls.items():
            sites = self.space.sites(self.rule, wall)
            jumps = (outer @ sites.weights)[:, None] - means[:, sites.cells]
            found.append(np.abs(jumps * sites.static(normal)[:, 0]) / sites.widths)
        return float(max(np.fmax.reduce(rate, axis=None, initial=0) for rate in found))

    @property
    def own_dimension(self) -> int:
        """The dimension of the cells or facets themselves."""
        return self.space.dimension - bool(self.place)

    @functools.cached_property
    def corners(self) -> Floats:
        """The points of the `vertices`: shape (cells or facets, vertices, dimension)."""
        return self._topology.points[self.vertices]

    def own_basis(self, shares: Floats | None = None) -> Floats:
        """Return the basis of `projection`, at the rule's points or some barycentric `shares`."""
        x = self.extended.points if shares is None else shares[..., 1:]
        return simplex_basis(self.space.degree, x.reshape(-1, self.own_dimension))

    def at_shares(self, rows: Ints, shares: Floats) -> Floats:
        """Return the coordinates of barycentric points in some cells or facets, axis by axis."""
        corners = self.corners[rows]
        return np.moveaxis(corners[:, :1] + shares @ (corners - corners[:, :1]), 2, 0)

    def halves(self, halvings: int) -> Floats:
        """Return the barycentric vertices of each part of a simplex that is halved so often."""
        points = reference_vertices(self.own_dimension)
        parts = np.arange(len(points))[None]
        for _ in range(halvings):
            halving = Halving(points, parts)
            points, parts = halving.points, halving.parts(parts)
        return as_shares(points)[parts]

    def repeated(self, halvings: int) -> tuple[Floats, Floats]:
        """Return the barycentric points and the weights of the rule, applied in those `halves`."""
        shares = as_shares(self.extended.points) @ self.halves(halvings)
        return shares.reshape(-1, shares.shape[2]), np.tile(self.weights, len(shares)) / len(shares)

    def cuts(self, axis: int, planes: Floats) -> Ints:
        """Return how many of some ascending `planes` across an axis cut each cell or facet."""
        first, end = planes_within(self.corners[..., axis], planes)
        return end - first

    def composite(self, planes: list[Floats]) -> tuple[Floats, sparse.csr_array]:
        """Return the rule's points in each piece between `planes`, and their L² projection."""
        owners, pieces = clipped(self.corners, planes)
        shares = as_shares(self.extended.points) @ pieces
        weights = np.outer(np.abs(np.linalg.det(pieces)), self.weights)
        blocks = self.own_basis(shares).reshape(*weights.shape, -1).mT * weights[:, None]
        starts = np.searchsorted(owners, np.arange(self.cells.size + 1))
        matrix = sparse.bsr_array((blocks, np.arange(len(owners)), starts)).tocsr()
        return self.at_shares(owners, shares).reshape(self.space.dimension, -1), matrix

    def patch(self, cells: Ints) -> Patch:
        own = facets_in(self, cells)
        points = Points([x[own] for x in self.points.coordinates])
        shape = self.weights.size, own.size
        return Patch(shape, lambda s: self.static(s)[own].T, points, np.arange(own.size))


def facets_in(sites: Sites, cells: Ints) -> Ints:
    """Return the rows of `sites` that belong to some cells, in the order of those cells."""
    order, own = np.argsort(cells), np.flatnonzero(np.isin(sites.cells, cells))
    return own[np.argsort(order[np.searchsorted(cells[order], sites.cells[own])], kind="stable")]
