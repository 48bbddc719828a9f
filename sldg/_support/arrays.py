"""Array types, and storage that vector instructions can load."""

import math
from typing import Any

import numpy as np
import numpy.typing as npt

type Floats = npt.NDArray[Any]
"""An array of doubles. NumPy's stubs lose track of the exact type in arithmetic."""
type Ints = npt.NDArray[np.int64]
type Flags = npt.NDArray[np.bool_]

_ALIGNMENT = 64


def aligned(*shape: int) -> Floats:
    """Return zeros that start on a cache line, as the C type `vec` requires."""
    size = math.prod(shape)
    raw = np.zeros(size + _ALIGNMENT // 8)
    start = -raw.ctypes.data % _ALIGNMENT // 8
    return raw[start : start + size].reshape(shape)


def as_aligned(values: Floats) -> Floats:
    """Return `values` if it is contiguous and aligned for its lanes (last axis), else a copy."""
    if values.flags.c_contiguous and values.ctypes.data % (8 * values.shape[-1]) == 0:
        return values
    copy = aligned(*values.shape)
    copy[...] = values
    return copy


def along(values: Floats, axis: int, dimension: int) -> Floats:
    """Shape `values` (cells, points) of one axis to broadcast as (*cells, *points) of a grid."""
    shape = [1] * (2 * dimension)
    shape[axis], shape[dimension + axis] = values.shape
    return values.reshape(shape)


class Scratch:
    """Aligned storage that is handed out again and again, since fresh pages are slow to touch."""

    def __init__(self) -> None:
        self._storage = aligned(0)

    def take(self, *shape: int) -> Floats:
        """Return an array with arbitrary contents, which overwrites the one returned before."""
        size = math.prod(shape)
        if size > self._storage.size:
            self._storage = aligned(size)
        return self._storage[:size].reshape(shape)


def with_midpoints(edges: Floats) -> Floats:
    """Return increasing `edges` with every interval halved."""
    return np.interp(np.arange(2 * edges.size - 1) / 2, np.arange(edges.size), edges)
