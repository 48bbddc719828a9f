"""Cutting cells into simplices, and simplices into smaller ones, so that neighbours still match."""

import itertools

import numpy as np

from sldg._geometry.meshes.topology import find_rows, labelled
from sldg._support.arrays import Floats, Ints

SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
"""The dimension and the number of corners of each shape. A quadrilateral's corners go round it."""

FACES = {
    "triangle": ((0, 1), (1, 2), (2, 0)),
    "quad": ((0, 1), (1, 2), (2, 3), (3, 0)),
    "tetra": ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)),
    "pyramid": ((0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)),
    "wedge": ((0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)),
    "hexahedron": (
        *((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3)),
        *((0, 3, 2, 1), (4, 5, 6, 7)),
    ),
}
"""The corners of each facet of a shape, in the order in which Exodus numbers the facets."""


def simplices_of(shape: str, corners: Ints, points: Floats) -> tuple[Ints, Ints]:
    """Return the simplices that fill some cells or facets, and the cell that each is a part of.

    A solid is the cone from its lowest-numbered corner over the faces without that corner, and a
    face is cut through its own lowest. So both cells beside a face cut it alike.
    """
    owners = np.arange(len(corners))
    if shape == "quad":
        first = corners.argmin(axis=1) if points.shape[1] == 3 else _diagonals(points[corners])
        turned = np.take_along_axis(corners, (first[:, None] + np.arange(4)) % 4, axis=1)
        simplices, owners = turned[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3), np.repeat(owners, 2)
    elif SHAPES[shape][1] > 4:
        apex, cones, parts = corners.min(axis=1), [], []
        for face in FACES[shape]:
            far = owners[(corners[:, face] != apex[:, None]).all(axis=1)]
            kind = "quad" if len(face) == 4 else "triangle"
            triangles, part = simplices_of(kind, corners[far][:, face], points)
            cones.append(np.column_stack([apex[far[part]], triangles]))
            parts.append(far[part])
        order = np.argsort(owners := np.concatenate(parts), kind="stable")
        simplices, owners = np.concatenate(cones)[order], owners[order]
    else:
        return corners, owners
    is_proper = np.diff(np.sort(simplices, axis=1), axis=1).all(axis=1)  # corners may be collapsed
    return simplices[is_proper], owners[is_proper]


def _diagonals(x: Floats) -> Ints:
    """Return the corner, 0 or 1, from which each plane quadrilateral is best cut in two."""
    after, before = np.roll(x, -1, axis=1) - x, np.roll(x, 1, axis=1) - x
    turns = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    turns *= np.sign(turns.sum(axis=1, keepdims=True))  # negative at a corner that points inwards
    from_first, from_second = turns[:, 1::2].min(axis=1), turns[:, 0::2].min(axis=1)
    return (from_second > from_first + 1e-6 * np.abs(from_first)).astype(np.int64)


class Halving:
    """The midpoints of all edges of some `cells`, which follow the old `points` in the new ones."""

    def __init__(self, points: Floats, cells: Ints) -> None:
        edges = _edges(cells).reshape(-1, 2)
        self._edges, self._count = edges[labelled(edges)[1]], len(points)
        self.points = np.concatenate([points, points[self._edges].mean(axis=1)])

    def parts(self, simplices: Ints) -> Ints:
        """Return the 2, 4 or 8 parts of each segment, triangle or tetrahedron in turn."""
        size, edges = simplices.shape[1], _edges(simplices)
        middles = self._count + find_rows(edges.reshape(-1, 2), self._edges)
        nodes = np.hstack([simplices, middles.reshape(edges.shape[:2])])
        pairs = list(itertools.combinations(range(size), 2))
        tips = [[i, *(size + e for e, pair in enumerate(pairs) if i in pair)] for i in range(size)]
        if size < 4:
            return nodes[:, tips + [[3, 4, 5]] * (size == 3)].reshape(-1, size)
        # An octahedron is left. Cutting it along its shortest diagonal keeps the parts well shaped.
        diagonals, rings = [(4, 9), (5, 8), (6, 7)], [(5, 6, 8, 7), (4, 6, 9, 7), (4, 5, 9, 8)]
        choices = np.array(
            [
                tips + [[*ends, ring[i - 1], ring[i]] for i in range(4)]
                for ends, ring in zip(diagonals, rings, strict=True)
            ]
        )
        lengths = np.linalg.norm(np.diff(self.points[nodes[:, diagonals]], axis=2)[:, :, 0], axis=2)
        chosen = choices[lengths.argmin(axis=1)].reshape(len(nodes), -1)
        return np.take_along_axis(nodes, chosen, axis=1).reshape(-1, size)


def _edges(simplices: Ints) -> Ints:
    return simplices[:, list(itertools.combinations(range(simplices.shape[1]), 2))]
