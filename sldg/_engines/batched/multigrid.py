"""Setting up `multigrid.c`, for a mesh whose own factor would be too large.

On continuous linear functions, LDG is the ordinary finite element method. Those have a sixth of
the unknowns on triangles and under a twentieth on tetrahedra, so their matrix is factored.
"""

import numpy as np
from scipy import sparse

from sldg._engines.batched.factor import Factors
from sldg._engines.batched.mesh_pattern import VertexPattern
from sldg._geometry.meshes.topology import reference_vertices
from sldg._geometry.simplex_space import SimplexSpace
from sldg._kernels.cells import Cells, c_table
from sldg._support import native
from sldg._support.arrays import aligned

_NEGLIGIBLE = 1e-20  # of a scaled entry, which keeps single precision clear of subnormals


def two_level_solver(space: SimplexSpace, matrix: sparse.csr_array, lanes: int) -> native.Struct:
    """Return a preconditioner for the positive definite `matrix`."""
    (count, size), d, pattern = space.shape, space.dimension, VertexPattern(space)
    linear = np.linalg.inv(space.basis(reference_vertices(d))[:, : d + 1])
    vertices, embedding = pattern.vertices, np.pad(linear, [(0, size - d - 1), (0, 0)])
    to_cells = sparse.csr_array(
        (np.ones(vertices.size), vertices.ravel(), range(vertices.size + 1))
    )
    prolongation = sparse.kron(sparse.eye_array(count), sparse.csr_array(embedding)) @ to_cells
    coarse = sparse.csr_array(prolongation.T @ (matrix @ prolongation))

    blocks = matrix.tobsr((size, size))
    rows = np.repeat(np.arange(count), np.diff(blocks.indptr))
    diagonal = blocks.data[rows == blocks.indices]
    inverse, parts = np.linalg.inv(diagonal), (blocks.indices < rows, blocks.indices > rows)
    scaled = (inverse[rows[part]] @ blocks.data[part] for part in parts)
    library = Cells.with_gauss_points(space, 1, lanes).library(
        "_engines/batched/multigrid.c", settings=c_table("LINEAR", linear)
    )
    return native.Struct(
        "two_level",
        base={"solve": native.ffi.addressof(library, "solve_two_level")},
        coarse=Factors(space.with_degree(0), pattern, lanes).shared(coarse),
        cells=count,
        points=coarse.shape[0],
        vertices=vertices.astype(np.int32),
        start=[
            np.searchsorted(rows[part], np.arange(count + 1)).astype(np.int32) for part in parts
        ],
        column=[blocks.indices[part].astype(np.int32) for part in parts],
        blocks=[(its * (np.abs(its) > _NEGLIGIBLE)).astype(np.float32) for its in scaled],
        inverse=np.ascontiguousarray(inverse),
        restriction=np.ascontiguousarray(embedding.T @ diagonal),
        scaled=aligned(space.size, lanes),
        correction=aligned(coarse.shape[0], lanes),
    )
