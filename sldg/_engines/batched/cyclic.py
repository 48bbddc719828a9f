"""The solver that factors M + k K once in 1D, where it is block tridiagonal but for the seam.

The block from cell i to the one below is c_i ρᵀ, where ρ takes a cell's right end value. The seam
is taken out by writing the matrix as T - s sᵀ with T block tridiagonal, so that

    x = T⁻¹ b + z (z·b) / (1 - s·z),   z = T⁻¹ s.

Eliminating T from the left leaves the blocks S_i = T_ii - (ρ·g_(i-1)) c_i c_iᵀ, with g_i = S_i⁻¹ ρ.
"""

import math

import numpy as np
from scipy import sparse

from sldg._geometry.basis import legendre
from sldg._geometry.box_space import BoxSpace
from sldg._geometry.grid import neighbours
from sldg._support import native


def cyclic_solver(space: BoxSpace, matrix: sparse.csr_array, lanes: int) -> native.Struct:
    """Return a solver of `matrix`."""
    count, n = space.shape
    unknowns = np.arange(space.size).reshape(count, n)
    rows = np.repeat(unknowns, n, axis=1).ravel()
    lower = unknowns[neighbours(space.grid, 0, -1, np.arange(count))]  # beyond a wall, all is 0
    diagonal, below = (
        matrix[rows, np.tile(columns, n).ravel()].reshape(count, n, n)
        for columns in (unknowns, lower)
    )
    rho = legendre(space.degree, np.ones(1))[0]
    c = below @ rho / (rho @ rho)

    s = np.zeros((count, n))
    if balance := math.sqrt(math.hypot(*c[0]) / math.hypot(*rho)):
        s[0], s[-1] = c[0] / balance, -rho * balance
    diagonal += s[:, :, None] * s[:, None, :]
    c[0] = 0

    inverse, g, z = np.zeros((count, n, n)), np.zeros((count, n)), s.copy()
    for i in range(count):
        inverse[i] = np.linalg.inv(diagonal[i] - (rho @ g[i - 1]) * np.outer(c[i], c[i]))
        g[i] = inverse[i] @ rho
        z[i] -= c[i] * (g[i - 1] @ z[i - 1])
    carried = 0.0
    for i in reversed(range(count)):
        z[i] = inverse[i] @ z[i] - g[i] * carried
        carried = c[i] @ z[i]
    z[np.abs(z) < 1e-30 * np.abs(z).max()] = 0  # it decays from the seam, into slow subnormals

    library = native.library("_engines/batched/cyclic.c", lanes, f"#define N {n}\n")
    return native.Struct(
        "cyclic_solver",
        base={"solve": native.ffi.addressof(library, "solve_cyclic")},
        cells=count,
        coefficients=np.column_stack([c, g, z, (g * c).sum(axis=1), inverse.reshape(count, -1)]),
        closure=1 / (1 - np.vdot(s, z)),
    )
