"""The Brownian motions B_m of each (seed, sample), streamed in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from sldg._geometry.timegrid import TimeGrid
from sldg._support import checks, native
from sldg._support.arrays import Floats, Scratch

LARGEST_SEED = 2**64 - 1

# The streams of a sample: its random parameters, its coarsest steps, then one per halving.
_PARAMETERS, COARSEST = 0, 1


@dataclass(frozen=True, eq=False)
class Draws:
    """The random numbers of `samples`, an array of sample numbers of shape (groups, lanes)."""

    seed: int
    samples: npt.NDArray[np.uint64]

    @classmethod
    def of(cls, seed: int, samples: range, lanes: int) -> "Draws":
        """Arrange `samples` in groups of `lanes`, filling the last group with its last sample."""
        offsets = np.minimum(np.arange(-(-len(samples) // lanes) * lanes), len(samples) - 1)
        return cls(seed, np.uint64(samples.start) + offsets.astype(np.uint64).reshape(-1, lanes))

    @classmethod
    def one(cls, seed: int, sample: int) -> "Draws":
        """Return the draws of the one sample that a user names."""
        sample = checks.integer("sample", sample, 0, LARGEST_SEED)
        return cls.of(checks.integer("seed", seed, 0, LARGEST_SEED), range(sample, sample + 1), 1)

    def normals(
        self, stream: int, modes: Sequence[int], first: int, count: int, room: Scratch | None = None
    ) -> Floats:
        """Return `count` normals of a stream from number `first`: (count, groups, modes, lanes).

        `modes` has the number of each noise's.
        """
        groups, lanes = self.samples.shape
        out = (room or Scratch()).take(count, groups, sum(modes), lanes)
        samples, result = native.pointer(self.samples), native.pointer(out)
        native.library("_noise/normals.c", lanes).normals(
            self.seed, samples, groups, stream, len(modes), list(modes), first, count, result
        )
        return out

    def parameters(self, count: int) -> Floats:
        """Return the random parameters ξ: shape (groups, count, lanes)."""
        return self.normals(_PARAMETERS, [count], 0, 1)[0]

    def field_normals(self, modes: Sequence[int]) -> Floats:
        """Return the normals of random fields with these `modes`: (1, groups, all, lanes)."""
        return self.normals(_PARAMETERS, [0, *modes], 0, 1)


class BrownianStream:
    """Yields B_m(t_1), B_m(t_2), … in pieces, and holds only the present.

    With N = odd × 2^L steps, every 2^L-th level comes from a random walk, and L rounds of Brownian
    bridges fill in the rest. So a grid with twice the steps refines the same path.
    """

    def __init__(self, draws: Draws, modes: Sequence[int], times: TimeGrid) -> None:
        self._draws, self._modes, self._times = draws, modes, times
        self._halvings = (times.steps & -times.steps).bit_length() - 1
        self._position, self._normals, self._levels = 0, Scratch(), (Scratch(), Scratch())
        groups, lanes = draws.samples.shape
        # The walk at its last level that is not in the future.
        self._walked: Floats = np.zeros((1, groups, sum(modes), lanes))

    def take(self, count: int) -> Floats:
        """Return the present level and the next `count`, as `NoiseStream.take` does."""
        first, last = self._position, self._position + count
        stride = 1 << self._halvings
        start = first // stride
        values = self._walk(start, -(-last // stride), stride)
        self._walked = values[None, last // stride - start].copy()
        for halving in range(self._halvings):
            values = self._bridge(values, start, stride, COARSEST + 1 + halving)
            stride //= 2
            values = values[first // stride - 2 * start : -(-last // stride) - 2 * start + 1]
            start = first // stride
        self._position = last
        return values

    def skip(self, count: int) -> None:
        """Pass over `count` levels. Only the walk has to be taken, not the bridges."""
        stride = 1 << self._halvings
        start, stop = self._position // stride, (self._position + count) // stride
        for first in range(start, stop, 1024):
            self._walked = self._walk(first, min(first + 1024, stop), stride)[-1:].copy()
        self._position += count

    def _walk(self, start: int, stop: int, stride: int) -> Floats:
        """Return B at the levels `stride` × (start … stop)."""
        t = self._times.at(stride * np.arange(start, stop + 1))
        steps = self._draws.normals(COARSEST, self._modes, start, stop - start, self._normals)
        steps *= np.sqrt(np.diff(t))[:, None, None, None]
        levels = self._levels[COARSEST % 2].take(len(steps) + 1, *steps.shape[1:])
        levels[:1], levels[1:] = self._walked, steps
        return np.cumsum(levels, axis=0, out=levels)

    def _bridge(self, values: Floats, start: int, stride: int, stream: int) -> Floats:
        """Insert a level between each two of `values`, which stand at `stride` × (start, …)."""
        count = len(values) - 1
        t = self._times.at(stride * start + stride // 2 * np.arange(2 * count + 1))
        z = self._draws.normals(stream, self._modes, start, count, self._normals)
        refined = self._levels[stream % 2].take(2 * count + 1, *values.shape[1:])
        lanes, arrays = values.shape[-1], map(native.pointer, (t, values, z, refined))
        native.library("_noise/normals.c", lanes).refine(count, values[0].size // lanes, *arrays)
        return refined
