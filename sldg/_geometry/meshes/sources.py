"""The elements of a DOLFINx mesh, and of the chosen cells of a grid."""

from typing import Any

import dolfinx
import numpy as np
import numpy.typing as npt

from sldg._geometry.grid import Grid, wall_at
from sldg._geometry.meshes.elements import Block, Elements, by_value
from sldg._support import checks, parallel
from sldg._support.arrays import Flags, Ints

_SHAPES = {(1, 2): "line", (2, 3): "triangle", (2, 4): "quad", (3, 4): "tetra"}
_SHAPES |= {(3, 5): "pyramid", (3, 6): "wedge", (3, 8): "hexahedron", (0, 1): "vertex"}
_ROUND = {"quad": [0, 1, 3, 2], "pyramid": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}


def _block(dimension: int, corners: int, nodes: Ints, groups: dict[str, Ints]) -> Block:
    """Return a block from `nodes` whose corners are in tensor order, as DOLFINx has them."""
    shape, nodes = _SHAPES[dimension, corners], nodes.copy()
    order = _ROUND.get(shape, [])
    nodes[:, : len(order)] = nodes[:, order]
    return Block(shape, nodes, groups)


def of_dolfinx(mesh: Any, facet_tags: Any, cell_tags: Any) -> Elements:
    """Gather a mesh on all its ranks, with points and cells in the order they were given in."""
    checks.instance("mesh", mesh, dolfinx.mesh.Mesh, "for example a mesh from dolfinx.mesh")
    topology, geometry, comm, d = mesh.topology, mesh.geometry, mesh.comm, mesh.topology.dim
    with parallel.together(comm):
        for name, tags, dim in (("facet_tags", facet_tags, d - 1), ("cell_tags", cell_tags, d)):
            if tags is not None and getattr(tags, "dim", None) != dim:
                raise ValueError(
                    f"{name} must be MeshTags of dimension {dim}, got "
                    f"{getattr(tags, 'dim', tags)!r:.200}. Pass the facets' tags first."
                )

    def gathered(values: Any) -> Any:
        return np.concatenate(parallel.gather(comm, values))

    numbers = np.asarray(geometry.input_global_indices)
    everywhere = gathered(numbers)
    points = np.zeros((everywhere.max() + 1, 3))
    points[everywhere] = gathered(geometry.x)
    owned, original = topology.index_map(d).size_local, np.asarray(topology.original_cell_index)
    order = np.argsort(cells := gathered(original[:owned]))
    nodes = gathered(numbers[dolfinx.mesh.entities_to_geometry(mesh, d, np.arange(owned))])[order]
    regions = {}
    if cell_tags is not None:
        tagged = np.searchsorted(cells[order], gathered(original[cell_tags.indices]))
        regions = {str(t): tagged[i] for t, i in by_value(gathered(cell_tags.values)).items()}
    corners = dolfinx.cpp.mesh.cell_num_vertices(topology.cell_type)
    blocks = [_block(d, corners, nodes, regions)]
    if facet_tags is not None:
        topology.create_connectivity(d - 1, d)
        own = numbers[dolfinx.mesh.entities_to_geometry(mesh, d - 1, facet_tags.indices)]
        walls = {str(tag): some for tag, some in by_value(gathered(facet_tags.values)).items()}
        blocks.append(_block(d - 1, 4 if corners == 8 else d, gathered(own), walls))
    return Elements(points, blocks)


def checked_mask(grid: Grid, mask: npt.ArrayLike) -> Flags:
    """Return the user's choice of cells."""
    checks.instance("grid", grid, Grid, "for example sldg.Grid.uniform((40, 40), periodic=False)")
    values = checks.finite_array("mask", np.asarray(mask) * 1)
    if grid.dimension < 2 or values.shape != grid.cells:
        raise ValueError(
            f"mask must have the shape of a grid in 2D or 3D, {grid.cells}, got {values.shape}. "
            "Index it [x, y, z]: the rows of an image need transposing and turning over."
        )
    if not np.isin(values, (0, 1)).all() or not values.any():
        raise ValueError(
            f"mask must be True in some cells and False in the others, got the values "
            f"{np.unique(values)[:4].tolist()}. Make it by a comparison, as in depth > 0."
        )
    return np.asarray(values == 1)


def of_mask(grid: Grid, mask: Flags) -> Elements:
    """Return the cells of `grid` in which `mask` is true, and the sides of its box as groups."""
    d, shape = grid.dimension, np.add(grid.cells, 1)
    points = np.stack(np.meshgrid(*grid.edges, indexing="ij"), axis=-1).reshape(-1, d)
    offsets = np.indices([2] * d).reshape(d, 1, -1)
    indices = np.array(np.nonzero(mask))
    corners = np.asarray(np.ravel_multi_index(tuple(indices[:, :, None] + offsets), shape))
    blocks = [_block(d, 2**d, corners, {})]
    for a, end in np.ndindex(d, 2):
        own = corners[indices[a] == end * (grid.cells[a] - 1)][:, offsets[a, 0] == end]
        blocks.append(
            _block(d - 1, 2 ** (d - 1), own, {str(wall_at(a, end, d)): np.arange(len(own))})
        )
    return Elements(points, blocks, is_periodic=any(grid.periodic))
