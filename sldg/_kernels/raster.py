"""Solutions, noises and random fields at the centres of equal boxes."""

import math
from collections.abc import Sequence

import numpy as np

from sldg._geometry.basis import legendre
from sldg._geometry.box_space import as_box
from sldg._geometry.contract import Space
from sldg._geometry.grid import Grid, locate
from sldg._kernels.cells import Cells
from sldg._kernels.synthesis import noise_synthesis
from sldg._noise.modes import Modes
from sldg._support import checks, native
from sldg._support.arrays import Floats, aligned


def box_centres(space: Space, shape: int | Sequence[int] | None) -> list[Floats]:
    """Return the centres of `shape` equal boxes on each axis, by default degree + 1 a cell."""
    lattice = space.lattice()
    if shape is None:
        shape = [(edges.size - 1) * (space.degree + 1) for edges in lattice]
    counts = list(shape) if np.ndim(shape) else [shape] * len(lattice)  # type: ignore[arg-type]
    if len(counts) != len(lattice):
        raise ValueError(
            f"shape must have {len(lattice)} entries, got {shape!r}. Give one an axis."
        )
    axes = []
    for edges, count in zip(lattice, counts, strict=True):
        count = checks.integer("shape", count, 1)
        axes.append(edges[0] + np.ptp(edges) * (np.arange(count) + 0.5) / count)
    return axes


class Raster:
    """Evaluates fields of `space` at the `box_centres` `axes`, or else sums of some `modes`."""

    def __init__(
        self, space: Space, axes: Sequence[Floats], lanes: int, modes: Modes | None = None
    ) -> None:
        space = as_box(space)
        cells = Cells.with_gauss_points(space, space.degree + 1, lanes)
        self._library, self._synthesis = cells.library("_kernels/raster.c"), None
        indices, bases = [], []
        for edges, x in zip(space.grid.edges, axes, strict=True):
            index, (position,) = locate(Grid(edges), x)
            scale = np.diff(edges)[index, None] ** (-0.5 if modes else 0)  # of a white noise
            indices.append(index)
            bases.append(np.ascontiguousarray(scale * legendre(space.degree, position)))
        if modes and not modes.is_white:
            boxes = [
                np.linspace(e[0], e[-1], x.size + 1)
                for e, x in zip(space.grid.edges, axes, strict=True)
            ]
            self._synthesis = noise_synthesis(modes, [x[:, None] for x in axes], boxes, lanes)
        points = [x.size for x in axes]
        field = aligned(math.prod(points) + 8, lanes)
        self._struct = native.Struct(
            "raster", grid=cells.grid, points=points, cell=indices, basis=bases, field=field
        )

    def __call__(self, given: Floats, first: int, out: Floats) -> None:
        """Fill the view `out`, (samples, frames, points), from `given`, (frames, groups, …, lanes).

        The coefficients or amplitudes start at entry `first` of each group's.
        """
        frames, groups, *_, lanes = given.shape
        self._library.draw_frames(
            self._struct.c,
            native.ffi.cast("void *", self._synthesis.address if self._synthesis else 0),
            frames,
            groups,
            native.pointer(given.reshape(-1, lanes)[first:]),
            given[0, 0].size // lanes,
            native.ffi.cast("double *", out.ctypes.data),
            *(stride // 8 for stride in out.strides[:2]),
        )
