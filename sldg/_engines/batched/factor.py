"""The solvers that factor M + k K: once for all samples, or each sample's own in the lanes.

`box_pattern.py` and `mesh_pattern.py` choose a basis and an order that keep the fill small.

A sample's own matrix is read off the residual kernel. A probe is all basis functions of one colour,
which are so far apart that their columns do not overlap.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sldg._engines.batched.box_pattern import BoxPattern
from sldg._engines.batched.mesh_pattern import MeshPattern
from sldg._geometry.box_space import as_box
from sldg._geometry.contract import Facets, Space
from sldg._geometry.simplex_space import SimplexSpace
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
        (count, cell), d, seams = space.shape, space.dimension, sum(space.periodic)
        section, colours = space.size / ((space.degree + 1) * max(space.counts)), 3.0**d
        fill = 1.0
        if isinstance(space, SimplexSpace):  # whose cuts METIS finds
            on_facet = math.comb(space.degree + d - 1, d - 1)
            section, colours = on_facet * count ** (1 - 1 / d), 3.0 * d
            fill = 0.75 if d == 2 else 0.45
        entries = fill * (0, 5 * math.log2(section + 1), 12 * math.sqrt(section))[d - 1]
        operations = 10 * fill**2 * section ** (d / 2) * 1.6**seams
        return cls(entries * 1.3**seams + cell / 2, operations + cell**2, colours * cell)


class Factors:
    """The order of elimination and the matrix's pattern, which all factors of a space share."""

    def __init__(
        self,
        space: Space,
        pattern: BoxPattern | MeshPattern,
        lanes: int,
        joined: Sequence[int] = (),
    ) -> None:
        """With `joined` components, the matrix is theirs and need not be symmetric.

        They count from 0, and are listed in the order in which each place eliminates them.
        """
        self._space, self._pattern, self._lanes = space, pattern, lanes
        self._count, self._sides = count, _ = max(len(joined), 1), 1 + bool(joined)
        self._change, size = pattern.change, pattern.order.size
        self._order = (pattern.order[:, None] + size * np.array(joined or [0])).ravel()
        self._size, self._cells = count * size, count * size // space.shape[1]
        self._rank, entries = np.argsort(self._order), pattern.entries(np.argsort(pattern.order))
        if count > 1:
            entries = sparse.kron(entries, np.ones((count, count)))
        self._lower = sparse.tril(entries, format="csc")
        self._rows = self._lower.indices
        self._columns = np.repeat(np.arange(self._size), np.diff(self._lower.indptr))

    @classmethod
    def of(
        cls,
        space: Space,
        turns: Sequence[Mapping[Facets, Flags]],
        lanes: int,
        joined: Sequence[int] = (),
    ) -> "Factors":
        """Return the factors in `space`, given the `turns` of each of their components."""
        if isinstance(space, SimplexSpace):
            return cls(space, MeshPattern(space), lanes, joined)
        return cls(space, BoxPattern(as_box(space), turns), lanes, joined)

    def _analysed(self, is_shared: bool) -> tuple[Any, native.Struct]:
        space, width = self._space, 1 if is_shared else self._lanes
        settings = c_table("TRACE", self._change) + c_table("TRACE_TRANSPOSED", self._change.T)
        settings += f"#define SIDES {self._sides}\n#define COUNT {self._count}\n"
        library = Cells.with_gauss_points(space, 1, self._lanes).library(
            "_engines/batched/factor.c", settings=f"{settings}#define SHARED {int(is_shared)}\n"
        )
        by_rows, panels = self._lower.tocsr(), np.zeros((self._size + 1, 3), np.int64)
        names = ("parent", "visited", "reach", "panel_of", "cursor")
        solver = native.Struct(
            "factor_solver",
            base={"solve": native.ffi.addressof(library, "solve_factored")},
            cells=self._cells,
            rank=self._rank.astype(np.int32),
            column=by_rows.indices.astype(np.int32),
            row_start=by_rows.indptr.astype(np.int64),
            entry_row=self._rows.astype(np.int32),
            column_start=self._lower.indptr.astype(np.int64),
            panel=panels,
            inverse=aligned(self._size, width),
            work=aligned(self._size, self._lanes),
            **{name: np.zeros(self._size + 1, np.int32) for name in names},
        )
        library.analyse(solver.c)
        _, rows, entries = panels[solver.c.panels]
        solver.set(row=np.zeros(rows, np.int32), lower=aligned(self._sides * entries, width))
        solver.set(front=aligned(self._sides * solver.c.tallest, 8, width))
        library.list_rows(solver.c)
        solver.set(column=None, row_start=None)
        return library, solver

    def shared(self, matrix: sparse.csr_array) -> native.Struct:
        """Return a solver of a `matrix`, which for one component is positive definite."""
        library, solver = self._analysed(is_shared=True)
        change = sparse.kron(sparse.eye_array(self._cells), self._pattern.in_cell, format="csc")[
            :, self._order
        ]
        changed = sparse.csr_array(change.T @ matrix @ change)
        changed.sort_indices()
        places = [(self._rows, self._columns), (self._columns, self._rows)][: self._sides]
        solver.set(entries=np.concatenate([changed[place] for place in places]))
        library.factor(solver.c)
        solver.set(entries=None, entry_row=None)
        return solver

    def own(
        self, operator: Program, is_frozen: bool, is_shared: bool = False, is_tested: bool = False
    ) -> native.Struct:
        """Return a solver of the matrix whose residual kernel is `operator`.

        If that `is_frozen`, it is factored once for a sample, and else whenever it is refreshed.
        If it `is_shared`, it is the same for all samples. If it `is_tested`, it marks its flaws.
        """
        library, base = self._analysed(is_shared)
        base.set(entries=aligned(self._sides * self._lower.nnz, 1 if is_shared else self._lanes))
        base.c.base.refresh = native.ffi.addressof(library, "refresh_own")
        colour = np.add.outer(np.arange(self._count), self._count * _colours(self._pattern)).ravel()
        rows = np.concatenate([self._rows, self._columns][: self._sides])
        columns = np.concatenate([self._columns, self._rows][: self._sides])
        by_probe = np.argsort(probe := colour[self._order[columns]], kind="stable")
        flawed = aligned(self._lanes) if is_tested else None
        base.c.base.flawed = native.ffi.NULL if flawed is None else native.pointer(flawed)
        return native.Struct(
            "own_factor",
            flawed=flawed,
            trial=aligned(self._size, self._lanes) if is_tested else None,
            base=native.Inside(base),
            residual=operator.function("implicit_residual"),
            program=operator.struct,
            colours=colour.max() + 1,
            is_frozen=is_frozen,
            colour=colour.astype(np.int32),
            found_in=rows[by_probe].astype(np.int32),
            found_at=by_probe.astype(np.int32),
            probe_start=np.r_[0, np.cumsum(np.bincount(probe))],
            probe=aligned(self._size, self._lanes),
            response=aligned(self._size, self._lanes),
        )


def _colours(of: BoxPattern | MeshPattern) -> Ints:
    """Return a colour for each unknown, such that the columns of one colour do not overlap."""
    pattern = sparse.csr_array(of.entries(np.arange(of.order.size)))
    by_length = np.argsort(-np.diff(pattern.indptr), stable=True)
    pattern, rank = pattern[by_length][:, by_length], np.argsort(by_length)
    colours, taken = np.full((2, rank.size), -1)
    arrays = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64), colours, taken
    library = native.library("_engines/batched/colouring.c", 1)
    library.colour_columns(rank.size, *map(native.pointer, arrays))
    return colours[rank]
