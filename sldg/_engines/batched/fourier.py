"""The solver for constant coefficients on a uniform periodic grid."""

import math
from typing import Any

import numpy as np

from sldg._discretisation.operators import gradient_blocks, on_axis
from sldg._geometry.box_space import BoxSpace
from sldg._geometry.grid import Grid
from sldg._kernels import fft
from sldg._support import native
from sldg._support.arrays import Flags, Floats, Ints, aligned, along, as_aligned

_SYMBOL_ENTRIES = 1 << 14  # computed at once
_FEWEST_ROWS = 16  # and columns, for one sample to fill the lanes with


def fourier_solver(
    space: BoxSpace, diffusion: Floats, step: float | None, lanes: int
) -> native.Struct:
    """Return a solver of M + `step` K, or without a `step`, of any combination of M and K.

    `diffusion` is a d×d matrix. A graded grid is treated as uniform, which makes a preconditioner.
    """
    d, n, size = space.dimension, space.shape[1], space.degree + 1
    # In complex products for each unknown: a dense inverse takes n, and dense eigenvectors 2n.
    by_axes = (
        _is_diagonal(diffusion) and 2 * d * size <= (n if step else 2 * n) and size > 2 and d > 1
    )
    tables = (_by_axes if by_axes else _dense)(space, diffusion, step, _normalisation(space))
    return _solver(space, 1, lanes, tables)


def block_fourier_solver(
    space: BoxSpace, masses: Floats, diffusions: Floats, floats: Flags, lanes: int
) -> native.Struct:
    """Return a solver of a block whose entry (i, j) is masses_ij M + K(diffusions_ij).

    The components that `floats` marks lose the mean of their right side, and get the mean zero.
    """
    count, d, n = len(masses), space.dimension, space.shape[1]

    def inverses(systems: Any, at_rest: tuple[int, ...], constants: Ints) -> Any:
        """Invert a stack in which the system `at_rest` is that of the wave number 0."""
        own = systems[at_rest]
        own[constants], own[:, constants] = 0, 0
        own[constants, constants] = 1
        systems = _normalisation(space) * np.linalg.inv(systems)
        systems[at_rest][constants, constants] = 0
        return systems

    if _is_diagonal(diffusions) and d > 1 and 2 * d * (space.degree + 1) + count <= count * n:
        values, vectors = _on_axes(space)
        total = sum(f[..., None, None] * diffusions[:, :, a, a] for a, f in enumerate(values))
        gains = inverses(masses + total, (0,) * 2 * d, np.flatnonzero(floats))
        return _solver(
            space, count, lanes, {"on_axis": vectors, "gains": np.ascontiguousarray(gains)}
        )
    matrices = []
    for last in range(space.grid.cells[-1] // 2 + 1):
        symbols = [
            [_symbol(space, A, np.array([last])).reshape(-1, n, n) for A in row]
            for row in diffusions
        ]
        systems = np.block(symbols)
        if not last:  # round-off in the rows and columns of the constants would leak mass
            systems[0, ::n], systems[0, :, ::n] = 0, 0
        constants = n * np.flatnonzero(floats & (not last))
        matrices.append(inverses(systems + np.kron(masses, np.eye(n)), (0,), constants))
    return _solver(space, count, lanes, {"matrices": np.array(matrices)})


def _is_diagonal(diffusion: Floats) -> bool:
    return not (diffusion * (1 - np.eye(diffusion.shape[-1]))).any()


def _normalisation(space: BoxSpace) -> float:
    """Undo the transforms, which multiply by twice the number of cells, and M, a cell's volume."""
    return float(1 / (2 * space.grid.volume))


def _solver(space: BoxSpace, components: int, lanes: int, tables: dict[str, Any]) -> native.Struct:
    (count, n), d, cells = space.shape, space.dimension, space.grid.cells
    is_alone = lanes == 1 and d > 1 and min(cells[-1], count // cells[-1]) >= _FEWEST_ROWS
    lanes = native.vector_lanes() if is_alone else lanes
    settings = {
        "DIM": d,
        "N1": space.degree + 1,
        "N": n,
        "COUNT": components,
        "BY_AXES": int("on_axis" in tables),
        "ALONE": int(is_alone),
    }
    library = native.library(
        "_engines/batched/fourier.c",
        lanes,
        "".join(f"#define {a} {b}\n" for a, b in settings.items()),
    )
    kept, rows, every = cells[-1] // 2 + 1, count // cells[-1], components * n
    input_ = native.ffi.NULL
    if is_alone:
        groups = -(-kept // lanes)
        spectrum = aligned((rows + lanes) * groups * every * 2, lanes)
        tables = _with_waves_in_lanes(tables, lanes) | {
            "row": aligned(cells[-1] * n + 2 * groups * lanes * every, lanes)
        }
    else:
        # With the right-hand side at the end of the spectrum, transformed rows overwrite only rows
        # that are done, and a step touches two fields in memory rather than three.
        spectrum = aligned(rows * kept * every * 2, lanes)
        input_ = native.pointer(spectrum[-space.size :]) if components == 1 else input_
    return native.Struct(
        "fourier_solver",
        base={"solve": native.ffi.addressof(library, "solve_fourier"), "input": input_},
        plan=[fft.plan(length) for length in cells],
        normalisation=_normalisation(space),
        spectrum=spectrum,
        slab=aligned(every, rows, 2, lanes),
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


def _on_axes(space: BoxSpace) -> tuple[list[Floats], list[Any]]:
    """Return the eigenvalues of each axis's K / M, the last wave number first, and the vectors."""
    grid, d = space.grid, space.dimension
    numbers = [*map(fft.wave_numbers, grid.cells[:-1]), np.arange(grid.cells[-1] // 2 + 1)]
    eigenvalues, vectors = [], []
    for a, (edges, waves) in enumerate(zip(grid.edges, numbers, strict=True)):
        values, own = np.linalg.eigh(_symbol(BoxSpace(Grid(edges), space.degree), np.eye(1), waves))
        values[0, 0] = 0
        eigenvalues.append(np.moveaxis(along(np.maximum(values, 0), a, d), d - 1, 0))
        vectors.append(np.ascontiguousarray(own))
    return eigenvalues, vectors


def _by_axes(
    space: BoxSpace, diffusion: Floats, step: float | None, scale: float
) -> dict[str, Any]:
    values, vectors = _on_axes(space)
    total = np.ascontiguousarray(sum(diffusion[a, a] * f for a, f in enumerate(values)))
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
