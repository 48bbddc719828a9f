"""Finding the simplex that holds a point, in a tree of bounding boxes."""

from typing import Any

import numpy as np

from sldg._geometry.meshes.topology import Topology
from sldg._support.arrays import Floats, Ints

_POINTS_AT_ONCE = 1 << 13


class Tree:
    """A binary tree whose nodes halve the cells along their widest axis, at any grading."""

    def __init__(self, topology: Topology) -> None:
        corners = topology.points[topology.cells]
        count, centres = len(corners), corners.mean(axis=1)
        depth, order = max(count - 1, 1).bit_length(), np.arange(count)
        for level in range(depth):
            starts, x = _starts(count, level), centres[order]
            node = np.repeat(np.arange(1 << level), np.diff(starts))
            extents = np.maximum.reduceat(x, starts[:-1]) - np.minimum.reduceat(x, starts[:-1])
            order = order[np.lexsort([x[np.arange(count), extents.argmax(axis=1)[node]], node])]
        low, high = corners.min(axis=1), corners.max(axis=1)
        # A point that misses a cell by no more than this distance is on its boundary.
        self._slack = 1e-12 * (high.max(axis=0) - low.min(axis=0)).max()
        self._slack += 4 * np.spacing(np.abs(corners).max())
        starts = _starts(count, depth)
        self._topology, self._leaves = topology, order[starts[:-1]]
        boxes = np.hstack([low, -high])[self._leaves] - self._slack
        boxes[np.diff(starts) == 0] = np.inf
        self._boxes = [boxes]  # of each level, as their lower corner and minus their upper one
        while len(self._boxes[0]) > 2:
            self._boxes.insert(0, np.minimum(self._boxes[0][0::2], self._boxes[0][1::2]))

    def leaves_of_cells(self) -> Ints:
        """Return the number of each cell's leaf. Its bits, from the highest, are the way there."""
        leaves, is_filled = (
            np.empty(len(self._topology.cells), np.int64),
            self._boxes[-1][:, 0] < np.inf,
        )
        leaves[self._leaves[is_filled]] = np.flatnonzero(is_filled)
        return leaves

    def cells_at(self, x: Floats) -> Ints:
        """Return the cell in which each point lies deepest, or -1 if it is outside all."""
        chunks = np.array_split(x, len(x) // _POINTS_AT_ONCE + 1)
        return np.concatenate([self._search(some) for some in chunks])

    def _search(self, x: Floats) -> Ints:
        both = np.hstack([x, -x])
        point: Any = np.arange(len(x))
        node: Any = np.zeros(len(x), np.int64)
        for boxes in self._boxes:
            point, node = np.repeat(point, 2), (2 * node[:, None] + [0, 1]).ravel()
            is_near = (boxes[node] <= both[point]).all(axis=1)
            point, node = point[is_near], node[is_near]
        cells, topology = self._leaves[node], self._topology
        steepness = np.linalg.norm(topology.slopes[cells], axis=2)
        depths = (topology.barycentric(cells, x[point]) / steepness).min(axis=1)
        order = np.lexsort([cells, -depths, point])
        best = order[np.diff(point[order], prepend=-1) > 0]
        best = best[depths[best] >= -self._slack]
        found = np.full(len(x), -1)
        found[point[best]] = cells[best]
        return found


def _starts(count: int, level: int) -> Ints:
    """Return where each node of a level starts among the ordered cells, and where the last ends."""
    return count * np.arange((1 << level) + 1) >> level
