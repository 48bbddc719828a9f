"""Finding the kind of space for the user's cells, or for those of a stored result."""

from typing import Any

from sldg._geometry.box_space import BoxSpace
from sldg._geometry.contract import Space
from sldg._geometry.grid import Grid
from sldg._geometry.mesh import Mesh
from sldg._geometry.simplex_space import SimplexSpace
from sldg._support import checks
from sldg._support.arrays import Floats

Domain = Grid
"""What users may pass as the cells."""


def space_on(grid: Domain, degree: int) -> Space:
    """Check the user's `grid` and `degree`, and return their space."""
    if isinstance(grid, Mesh):
        return SimplexSpace(grid, checks.integer("degree", degree, 0, 8))
    checks.instance("grid", grid, Grid, "for example sldg.Grid.uniform(40)")
    return BoxSpace(grid, checks.integer("degree", degree, 0, 8))


def space_of(settings: dict[str, Any]) -> Space:
    """Return the space that the settings of a stored result describe."""
    if "mesh" in settings:
        return SimplexSpace(Mesh(**settings["mesh"]), settings["degree"])
    grid = Grid(settings["grid"]["edges"], settings.get("periodic", True))
    return BoxSpace(grid, settings["degree"])


def interval(edges: Floats, is_periodic: bool, degree: int) -> Space:
    """Return a space in one dimension, as for a model problem along a line."""
    return BoxSpace(Grid(edges, is_periodic), degree)


def bounding_grid(grid: Grid | Mesh) -> Grid:
    """Return a grid itself, or one that covers a mesh."""
    return Grid(SimplexSpace(grid, 0).lattice(), False) if isinstance(grid, Mesh) else grid
