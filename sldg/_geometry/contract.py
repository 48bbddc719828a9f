"""All that the layers above the engines know of geometry. Each kind of cell implements it.

A scalar function is an array (cells, basis functions). The basis of a cell starts with the constant
1 and is orthonormal in the mean, so the mass matrix of a cell is its volume times the identity.
"""

import abc
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._expressions.expression import ZERO, Matrix, Node, Vector, symbol, total
from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.rules import Rule
from sldg._support.arrays import Flags, Floats, Ints

TOUCHING = 1e-9  # the share of a cell by which a point may miss a facet, and still lie on it


@dataclass(frozen=True)
class Facets:
    """A named wall, or a set of facets between cells. Each facet has its own cell.

    The normal of a wall points out of that cell. Any other points into it, from the cell below.
    """

    name: str
    normal: Vector
    """The unit normal, as graphs."""
    wall: int | None = None
    """The number of a wall, by which the engines tally what passes through it."""
    is_upper: bool = False
    """Whether this is a wall on the side of a cell from which the alternating fluxes take û."""
    shared_by: tuple[str, ...] = ()
    """Where the user's walls overlap, the names of those that have this part in common."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names by which users know a wall."""
        return self.shared_by or (self.name,)

    def __str__(self) -> str:
        return self.name

    @property
    def axes(self) -> list[int]:
        """The coordinates that change across the facets."""
        return [a for a, n in enumerate(self.normal) if n is not ZERO]

    @property
    def x_below(self) -> dict[Node, Node]:
        """The substitution that makes a term read x on the other side of the facets."""
        return {symbol(Kind.X, axis=a): symbol(Kind.X_BELOW, axis=a) for a in self.axes}

    def across(self, matrix: Matrix) -> Node:
        """Return n·`matrix` n."""
        n = self.normal
        return total(n[a] * n[b] * matrix[a][b] for a in self.axes for b in self.axes)


def wall_names(walls: Sequence[Facets]) -> list[str]:
    """List the names by which users know some walls."""
    return list(dict.fromkeys(name for wall in walls for name in wall.names))


type Place = Facets | None
"""Where a term is evaluated: on some facets, or in the cells if it is None."""


@dataclass(frozen=True, eq=False)
class Points:
    """Some points, as one array for each coordinate. These broadcast against each other."""

    coordinates: Sequence[Floats]
    axes: Sequence[Floats] = ()
    """If the points form a tensor grid, its coordinates on each axis: (cells, points in each)."""

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(np.broadcast_shapes(*(x.shape for x in self.coordinates)))

    def flat(self) -> Floats:
        """Return the coordinates with the shape (dimension, points)."""
        return np.reshape(np.broadcast_arrays(*self.coordinates), (len(self.coordinates), -1))


class Line(NamedTuple):
    """The cells that a straight line along an axis passes through, from wall to wall."""

    axis: int
    through: Floats
    """A point on the line."""
    cells: Ints
    edges: Floats
    """The coordinates at which the line enters and leaves them."""
    walls: Sequence[Facets]
    """The walls at its lower and its upper end, or none if it wraps around."""


class Patch(NamedTuple):
    """The part of some `Sites` that lies in chosen cells."""

    shape: tuple[int, ...]
    """The shape of values there. Its last axis runs over the cells."""
    static: Callable[[Symbol], Floats]
    """What gives a symbol of the geometry, to broadcast to the patch's `shape`."""
    points: Points
    rows: Ints
    """The place of each chosen cell among the cells of `points`, which may be more."""


@dataclass(frozen=True, eq=False)
class Sites(abc.ABC):
    """The points that `rule` gives in every cell, or on every facet of a `place`."""

    space: "Space"
    rule: Rule
    place: Place = None

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape to which values at the points broadcast. They run cell by cell."""

    @property
    @abc.abstractmethod
    def cells(self) -> Ints:
        """The cells that have points, or the own cell of each facet."""

    @property
    @abc.abstractmethod
    def below(self) -> Ints:
        """The cell on the other side of each facet, or -1 if there is none."""

    @property
    @abc.abstractmethod
    def widths(self) -> Floats:
        """The volume of each facet's own cell, over the facet's area."""

    @property
    @abc.abstractmethod
    def points(self) -> Points:
        """The points themselves."""

    @property
    @abc.abstractmethod
    def weights(self) -> Floats:
        """The weights that give the mean over one cell or facet."""

    @abc.abstractmethod
    def basis(self, from_below: bool = False) -> Floats:
        """Return the basis of the own cell, or the one below, at the points: (points, functions).

        It has a first axis for the facets, if these lie differently in their cells.
        """

    @property
    @abc.abstractmethod
    def projection(self) -> Floats:
        """The matrix from the values in a cell to coefficients."""

    @abc.abstractmethod
    def static(self, s: Symbol) -> Floats:
        """Return a symbol of the geometry, such as a coordinate, to broadcast to `shape`."""

    @abc.abstractmethod
    def at_points(self, coefficients: Floats, from_below: bool = False) -> Floats:
        """Return a function's values, on facets from their own cells or else `from_below`."""

    @abc.abstractmethod
    def from_points(self, values: Floats) -> Floats:
        """Return the coefficients that the rule makes of each row of `values` in a cell."""

    @abc.abstractmethod
    def cell_means(self, values: Floats) -> Floats:
        """Return the means of some functions, which lie along the last axis of `values`.

        The result has a row for each cell, or only one if nothing varies.
        """

    @abc.abstractmethod
    def from_cells(self, rows: Floats) -> Floats:
        """Return one value for each cell, or one for all, to broadcast to `shape`."""

    @abc.abstractmethod
    def on_line(self, values: Floats, line: Line) -> Floats:
        """Return such functions at the rule's points along a line: (cells, points, functions)."""

    @abc.abstractmethod
    def steepest(self, values: Floats, axis: int, walls: Mapping[Facets, Floats]) -> float:
        """Return the largest slope along an axis between neighbouring points, and to the `walls`.

        The values there and in the cells are stacks of whole arrays of their sites' `shape`.
        """

    @abc.abstractmethod
    def patch(self, cells: Ints) -> Patch:
        """Return the sites in some of its `cells`."""

    @property
    def sizes(self) -> Floats:
        """The volume of each cell, or the area of each facet."""
        return self.space.volumes[self.cells] / (self.widths if self.place else 1)

    def by_cell(self, values: Floats) -> Floats:
        """Return `values` with one row for each cell or facet."""
        return np.broadcast_to(values, self.shape).reshape(-1, self.weights.size)

    def position(self, values: Floats) -> tuple[float, ...]:
        """Return the point at which `values` is least, or NaN."""
        i = np.unravel_index(np.argmin(np.broadcast_to(values, self.shape)), self.shape)
        x = (np.broadcast_to(its, self.shape)[i] for its in self.points.coordinates)
        return tuple(float(f"{entry:.7g}") for entry in x)


@dataclass(frozen=True, eq=False)
class Space(abc.ABC):
    """Discontinuous polynomials of `degree` on the cells of the user's `grid`."""

    grid: Any
    degree: int
    has_boxes: ClassVar[bool]
    """Whether the cells are the very boxes of the `lattice`."""

    @property
    @abc.abstractmethod
    def counts(self) -> tuple[int, ...]:
        """The numbers whose product is the number of cells, as users know them."""

    @property
    @abc.abstractmethod
    def periodic(self) -> tuple[bool, ...]:
        """For each axis, whether the domain wraps around along it."""

    @property
    @abc.abstractmethod
    def orders(self) -> Ints:
        """The degree of each basis function, with a row for each direction that has its own."""

    @property
    @abc.abstractmethod
    def volumes(self) -> Floats:
        """The volume of each cell."""

    @property
    @abc.abstractmethod
    def facets(self) -> tuple[Facets, ...]:
        """The sets of facets between cells. A refined space has the same sets."""

    @property
    @abc.abstractmethod
    def walls(self) -> tuple[Facets, ...]:
        """The named walls, which refinement keeps."""

    @abc.abstractmethod
    def widths(self, axis: int) -> Floats:
        """Return the mean chord of each cell along an axis, which sets a CFL condition."""

    @abc.abstractmethod
    def derivatives(self, axis: int) -> Floats:
        """Return for each cell the matrix from a polynomial to its derivative along an axis."""

    @abc.abstractmethod
    def corner(self, cell: int) -> list[float]:
        """Return the point by which messages name a cell."""

    @abc.abstractmethod
    def sites(self, rule: Rule, place: Place = None) -> Sites:
        """Return the points of a rule, which each kind of cell extends from one axis to itself."""

    @abc.abstractmethod
    def lattice(self, wall: Place = None) -> list[Floats]:
        """Return the edges on each axis of boxes that cover the domain, as finely as its cells.

        For a `wall` they cover only that, and an axis on which it is flat has a single value.
        """

    @abc.abstractmethod
    def outline(self, wall: Place = None) -> Points:
        """Return points all over the domain or a wall, with its corners among them."""

    @abc.abstractmethod
    def line(self, cell: int, axis: int) -> Line:
        """Return the line along an axis through a cell."""

    @abc.abstractmethod
    def basis(self, reference: Floats) -> Floats:
        """Return the basis at points (n, dimension) of the reference cell: (n, basis functions)."""

    @abc.abstractmethod
    def locate(self, points: npt.ArrayLike) -> tuple[Ints, Floats]:
        """Check the user's points, and return the cell of each and its reference point there."""

    @abc.abstractmethod
    def touching(self, point: Sequence[float]) -> tuple[Ints, Floats]:
        """Return the cells that have a point inside or on their boundary, and their bases there."""

    @abc.abstractmethod
    def holds(self, points: Floats) -> Flags:
        """Tell which of some points (n, dimension) within the `lattice` are in the domain."""

    @abc.abstractmethod
    def indicator(self, region: str) -> Node:
        """Return the function of x that is 1 in a named region, and 0 elsewhere."""

    @abc.abstractmethod
    def halved(self) -> Self:
        """Return the space whose cells are half as wide, and nested in these."""

    @abc.abstractmethod
    def coarsened(self, cells: int) -> Self:
        """Return the space with its cells merged to about so many, or itself if they cannot be."""

    @abc.abstractmethod
    def why_not_nested(self, coarse: "Space") -> str | None:
        """Return the reason if these cells do not subdivide the cells of `coarse`."""

    @abc.abstractmethod
    def embedded(self, coefficients: Floats, coarse: "Space") -> Floats:
        """Return a stack of functions of a nested `coarse` space of this degree, in this space."""

    @abc.abstractmethod
    def dolfinx_mesh(self, comm: MPI.Intracomm) -> Any:
        """Return the cells as a DOLFINx mesh, distributed over `comm`. This is collective."""

    @abc.abstractmethod
    def described(self) -> dict[str, Any]:
        """Return the cells as JSON values, for the settings of a stored result."""

    def arrays(self) -> dict[str, np.ndarray]:
        """Return what a stored field needs of the cells, beside their description."""
        return {}

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return len(self.periodic)

    @functools.cached_property
    def shape(self) -> tuple[int, int]:
        """The number of cells, and of basis functions in each."""
        return math.prod(self.counts), self.orders.shape[1]

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return math.prod(self.shape)

    @property
    def label(self) -> str:
        """The cells in words."""
        return f"{'×'.join(map(str, self.counts))} cells"

    @property
    def wall_numbers(self) -> int:
        """A bound on the numbers of the walls."""
        return max(2 * self.dimension, len(self.walls))

    def with_degree(self, degree: int) -> Self:
        """Return the space of another degree on the same cells."""
        return replace(self, degree=degree)

    def evaluate(self, coefficients: Floats, points: npt.ArrayLike) -> Floats:
        """Return a function, or a stack of them, at `points` of shape (n, dimension)."""
        cells, reference = self.locate(points)
        return np.einsum("...pi,pi->...p", coefficients[..., cells, :], self.basis(reference))

    def delta(self, point: Sequence[float]) -> Floats:
        """Return the projection of Dirac's delta, which the `touching` cells share equally."""
        (cells, basis), coefficients = self.touching(point), np.zeros(self.shape)
        coefficients[cells] = basis / (cells.size * self.volumes[cells, None])
        return coefficients

    def centres(self) -> Floats:
        """Return the centre of each cell: (cells, dimension)."""
        sites = self.sites(Rule(np.full(1, 0.5), np.ones(1), np.eye(self.degree + 1, 1)))
        return np.stack([sites.by_cell(x)[:, 0] for x in sites.points.coordinates], axis=1)

    def boxes(self) -> tuple[Ints, ...]:
        """Return for each axis the interval of the `lattice` that holds each cell's centre."""
        pairs = zip(self.lattice(), self.centres().T, strict=True)
        return tuple(np.searchsorted(e, x) - 1 for e, x in pairs)
