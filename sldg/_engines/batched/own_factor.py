"""The solver that factors each sample's own matrix, in the lanes.

A cell sees its lower neighbours only through their upper traces. In a basis whose last function
on each axis is the only one with such a trace, a single plane of unknowns therefore cuts the grid,
and nested dissection leaves a quarter of the fill that whole cells would.

The matrix is read off the residual kernel. A probe is one basis function in every cell of a
colour, and cells of one colour are so far apart that their columns do not overlap.
"""

import math

import numpy as np
from scipy import sparse

from sldg._discretisation.operators import end_values
from sldg._discretisation.space import Space
from sldg._kernels.cells import Cells, c_table
from sldg._kernels.program import Program
from sldg._model.grid import neighbours
from sldg._support import native
from sldg._support.arrays import Ints, aligned


def own_factor_size(space: Space) -> tuple[float, float]:
    """Estimate, for each unknown, the entries of the factor and the operations to find them."""
    grid, n = space.grid, space.degree + 1
    section = space.size / (n * max(grid.cells))
    entries = {1: n, 2: 5 * math.log2(section + 1), 3: 12 * math.sqrt(section)}[grid.dimension]
    entries *= 1.3 ** sum(grid.periodic)
    probes = 3**grid.dimension * space.shape[1]
    return entries, entries**2 + 50 * probes


def own_factor_solver(cells: Cells, operator: Program, is_frozen: bool) -> native.Struct:
    """Return a solver of the matrix whose residual kernel is `operator`.

    If that `is_frozen`, it is factored once for a sample, and otherwise whenever it is refreshed.
    """
    space, lanes = cells.space, cells.lanes
    rho = end_values(space.degree)[1]
    change = np.linalg.inv(np.vstack([np.eye(rho.size)[:-1], rho]))
    tables = c_table("TRACE", change) + c_table("TRACE_TRANSPOSED", change.T)
    library = cells.library("_engines/batched/own_factor.c", settings=tables)

    order = _elimination_order(space)
    rank = np.argsort(order)
    lower = sparse.tril(_pattern(space, rank), format="csr")
    rows = np.repeat(np.arange(space.size), np.diff(lower.indptr))
    colour = _colours(space)
    cell, function = np.divmod(order[lower.indices], space.shape[1])
    by_probe = np.argsort(probe := colour[cell] * space.shape[1] + function, kind="stable")
    column_start = np.zeros(space.size + 1, np.int64)
    numbers = {
        "rank": rank,
        "colour": colour,
        "column": lower.indices,
        "found_in": rows[by_probe],
        "found_at": by_probe,
    } | dict.fromkeys(("parent", "visited", "reach"), rank)
    solver = native.Struct(
        "own_factor",
        base={
            "solve": native.ffi.addressof(library, "solve_own"),
            "refresh": native.ffi.addressof(library, "refresh_own"),
        },
        residual=operator.function("implicit_residual"),
        program=operator.struct,
        cells=space.shape[0],
        colours=colour.max() + 1,
        is_frozen=is_frozen,
        row_start=lower.indptr.astype(np.int64),
        probe_start=np.r_[0, np.cumsum(np.bincount(probe))],
        column_start=column_start,
        filled=np.zeros(space.size, np.int64),
        entries=aligned(lower.nnz, lanes),
        **{name: values.astype(np.int32) for name, values in numbers.items()},
        **{name: aligned(space.size, lanes) for name in ("inverse", "work", "probe", "response")},
    )
    library.analyse(solver.c)
    solver.set(row=np.zeros(column_start[-1], np.int32), lower=aligned(column_start[-1], lanes))
    return solver


def _pattern(space: Space, rank: Ints) -> sparse.csr_array:
    """Return which unknowns meet in some cell, numbered by their `rank`."""
    grid, cells = space.grid, np.arange(space.shape[0])
    own = rank.reshape(-1, *[space.degree + 1] * grid.dimension)
    seen = [own]
    for a in range(grid.dimension):
        below = neighbours(grid, a, -1, cells)
        seen.append(own[np.where(below < 0, cells, below)].take([-1], axis=1 + a))
    unknowns = np.column_stack([some.reshape(cells.size, -1) for some in seen])
    starts = np.arange(0, unknowns.size + 1, unknowns.shape[1])
    incidence = sparse.csr_array((np.ones(unknowns.size), unknowns.ravel(), starts))
    return incidence.T @ incidence


def _colours(space: Space) -> Ints:
    """Colour each axis in runs of three cells, and of four or five where that closes a ring."""
    axes = []
    for count, joined in zip(space.grid.cells, space.grid.periodic, strict=True):
        longer = ([5] if count == 5 else [4] * (count % 3)) if joined else []
        axes.append(
            np.concatenate([*(np.arange(n) for n in longer), np.arange(count - sum(longer)) % 3])
        )
    return np.ravel(np.ravel_multi_index(np.ix_(*axes), [axis.max() + 1 for axis in axes]))


def _elimination_order(space: Space) -> Ints:
    grid, n, d = space.grid, space.degree + 1, space.grid.dimension
    unknowns = np.arange(space.size).reshape(*grid.cells, *[n] * d)
    lattice = unknowns.transpose([i for a in range(d) for i in (a, d + a)])
    lattice, seams = lattice.reshape([n * count for count in grid.cells]), []
    for a in np.flatnonzero(grid.periodic).tolist():
        lattice, seam = np.split(lattice, [-1], a)
        seams.append(seam.ravel())
    orders: dict[tuple[int, ...], Ints] = {}

    def dissect(box: Ints) -> Ints:
        """Order both halves of a box that starts with a cell, and then the plane between them."""
        if box.shape not in orders:
            places, a = np.arange(box.size).reshape(box.shape), int(np.argmax(box.shape))
            if box.shape[a] <= n or not box.size:
                return box.ravel()
            cut = (box.shape[a] + 1) // n // 2 * n - 1
            before, plane, after = np.split(places, [cut, cut + 1], a)
            orders[box.shape] = np.concatenate([dissect(before), dissect(after), plane.ravel()])
        return box.ravel()[orders[box.shape]]

    return np.concatenate([dissect(lattice), *seams[::-1]])
