"""Finding the kind of space for the user's cells, or for those of a stored result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sldg._geometry import stored_meshes
from sldg._geometry.box_space import BoxSpace
from sldg._geometry.contract import Space
from sldg._geometry.grid import Grid
from sldg._geometry.mesh import Mesh
from sldg._geometry.simplex_space import SimplexSpace
from sldg._support import checks
from sldg._support.arrays import Floats

Domain = Grid | Mesh
"""What users may pass as the cells."""


def space_on(grid: Domain, degree: int) -> Space:
    """Check the user's `grid` and `degree`, and return their space."""
    if isinstance(grid, Mesh):
        return SimplexSpace(grid, checks.integer("degree", degree, 0, 8))
    checks.instance("grid", grid, Grid, "for example sldg.Grid.uniform(40), or an sldg.Mesh")
    return BoxSpace(grid, checks.integer("degree", degree, 0, 8))


def space_of(settings: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Space:
    """Return the space of a stored result, from its settings and the `arrays` of its mesh."""
    if "mesh" in settings:
        return SimplexSpace(stored_meshes.restored(settings["mesh"], arrays), settings["degree"])
    grid = Grid(settings["grid"]["edges"], settings.get("periodic", True))
    return BoxSpace(grid, settings["degree"])


def sizes_of(settings: dict[str, Any]) -> tuple[tuple[int, ...], float]:
    """Return the `counts` of the space that some settings describe, and its longest edge."""
    if "mesh" in settings:
        return (settings["mesh"]["cells"],), settings["mesh"]["h"]
    space = space_of(settings, {})
    return space.counts, space.grid.h


def as_simplices(space: Space) -> SimplexSpace:
    """Return `space` with what only triangles and tetrahedra offer."""
    if not isinstance(space, SimplexSpace):
        raise TypeError(f"This needs the simplices of a Mesh, got {space.grid}.")
    return space


def interval(edges: Floats, is_periodic: bool, degree: int) -> Space:
    """Return a space in one dimension, as for a model problem along a line."""
    return BoxSpace(Grid(edges, is_periodic), degree)


def bounding_grid(grid: Domain) -> Grid:
    """Return a grid itself, or one that covers a mesh."""
    return Grid(SimplexSpace(grid, 0).lattice(), False) if isinstance(grid, Mesh) else grid
