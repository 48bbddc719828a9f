"""The space P^r on a `Mesh`.

The facets between cells are one set. The cell below each is the one that is upwind of a fixed
direction, which takes the place of a grid's axes in the alternating fluxes.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import numpy.typing as npt
import ufl

from sldg._expressions.expression import ZERO, Node, Vector, apply, as_is, dot, number, symbol
from sldg._expressions.symbols import Kind
from sldg._expressions.table import Table
from sldg._geometry import stored_meshes
from sldg._geometry.contract import TOUCHING, Facets, Line, Place, Points, Space
from sldg._geometry.mesh import Mesh
from sldg._geometry.meshes.topology import Topology, reference_vertices
from sldg._geometry.rules import Rule, gauss_rule
from sldg._geometry.simplex_sites import CELLS, SimplexSites, simplex_basis, simplex_rule
from sldg._support import checks, communicators
from sldg._support.arrays import Flags, Floats, Ints

# Irrational ratios, so that it lies in no facet of a structured mesh.
DIRECTION = np.array([1, math.sqrt(2) - 0.7, math.pi / 7])
_NESTED = 1e-8  # the share of a coarse cell by which a finer one may stick out of it


@dataclass(frozen=True, eq=False)
class SimplexSpace(Space):
    """Polynomials of total `degree` on triangles or tetrahedra."""

    grid: Mesh
    turned: Flags | None = None
    """For each facet of the `plain` space, whether the cell below it is the downwind one."""
    has_boxes = False

    @property
    def _topology(self) -> Topology:
        return self.grid._topology

    @property
    def counts(self) -> tuple[int, ...]:
        return (len(self.grid.cells),)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return (False,) * self.grid.dimension

    @property
    def orders(self) -> Ints:
        degrees = np.arange(self.degree + 1)
        sizes = [math.comb(r + self.dimension - 1, r) for r in degrees]
        return np.repeat(degrees, sizes)[None]

    @property
    def volumes(self) -> Floats:
        return self._topology.volumes

    @property
    def _normal(self) -> Vector:
        return tuple(symbol(Kind.NORMAL, axis=a) for a in range(self.dimension))

    @property
    def facets(self) -> tuple[Facets, ...]:
        return (Facets("between cells", self._normal),)

    @functools.cached_property
    def _walls(self) -> dict[Facets, Ints]:
        """The sides of each wall. Where the mesh's walls overlap, the common part is a wall too."""
        named, topology = self.grid._walls, self._topology
        is_in = np.zeros((topology.boundary.size, len(named)), bool)
        for column, facets in zip(is_in.T, named.values(), strict=True):
            column[facets] = True
        kinds, kind_of = np.unique(~is_in, axis=0, return_inverse=True)
        groups = [tuple(itertools.compress(named, ~kind)) for kind in kinds]
        sides = topology.sides[topology.boundary, 0]
        return {
            Facets(" & ".join(names), self._normal, i, True, names): sides[kind_of.ravel() == i]
            for i, names in enumerate(groups)
        }

    @property
    def walls(self) -> tuple[Facets, ...]:
        return tuple(self._walls)

    @functools.cached_property
    def _inner_sides(self) -> Ints:
        pairs = self._topology.sides[self._topology.sides[:, 1] >= 0]
        is_upwind = self._topology.normals(pairs[:, 0]) @ DIRECTION[: self.dimension] > 0
        for is_swapped in [is_upwind] if self.turned is None else [is_upwind, self.turned]:
            pairs = np.where(np.reshape(is_swapped, (-1, 1)), pairs[:, ::-1], pairs)
            pairs = pairs[np.argsort(pairs[:, 0])]
        return np.ascontiguousarray(pairs.T)

    @property
    def plain(self) -> Self:
        """The space without turned facets."""
        return self if self.turned is None else replace(self, turned=None)

    @property
    def is_plain(self) -> Node:
        """The function that is 0 on the turned facets, and 1 on the others."""
        return apply(">", dot(self._normal, map(number, DIRECTION[: self.dimension])), ZERO)

    @property
    def slopes(self) -> Floats:
        """The gradient of each barycentric coordinate: shape (cells, vertices, dimension)."""
        return self._topology.slopes

    def widths(self, axis: int) -> Floats:
        return 2 / (self.dimension * np.abs(self._topology.slopes[..., axis]).sum(axis=1))

    def reference_slopes(self) -> Floats:
        """Return the matrices of the derivatives along the axes of the reference cell."""
        r, d = self.degree, self.dimension
        rule, kind = simplex_rule(gauss_rule(r, r + 1), r, d), basix.PolysetType.standard
        slopes = basix.polynomials.tabulate_polynomial_set(CELLS[d], kind, r, 1, rule.points)[1:]
        matrices = rule.matrix @ slopes.mT / math.sqrt(math.factorial(d))
        return np.where(np.abs(matrices) > 1e-11, matrices, 0)

    def derivatives(self, axis: int) -> Floats:
        return np.tensordot(self._topology.slopes[:, 1:, axis], self.reference_slopes(), 1)

    def corner(self, cell: int) -> list[float]:
        return [float(x) for x in self.grid.points[self.grid.cells[cell, 0]]]

    def sites(self, rule: Rule, place: Place = None) -> SimplexSites:
        sides = self._inner_sides if place else None
        if place in self._walls:
            sides = np.array([own := np.sort(self._walls[place]), np.full(own.size, -1)])
        return SimplexSites(self, rule, place, sides=sides)

    @functools.cached_property
    def _box_widths(self) -> Floats:
        """The sides of the `lattice`'s boxes, roughly."""
        corners, (count, _) = self.sites(gauss_rule(0, 1)).corners, self.shape
        widths = np.median(np.ptp(corners, axis=1), axis=0)
        boxes = np.prod(np.ptp(corners, axis=(0, 1)) / widths)
        return widths * max(boxes / (4 * count), 1) ** (1 / self.dimension)  # as for a graded mesh

    def lattice(self, wall: Place = None) -> list[Floats]:
        corners = self.sites(gauss_rule(0, 1), wall if wall in self._walls else None).corners
        ends = zip(
            corners.min(axis=(0, 1)), corners.max(axis=(0, 1)), self._box_widths, strict=True
        )
        return [
            np.linspace(
                low, high, 1 if high - low < 1e-9 * h else max(round((high - low) / h), 3) + 1
            )
            for low, high, h in ends
        ]

    def outline(self, wall: Place = None) -> Points:
        vertices = self.sites(gauss_rule(0, 1), wall).vertices
        points = self._topology.points
        return Points(list(np.vstack([points[np.unique(vertices)], points[vertices].mean(1)]).T))

    def line(self, cell: int, axis: int) -> Line:
        topology, d = self._topology, self.dimension
        shares = np.append(DIRECTION[:d], 0.9)  # off the centre, to miss the vertices and edges
        x = shares / shares.sum() @ topology.points[topology.cells[cell]]
        cells, edges, walls = [cell], [], []
        for sign in (-1, 1):
            while True:
                rates = sign * topology.slopes[cells[-1], :, axis]
                shares = topology.barycentric(np.array(cells[-1:]), x[None])[0]
                is_exit = rates < -1e-12 * np.abs(rates).max()
                distances = np.divide(shares, -rates, np.full(d + 1, np.inf), where=is_exit)
                side = cells[-1] * (d + 1) + distances.argmin()
                edges.append(x[axis] + sign * distances.min())
                if (other := topology.sides[topology.facet_of[side]].sum() - side) < 0:
                    break
                cells.append(other // (d + 1))
            walls += [wall for wall, sides in self._walls.items() if side in sides]
            cells, edges = cells[::sign], edges[::sign]
        is_crossed = np.diff(edges) > 1e-6 * np.median(np.diff(edges))  # and not merely grazed
        kept = np.array(edges)[np.append(True, is_crossed)]
        return Line(axis, x, np.array(cells)[is_crossed], kept, walls)

    def basis(self, reference: Floats) -> Floats:
        return simplex_basis(self.degree, reference)

    def locate(self, points: npt.ArrayLike) -> tuple[Ints, Floats]:
        x = checks.finite_array("points", points)
        if x.ndim != 2 or x.shape[1] != self.dimension:
            raise ValueError(
                f"points must have shape (n, {self.dimension}), got {x.shape}. Give one a row."
            )
        if ((cells := self.grid._tree.locate(*x.T)) < 0).any():
            raise ValueError(
                f"A point lies outside the mesh, got {x[cells.argmin()].tolist()}. Keep it within "
                "the straight facets of the walls, which cut the corners of a curved boundary."
            )
        offsets = x - self._topology.points[self._topology.cells[cells, 0]]
        return cells, np.linalg.solve(self._topology.spans[cells].mT, offsets[..., None])[..., 0]

    def touching(self, point: Sequence[float]) -> tuple[Ints, Floats]:
        topology, x, (own, _) = self._topology, np.array([point]), self.locate([point])
        rounding = 16 * np.spacing(np.abs(x).max()) * np.abs(topology.slopes[own]).max()
        is_spanning = topology.barycentric(own, x)[0] > TOUCHING + rounding
        vertices = topology.cells[own[0], is_spanning]  # of the facet or edge that holds the point
        cells = np.flatnonzero(np.isin(topology.cells, vertices).sum(axis=1) == vertices.size)
        return cells, self.basis(topology.barycentric(cells, x)[:, 1:])

    def holds(self, points: Floats) -> Flags:
        return self.grid._tree.locate(*points.T) >= 0

    def by_cell(self, values: Floats) -> Node:
        """Return the function of x that has one of `values` in each cell."""
        x = tuple(symbol(Kind.X, axis=a) for a in range(self.dimension))
        cell = apply("max", as_is("nearest", x, self.grid._tree), ZERO)
        return as_is("take", (cell,), Table.of(values))

    def indicator(self, region: str) -> Node:
        if region not in (regions := self.grid.regions):
            remedy = f"The regions are {list(regions)}" if regions else "Give the Mesh regions="
            raise ValueError(f"s.inside needs a region of the mesh, got {region!r}. {remedy}.")
        return self.by_cell(np.bincount(regions[region], minlength=self.shape[0]))

    def halved(self) -> Self:
        return replace(self, grid=self.grid.refined(), turned=None)

    def coarsened(self, cells: int) -> Self:
        return self

    def _in_parents(self, coarse: Mesh, reference: Floats) -> tuple[Ints, Floats]:
        """Return each cell's parent, and some `reference` points' barycentric coordinates."""
        corners = self._topology.points[self._topology.cells]
        parents = coarse._tree.locate(*corners.mean(axis=1).T)
        x = (corners[:, :1] + reference @ self._topology.spans).reshape(-1, self.dimension)
        shares = coarse._topology.barycentric(np.repeat(parents, len(reference)), x)
        return parents, shares.reshape(len(parents), len(reference), -1)

    def why_not_nested(self, coarse: Space) -> str | None:
        a, b = coarse.grid, self.grid
        is_alike = isinstance(a, Mesh) and a.dimension == b.dimension
        if not is_alike or not math.isclose(a.volume, b.volume, rel_tol=1e-9):
            return f"their domains differ, {a} and {b}"
        parents, shares = self._in_parents(a, reference_vertices(b.dimension))
        rounding = 16 * np.spacing(np.abs(a.points).max()) * np.abs(a._topology.slopes).max()
        if parents.min() < 0 or shares.min() < -_NESTED - rounding:
            return f"the {self.label} do not subdivide the {coarse.label}, as mesh.refined() does"
        return None

    def restrictions(self, coarse: Space) -> tuple[Ints, Floats]:
        """Return each cell's parent in `coarse`, and the matrix from the parent's basis."""
        rule = simplex_rule(gauss_rule(self.degree, self.degree + 1), self.degree, self.dimension)
        parents, shares = self._in_parents(coarse.grid, rule.points)
        values = self.basis(shares[..., 1:].reshape(-1, self.dimension))
        return parents, rule.matrix @ values.reshape(*shares.shape[:2], -1)

    def embedded(self, coefficients: Floats, coarse: Space) -> Floats:
        parents, matrices = self.restrictions(coarse)
        return np.einsum("nij,...nj->...ni", matrices, coefficients[..., parents, :])

    def dolfinx_mesh(self, comm: MPI.Intracomm) -> Any:
        if not communicators.are_left(comm, communicators.FOR_A_RUN):
            raise communicators.shortage(f"a mesh of {self.grid}")
        topology, d = self._topology, self.dimension
        used, cells = np.unique(topology.cells, return_inverse=True)
        cells, points = cells.reshape(-1, d + 1), topology.points[used]
        if comm.rank:  # DOLFINx shares out what rank 0 gives it
            cells, points = cells[:0], points[:0]
        element = basix.ufl.element("Lagrange", CELLS[d], 1, shape=(d,))
        ghosts = dolfinx.mesh.GhostMode.shared_facet
        partitioner = dolfinx.mesh.create_cell_partitioner(ghosts, 2) if comm.size > 1 else None
        return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner)

    def described(self) -> dict[str, Any]:
        return {"mesh": stored_meshes.described(self.grid)}

    def arrays(self) -> dict[str, np.ndarray]:
        return stored_meshes.arrays_of(self.grid)
