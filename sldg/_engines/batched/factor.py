"""The solvers that factor M + k K: once for all samples, or each sample's own in the lanes.

A cell sees its lower neighbours only through their upper traces. In a basis whose last function
on each axis is the only one with such a trace, a single plane of unknowns therefore cuts the grid,
and nested dissection leaves 1 / (r + 1)² of the fill that whole cells would.

A sample's own matrix is read off the residual kernel. A probe is one basis function in every cell
of a colour, and cells of one colour are so far apart that their columns do not overlap.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sldg._discretisation.operators import end_values
from sldg._geometry.box_space import BoxSpace, as_box
from sldg._geometry.contract import Facets, Space
from sldg._geometry.grid import neighbours, side_of
from sldg._kernels.cells import Cells, c_table
from sldg._kernels.program import Program
from sldg._support import native
from sldg._support.arrays import Flags, Ints, aligned


class FactorSize(NamedTuple):
    """Estimates, for each unknown."""

    entries: float
    operations: float
    probes: float

    @classmethod
    def of(cls, space: Space) -> "FactorSize":
        """Estimate the factor of a space, whose smallest cross-section is its dense core."""
        grid, n = as_box(space).grid, space.degree + 1
        section, seams = space.size / (n * max(grid.cells)), sum(grid.periodic)
        entries = (0, 5 * math.log2(section + 1), 12 * math.sqrt(section))[grid.dimension - 1]
        operations = 10 * section ** (grid.dimension / 2) * 1.6**seams
        cell = space.shape[1]
        return cls(entries * 1.3**seams + cell / 2, operations + cell**2, 3**grid.dimension * cell)


class Factors:
    """The order of elimination and the matrix's pattern, which all factors of a space share."""

    def __init__(self, space: BoxSpace, turns: Mapping[Facets, Flags], lanes: int) -> None:
        turned = {side_of(facets).axis: mask for facets, mask in turns.items()}
        self._space, self._turned, self._lanes = space, turned, lanes
        rho = end_values(space.degree)[1]
        self._change = np.linalg.inv(np.vstack([np.eye(rho.size)[:-1], rho]))
        self._order = _delayed(space, turned, _elimination_order(space))
        self._rank = np.argsort(self._order)
        self._lower = sparse.tril(_pattern(space, turned, self._rank), format="csr")
        self._rows = np.repeat(np.arange(space.size), np.diff(self._lower.indptr))

    def _analysed(self, is_shared: bool) -> tuple[Any, native.Struct]:
        space, width = self._space, 1 if is_shared else self._lanes
        settings = c_table("TRACE", self._change) + c_table("TRACE_TRANSPOSED", self._change.T)
        library = Cells.with_gauss_points(space, 1, self._lanes).library(
            "_engines/batched/factor.c", settings=f"{settings}#define SHARED {int(is_shared)}\n"
        )
        column_start = np.zeros(space.size + 1, np.int64)
        names = ("parent", "visited", "reach", "panel_start")
        solver = native.Struct(
            "factor_solver",
            base={"solve": native.ffi.addressof(library, "solve_factored")},
            cells=space.shape[0],
            rank=self._rank.astype(np.int32),
            column=self._lower.indices.astype(np.int32),
            row_start=self._lower.indptr.astype(np.int64),
            column_start=column_start,
            filled=np.zeros(space.size, np.int64),
            inverse=aligned(space.size, width),
            work=aligned(space.size, self._lanes),
            **{name: np.zeros(space.size + 1, np.int32) for name in names},
        )
        library.analyse(solver.c)
        solver.set(row=np.zeros(column_start[-1], np.int32), lower=aligned(column_start[-1], width))
        return library, solver

    def shared(self, matrix: sparse.csr_array) -> native.Struct:
        """Return a solver of the positive definite `matrix`."""
        space, (library, solver) = self._space, self._analysed(is_shared=True)
        in_cell = functools.reduce(sparse.kron, [sparse.csr_array(self._change)] * space.dimension)
        change = sparse.kron(sparse.eye_array(space.shape[0]), in_cell, format="csc")[
            :, self._order
        ]
        changed = sparse.csr_array(change.T @ matrix @ change)
        changed.sort_indices()
        solver.set(entries=np.ascontiguousarray(changed[self._rows, self._lower.indices]))
        library.factor(solver.c)
        solver.set(entries=None)
        return solver

    def own(self, operator: Program, is_frozen: bool) -> native.Struct:
        """Return a solver of the matrix whose residual kernel is `operator`.

        If that `is_frozen`, it is factored once for a sample, and else whenever it is refreshed.
        """
        space, (library, base) = self._space, self._analysed(is_shared=False)
        base.set(entries=aligned(self._lower.nnz, self._lanes))
        base.c.base.refresh = native.ffi.addressof(library, "refresh_own")
        colour = _colours(space, self._turned)
        cell, function = np.divmod(self._order[self._lower.indices], space.shape[1])
        by_probe = np.argsort(probe := colour[cell] * space.shape[1] + function, kind="stable")
        return native.Struct(
            "own_factor",
            base=native.Inside(base),
            residual=operator.function("implicit_residual"),
            program=operator.struct,
            colours=colour.max() + 1,
            is_frozen=is_frozen,
            colour=colour.astype(np.int32),
            found_in=self._rows[by_probe].astype(np.int32),
            found_at=by_probe.astype(np.int32),
            probe_start=np.r_[0, np.cumsum(np.bincount(probe))],
            probe=aligned(space.size, self._lanes),
            response=aligned(space.size, self._lanes),
        )


def _pattern(space: BoxSpace, turned: Mapping[int, Flags], rank: Ints) -> sparse.csr_array:
    """Return which unknowns meet in some cell, numbered by their `rank`."""
    grid, cells = space.grid, np.arange(space.shape[0])
    own = rank.reshape(-1, *[space.degree + 1] * grid.dimension)
    seen = [own]
    for a in range(grid.dimension):
        below = neighbours(grid, a, -1, cells)
        is_apart = (below < 0) | turned.get(a, False)
        seen.append(own[np.where(is_apart, cells, below)].take([-1], axis=1 + a))
        if a in turned:
            above = neighbours(grid, a, 1, cells)
            seen.append(own[np.where((above >= 0) & turned[a][above], above, cells)])
    unknowns = np.column_stack([some.reshape(cells.size, -1) for some in seen])
    starts = np.arange(0, unknowns.size + 1, unknowns.shape[1])
    incidence = sparse.csr_array((np.ones(unknowns.size), unknowns.ravel(), starts))
    return incidence.T @ incidence


def _colours(space: BoxSpace, turned: Mapping[int, Flags]) -> Ints:
    """Colour each axis in runs of three cells, or five with turned facets, or more in a ring."""
    axes = []
    for a, (count, joined) in enumerate(zip(space.grid.cells, space.grid.periodic, strict=True)):
        run = 5 if a in turned else 3
        runs = np.array_split(np.arange(count), max(count // run, 1)) if joined else []
        axes.append(np.concatenate([x - x[0] for x in runs]) if joined else np.arange(count) % run)
    return np.ravel(np.ravel_multi_index(np.ix_(*axes), [axis.max() + 1 for axis in axes]))


def _delayed(space: BoxSpace, turned: Mapping[int, Flags], order: Ints) -> Ints:
    """Move the cell above a turned facet into the plane that would have cut the grid there."""
    if not turned or space.dimension == 1:
        return order
    rank = np.argsort(order).reshape(-1, *[space.degree + 1] * space.dimension)
    later = rank.reshape(space.shape).copy()
    for a, mask in turned.items():
        above = np.flatnonzero(mask)
        plane = rank[neighbours(space.grid, a, -1, above)].take(-1, axis=1 + a)
        later[above] = np.maximum(later[above], plane.reshape(above.size, -1).min(axis=1)[:, None])
    return np.lexsort([rank.ravel(), later.ravel()])


def _elimination_order(space: BoxSpace) -> Ints:
    grid, n, d = space.grid, space.degree + 1, space.dimension
    unknowns = np.arange(space.size).reshape(*grid.cells, *[n] * d)
    lattice = unknowns.transpose([i for a in range(d) for i in (a, d + a)])
    lattice, seams = lattice.reshape([n * count for count in grid.cells]), []
    for a in np.flatnonzero(grid.periodic).tolist():
        lattice, seam = np.split(lattice, [-1], a)
        seams.append(seam.ravel())
    if d == 1:  # a chain has no fill, if each trace follows the inside of the cell above it
        chain = lattice[np.argsort(lattice + (lattice % n == n - 1) * (n - 0.5))]
        return np.concatenate([chain, *seams])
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
