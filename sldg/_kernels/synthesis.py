"""Setting up `synthesis.c` for a noise."""

import math

import numpy as np

from sldg._discretisation.space import Space
from sldg._kernels import fft
from sldg._model.grid import is_uniform
from sldg._model.modes import Modes, PlaneWaves
from sldg._support import native
from sldg._support.arrays import Floats, aligned

# Below this many wave numbers on an axis, or half the largest prime factor of its cells, summing
# them costs less than a transform.
_FEWEST_WAVES = 6


def noise_synthesis(noise: Modes, space: Space, reference: Floats, lanes: int) -> native.Struct:
    """Return the C object that gives W at the `reference` points of every cell."""
    library = native.library("_kernels/synthesis.c", lanes)
    if noise.waves:
        fill = native.ffi.addressof(library, "fill_spectral")
        return native.Struct(
            "spectral_noise", base={"fill": fill}, **_spectral(noise.waves, space, reference, lanes)
        )
    table = noise.table([axis.reshape(-1, 1) for axis in space.axes(reference)])
    return native.Struct(
        "tabulated_noise",
        base={"fill": native.ffi.addressof(library, "fill_tabulated")},
        points=len(table),
        modes=table.shape[1],
        table=np.pad(table, ((0, -len(table) % 8), (0, 0))),
    )


def _spectral(noise: PlaneWaves, space: Space, reference: Floats, lanes: int) -> dict[str, object]:
    numbers, places = noise.layout()
    waves = [n.size for n in numbers]
    numbers[-1] = np.arange(-numbers[-1][-1], numbers[-1][-1] + 1)
    points = [cells * reference.size for cells in space.grid.cells]
    axes = []
    for a, x in enumerate(space.axes(reference)):
        transform = is_uniform(space.grid.edges[a]) and numbers[a].size >= max(
            _FEWEST_WAVES, max(fft.radices(len(x))) // 2
        )
        axes.append(
            native.Struct(
                "wave_axis",
                lowest=numbers[a][0],
                waves=numbers[a].size,
                cells=len(x),
                per_cell=reference.size,
                phases=noise.phases(a, x[0] if transform else x, numbers[a]),
                plan=fft.plan(len(x)) if transform else None,
            )
        )
    return {
        "dimension": len(axes),
        "waves": places.size,
        "places": places,
        "modes": noise.modes,
        "weights": noise.weights,
        "axis": axes,
        "stage": [aligned(math.prod(points[:a] + waves[a:]), 2, lanes) for a in range(len(axes))],
        "line_in": aligned(numbers[-1].size, 2, lanes),
        "line_out": aligned(points[-1], 2, lanes),
        "bins": aligned(max(space.grid.cells), 2, lanes),
    }
