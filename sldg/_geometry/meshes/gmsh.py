"""Reading Gmsh's formats 2.2 and 4.1, as text or binary.

meshio fails on files that were saved with Mesh.SaveAll or hold Latin-1 names, and takes as much
memory as a header asks for. Here no count is trusted before the data are seen.
"""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from sldg._geometry.meshes.elements import Block, Elements, by_value, decoded
from sldg._geometry.meshes.splitting import SHAPES
from sldg._support.arrays import Floats, Ints
from sldg._support.errors import warn

_NODES_OF_TYPES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
}
_TYPES = {t: (shape, n) for shape, types in _NODES_OF_TYPES.items() for t, n in types.items()}
_SECTION = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\n|\r|\Z)")
_NAME = re.compile(rb'(\d+)\s+(-?\d+)\s+"(.*)"')
_LINE = re.compile(rb"\s*(\d+)[ \t\r]*\n")


def _broken(section: str, cause: str) -> ValueError:
    return ValueError(f"Its section ${section} {cause}. Save or copy the file again.")


def _type(number: int) -> tuple[str, int]:
    if number not in _TYPES:
        raise ValueError(f"It has elements of Gmsh's type {number}. Mesh the domain at order 1.")
    return _TYPES[number]


class _Numbers:
    """The numbers of one section, in turn. In a binary file they have the `types`."""

    def __init__(self, section: str, body: bytes, types: dict[str, np.dtype] | None) -> None:
        self.section, self._types, self._at = section, types, 0
        self._body: Any = body
        if not types:
            try:
                self._body = np.array(body.split(), dtype=float)
            except ValueError as error:
                raise _broken(section, f"holds something else than numbers ({error})") from None

    def raw(self, kind: str, count: int) -> Any:
        """Return the next `count` numbers, or in a binary file the next records of a `kind`."""
        size = self._types[kind].itemsize if self._types else 1
        if not 0 <= count * size <= len(self._body) - self._at:
            raise _broken(
                self.section, f"promises a further {count:,} numbers, and ends before them"
            )
        first, self._at = self._at, self._at + count * size
        if self._types:
            return np.frombuffer(self._body, self._types[kind], count, first)
        return self._body[first : self._at]

    def floats(self, count: int) -> Floats:
        """Return the next `count` coordinates."""
        return np.asarray(self.raw("float", count), dtype=float)

    def integers(self, count: int, kind: str = "size") -> Ints:
        """Return the next `count` whole numbers, each an "int" or a "size"."""
        return self.whole(self.raw(kind, count))

    def whole(self, values: Any) -> Ints:
        """Return `values` as integers, which they must be."""
        if not (is_whole := (np.abs(values) < 2**53) & (values == np.rint(values))).all():
            raise _broken(self.section, f"has {values[~is_whole][0]} for a count or a tag")
        return np.asarray(values, dtype=np.int64)

    def one(self, kind: str = "size") -> int:
        """Return the next whole number."""
        return int(self.integers(1, kind)[0])

    def count_in_words(self) -> int:
        """Return a count that is a line of text even in a binary file."""
        if not self._types:
            return self.one()
        if not (line := _LINE.match(self._body, self._at)):
            raise _broken(self.section, "does not start with a count")
        self._at = line.end()
        return int(line[1])

    def rest(self) -> Ints:
        """Return all whole numbers that are left in a section of text."""
        return self.integers(len(self._body) - self._at)

    def finish(self) -> None:
        """Refuse numbers that no count has announced."""
        left = self._body[self._at :]
        if len(left.strip() if self._types else left):
            raise _broken(self.section, "holds more than its counts say")


def _sections(content: bytes) -> dict[str, bytes]:
    found, at = {}, 0
    while start := _SECTION.search(content, at):
        name, end = start[1].decode(), content.find(b"$End" + start[1], start.end())
        if end < 0:
            raise _broken(name, "has no end, so the file is cut off")
        if name in found and name in ("Nodes", "Elements"):
            raise _broken(name, "comes twice")
        found[name], at = content[start.end() : end], end + len(b"$End" + start[1])
    return found


def read_gmsh(content: bytes) -> Elements:
    """Return the elements of a file, in groups that have the physical names or else the numbers."""
    sections = _sections(content)
    if not (header := re.match(rb"\s*(\S+)\s+([01])\s+([48])\s", sections.get("MeshFormat", b""))):
        raise ValueError("It does not start with Gmsh's $MeshFormat. Save it in format 4.1.")
    if (version := decoded(header[1])) not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise ValueError(f"It has Gmsh's format {version}. Save it in format 4.1 or 2.2.")
    if "PartitionedEntities" in sections:
        raise ValueError("It is partitioned. Save it whole: sldg shares the cells out by itself.")
    types = None
    if header[2] == b"1":
        order: Any = (
            "<" if sections["MeshFormat"][header.end() :].lstrip(b"\r\n")[:1] == b"\1" else ">"
        )
        codes = {"int": "i4", "size": f"i{int(header[3])}", "float": "f8", "node": "i4, (3,)f8"}
        types = {kind: np.dtype(code).newbyteorder(order) for kind, code in codes.items()}
    if "ParametricNodes" in sections:
        raise ValueError("It has parametric nodes. Save it in format 4.1, or without them.")
    if missing := [name for name in ("Nodes", "Elements") if not sections.get(name)]:
        raise _broken(missing[0], "is missing, so the file is cut off or was saved before meshing")
    nodes, elements = (_Numbers(name, sections[name], types) for name in ("Nodes", "Elements"))
    if version == "4.1":
        body = sections.get("Entities")
        physical = _entities(_Numbers("Entities", body, types)) if body else {}
        (tags, points), blocks = _nodes(nodes), _elements(elements, physical)
    else:
        tags, points = _old_nodes(nodes, is_binary=bool(types))
        blocks = _old_binary_elements(elements) if types else _old_elements(elements)
    nodes.finish()
    elements.finish()

    lines = sections.get("PhysicalNames", b"").splitlines()
    matches = filter(None, map(_NAME.search, lines))
    names = {(int(m[1]), abs(int(m[2]))): decoded(m[3]) for m in matches}
    order_of_tags, named = np.argsort(tags), []
    if not np.diff(known := tags[order_of_tags]).all():
        raise _broken("Nodes", f"has the node {known[np.diff(known).argmin()]} twice")
    for shape, own, groups in blocks:
        places = np.searchsorted(known, own)
        if (is_missing := np.append(known, -(2**62))[places] != own).any():
            raise _broken("Elements", f"uses the node {own[is_missing][0]}, which $Nodes lacks")
        by_name = defaultdict(list)
        for tag, some in groups.items():
            by_name[names.get((SHAPES[shape][0], abs(tag))) or str(abs(tag))].append(some)
        members = {name: np.concatenate(some) for name, some in by_name.items()}
        named.append(Block(shape, order_of_tags[places], members))
    if names and not any(block.groups for block in named):
        warn(
            f"No element of the mesh is in any of its groups {list(names.values())}. Gmsh drops "
            "them from format 2.2 under Mesh.SaveAll: use format 4.1, or unset that option."
        )
    is_periodic = any(sections.get("Periodic", b"").strip(b"0\0 \t\r\n"))
    return Elements(points, named, is_periodic=is_periodic)


type _Tagged = tuple[str, Ints, dict[int, Ints]]
"""A shape, the tags of its elements' nodes, and the elements in each physical group."""


def _entities(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    """Return the physical groups of each entity, by its dimension and tag."""
    groups = {}
    for dimension, count in enumerate(numbers.integers(4).tolist()):
        for _ in range(count):
            tag = numbers.one("int")
            numbers.floats(6 if dimension else 3)
            groups[dimension, tag] = numbers.integers(numbers.one(), "int").tolist()
            if dimension:
                numbers.integers(numbers.one(), "int")
    return groups


def _nodes(numbers: _Numbers) -> tuple[Ints, Floats]:
    tags, points = [np.zeros(0, np.int64)], [np.zeros((0, 3))]
    count, promised, *_ = numbers.integers(4).tolist()
    for _ in range(count):
        dimension, _, is_parametric = numbers.integers(3, "int").tolist()
        tags.append(numbers.integers(numbers.one()))
        width = 3 + abs(dimension) * bool(is_parametric)
        points.append(numbers.floats(tags[-1].size * width).reshape(-1, width)[:, :3])
    _require_count(numbers, promised, sum(map(len, tags)))
    return np.concatenate(tags), np.concatenate(points)


def _elements(numbers: _Numbers, physical: dict[tuple[int, int], list[int]]) -> list[_Tagged]:
    blocks, (count, promised, *_) = [], numbers.integers(4).tolist()
    for _ in range(count):
        dimension, entity, kind = numbers.integers(3, "int").tolist()
        shape, size = _type(kind)
        rows = numbers.integers(numbers.one() * (1 + size)).reshape(-1, 1 + size)
        groups = dict.fromkeys(physical.get((dimension, entity), ()), np.arange(len(rows)))
        blocks.append((shape, rows[:, 1:], groups))
    _require_count(numbers, promised, sum(len(rows) for _, rows, _ in blocks))
    return blocks


def _require_count(numbers: _Numbers, promised: int, found: int) -> None:
    if promised != found:
        raise _broken(numbers.section, f"promises {promised:,} entries, and holds {found:,}")


def _old_nodes(numbers: _Numbers, is_binary: bool) -> tuple[Ints, Floats]:
    count = numbers.count_in_words()
    if is_binary:
        rows = numbers.raw("node", count)
        return rows["f0"].astype(np.int64), rows["f1"].astype(float)
    rows = numbers.floats(4 * count).reshape(-1, 4)
    return numbers.whole(rows[:, 0]), rows[:, 1:]


def _old_block(kind: int, labels: int, rows: Ints) -> _Tagged:
    """Return a block from rows of so many `labels` and then nodes. The first is the group, or 0."""
    groups = by_value(rows[:, 0]) if labels else {}
    return _type(kind)[0], rows[:, labels:], {tag: some for tag, some in groups.items() if tag}


def _old_elements(numbers: _Numbers) -> list[_Tagged]:
    promised, flat = numbers.one(), numbers.rest()
    runs: list[
        tuple[tuple[int, int], list[int]]
    ] = []  # a type with its labels, and the rows' starts
    entries, at = flat.tolist(), 0
    while at + 3 <= len(entries) and entries[at + 2] >= 0:
        if not runs or runs[-1][0] != (entries[at + 1], entries[at + 2]):
            runs.append(((entries[at + 1], entries[at + 2]), []))
        runs[-1][1].append(at + 3)
        at += 3 + entries[at + 2] + _type(entries[at + 1])[1]
    if at != len(entries):
        raise _broken(numbers.section, "has an element with too few or too many numbers")
    _require_count(numbers, promised, sum(len(starts) for _, starts in runs))
    return [
        _old_block(kind, labels, flat[np.add.outer(starts, np.arange(labels + _type(kind)[1]))])
        for (kind, labels), starts in runs
    ]


def _old_binary_elements(numbers: _Numbers) -> list[_Tagged]:
    promised, found = numbers.count_in_words(), 0
    runs: list[tuple[tuple[int, int], list[Ints]]] = []  # Gmsh gives each element its own header
    while found < promised:
        kind, count, labels = numbers.raw("int", 3).tolist()
        if count < 1 or labels < 0:
            raise _broken(numbers.section, f"has a block of {count} elements with {labels} tags")
        if not runs or runs[-1][0] != (kind, labels):
            runs.append(((kind, labels), []))
        width, found = 1 + labels + _type(kind)[1], found + count
        runs[-1][1].append(numbers.raw("int", count * width).reshape(-1, width))
    return [_old_block(*key, np.concatenate(rows)[:, 1:].astype(np.int64)) for key, rows in runs]
