"""The solver for constant A on a uniform grid."""

import math

import numpy as np

from sldg._discretisation.operators import gradient_blocks, on_axis
from sldg._discretisation.space import Space
from sldg._kernels import fft
from sldg._support import native
from sldg._support.arrays import Floats, Ints, aligned

_SYMBOL_ENTRIES = 1 << 14  # computed at once


def fourier_solver(
    space: Space, diffusion: Floats, step: float | None, lanes: int
) -> native.Struct:
    """Return a solver of M + `step` K, or without a `step`, of any combination of M and K.

    `diffusion` is a d×d matrix. A graded grid is treated as uniform, which makes a preconditioner.
    """
    grid, (count, n) = space.grid, space.shape
    d, cells = grid.dimension, grid.cells
    library = native.library(
        "_engines/batched/fourier.c", lanes, f"#define DIM {d}\n#define N {n}\n"
    )
    kept, rows = cells[-1] // 2 + 1, count // cells[-1]
    # The transforms multiply by twice the number of cells, and M is a cell's volume.
    normalisation = 1 / (2 * grid.volume)
    matrices = np.empty((kept, rows, n, n), dtype=complex)
    eigenvalues = np.empty((kept, rows, n))
    at_once = max(_SYMBOL_ENTRIES // (rows * n * n), 1)
    for k in (slice(first, first + at_once) for first in range(0, kept, at_once)):
        symbol = _symbol(space, diffusion, np.arange(kept)[k]).reshape(-1, rows, n, n)
        if step is None:
            eigenvalues[k], matrices[k] = np.linalg.eigh(symbol)
        else:
            matrices[k] = normalisation * np.linalg.inv(np.eye(n) + step * symbol)
    if step is None:
        eigenvalues[0, 0, 0] = 0  # of the constants: round-off here would leak mass
    spectrum = aligned(rows * kept * n * 2, lanes)
    # With the right-hand side at the end of the spectrum, transformed rows overwrite only rows
    # that are done, and a step touches two fields in memory rather than three.
    input_ = native.pointer(spectrum[-space.size :])
    return native.Struct(
        "fourier_solver",
        base={"solve": native.ffi.addressof(library, "solve_fourier"), "input": input_},
        plan=[fft.plan(length) for length in cells],
        matrices=matrices,
        eigenvalues=np.maximum(eigenvalues, 0) if step is None else None,
        normalisation=normalisation,
        spectrum=spectrum,
        slab=aligned(n, rows, 2, lanes),
        lines=aligned(n + 1, cells[-1], lanes),
    )


def _symbol(space: Space, diffusion: Floats, last: Ints) -> np.ndarray:
    """Return Σ A_ab G_a* G_b for the wave numbers `last` of the last axis, and all the others."""
    grid = space.grid
    own, lower = gradient_blocks(space.degree)
    slowest, *others = np.ix_(last, *map(fft.wave_numbers, grid.cells[:-1]))
    numbers = [*others, slowest]
    gradients = []
    for a, (cells, length) in enumerate(zip(grid.cells, grid.length, strict=True)):
        shift = np.exp(-2j * math.pi * numbers[a] / cells)[..., None, None]
        block = on_axis(own, a, grid.dimension) + shift * on_axis(lower, a, grid.dimension)
        gradients.append(block * cells / length)
    pairs = np.ndindex(diffusion.shape)
    return np.asarray(
        sum(diffusion[a, b] * gradients[a].conj().mT @ gradients[b] for a, b in pairs)
    )
