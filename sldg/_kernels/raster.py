"""Solutions, noises and random fields at the centres of equal boxes."""

import math
from collections.abc import Sequence

import numpy as np

from sldg._geometry.basis import legendre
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


def all_combinations(axes: Sequence[Floats]) -> Floats:
    """Return the points of a tensor grid, one a row."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


class Raster:
    """Evaluates fields of `space` at the `box_centres` `axes`, or else sums of some `modes`.

    Points outside the domain get NaN.
    """

    def __init__(
        self, space: Space, axes: Sequence[Floats], lanes: int, modes: Modes | None = None
    ) -> None:
        cells = Cells.with_gauss_points(space, space.degree + 1, lanes)
        self._library, self._synthesis = cells.library("_kernels/raster.c"), None
        indices, bases, power = [], [], -0.5 if modes else 0  # a white noise's, of the volume
        self._outside = np.zeros(0, np.int64)
        if space.has_boxes:
            for edges, x in zip(space.lattice(), axes, strict=True):
                index, (position,) = locate(Grid(edges), x)
                scale = np.diff(edges)[index, None] ** power
                indices.append(index)
                bases.append(np.ascontiguousarray(scale * legendre(space.degree, position)))
        else:
            is_inside = space.holds(x := all_combinations(axes))
            index, position = space.locate(x[is_inside])
            self._outside = np.flatnonzero(~is_inside)
            indices, bases = [np.zeros(len(x), np.int64)], [np.zeros((len(x), space.shape[1]))]
            indices[0][is_inside] = index
            bases[0][is_inside] = space.volumes[index, None] ** power * space.basis(position)
        if modes and not modes.is_white:
            boxes = [
                np.linspace(e[0], e[-1], x.size + 1)
                for e, x in zip(space.lattice(), axes, strict=True)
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
        out[:, :frames, self._outside] = np.nan
