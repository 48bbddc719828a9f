"""Finding the simplex that holds a point, in a tree of bounding boxes."""

import numpy as np

from sldg._expressions.table import Table
from sldg._geometry.meshes.topology import Topology
from sldg._support import native
from sldg._support.arrays import Floats, Ints

_SOURCE = "_geometry/meshes/search.c"


class Tree(Table):
    """A binary tree whose nodes halve the cells along their widest axis, at any grading.

    Its values are laid out as `search.h` describes. As a table, it lets terms locate their points.
    """

    @classmethod
    def over(cls, topology: Topology) -> "Tree":
        """Return the tree of some cells."""
        corners, d = topology.points[topology.cells], topology.dimension
        count, centres = len(corners), corners.mean(axis=1)
        depth, order = max(count - 1, 1).bit_length(), np.arange(count)
        for level in range(depth):
            starts, x = _starts(count, level), centres[order]
            node = np.repeat(np.arange(1 << level), np.diff(starts))
            extents = np.maximum.reduceat(x, starts[:-1]) - np.minimum.reduceat(x, starts[:-1])
            order = order[np.lexsort([x[np.arange(count), extents.argmax(axis=1)[node]], node])]
        starts = _starts(count, depth)
        leaves = np.where(np.diff(starts) > 0, order[starts[:-1]], -1)
        boxes = np.full((2 << depth, 2 * d), np.inf)  # each lower corner, and minus the upper
        filled = np.hstack([corners.min(axis=1), -corners.max(axis=1)])[leaves[leaves >= 0]]
        boxes[leaves.size :][leaves >= 0] = filled
        for first in 1 << np.arange(depth)[::-1]:
            boxes[first : 2 * first] = boxes[2 * first : 4 * first].reshape(first, 2, -1).min(1)
        boxes[:, d:] *= -1
        slack = 1e-12 * np.ptp(corners, axis=(0, 1)).max() + 4 * np.spacing(np.abs(corners).max())
        inwards = topology.slopes / np.linalg.norm(topology.slopes, axis=2, keepdims=True)
        parts = [leaves.size, slack], boxes, leaves, np.hstack([corners[:, :2], inwards])
        return cls(Table.of(corners).digest, np.concatenate(parts, axis=None))

    def locate(self, *x: Floats) -> Ints:
        """Return the cell in which each point lies deepest, or -1 if it is outside all."""
        return self._search(x, is_nearest=False)

    def nearest(self, *x: Floats) -> Ints:
        """Return the cell that holds each point, or else one of the nearest."""
        return self._search(x, is_nearest=True)

    def _search(self, x: tuple[Floats, ...], is_nearest: bool) -> Ints:
        points = np.ascontiguousarray(np.stack(np.broadcast_arrays(*x), axis=-1), dtype=float)
        cells, library = np.empty(points.shape[:-1], np.int64), native.library(_SOURCE, 1)
        tree, given, found = map(native.pointer, (self.values, points, cells))
        library.find_cells(tree, len(x), cells.size, given, is_nearest, found)
        return cells


def _starts(count: int, level: int) -> Ints:
    """Return where each node of a level starts among the ordered cells, and where the last ends."""
    return count * np.arange((1 << level) + 1) >> level
