"""From the elements of a file, of any shape and dimension, to simplices with walls and regions."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sldg._geometry.meshes.splitting import SHAPES, simplices_of
from sldg._geometry.meshes.topology import labelled
from sldg._support.arrays import Floats, Ints
from sldg._support.errors import warn

_PLANE = 1e-9  # the extent in z, over that in x and y, up to which a mesh is flat


class Block(NamedTuple):
    """Elements of one shape."""

    shape: str
    nodes: Ints
    """The nodes of each element, corners first."""
    groups: Mapping[str, Ints]
    """The elements of this block that belong to each named group."""


class Elements(NamedTuple):
    """What a source holds."""

    points: Floats
    blocks: Sequence[Block]
    node_sets: Mapping[str, Ints] = {}
    """Named sets of points. One that holds all vertices of some boundary facets is a wall."""
    is_periodic: bool = False


class Simplices(NamedTuple):
    """The cells of the highest dimension among some elements, cut into simplices."""

    points: Floats
    cells: Ints
    origins: Ints
    """The number of the element that each cell is a part of, among those of that dimension."""
    facets: dict[str, Ints]
    """The vertices of the facets in each group. They may lie anywhere."""
    regions: dict[str, Ints]


def as_simplices(elements: Elements) -> Simplices:
    """Return the simplices, and warn of what they cannot keep."""
    blocks = [block for block in elements.blocks if len(block.nodes)]
    if (d := max((SHAPES[block.shape][0] for block in blocks), default=0)) < 2:
        raise ValueError(
            f"There are no surface or volume cells, got {sorted({b.shape for b in blocks})}. Gmsh "
            "saves only what is in a physical group: add the domain to one, or set Mesh.SaveAll. "
            "For an interval, use a Grid."
        )
    solids, faces = ([b for b in blocks if SHAPES[b.shape][0] == n] for n in (d, d - 1))
    points = _coordinates(elements.points, solids, d)
    if curved := sum(len(b.nodes) for b in solids if b.nodes.shape[1] > SHAPES[b.shape][1]):
        warn(
            f"{curved:,} cells of the mesh are of higher order, and any curved sides are made "
            "straight. That changes the domain by O(h²). Mesh at order 1 to see its true shape."
        )
    if elements.is_periodic:
        warn(
            "The mesh has periodic pairs of sides, which become walls: a Mesh cannot be periodic. "
            "Give each a condition, or use a Grid for a periodic box."
        )
    cells, origins, regions = _distinct(solids, points)
    facets, _, groups = _distinct(faces, points) if faces else (cells[:0, :d], None, {})
    return Simplices(points, cells, origins, {n: facets[i] for n, i in groups.items()}, regions)


def _coordinates(points: Floats, cells: Sequence[Block], d: int) -> Floats:
    """Check the points that `cells` use, and return `d` coordinates of all points."""
    used = np.unique(np.concatenate([b.nodes[:, : SHAPES[b.shape][1]].ravel() for b in cells]))
    if used[0] < 0 or used[-1] >= len(points) or points.shape[1] < d:
        raise ValueError(
            f"The cells use the nodes {used[0]} to {used[-1]} in {d} dimensions, but there are "
            f"{len(points)} nodes with {points.shape[1]} coordinates. Save the mesh again."
        )
    extents = np.ptp(points[used], axis=0)
    rounding = 4 * np.spacing(np.abs(points[used, d:]).max(initial=0))
    if extents[d:].max(initial=0) > _PLANE * extents[:d].max() + rounding:
        low, high = (points[used[i]].tolist() for i in np.argsort(points[used, d])[[0, -1]])
        raise ValueError(
            f"The cells form a surface that is curved, or not in a plane z = constant: it passes "
            f"through {low} and {high}. Turn a flat one into the x-y plane. For the solid within "
            "it, mesh in 3D and put the volume in a physical group."
        )
    return np.array(points[:, :d], dtype=float)


def _distinct(blocks: Sequence[Block], points: Floats) -> tuple[Ints, Ints, dict[str, Ints]]:
    """Return the simplices of some blocks, the element of each, and the simplices of each group.

    A file may list an element once for each group that holds it.
    """
    corners = [block.nodes[:, : SHAPES[block.shape][1]].astype(np.int64) for block in blocks]
    width, starts = max(c.shape[1] for c in corners), np.cumsum([0, *map(len, corners)])
    rows = [np.pad(c, [(0, 0), (0, width - c.shape[1])], constant_values=-1) for c in corners]
    labels, first = labelled(np.concatenate(rows))
    is_first = np.isin(np.arange(len(labels)), first)
    element_of = (np.cumsum(is_first) - 1)[first[labels]]
    parts, origins, members = [], [], defaultdict(list)
    for block, own, start in zip(blocks, corners, starts, strict=False):
        kept = np.flatnonzero(is_first[start : start + len(own)])
        simplices, owners = simplices_of(block.shape, own[kept], points)
        parts.append(simplices)
        origins.append(element_of[start + kept[owners]])
        for name, some in block.groups.items():
            members[name].append(element_of[start + some])
    origin = np.concatenate(origins)
    groups = {n: np.flatnonzero(np.isin(origin, np.concatenate(m))) for n, m in members.items()}
    return np.concatenate(parts), origin, {n: some for n, some in groups.items() if some.size}


def by_value(tags: Ints) -> dict[int, Ints]:
    """Return the places of each distinct value among some `tags`."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=False))


def decoded(text: bytes) -> str:
    """Return text that is in UTF-8, or else in Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def facet_group(name: str, corners: Ints) -> Block:
    """Return the block of some facets, given by their `corners`, that all belong to one group."""
    shape = ("line", "triangle", "quad")[corners.shape[1] - 2]
    return Block(shape, corners, {name: np.arange(len(corners))})
