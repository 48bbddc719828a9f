"""The box, its cells and its walls."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from sldg._expressions.expression import Vector, number
from sldg._geometry.contract import Facets
from sldg._support import checks
from sldg._support.arrays import Floats, Ints

# With two cells on an axis, two facets would have the same vertices, and DOLFINx corrupts its heap.
_FEWEST_CELLS = 3


class Grid:
    """A box in 1, 2 or 3 dimensions, cut into cells along each axis.

    `edges` has one increasing array per axis, both ends of the box included. A single array is
    taken as a 1D grid. `periodic` is one value, or one an axis; an axis that is not periodic has
    a wall at each end.
    """

    def __init__(
        self,
        edges: Sequence[npt.ArrayLike] | npt.ArrayLike,
        periodic: bool | Sequence[bool] = True,
    ) -> None:
        if not np.iterable(edges):
            raise TypeError(
                f"edges must hold one array per axis, got {edges!r}. "
                "For equal cells use Grid.uniform(cells)."
            )
        axes: list[Any] = list(edges)
        if axes and not any(map(np.iterable, axes)):
            axes = [axes]
        if not 1 <= len(axes) <= 3:
            raise ValueError(f"A grid has 1, 2 or 3 axes, got {len(axes)}. Give one array each.")
        self._edges = tuple(checks.increasing(f"edges[{a}]", e) for a, e in enumerate(axes))
        self._periodic = _flags(periodic, len(axes))
        for a, axis in enumerate(self._edges):
            axis.flags.writeable = False
            if axis.size <= _FEWEST_CELLS:
                raise ValueError(
                    f"Too few cells on axis {a}, got {max(axis.size - 1, 0)}. An axis "
                    f"needs at least {_FEWEST_CELLS} cells, so {_FEWEST_CELLS + 1} edges."
                )

    @classmethod
    def uniform(
        cls,
        cells: int | Sequence[int],
        length: float | Sequence[float] = 2 * math.pi,
        periodic: bool | Sequence[bool] = True,
    ) -> "Grid":
        """Return equal cells on [0, length] per axis. A number stands for every axis."""
        given: list[Any] = [cells, length]
        sizes = {len(value) for value in given if np.ndim(value)}
        if len(sizes) > 1:
            raise ValueError(
                f"cells and length differ in their number of axes, got {cells!r} and {length!r}. "
                "Give each as a number or with one entry per axis."
            )
        dimension = sizes.pop() if sizes else 1
        counts, lengths = (value if np.ndim(value) else [value] * dimension for value in given)
        counts = [checks.integer("The number of cells", n, _FEWEST_CELLS) for n in counts]
        lengths = [checks.positive("length", size) for size in lengths]
        edges = [np.linspace(0, size, n + 1) for n, size in zip(counts, lengths, strict=True)]
        # A subclass may have a constructor that knows nothing of walls.
        return cls(edges) if periodic is True else cls(edges, periodic)

    @property
    def edges(self) -> tuple[Floats, ...]:
        """The cell boundaries on each axis."""
        return self._edges

    @property
    def periodic(self) -> tuple[bool, ...]:
        """For each axis, whether its ends are joined."""
        return self._periodic

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self._edges)

    @property
    def cells(self) -> tuple[int, ...]:
        """The number of cells on each axis."""
        return tuple(axis.size - 1 for axis in self._edges)

    @property
    def length(self) -> tuple[float, ...]:
        """The side of the box on each axis."""
        return tuple(float(axis[-1] - axis[0]) for axis in self._edges)

    @property
    def volume(self) -> float:
        """The measure of the box."""
        return math.prod(self.length)

    @property
    def h(self) -> float:
        """The longest side of any cell."""
        return max(float(np.diff(axis).max()) for axis in self._edges)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for axis in self._edges:  # copies of arrays are writeable
            axis.flags.writeable = False

    def __repr__(self) -> str:
        box = " × ".join(f"[{axis[0]:.4g}, {axis[-1]:.4g}]" for axis in self._edges)
        kind = "uniform" if all(map(is_uniform, self._edges)) else "graded"
        walled = [name for name, joined in zip("xyz", self._periodic, strict=False) if not joined]
        walls = f", with walls in {' and '.join(walled)}" * bool(walled)
        return f"<Grid of {'×'.join(map(str, self.cells))} {kind} cells on {box}{walls}>"


class Side(NamedTuple):
    """One end of an axis, or of a cell on it: 0 is the lower and 1 the upper."""

    axis: int
    end: int


def _unit(axis: int, sign: int, dimension: int) -> Vector:
    return tuple(number(sign * (a == axis)) for a in range(dimension))


def facets_across(axis: int, dimension: int) -> Facets:
    """Return the facets between the cells of a grid that follow each other along an axis."""
    return Facets("xyz"[axis], _unit(axis, 1, dimension))


def wall_at(axis: int, end: int, dimension: int) -> Facets:
    """Return the wall at the lower end (0) or the upper end (1) of an axis."""
    normal = _unit(axis, 2 * end - 1, dimension)
    return Facets("xyz"[axis] + "-+"[end], normal, 2 * axis + end, bool(end))


def side_of(facets: Facets) -> Side:
    """Return the side of their own cells on which some facets of a grid lie."""
    return Side(facets.axes[0], int(facets.is_upper))


def neighbours(grid: Grid, axis: int, shift: int, cells: Ints) -> Ints:
    """Return the cell `shift` places further along an axis from each of `cells`, or else -1."""
    index = list(np.unravel_index(cells, grid.cells))
    index[axis] = moved = index[axis] + shift
    exists = grid.periodic[axis] | ((moved >= 0) & (moved < grid.cells[axis]))
    return np.where(exists, np.ravel_multi_index(index, grid.cells, mode="wrap"), -1)


def _flags(periodic: Any, dimension: int) -> tuple[bool, ...]:
    flags = list(periodic) if np.ndim(periodic) else [periodic] * dimension
    if len(flags) != dimension or not all(isinstance(flag, bool | np.bool_) for flag in flags):
        raise ValueError(
            f"periodic must be True or False, or one of them for each of the {dimension} axes, got "
            f"{periodic!r}. For walls in y alone, pass periodic=(True, False)."
        )
    return tuple(map(bool, flags))


def is_uniform(edges: Floats) -> bool:
    """Tell whether `edges` are equally spaced, up to their own round-off."""
    even = np.linspace(edges[0], edges[-1], edges.size)
    return bool(np.abs(edges - even).max() <= 8 * np.spacing(np.abs(edges).max()))


def locate(grid: Grid, points: npt.ArrayLike) -> tuple[Ints, list[Floats]]:
    """Return the cell of each point, and on each axis the position in that cell, in [0, 1].

    Points wrap around a periodic axis. A point on an edge belongs to the cell that starts there.
    """
    x = checks.finite_array("points", points)
    if grid.dimension == 1 and x.ndim < 2:
        x = x.reshape(-1, 1)
    if x.ndim != 2 or x.shape[1] != grid.dimension:
        raise ValueError(
            f"points must have shape (n, {grid.dimension}), got {x.shape}. Give one point a row."
        )
    indices, positions = [], []
    for a, (edges, column) in enumerate(zip(grid.edges, x.T, strict=True)):
        outside = (column < edges[0]) | (column >= edges[-1])
        if grid.periodic[a]:
            inside = edges[0] + (column - edges[0]) % (edges[-1] - edges[0])
        else:
            inside = np.clip(column, edges[0], edges[-1])
            slack = 1e-12 * grid.length[a] + 4 * np.spacing(np.abs(edges).max())
            if (beyond := np.abs(column - inside) > slack).any():
                raise ValueError(
                    f"A point lies outside the walls, got {x[beyond.argmax()].tolist()}. Keep "
                    f"{'xyz'[a]} within [{edges[0]}, {edges[-1]}]."
                )
        column = np.where(outside, inside, column)
        nudged = column + 2 * np.spacing(np.abs(edges).max())  # onto an edge that it just misses
        i = np.minimum(np.searchsorted(edges, nudged, side="right") - 1, edges.size - 2)
        indices.append(i)
        positions.append((column - edges[i]) / (edges[i + 1] - edges[i]))
    return np.ravel_multi_index(indices, grid.cells), positions
