"""The basis, the order of elimination and the pattern of a factor on a mesh.

In a nodal basis a cell sees only the nodes on the common facet of each cell below it. So one layer
of such nodes cuts the mesh, and nested dissection follows the tree that locates points.
"""

import itertools

import numpy as np
from scipy import sparse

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
        shares = np.column_stack([1 - nodes.points.sum(axis=1), nodes.points]).T
        on_side = np.array([np.flatnonzero((x < 1e-12) | (r == 0)) for x in shares])
        sides = np.asarray(space.sites(gauss_rule(0, 1), *space.facets).sides)
        (own, below), (_, side) = np.divmod(sides, d + 1)
        cells = np.r_[np.repeat(np.arange(count), size), np.repeat(own, on_side.shape[1])]
        unknowns = np.r_[np.arange(space.size), (size * below[:, None] + on_side[side]).ravel()]
        self._seen = sparse.csr_array((np.ones(cells.size), (cells, unknowns)))
        self._size = size

        # An unknown is eliminated with the smallest subtree that holds all cells which see it.
        leaves = space.grid._tree.leaves_of_cells()
        low = np.repeat(leaves, size)
        high = low.copy()
        np.minimum.at(low, unknowns, leaves[cells])
        np.maximum.at(high, unknowns, leaves[cells])
        height = np.frexp(low ^ high)[1].astype(np.int64)
        self.order = np.lexsort([height, high | (1 << height) - 1])

    def entries(self, rank: Ints) -> sparse.csr_array:
        """Return which unknowns meet in some cell, numbered by their `rank`."""
        seen = self._seen[:, np.argsort(rank)]
        return sparse.csr_array(seen.T @ seen)

    def colours(self) -> Ints:
        """Return a colour for each cell, such that the columns of one colour do not overlap."""
        count = self._seen.shape[0]
        whole = sparse.kron(sparse.eye_array(count), np.ones((self._size, 1)))
        rows = self._seen.T @ (self._seen @ whole)  # that the columns of each cell reach
        clashes, colours = sparse.csr_array(rows.T @ rows), np.full(count, -1)
        for cell, others in enumerate(np.split(clashes.indices, clashes.indptr[1:-1])):
            taken = set(colours[others].tolist())
            colours[cell] = next(colour for colour in itertools.count() if colour not in taken)
        return colours
