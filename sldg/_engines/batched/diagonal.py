"""The solver for a component that does not diffuse."""

import numpy as np

from sldg._geometry.contract import Space
from sldg._support import native


def diagonal_solver(space: Space, lanes: int) -> native.Struct:
    """Return a solver of any multiple of M."""
    library = native.library("_engines/batched/diagonal.c", lanes)
    return native.Struct(
        "diagonal_solver",
        base={"solve": native.ffi.addressof(library, "solve_diagonal")},
        size=space.size,
        inverse_mass=np.repeat(1 / space.volumes, space.shape[1]),
    )
