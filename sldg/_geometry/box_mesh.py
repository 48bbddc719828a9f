"""A DOLFINx mesh of a grid.

On a periodic axis the vertex numbers wrap around, so a seam is an ordinary interior facet. The
geometry gives every cell its own nodes, so the cells at a seam keep their shape.
"""

from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from sldg._expressions.placeholders import CELL_NAMES
from sldg._geometry.grid import Grid, neighbours
from sldg._support import communicators
from sldg._support.arrays import Floats, Ints


def box_mesh(grid: Grid, comm: MPI.Intracomm) -> Any:
    """Return the mesh of `grid`, distributed over `comm` in slabs along the first axis."""
    if not communicators.are_left(comm, communicators.FOR_A_RUN):
        raise communicators.shortage(f"a mesh of {grid}")
    d, count = grid.dimension, int(np.prod(grid.cells))
    corners = np.indices([2] * d).reshape(d, 1, -1)[::-1]  # in DOLFINx's order: x runs fastest

    def corner_indices(cells: Ints) -> Ints:
        return np.array(np.unravel_index(cells, grid.cells))[:, :, None] + corners

    def place(indices: Ints) -> Floats:
        return np.stack([e[i].ravel() for e, i in zip(grid.edges, indices, strict=True)], axis=1)

    def share(total: int) -> Ints:
        return np.arange(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)

    vertices = tuple(n + (not joined) for n, joined in zip(grid.cells, grid.periodic, strict=True))
    bounds = count * np.arange(comm.size + 1) // comm.size
    element = basix.ufl.element("Lagrange", CELL_NAMES[d], 1, shape=(d,))
    wrapped = dolfinx.mesh.create_mesh(
        comm,
        np.ravel_multi_index(tuple(corner_indices(share(count))), vertices, mode="wrap"),
        ufl.Mesh(element),
        place(np.array(np.unravel_index(share(int(np.prod(vertices))), vertices))),
        _slab_partitioner(grid, share(count), bounds) if comm.size > 1 else None,
    )

    cell_map = wrapped.topology.index_map(d)
    nodes = np.arange(2**d)
    ghosts = (cell_map.ghosts[:, None] * nodes.size + nodes).ravel()
    owners = np.repeat(cell_map.owners, nodes.size).astype(np.int32)
    node_map = dolfinx.common.IndexMap(comm, cell_map.size_local * nodes.size, ghosts, owners, 1)
    cells = np.asarray(wrapped.topology.original_cell_index)
    geometry = dolfinx.mesh.create_geometry(
        node_map,
        np.arange(cells.size * nodes.size, dtype=np.int32).reshape(-1, nodes.size),
        dolfinx.fem.coordinate_element(element.basix_element),
        place(corner_indices(cells)),
        (cells[:, None] * nodes.size + nodes).ravel(),
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(comm, wrapped.topology._cpp_object, geometry._cpp_object)
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(element))


def _slab_partitioner(grid: Grid, mine: Ints, bounds: Ints) -> Any:
    """Keep each cell on the rank that made it, with a ghost on each rank that has a neighbour.

    Unlike a graph partitioner, this is deterministic and copes with more ranks than cells.
    """
    beside = [neighbours(grid, a, shift, mine) for shift in (1, -1) for a in range(grid.dimension)]
    cells = np.column_stack([mine, *(np.where(other < 0, mine, other) for other in beside)])
    ranks = np.searchsorted(bounds, cells, side="right") - 1
    first_mention = ~np.tril(ranks[:, :, None] == ranks[:, None, :], -1).any(axis=2)
    offsets = np.r_[0, np.cumsum(first_mention.sum(axis=1))]
    destinations = dolfinx.graph.adjacencylist(
        ranks[first_mention].astype(np.int32), offsets.astype(np.int32)
    )
    return lambda *_: destinations._cpp_object
