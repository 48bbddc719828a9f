"""Setting up `synthesis.c` for a noise."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sldg._geometry.box_sites import tensor_points
from sldg._geometry.grid import is_uniform
from sldg._kernels import fft
from sldg._noise.modes import Modes, PlaneWaves
from sldg._support import native
from sldg._support.arrays import Floats, aligned

# Below this many wave numbers on an axis, or half the largest prime factor of its cells, summing
# them costs less than a transform.
_FEWEST_WAVES = 6


def noise_synthesis(
    noise: Modes,
    points: Sequence[Floats],
    edges: Sequence[Floats],
    lanes: int,
    matrix: Floats | None = None,
) -> native.Struct:
    """Return the C object that gives W at `points`, alike in all the cells between `edges`.

    With a rule's `matrix`, it gives the coefficients that the rule makes of those values instead.
    """
    if noise.waves:
        periods = [
            Fraction(period / np.ptp(e)).limit_denominator(4) * len(x)
            if len(x) > 1 and is_uniform(e)
            else None
            for period, e, x in zip(noise.waves.period, edges, points, strict=True)
        ]
        return spectral_synthesis(noise.waves, points, periods, lanes, matrix)
    table = noise.table(tensor_points([axis.reshape(-1, 1) for axis in points]))
    if matrix is not None:
        for a in range(len(points)):
            table = matrix @ table.reshape(
                -1, matrix.shape[1], math.prod(x.size for x in points[a + 1 :]) * noise.count
            )
    return tabulated_synthesis(table.reshape(-1, noise.count), lanes)


def tabulated_synthesis(table: Floats, lanes: int) -> native.Struct:
    """Return the C object that multiplies by a `table` of shape (points, modes)."""
    library = native.library("_kernels/synthesis.c", lanes)
    padded = np.pad(table, ((0, -len(table) % 8), (0, 0)))
    return native.Struct(
        "tabulated_noise",
        base={"fill": native.ffi.addressof(library, "fill_tabulated")},
        points=len(table),
        modes=table.shape[1],
        table=np.ascontiguousarray(padded.reshape(len(padded) // 8, 8, table.shape[1]).mT),
    )


def spectral_synthesis(
    noise: PlaneWaves,
    sites: Sequence[Floats],
    periods: Sequence[Fraction | None],
    lanes: int,
    matrix: Floats | None = None,
) -> native.Struct:
    """Return the C object that sums waves on a tensor grid, with `sites` (cells, points) an axis.

    Where the cells are equal, `periods` has how many of them the waves' period spans.
    """
    fill = native.ffi.addressof(native.library("_kernels/synthesis.c", lanes), "fill_spectral")
    numbers, places = noise.layout()
    waves = [n.size for n in numbers]
    numbers[-1] = np.arange(-numbers[-1][-1], numbers[-1][-1] + 1)
    points = [x.size if matrix is None else len(x) * len(matrix) for x in sites]
    axes, lengths = [], [1]
    for a, x in enumerate(sites):
        length, turns = (periods[a] or 1).as_integer_ratio()
        fewest = max(_FEWEST_WAVES, max(fft.radices(length), default=1) // 2) * length / len(x)
        transform = bool(periods[a]) and numbers[a].size >= fewest
        lengths += [length] * transform
        phases = noise.phases(a, x[0] if transform else x, numbers[a])
        axes.append(
            native.Struct(
                "wave_axis",
                lowest=numbers[a][0],
                waves=numbers[a].size,
                cells=len(x),
                per_cell=points[a] // len(x),
                turns=turns,
                phases=phases if matrix is None else matrix @ phases,
                plan=fft.plan(length) if transform else None,
            )
        )
    return native.Struct(
        "spectral_noise",
        base={"fill": fill},
        dimension=len(axes),
        terms=places.size,
        box=math.prod(waves),
        places=places,
        modes=noise.modes,
        weights=noise.weights,
        axis=axes,
        stage=[aligned(math.prod(points[:a] + waves[a:]), 2, lanes) for a in range(len(axes))],
        line_in=aligned(numbers[-1].size, 2, lanes),
        line_out=aligned(points[-1], 2, lanes),
        bins=aligned(max(lengths), 2, lanes),
    )
