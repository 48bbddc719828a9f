"""Refusing simplices that do not form a conforming mesh, with the cause and the place."""

import numpy as np

from sldg._geometry.meshes.search import Tree
from sldg._geometry.meshes.topology import Topology
from sldg._support.arrays import Floats

_FLAT = 1e-12  # a cell's least height over its diameter
_TOUCHING = 1e-6  # the gap between two cells, over the height of one of them


def place(x: Floats) -> str:
    """Return the centre of some points in words, with digits enough for map coordinates."""
    return f"x = {[float(f'{entry:.10g}') for entry in np.atleast_2d(x).mean(axis=0)]}"


def check_cells(topology: Topology) -> None:
    """Refuse cells without volume, cells that are given twice, and cells that are folded over."""
    points, cells, d = topology.points, topology.cells, topology.dimension
    shortest = np.linalg.svd(topology.spans, compute_uv=False)[:, -1]
    rounding = 8 * np.spacing(np.abs(points[cells]).max(axis=(1, 2)))
    if (is_flat := shortest <= np.maximum(_FLAT * topology.diameters, rounding)).any():
        raise ValueError(
            f"A cell has no volume, got the vertices {points[cells[is_flat.argmax()]].tolist()} "
            f"at {place(points[cells[is_flat.argmax()]])} ({is_flat.sum():,} in all). Remove it, "
            "or mesh the domain again."
        )
    if (counts := np.bincount(topology.facet_of)).max() > 2:
        raise ValueError(
            f"A facet belongs to {counts.max()} cells, at "
            f"{place(points[topology.facets[counts.argmax()]])}, so cells overlap or repeat. Keep "
            "one mesh of each part of the domain."
        )
    inner = np.flatnonzero(counts == 2)
    normals = [topology.normals(sides) for sides in topology.sides[inner].T]
    if (is_folded := np.einsum("nd,nd->n", *normals) > 0).any():
        corners = points[topology.facets[inner[is_folded.argmax()]]]
        raise ValueError(
            f"Two cells lie on the same side of their common {'edge' if d == 2 else 'face'}, at "
            f"{place(corners)}, so they overlap or repeat. Check the order of each cell's "
            "vertices, or mesh the domain again."
        )


def check_boundary(topology: Topology, tree: Tree) -> None:
    """Refuse cells that touch without sharing a facet, which would be a wall within the domain."""
    sides, d = topology.sides[topology.boundary, 0], topology.dimension
    corners = topology.points[topology.boundary_vertices]
    rounding = 16 * np.spacing(np.abs(corners).max())
    gaps = np.maximum(_TOUCHING * topology.heights(sides), rounding)
    beyond = tree.locate(*(corners.mean(axis=1) + gaps[:, None] * topology.normals(sides)).T)
    if not (touching := np.flatnonzero((beyond >= 0) & (beyond != sides // (d + 1)))).size:
        return
    own, other = topology.boundary_vertices[touching], topology.cells[beyond[touching]]
    apart = np.linalg.norm(
        topology.points[own][:, :, None] - topology.points[other][:, None], axis=3
    )
    are_twins = (apart <= gaps[touching, None, None]) & (own[:, :, None] != other[:, None])
    if are_twins.any():
        i, vertex, _ = np.argwhere(are_twins)[0]
        raise ValueError(
            f"The mesh has duplicate nodes, as at {place(topology.points[own[i, vertex]])}. Its "
            "cells touch there without being joined, which would be a wall inside the domain. "
            "Merge the nodes: in Gmsh, use BooleanFragments or Coherence before meshing."
        )
    raise ValueError(
        f"The mesh has a hanging node, or cells that overlap, near {place(corners[touching[0]])}. "
        "Its cells touch there without sharing a whole facet, which would be a wall inside the "
        "domain. Use a conforming mesh."
    )
