"""A domain of any shape, cut into triangles or tetrahedra, with named walls and regions."""

import copy
import functools
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from sldg._geometry.grid import Grid
from sldg._geometry.meshes import faults, sources
from sldg._geometry.meshes.elements import Block, Elements, as_simplices
from sldg._geometry.meshes.formats import read_elements
from sldg._geometry.meshes.search import Tree
from sldg._geometry.meshes.splitting import Halving
from sldg._geometry.meshes.topology import Topology, find_rows
from sldg._support import checks, files
from sldg._support.arrays import Flags, Floats, Ints

type Choice = npt.ArrayLike | Callable[[Floats], npt.ArrayLike]
"""Some facets or cells: by their numbers, or by a test of x, which has the shape (dimension, n)."""

REST = "rest"


class Mesh:
    """A conforming mesh of straight triangles or tetrahedra, in either orientation.

    `points` has shape (n, d), and `cells` shape (m, d + 1) with points counted from 0. A wall is
    given by its facets' vertices, or by a function of x that holds at all vertices of its facets.
    A region is given by its cells' numbers, or by a function of their centres. Walls may overlap,
    and so may regions. The boundary facets that are in no wall form the wall "rest".
    """

    def __init__(
        self,
        points: npt.ArrayLike,
        cells: npt.ArrayLike,
        *,
        walls: Mapping[str, Choice] | None = None,
        regions: Mapping[str, Choice] | None = None,
    ) -> None:
        x, vertices = checks.finite_array("points", points), _integers("cells", cells)
        size = vertices.shape[-1] if vertices.ndim == 2 and vertices.size else 0
        if x.ndim != 2 or (x.shape[1], size) not in ((2, 3), (3, 3), (3, 4)):
            raise ValueError(
                f"points and cells must have the shapes (n, 2) and (m, 3), or (n, 3) and (m, 4), "
                f"got {x.shape} and {vertices.shape}. Give one point and one simplex a row."
            )
        if vertices.min() < 0 or vertices.max() >= len(x):
            raise ValueError(
                f"cells must hold numbers of the {len(x)} points, got {vertices.min()} to "
                f"{vertices.max()}. Count them from 0."
            )
        if x.shape[1] == size:  # triangles with a column z
            x = as_simplices(Elements(x, [Block("triangle", vertices, {})])).points
        self._set(x, vertices)
        faults.check_cells(self._topology)
        faults.check_boundary(self._topology, self._tree)
        self._walls = self._with_rest({n: self._wall(n, its) for n, its in _named("walls", walls)})
        self._regions = {n: self._region(n, its) for n, its in _named("regions", regions)}

    def _set(self, points: Floats, cells: Ints) -> None:
        self._points, self._cells, self._topology = points, cells, Topology(points, cells)
        self._origins = np.arange(len(cells))  # the user's own cell that each is a part of
        self._own_shape: tuple[int, ...] = (len(cells),)  # of an array with a value for each

    @functools.cached_property
    def _tree(self) -> Tree:
        return Tree.over(self._topology)

    @classmethod
    def read(cls, path: files.FileName) -> Self:
        """Read a file of Gmsh, XDMF, VTK, Abaqus, MED or Exodus, which its suffix names.

        Groups of cells become regions, and groups of boundary facets or nodes become walls. A group
        without a name is known by its number, as a string. Other shapes are cut into simplices.
        """
        file = files.as_path("path", path)
        try:
            return cls._of(read_elements(file))
        except ValueError as error:
            raise ValueError(f"Cannot use the mesh in {file}. {error}") from error.__cause__

    @classmethod
    def from_dolfinx(cls, mesh: Any, facet_tags: Any = None, cell_tags: Any = None) -> Self:
        """Gather a DOLFINx mesh on each of its ranks, with tags as names. This is collective."""
        return cls._of(sources.of_dolfinx(mesh, facet_tags, cell_tags))

    @classmethod
    def from_mask(cls, grid: Grid, mask: npt.ArrayLike) -> Self:
        """Return the cells of `grid` where `mask`, indexed [x, y, z], is true, cut into simplices.

        The sides of the box keep their names, and the cut is the wall "rest".
        """
        is_kept = sources.checked_mask(grid, mask)
        mesh = cls._of(sources.of_mask(grid, is_kept))
        mesh._origins, mesh._own_shape = np.flatnonzero(is_kept)[mesh._origins], is_kept.shape
        return mesh

    @classmethod
    def _of(cls, elements: Elements) -> Self:
        """Return the mesh of some elements. Of each group of facets, the boundary's make a wall."""
        found = as_simplices(elements)
        mesh = cls(found.points, found.cells, regions=found.regions)
        boundary = mesh._topology.boundary_vertices
        walls = {
            name: np.flatnonzero(np.isin(boundary, nodes).all(axis=1))
            for name, nodes in elements.node_sets.items()
            # A set with all nodes of the region of its name, or of the body, stands for that.
            if not np.isin(found.cells[found.regions.get(name, slice(None))], nodes).all()
        }
        for name, facets in found.facets.items():
            walls[name] = np.setdiff1d(find_rows(facets, boundary), -1)
        mesh._walls, mesh._origins = mesh._with_rest(walls), found.origins
        mesh._own_shape = (int(found.origins.max()) + 1,)
        return mesh

    def _wall(self, name: str, choice: Choice) -> Ints:
        """Return the places of a wall's facets among those of the boundary."""
        boundary, d = self._topology.boundary_vertices, self.dimension
        if callable(choice):
            nodes, places = np.unique(boundary, return_inverse=True)
            holds = _tested(f"The wall {name!r}", choice, self._points[nodes])
            found = np.flatnonzero(holds[places].reshape(-1, d).all(axis=1))
        else:
            facets = _integers(f"The wall {name!r}", choice)
            if facets.ndim != 2 or facets.shape[1] != d:
                raise ValueError(
                    f"The wall {name!r} must have the shape (facets, {d}), got {facets.shape}. "
                    "Give the vertices of one facet a row, or a function of x."
                )
            if ((found := find_rows(facets, boundary)) < 0).any():
                raise ValueError(
                    f"The wall {name!r} has a facet that is not on the boundary, got the vertices "
                    f"{facets[found.argmin()].tolist()}. Count the points from 0."
                )
        if not found.size:
            raise ValueError(
                f"The wall {name!r} holds no facet of the boundary of {self._extent}. Its test "
                "must hold at all vertices of a facet: allow for round-off, as np.isclose does."
            )
        return np.unique(found)

    def _region(self, name: str, choice: Choice) -> Ints:
        """Return the numbers of a region's cells."""
        label, count = f"The region {name!r}", len(self._cells)
        if callable(choice):
            choice = _tested(label, choice, self._points[self._cells].mean(axis=1))
        if np.asarray(choice).dtype == bool and np.shape(choice) == (count,):
            choice = np.flatnonzero(choice)
        cells = _integers(label, choice)
        if cells.ndim != 1 or not cells.size or cells.min() < 0 or cells.max() >= count:
            raise ValueError(
                f"{label} must hold some of the {count} cells of {self._extent}, got "
                f"{np.array2string(cells, threshold=6)}. List their numbers from 0, or give a test "
                "that holds at their centres."
            )
        return np.unique(cells)

    def _with_rest(self, walls: dict[str, Ints]) -> dict[str, Ints]:
        """Drop the walls that are empty, and put the facets that none has into "rest"."""
        is_free = np.ones(self._topology.boundary.size, bool)
        for facets in walls.values():
            is_free[facets] = False
        is_free[walls.get(REST, [])] = True
        return {n: its for n, its in (walls | {REST: np.flatnonzero(is_free)}).items() if its.size}

    def with_walls(self, **walls: Choice) -> Self:
        """Return the mesh with further walls, or new ones by old names. They leave the others."""
        new = {name: self._wall(name, choice) for name, choice in walls.items()}
        taken = np.concatenate([np.zeros(0, np.int64), *new.values()])
        mesh = copy.copy(self)
        mesh._walls = self._with_rest(
            {name: np.setdiff1d(facets, taken) for name, facets in self._walls.items()} | new
        )
        return mesh

    def refined(self) -> Self:
        """Return the mesh with every edge halved. Cell i becomes the 2^d cells from i 2^d on."""
        halving, parts = Halving(self._points, self._cells), 2**self.dimension
        mesh = object.__new__(type(self))
        mesh._set(halving.points, halving.parts(self._cells))
        old, new = (its.boundary_vertices for its in (self._topology, mesh._topology))
        halves = find_rows(halving.parts(old), new).reshape(len(old), -1)
        mesh._walls = {name: np.sort(halves[some], axis=None) for name, some in self._walls.items()}
        mesh._regions = {
            name: (parts * cells[:, None] + np.arange(parts)).ravel()
            for name, cells in self._regions.items()
        }
        return mesh

    @property
    def points(self) -> Floats:
        """The coordinates of the points, in the order in which they were given, used or not."""
        return _read_only(self._points)

    @property
    def cells(self) -> Ints:
        """The numbers of each simplex's vertices."""
        return _read_only(self._cells)

    @property
    def walls(self) -> Mapping[str, Ints]:
        """The vertices of each wall's facets, by its name."""
        boundary = self._topology.boundary_vertices
        return MappingProxyType({name: boundary[facets] for name, facets in self._walls.items()})

    @property
    def regions(self) -> Mapping[str, Ints]:
        """The numbers of each region's cells, by its name."""
        return MappingProxyType({name: _read_only(cells) for name, cells in self._regions.items()})

    @property
    def dimension(self) -> int:
        """The number of coordinates: 2 or 3."""
        return int(self._points.shape[1])

    @property
    def volume(self) -> float:
        """The area or the volume of the domain."""
        return float(self._topology.volumes.sum())

    @property
    def h(self) -> float:
        """The longest edge of any cell."""
        return float(self._topology.diameters.max())

    @property
    def _extent(self) -> str:
        corners = self._points[self._topology.boundary_vertices.ravel()]
        return " × ".join(f"[{x.min():.7g}, {x.max():.7g}]" for x in corners.T)

    def __repr__(self) -> str:
        kind = "triangles" if self.dimension == 2 else "tetrahedra"
        regions = f" and the regions {list(self._regions)}" * bool(self._regions)
        return (
            f"<Mesh of {len(self._cells):,} {kind} in {self._extent}, with the walls "
            f"{list(self._walls)}{regions}>"
        )


def _read_only(values: np.ndarray) -> Any:
    view = values.view()
    view.flags.writeable = False
    return view


def _named(what: str, groups: Mapping[str, Choice] | None) -> list[tuple[str, Choice]]:
    groups = {} if groups is None else groups
    if not isinstance(groups, Mapping) or not all(isinstance(n, str) and n for n in groups):
        raise TypeError(
            f"{what} must be a dict whose keys are names, got {groups!r:.200}. Pass for example "
            "{'west': lambda x: x[0] < 0}."
        )
    return list(groups.items())


def _integers(name: str, values: Any) -> Ints:
    numbers = checks.finite_array(name, values)
    if np.asarray(values).dtype == bool or not (numbers == np.rint(numbers)).all():
        raise ValueError(f"{name} must hold whole numbers, got {values!r:.200}. Count from 0.")
    return numbers.clip(-(2**62), 2**62).astype(np.int64)


def _tested(name: str, test: Callable[[Floats], npt.ArrayLike], points: Floats) -> Flags:
    holds = np.asarray(test(points.T.copy()))
    if holds.dtype != bool or holds.shape not in ((), (len(points),)):
        raise ValueError(
            f"{name} must give one truth value a point, got {holds.dtype} of shape {holds.shape} "
            f"for x of shape {points.T.shape}. Return for example np.isclose(x[0], 0)."
        )
    return np.broadcast_to(holds, len(points))
