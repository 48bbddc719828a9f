"""The LDG gradient from the geometry contract alone: each cell's derivative, plus lifted jumps.

    (v, p) = (∇u, p) + <û - u, p·n>,

where û differs from u only on a cell's own facets and on the walls that hold u.
"""

from collections.abc import Collection

import numpy as np
from scipy import sparse

from sldg._expressions.evaluation import evaluate
from sldg._geometry.contract import Facets, Sites, Space
from sldg._geometry.rules import gauss_rule
from sldg._support.arrays import Floats


def trace_matrix(sites: Sites, from_below: bool = False) -> sparse.csr_array:
    """Return what takes a function to its values at the points of some facets, from one side."""
    (count, size), cells = sites.space.shape, sites.below if from_below else sites.cells
    blocks = np.broadcast_to(sites.basis(from_below), (cells.size, sites.weights.size, size))
    blocks = blocks * (cells >= 0)[:, None, None]
    shape = cells.size * sites.weights.size, count * size
    return sparse.bsr_array((blocks, cells.clip(0), np.arange(cells.size + 1)), shape).tocsr()


def lifting_matrix(sites: Sites, factor: Floats) -> sparse.csr_array:
    """Return M⁻¹ <`factor` f, φ> in the own cells of some facets, for f given at their points."""
    weights = sites.by_cell(factor) * sites.weights / sites.widths[:, None]
    return sparse.csr_array(trace_matrix(sites).T @ sparse.diags_array(weights.ravel()))


def lifted_gradient(space: Space, axis: int, held: Collection[Facets]) -> sparse.csr_array:
    """Return the matrix from u to its LDG derivative along an axis, with û = 0 on `held` walls."""
    rule, cells = gauss_rule(space.degree, space.degree + 1), np.arange(space.shape[0] + 1)
    G = sparse.bsr_array((space.derivatives(axis), cells[:-1], cells)).tocsr()
    for facets in (f for f in (*space.facets, *held) if axis in f.axes):
        sites = space.sites(rule, facets)
        normal = evaluate(facets.normal[axis], sites.static)
        if facets.wall is None:  # the normal points inwards, and only some cells have one below
            normal = normal * sites.from_cells(sites.below >= 0)
            G += lifting_matrix(sites, normal) @ (trace_matrix(sites) - trace_matrix(sites, True))
        else:
            G -= lifting_matrix(sites, normal) @ trace_matrix(sites)
    return G
