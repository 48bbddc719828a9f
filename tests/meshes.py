"""Meshes for the tests, which make their own."""

from mpi4py import MPI

import dolfinx
import numpy as np

import sldg
from sldg import Mesh


def cut_box(cells, length=1.0, mask=True):
    grid = sldg.Grid.uniform(cells, length, periodic=False)
    return Mesh.from_mask(grid, np.broadcast_to(mask, grid.cells))


def shaken_box(dimension, cells, seed=0):
    """Return the unit box with its inner points moved, and its points and cells renumbered."""
    box, rng = cut_box([cells] * dimension), np.random.default_rng(seed)
    is_inner = (box.points > 0) & (box.points < 1)
    points = box.points + is_inner * rng.uniform(-0.2, 0.2, box.points.shape) / cells
    order = rng.permutation(len(points))
    new = np.argsort(order)
    vertices = rng.permuted(rng.permutation(new[box.cells]), axis=1)
    return Mesh(points[order], vertices, walls={n: new[its] for n, its in box.walls.items()})


def measures(mesh, simplices):
    """Return the length, area or volume of each of some simplices of a mesh."""
    spans = mesh.points[simplices[:, 1:]] - mesh.points[simplices[:, :1]]
    return np.sqrt(np.linalg.det(spans @ spans.mT)) / [1, 2, 6][spans.shape[1] - 1]


def summary(mesh):
    """Return the size of the domain, and of each wall and region."""
    sizes = {f"wall {n}": measures(mesh, its).sum() for n, its in mesh.walls.items()}
    sizes |= {f"region {n}": measures(mesh, mesh.cells[i]).sum() for n, i in mesh.regions.items()}
    return {"volume": mesh.volume} | sizes


def tagged(kind, comm=MPI.COMM_SELF):
    """Return a DOLFINx mesh of the unit box, with tags on some facets and some cells."""
    cell, meshes = dolfinx.mesh.CellType[kind], dolfinx.mesh
    is_flat = kind in ("triangle", "quadrilateral")
    mesh = (
        meshes.create_unit_square(comm, 4, 3, cell)
        if is_flat
        else meshes.create_unit_cube(comm, 4, 2, 2, cell)
    )

    def tags(dim, test, value):
        found = meshes.locate_entities(mesh, dim, test)
        return meshes.meshtags(mesh, dim, found, np.full(found.size, value, np.int32))

    d = mesh.topology.dim
    walls = tags(d - 1, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 0.5), 7)
    return mesh, walls, tags(d, lambda x: x[0] < 0.3, 2)
