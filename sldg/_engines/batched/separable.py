"""The solver for a constant diagonal A between walls, on a mild grading, in 2D and 3D.

Then M + k K = M_x ⊗ M_y + k (K_x ⊗ M_y + M_x ⊗ K_y). In the eigenvectors of K_y, each mode has a
banded system along a line in x, which must be an axis with walls.

A dense transform costs as much per unknown as the axis is long, so in 2D it is cut into strips.
Neighbouring cells meet through one trace, which makes K_y = T - S Sᵀ, with a block of T for each
strip and a column of S for each cut. Woodbury's formula joins the strips again, and its system
falls apart in the eigenvectors of K_x.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from sldg._discretisation.operators import end_values
from sldg._geometry.box_space import BoxSpace
from sldg._support import native
from sldg._support.arrays import Floats, Ints, aligned

_LONGEST_JOINED_LINE = 4096  # its eigenvectors take cubic time


class _Strip(NamedTuple):
    offsets: Ints
    eigenvalues: Floats
    vectors: list[Floats]
    """The eigenvectors of each axis across the lines."""
    cuts: list[int]
    reach: Floats
    """Vᵀ S, for the cuts at its two ends."""


class Separable:
    """What does not depend on the step. `stiffness` has the 1D matrix of each axis."""

    def __init__(self, space: BoxSpace, stiffness: Sequence[sparse.csr_array], lanes: int) -> None:
        grid, n = space.grid, space.degree + 1
        self._lanes, self._band = lanes, 2 * n - 1
        self._library = native.library(
            "_engines/batched/separable.c", lanes, f"#define BAND {self._band}\n"
        )
        self._mass = [np.repeat(np.diff(edges), n) for edges in grid.edges]
        places = np.arange(space.size).reshape(*grid.cells, *[n] * grid.dimension)
        self._offsets = [
            np.moveaxis(places, (a, grid.dimension + a), (-2, -1))[
                (0,) * (2 * grid.dimension - 2)
            ].ravel()
            for a in range(grid.dimension)
        ]
        self._axis, count = _layout(space)
        self._line = stiffness[self._axis]
        across = [a for a in range(grid.dimension) if a != self._axis]
        if count == 1:
            values, vectors = zip(
                *(_eigen(stiffness[a].toarray(), self._mass[a]) for a in across), strict=True
            )
            offsets = functools.reduce(np.add.outer, (self._offsets[a] for a in across)).ravel()
            total = functools.reduce(np.add.outer, values).ravel()
            self._strips = [_Strip(offsets, total, list(vectors), [0, 0], np.zeros((0, 2)))]
            self._cuts = 0
        else:
            self._cut(space, across[0], stiffness[across[0]], count)
            self._line_values, modes = _eigen(self._line.toarray(), self._mass[self._axis])
            weighted = self._mass[self._axis][:, None] * modes
            self._to_line_modes, self._from_line_modes = _square(weighted.T), _square(weighted)

    def _cut(self, space: BoxSpace, axis: int, stiffness: sparse.csr_array, count: int) -> None:
        """Make `count` strips. Cut i is at the start of strip i, and may be idle at a wall."""
        n, rho = space.degree + 1, end_values(space.degree)[1]
        bounds = n * (space.grid.cells[axis] * np.arange(count + 1) // count)
        S = np.zeros((bounds[-1], count))
        for i, start in enumerate(bounds[:-1]):
            above, below = start + np.arange(n), (start - n) % bounds[-1] + np.arange(n)
            c = stiffness[np.ix_(above, below)].toarray() @ rho / (rho @ rho)
            if balance := math.sqrt(math.hypot(*c) / math.hypot(*rho)):
                S[above, i], S[below, i] = c / balance, -rho * balance
        self._cuts, self._strips = count, []
        for i, rows in enumerate(itertools.starmap(slice, itertools.pairwise(bounds))):
            cuts = [i, (i + 1) % count]
            ends = S[rows, cuts]
            block = stiffness[rows, rows].toarray() + ends @ ends.T
            values, vectors = _eigen(block, self._mass[axis][rows])
            self._strips.append(
                _Strip(self._offsets[axis][rows], values, [vectors], cuts, vectors.T @ ends)
            )

    def solver(self, step: float) -> native.Struct:
        """Return a solver of M + `step` K."""
        lanes, length = self._lanes, self._mass[self._axis].size
        widest = max(strip.offsets.size for strip in self._strips)
        solver = native.Struct(
            "separable_solver",
            base={"solve": native.ffi.addressof(self._library, "solve_separable")},
            length=length,
            strips=len(self._strips),
            cuts=self._cuts,
            offset=self._offsets[self._axis],
            strip=native.Pointers([self._strip(strip, step) for strip in self._strips]),
            line=aligned(length + 2 * self._band, widest, lanes),
            tile=[aligned(8 * widest + self._cuts, lanes) for _ in range(2)],
            on_cuts=[aligned(self._cuts, length, lanes) for _ in range(2)],
        )
        if self._cuts:
            solver.set(
                forward=self._to_line_modes, back=self._from_line_modes, closure=self._closure(step)
            )
        return solver

    def _strip(self, strip: _Strip, step: float) -> native.Struct:
        mass, band = self._mass[self._axis], self._band
        bands = np.array([np.pad(step * self._line.diagonal(-j), (0, j)) for j in range(band + 1)])
        factor = np.zeros((mass.size + band, band + 1, strip.eigenvalues.size))
        for mode, value in enumerate(strip.eigenvalues):
            shifted = bands.copy()
            shifted[0] += (1 + step * value) * mass
            lower = linalg.cholesky_banded(shifted, lower=True, check_finite=False)
            lower[0] = 1 / lower[0]
            for j, diagonal in enumerate(lower):
                factor[j : mass.size, j, mode] = diagonal[: mass.size - j]
        return native.Struct(
            "strip",
            width=strip.offsets.size,
            axes=len(strip.vectors),
            offset=strip.offsets,
            forward=[_square(vectors.T) for vectors in strip.vectors],
            back=[_square(vectors) for vectors in strip.vectors],
            factor=factor,
            cut=strip.cuts,
            reach=np.ascontiguousarray(strip.reach.T),
            modes=aligned(mass.size, strip.offsets.size, self._lanes),
        )

    def _closure(self, step: float) -> Floats:
        """Return k (I - k Sᵀ B⁻¹ S)⁻¹ for each mode along the lines. B has T in place of K_y."""
        system = np.tile(np.eye(self._cuts), (self._line_values.size, 1, 1))
        for strip in self._strips:
            gains = step / (1 + step * np.add.outer(self._line_values, strip.eigenvalues))
            for (i, a), (j, b) in itertools.product(
                zip(strip.cuts, strip.reach.T, strict=True), repeat=2
            ):
                system[:, i, j] -= gains @ (a * b)
        return step * np.linalg.inv(system)


def _layout(space: BoxSpace) -> tuple[int, int]:
    """Return the axis of the lines, and the number of strips, that take the fewest operations."""
    grid, n = space.grid, space.degree + 1
    options = []
    for axis in (a for a in range(grid.dimension) if not grid.periodic[a]):
        length, across = n * grid.cells[axis], n * (sum(grid.cells) - grid.cells[axis])
        options.append((2.0 * across, axis, 1))
        if grid.dimension == 2 and length <= _LONGEST_JOINED_LINE:
            for count in range(3, across // (2 * n) + 1):
                joining = (2 * count * length + 2 * count**2) / across + 12 * n + 12
                options.append((2 * across / count + joining, axis, count))
    return min(options)[1:]


def _eigen(stiffness: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Return λ and V with K V = M V λ and Vᵀ M V = I."""
    root = mass**-0.5
    values, vectors = np.linalg.eigh(root[:, None] * stiffness * root)
    if values[0] < 1e-15 * values[-1]:  # of the constants: round-off here would leak mass
        values[0] = 0
    return np.maximum(values, 0), root[:, None] * vectors


def _square(matrix: Floats) -> native.Struct:
    size = len(matrix)
    padded = np.pad(matrix, ((0, -size % 4), (0, 0))).reshape(-1, 4, size)
    return native.Struct("square", size=size, entries=np.ascontiguousarray(padded.mT))
