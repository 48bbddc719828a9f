"""The paths of all noises of one level, or of several levels that share them."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from sldg._geometry.timegrid import TimeGrid
from sldg._noise.brownian import COARSEST, BrownianStream, Draws
from sldg._noise.modes import Modes
from sldg._noise.noises import Noises
from sldg._noise.white import WhiteModes, finest
from sldg._support import native
from sldg._support.arrays import Floats, Scratch, aligned


class _WhitePath:
    """The B_m of a white noise, by the walk and the bridges of `BrownianStream`.

    They are as many as the unknowns, so it goes depth first and holds one level for each halving.
    """

    def __init__(self, draws: Draws, noise: int, modes: int, times: TimeGrid) -> None:
        self._draws, self._noise, self._times = draws, noise, times
        self._stride = times.steps & -times.steps
        groups, lanes = draws.samples.shape
        self._shape = groups, modes, lanes
        self._library = native.library("_noise/normals.c", lanes)
        self._known: dict[int, Floats] = {0: aligned(*self._shape)}
        self._spare: list[Floats] = []
        self._rows: dict[int, Floats] = {}

    def fill(self, first: int, out: Floats) -> None:
        """Store the levels from `first` on, which is no earlier than the last one stored."""
        if out.flags.c_contiguous:  # then they are drawn in place
            self._rows = dict(enumerate(out, first))
        for level, row in enumerate(out, first):
            if (values := self._at(level)) is not self._rows.get(level):
                row[...] = values
        for level, values in self._known.items():
            if values is self._rows.get(level):
                self._known[level] = self._buffer()
                self._known[level][...] = values
        self._rows = {}

    def _buffer(self) -> Floats:
        return self._spare.pop() if self._spare else aligned(*self._shape)

    def _at(self, level: int) -> Floats:
        stride = self._stride
        walked = max(n for n in self._known if n % stride == 0)
        for n in range(walked, level, stride):
            self._draw(n + stride, n, n, COARSEST, n // stride)
            self._forget(min(n + stride, level))
        half = stride // 2
        while level not in self._known:
            left = level - level % (2 * half)
            if left + half not in self._known:
                stream = COARSEST + stride.bit_length() - half.bit_length()
                self._draw(left + half, left, left + 2 * half, stream, left // (2 * half))
            half //= 2
        self._forget(level)
        return self._known[level]

    def _forget(self, level: int) -> None:
        """Keep only the ends of the intervals, one for each halving, that hold `level`."""
        for n in [n for n in self._known if n + min(n & -n or self._stride, self._stride) <= level]:
            if (values := self._known.pop(n)) is not self._rows.get(n):
                self._spare.append(values)

    def _draw(self, level: int, left: int, right: int, stream: int, index: int) -> None:
        start, t, end = map(self._times.time, (left, level, right))
        weight = (t - start) / (end - start) if right > left else 0.0
        out = self._known[level] = self._rows[level] if level in self._rows else self._buffer()
        self._library.bridge(
            self._draws.seed,
            native.pointer(self._draws.samples),
            self._shape[0],
            stream,
            self._noise,
            index,
            self._shape[1],
            native.pointer(self._known[left]),
            native.pointer(self._known[right]),
            weight,
            math.sqrt((t - start) * (1 - weight)),
            native.pointer(out),
        )


class NoiseStream:
    """Yields the B_m of `noises`, side by side, at one time level after another."""

    def __init__(self, draws: Draws, noises: Sequence[Modes], times: TimeGrid) -> None:
        counts = [0 if noise.is_white else noise.count for noise in noises]
        self._coloured = BrownianStream(draws, counts, times) if any(counts) else None
        self._white = {
            j: _WhitePath(draws, j, noise.count, times)
            for j, noise in enumerate(noises)
            if noise.is_white
        }
        self._first = [0, *itertools.accumulate(noise.count for noise in noises)]
        self._others = [
            m for j, n in enumerate(counts) for m in range(self._first[j], self._first[j] + n)
        ]
        self._samples, self._position, self._result = draws.samples.shape, 0, Scratch()

    def take(self, count: int) -> Floats:
        """Return the present level and the next `count`: (count + 1, groups, modes, lanes).

        They hold until the next call.
        """
        if self._coloured and not self._white:
            return self._coloured.take(count)
        out = self._result.take(count + 1, self._samples[0], self._first[-1], self._samples[1])
        if self._coloured:
            out[:, :, self._others] = self._coloured.take(count)
        for j, path in self._white.items():
            path.fill(self._position, out[:, :, self._first[j] : self._first[j + 1]])
        self._position += count
        return out

    def skip(self, count: int) -> None:
        """Pass over `count` levels."""
        self._position += count
        if self._coloured:
            self._coloured.skip(count)


type Share = Callable[[Floats], Floats]
"""What takes one level's B_m, along the third axis, from the B_m of all levels."""


def shared_noises(levels: Sequence[Noises]) -> tuple[list[Modes], list[Share]]:
    """Return the noises whose Brownian motions serve all `levels`, and each level's share."""
    common = []
    for j in range(max(map(len, levels))):
        versions = [level[j] for level in levels if j < len(level)]
        white = [noise for noise in versions if isinstance(noise, WhiteModes)]
        if 0 < len(white) < len(versions):
            raise ValueError(
                f"The levels cannot share the path of noise {j}, got "
                f"{[noise.label for noise in versions]}. Make it a WhiteNoise on all or on none."
            )
        common.append(finest(white) if white else max(versions, key=lambda noise: noise.count))
    return common, [_share(common, level) for level in levels]


def _share(common: list[Modes], level: Noises) -> Share:
    if level.counts == tuple(noise.count for noise in common):
        return lambda brownian: brownian
    first = [0, *itertools.accumulate(noise.count for noise in common)]
    projections = {
        j: whole.projection(own)
        for j, (whole, own) in enumerate(zip(common, level, strict=False))
        if isinstance(whole, WhiteModes) and isinstance(own, WhiteModes) and own.count < whole.count
    }

    def share(brownian: Floats) -> Floats:
        result = np.empty((*brownian.shape[:2], level.modes, brownian.shape[3]))
        for j, count in enumerate(level.counts if result.size else ()):
            part = brownian[:, :, first[j] : first[j + 1]]
            if j in projections:
                part = np.moveaxis(projections[j](np.moveaxis(part, 2, 0)), 0, 2)
            result[:, :, level.columns(j)] = part[:, :, :count]
        return result

    return share
