"""The solver for constant A on a uniform grid."""

import math
from typing import Any

import numpy as np

from sldg._discretisation.operators import gradient_blocks, on_axis
from sldg._geometry.box_space import BoxSpace
from sldg._geometry.grid import Grid
from sldg._kernels import fft
from sldg._support import native
from sldg._support.arrays import Floats, Ints, aligned, along, as_aligned

_SYMBOL_ENTRIES = 1 << 14  # computed at once
_FEWEST_ROWS = 16  # and columns, for one sample to fill the lanes with


def fourier_solver(
    space: BoxSpace, diffusion: Floats, step: float | None, lanes: int
) -> native.Struct:
    """Return a solver of M + `step` K, or without a `step`, of any combination of M and K.

    `diffusion` is a d×d matrix. A graded grid is treated as uniform, which makes a preconditioner.
    """
    grid, (count, n) = space.grid, space.shape
    d, cells = grid.dimension, grid.cells
    is_diagonal, size = np.array_equal(diffusion, np.diag(np.diag(diffusion))), space.degree + 1
    # In complex products for each unknown: a dense inverse takes n, and dense eigenvectors 2n.
    by_axes = is_diagonal and 2 * d * size <= (n if step else 2 * n) and size > 2 and d > 1
    is_alone = lanes == 1 and d > 1 and min(cells[-1], count // cells[-1]) >= _FEWEST_ROWS
    lanes = native.vector_lanes() if is_alone else lanes
    settings = {"DIM": d, "N1": size, "N": n, "BY_AXES": int(by_axes), "ALONE": int(is_alone)}
    library = native.library(
        "_engines/batched/fourier.c",
        lanes,
        "".join(f"#define {a} {b}\n" for a, b in settings.items()),
    )
    kept, rows = cells[-1] // 2 + 1, count // cells[-1]
    # The transforms multiply by twice the number of cells, and M is a cell's volume.
    normalisation = 1 / (2 * grid.volume)
    tables = (_by_axes if by_axes else _dense)(space, diffusion, step, normalisation)
    if is_alone:
        groups, input_ = -(-kept // lanes), native.ffi.NULL
        spectrum = aligned((rows + lanes) * groups * n * 2, lanes)
        tables = _with_waves_in_lanes(tables, lanes) | {
            "row": aligned((cells[-1] + 2 * groups * lanes) * n, lanes)
        }
    else:
        # With the right-hand side at the end of the spectrum, transformed rows overwrite only rows
        # that are done, and a step touches two fields in memory rather than three.
        spectrum = aligned(rows * kept * n * 2, lanes)
        input_ = native.pointer(spectrum[-space.size :])
    return native.Struct(
        "fourier_solver",
        base={"solve": native.ffi.addressof(library, "solve_fourier"), "input": input_},
        plan=[fft.plan(length) for length in cells],
        normalisation=normalisation,
        spectrum=spectrum,
        slab=aligned(n, rows, 2, lanes),
        lines=aligned(n + 1, cells[-1], lanes),
        **tables,
    )


def _with_waves_in_lanes(tables: dict[str, Any], lanes: int) -> dict[str, Any]:
    """Move the last axis's wave numbers, which come first, into the lanes."""

    def moved(table: Floats) -> Floats:
        flat = table.reshape(len(table), -1).view(float)
        groups = np.pad(flat, ((0, -len(flat) % lanes), (0, 0))).reshape(-1, lanes, flat.shape[1])
        return as_aligned(groups.mT)

    result = {name: moved(t) for name, t in tables.items() if isinstance(t, np.ndarray)}
    if vectors := tables.get("on_axis"):
        same = [moved(np.repeat(table[None], lanes, axis=0)) for table in vectors[:-1]]
        result["on_axis"] = [*same, moved(vectors[-1])]  # type: ignore[assignment]
    return result


def _dense(space: BoxSpace, diffusion: Floats, step: float | None, scale: float) -> dict[str, Any]:
    (count, n), last = space.shape, space.grid.cells[-1]
    kept, rows = last // 2 + 1, count // last
    matrices = np.empty((kept, rows, n, n), dtype=complex)
    eigenvalues = np.empty((kept, rows, n))
    at_once = max(_SYMBOL_ENTRIES // (rows * n * n), 1)
    for k in (slice(first, first + at_once) for first in range(0, kept, at_once)):
        symbol = _symbol(space, diffusion, np.arange(kept)[k]).reshape(-1, rows, n, n)
        if step is None:
            eigenvalues[k], matrices[k] = np.linalg.eigh(symbol)
        else:
            matrices[k] = scale * np.linalg.inv(np.eye(n) + step * symbol)
    eigenvalues[0, 0, 0] = 0  # of the constants: round-off here would leak mass
    return {"matrices": matrices, "eigenvalues": None if step else np.maximum(eigenvalues, 0)}


def _by_axes(
    space: BoxSpace, diffusion: Floats, step: float | None, scale: float
) -> dict[str, Any]:
    grid, d = space.grid, space.dimension
    numbers = [*map(fft.wave_numbers, grid.cells[:-1]), np.arange(grid.cells[-1] // 2 + 1)]
    total, vectors = np.zeros(()), []
    for a, (edges, waves) in enumerate(zip(grid.edges, numbers, strict=True)):
        values, own = np.linalg.eigh(_symbol(BoxSpace(Grid(edges), space.degree), np.eye(1), waves))
        values[0, 0] = 0
        total = total + diffusion[a, a] * along(np.maximum(values, 0), a, d)
        vectors.append(np.ascontiguousarray(own))
    total = np.ascontiguousarray(np.moveaxis(total, d - 1, 0))
    return {"on_axis": vectors} | (
        {"gains": scale / (1 + step * total)} if step else {"eigenvalues": total}
    )


def _symbol(space: BoxSpace, diffusion: Floats, last: Ints) -> np.ndarray:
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
