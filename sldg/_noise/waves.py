"""The wave vectors of a box in their fixed order, and how many of them a variance takes."""

from collections.abc import Callable

import numpy as np

from sldg._support.arrays import Floats, Ints

MOST_TERMS = 4_000_000
"""Sums over a lattice stop at this many terms."""


def shortest_waves(length: Floats, modes: int) -> Ints:
    """Return the wave numbers of 0 and one of each pair ±k, enough for `modes` modes.

    Of each pair, the one whose last nonzero entry is positive is taken. The order is by |k| and
    then by entries, last axis first. It fixes what a seed means, so it must never change.
    """
    aspect = length.max() / length
    wanted, radius = modes // 2 + 1, 1.0
    while True:
        bounds = (radius / aspect).astype(np.int64)
        waves = (
            np.indices((2 * bounds[::-1] + 1).tolist()).reshape(length.size, -1)[::-1].T - bounds
        )
        waves = waves[len(waves) // 2 :]
        size = np.sqrt(((waves * aspect) ** 2).sum(axis=1))
        if np.count_nonzero(size < radius * (1 - 1e-9)) >= wanted:
            break
        radius *= 1.3
    order = np.argsort(size)
    shell = np.empty(len(waves), dtype=np.int64)
    shell[order] = np.cumsum(np.diff(size[order], prepend=0) > 1e-11 * size[order])
    order = np.argsort(shell, kind="stable")
    return waves[order[shell[order] <= shell[order[wanted - 1]]]]


def modes_for(variance: float, length: Floats, variances: Callable[[Ints], Floats]) -> int | None:
    """Return the fewest modes that carry `variance`, or None if that is more than `MOST_TERMS`.

    `variances` gives what each of some `shortest_waves` adds.
    """
    for halvings in range(16, -1, -2):
        sums = np.cumsum(variances(shortest_waves(length, MOST_TERMS >> halvings)))
        # The margin covers the round-off of a sum in another order.
        if (last := int(np.searchsorted(sums, variance * (1 + 1e-9)))) < sums.size:
            return 2 * len(shortest_waves(length, 2 * last + 1)) - 1
    return None
