"""A noise at the scattered points of a mesh. Plane waves need no table of modes × points.

They take a nonuniform Fourier transform, with the window exp(β (√(1 - z²) - 1)) of Barnett, Magland
and af Klinteberg. Its error is under 1e-8 of each wave's amplitude.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from sldg._geometry.basis import gauss
from sldg._geometry.contract import Points
from sldg._kernels.synthesis import spectral_synthesis, tabulated_synthesis
from sldg._noise.modes import Modes, PlaneWaves
from sldg._support import native
from sldg._support.arrays import Floats, aligned

_LARGEST_TABLE = 1 << 22  # entries, up to which a table is used where it is faster
_COST_OF_A_NODE = 30  # in terms of a point's sum


class _Window(NamedTuple):
    """How many nodes a point reads on each axis, and how many of them the shortest wave spans."""

    width: int
    oversampling: float

    def __call__(self, offsets: Floats) -> Floats:
        beta = 0.98 * math.pi * self.width * (1 - 1 / (2 * self.oversampling))
        return np.exp(beta * (np.sqrt((1 - (2 * offsets / self.width) ** 2).clip(0)) - 1))

    def transform(self, angles: Floats) -> Floats:
        """Return the factor by which the window damps waves that turn by `angles` a node."""
        x, weights = gauss(4 * self.width)
        x = x * self.width / 2
        return np.cos(np.outer(angles, x)) @ (weights * self(x)) * self.width

    def lengths(self, waves: PlaneWaves) -> list[int]:
        """Return the number of nodes in a period, on each axis."""
        least = self.oversampling * (2 * np.abs(waves.numbers).max(axis=0) + 1)
        return [next_fast_len(math.ceil(n), real=True) for n in least]

    def cost(self, waves: PlaneWaves, x: Floats) -> float:
        """Estimate the operations for the points `x`."""
        nodes = np.ptp(x, axis=1) / waves.period * self.lengths(waves) + self.width
        return float(x.shape[1] * self.width ** len(x) + _COST_OF_A_NODE * nodes.prod())


_WINDOWS = (_Window(8, 5), _Window(11, 2))


def _window_for(modes: Modes, x: Floats) -> _Window | None:
    """Return the cheapest window, or None if the modes are to be tabulated."""
    if not (waves := modes.waves) or modes.count <= 16:
        return None
    best, entries = min(_WINDOWS, key=lambda w: w.cost(waves, x)), modes.count * x.shape[1]
    return None if entries <= min(best.cost(waves, x), _LARGEST_TABLE) else best


def scattered_synthesis(
    modes: Modes, points: Points, lanes: int, matrix: Floats | None = None
) -> native.Struct:
    """Return the C object that gives W at `points`, or a rule's `matrix` times it."""
    x = points.flat()
    if modes.waves and (window := _window_for(modes, x)):
        return _gridded(modes.waves, window, x, lanes, matrix)
    table = modes.table(points)
    if matrix is not None:
        table = matrix @ table.reshape(-1, matrix.shape[1], modes.count)
    return tabulated_synthesis(table.reshape(-1, modes.count), lanes)


def _gridded(
    waves: PlaneWaves, window: _Window, x: Floats, lanes: int, matrix: Floats | None
) -> native.Struct:
    (d, count), w, lengths = x.shape, window.width, window.lengths(waves)
    amplitudes, weights, firsts, axes = waves.weights, np.empty((count, d, w)), [], []
    for a, length in enumerate(lengths):
        spacing, low = waves.period[a] / length, x[a].min()
        first, share = np.divmod((x[a] - low) / spacing, 1)
        weights[:, a] = window(share[:, None] + (w / 2 - 1) - np.arange(w))
        firsts.append(first.astype(np.int64))
        axes.append(low + spacing * (np.arange(first.max() + w)[:, None] - (w / 2 - 1)))
        amplitudes = amplitudes / window.transform(2 * np.pi * waves.numbers[:, a] / length)
    shape = [len(axis) for axis in axes]
    periods = [Fraction(n) if n >= size else None for n, size in zip(lengths, shape, strict=True)]
    library = native.library("_kernels/gridding.c", lanes, f"#define DIM {d}\n#define WIDTH {w}\n")
    rows, points = (count, count) if matrix is None else matrix.shape
    return native.Struct(
        "gridded_noise",
        base={"fill": native.ffi.addressof(library, "fill_gridded")},
        on_grid=spectral_synthesis(replace(waves, weights=amplitudes), axes, periods, lanes),
        grid=aligned(math.prod(shape), lanes),
        cells=count // points,
        points=points,
        rows=rows,
        stride=[math.prod(shape[a + 1 :]) for a in range(d)],
        first=np.ravel_multi_index(firsts, shape),
        weights=weights,
        matrix=None if matrix is None else np.ascontiguousarray(matrix),
    )


def synthesis_at(modes: Modes, points: Points) -> Callable[[Floats], Floats]:
    """Return the map from one sample's B_m to W at any `points`."""
    if points.axes or not _window_for(modes, points.flat()):
        return modes.synthesis(points)
    struct, size = scattered_synthesis(modes, points, 1), points.size

    def synthesise(brownian: Floats) -> Floats:
        given, field = np.ascontiguousarray(brownian, dtype=float), np.empty(size)
        base = native.ffi.addressof(struct.c, "base")
        base.fill(base, native.pointer(given), native.pointer(field))
        return field

    return synthesise
