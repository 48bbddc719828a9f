"""The solver for a component that does not diffuse."""

import numpy as np
from scipy import sparse

from sldg._geometry.contract import Space
from sldg._support import native


def diagonal_solver(
    space: Space, lanes: int, mass: sparse.csr_array | None = None
) -> native.Struct:
    """Return a solver of any multiple of M, or else of a weighted `mass` matrix."""
    n, name = space.shape[1], "solve_diagonal" if mass is None else "solve_by_cell"
    library = native.library("_engines/batched/diagonal.c", lanes, f"#define N {n}\n")
    inverse = np.repeat(1 / space.volumes, n)
    if mass is not None:
        rows, columns = np.indices((space.size, n))
        blocks = mass[rows.ravel(), (rows // n * n + columns).ravel()].reshape(-1, n, n)
        inverse = np.ascontiguousarray(np.linalg.pinv(blocks, hermitian=True))
    return native.Struct(
        "diagonal_solver",
        base={"solve": native.ffi.addressof(library, name)},
        size=space.size,
        inverse_mass=inverse,
    )
