"""The solver that factors M + k K once for all samples, in 2D and 3D."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from sldg._discretisation.space import Space
from sldg._support import native
from sldg._support.arrays import Ints

# Blocks of the unit triangular factor decay with distance. Below this they are lost in round-off.
_NEGLIGIBLE = 1e-19


def factor_entries(space: Space) -> float:
    """Estimate the number of entries of the triangular factor."""
    cells, n = space.shape
    # The smallest cross-section of the box is the dense core of the factor.
    section = cells / max(space.grid.cells)
    per_cell = {1: 2, 2: 7 * math.log2(section + 1), 3: 28 * math.sqrt(section)}
    return cells * n * n * per_cell[space.grid.dimension]


def factor_solver(space: Space, matrix: sparse.csr_array, lanes: int) -> native.Struct:
    """Return a solver of the positive definite `matrix`."""
    count, n = space.shape
    order = _dissection(np.arange(count).reshape(space.grid.cells), space.grid.periodic)
    unknowns = (order[:, None] * n + np.arange(n)).ravel()
    # Without pivoting, SuperLU's U is D Lᵀ.
    upper = linalg.splu(
        matrix[unknowns][:, unknowns].tocsc(),
        permc_spec="NATURAL",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True, "Equil": False},
    ).U.tobsr((n, n))
    upper.sort_indices()

    # Divide each row of blocks by its first, triangular one. That leaves D = Tᵀ diag(T)⁻¹ T.
    first = upper.indptr[:-1]
    pivots = np.diagonal(upper.data[first], axis1=1, axis2=2)
    inverse = np.linalg.inv(upper.data[first])
    rows = np.repeat(np.arange(count), np.diff(upper.indptr))
    blocks = inverse[rows] @ upper.data
    keep = np.abs(blocks).max(axis=(1, 2)) > _NEGLIGIBLE
    keep[first] = False

    library = native.library("_engines/batched/factor.c", lanes, f"#define N {n}\n")
    return native.Struct(
        "factor_solver",
        base={"solve": native.ffi.addressof(library, "solve_factored")},
        cells=count,
        cell=order.astype(np.int32),
        start=np.searchsorted(rows[keep], np.arange(count + 1)).astype(np.int32),
        column=order[upper.indices[keep]].astype(np.int32),
        blocks=blocks[keep],
        inverse=inverse * pivots[:, None, :] @ inverse.mT,
    )


def _dissection(cells: Ints, periodic: tuple[bool, ...]) -> Ints:
    """Order a box of cells by nested dissection: both halves, then the plane between them."""
    if cells.size <= 2:
        return cells.ravel()
    # Cutting a periodic axis takes two planes, so it counts as half as long.
    axis = int(np.argmax([size / (1 + p) for size, p in zip(cells.shape, periodic, strict=True)]))
    opened = (*periodic[:axis], False, *periodic[axis + 1 :])
    cut = 0 if periodic[axis] else cells.shape[axis] // 2
    before, plane, after = np.split(cells, [cut, cut + 1], axis)
    if periodic[axis] and after.shape[axis] > 2:
        cut = after.shape[axis] // 2
        before, second, after = np.split(after, [cut, cut + 1], axis)
        plane = np.concatenate([second, plane], axis)
    return np.concatenate([_dissection(before, opened), _dissection(after, opened), plane.ravel()])
