"""The basis, the order of elimination and the pattern of a factor on a mesh.

In a nodal basis a cell sees only the nodes on the common facet of each cell below it. So one layer
of such nodes cuts the mesh, and METIS finds such cuts for a nested dissection.
"""

import numpy as np
import pymetis
from scipy import sparse

from sldg._geometry.meshes.topology import as_shares
from sldg._geometry.rules import gauss_rule, lobatto_rule
from sldg._geometry.simplex_sites import simplex_rule
from sldg._geometry.simplex_space import SimplexSpace
from sldg._support.arrays import Ints


class MeshPattern:
    """How to factor the implicit operator on a mesh."""

    def __init__(self, space: SimplexSpace) -> None:
        (count, size), r, d = space.shape, space.degree, space.dimension
        nodes = simplex_rule(lobatto_rule(r) if r else gauss_rule(0, 1), r, d)
        self.change = nodes.matrix
        """The matrix from the values at the nodes to the coefficients."""
        self.in_cell = sparse.csr_array(self.change)
        shares = as_shares(nodes.points).T
        on_side = np.array([np.flatnonzero((x < 1e-12) | (r == 0)) for x in shares])
        sides = np.asarray(space.sites(gauss_rule(0, 1), *space.facets).sides)
        (own, below), (_, side) = np.divmod(sides, d + 1)
        cells = np.r_[np.repeat(np.arange(count), size), np.repeat(own, on_side.shape[1])]
        unknowns = np.r_[np.arange(space.size), (size * below[:, None] + on_side[side]).ravel()]
        self._dissect(cells, unknowns)

    def _dissect(self, cells: Ints, unknowns: Ints) -> None:
        """Find the `order`, given which `cells` see which `unknowns`.

        Unknowns that the same cells see are one vertex of the graph.
        """
        self._seen = seen = sparse.csr_array((np.ones(cells.size), (cells, unknowns)))
        marks = np.random.default_rng(0).integers(0, 2**56, seen.shape[0]) @ seen.astype(np.int64)
        _, first, group, sizes = np.unique(marks, True, True, True)
        by_first = np.argsort(first)  # which keeps neighbours near in memory
        graph = sparse.csr_array((kept := seen[:, first[by_first]]).T @ kept)
        graph.setdiag(0)
        graph.eliminate_zeros()
        places = np.zeros(first.size, np.int64)
        if graph.nnz:
            adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
            places[by_first] = pymetis.nested_dissection(adjacency, vweights=sizes[by_first])[1]
        self.order = np.argsort(places[group], kind="stable")

    def entries(self, rank: Ints) -> sparse.csr_array:
        """Return which unknowns meet in some cell, numbered by their `rank`."""
        seen = self._seen[:, np.argsort(rank)]
        return sparse.csr_array(seen.T @ seen)


class VertexPattern(MeshPattern):
    """How to factor an operator on the continuous linear functions, with an unknown a vertex."""

    def __init__(self, space: SimplexSpace) -> None:
        cells = space.grid._topology.cells
        self.vertices = np.unique(cells, return_inverse=True)[1].reshape(cells.shape)
        """The unknowns of each cell."""
        self.change = np.ones((1, 1))
        self.in_cell = sparse.csr_array(self.change)
        self._dissect(np.arange(cells.size) // cells.shape[1], self.vertices.ravel())
