"""Reading the nodes, elements, sets and surfaces of an Abaqus input file.

meshio mixes up the sets that element lines name, ignores surfaces and the place of an instance,
and knows few kinds of element.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sldg._geometry.meshes.elements import Block, Elements, facet_group
from sldg._geometry.meshes.splitting import FACES
from sldg._support.arrays import Ints

_SOLIDS = {"tetra": (4, 10), "pyramid": (5, 13), "wedge": (6, 15, 18), "hexahedron": (8, 20, 27)}
_SHEETS = {"triangle": (3, 6), "quad": (4, 8, 9)}
_SOLID, _LINE = re.compile(r"[A-Z]*C3D(\d+)"), re.compile(r"(?:T[23]D|DC1D|R2D)(\d)")
_SHEET = re.compile(r"(?:[A-Z]*C2D|[A-Z]*CAX|CPS|CPE|M3D|R3D|DS|STRI|S)(\d)")
# The place in `FACES` of the faces S1, S2, …
_SIDES = {"tetra": (3, 0, 1, 2), "pyramid": (4, 0, 1, 2, 3), "wedge": (3, 4, 0, 1, 2)}
_SIDES |= {"hexahedron": (4, 5, 0, 1, 2, 3), "triangle": (0, 1, 2), "quad": (0, 1, 2, 3)}
_OF_GMSH = re.compile(r"(Line|Surface|Volume)\d+")  # its entities, which are no groups
_FLAT = "Write one flat input file, without parts and assemblies."


class _Card(NamedTuple):
    """A keyword, its options, and the entries of each data line."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


def _cards(text: str) -> Iterator[_Card]:
    for card in re.split(r"^[ \t]*\*", re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text), flags=re.M)[1:]:
        head, *lines = filter(None, map(str.strip, card.splitlines() or ["?"]))
        keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', head)
        pairs = (option.partition("=") for option in options)
        yield _Card(
            keyword.strip().lower(),
            {name.strip().lower(): value.strip(' "') for name, _, value in pairs},
            [[entry.strip(' "\t') for entry in line.rstrip(",").split(",")] for line in lines],
        )


def _numbers(card: _Card, kind: type, entries: list[str]) -> np.ndarray:
    try:
        return np.array(entries, dtype=kind)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"Its *{card.keyword} has a bad entry ({error}). Mend it.") from None


def _shape(kind: str) -> tuple[str, int] | None:
    """Return the shape of a kind of element and its number of nodes, unless it is no cell."""
    for pattern, shapes in ((_SOLID, _SOLIDS), (_LINE, {"line": (2, 3)}), (_SHEET, _SHEETS)):
        for shape, counts in shapes.items():
            if (match := pattern.match(kind.upper())) and int(match[1]) in counts:
                return shape, int(match[1])
    if re.match(r"B[23]\d|MASS|SPRING|DASHPOT|CONN", kind.upper()):
        return None
    raise ValueError(f"It has elements of the type {kind!r}. Use continuum elements, such as C3D4.")


def _refuse_assemblies(cards: list[_Card]) -> None:
    keywords = [card.keyword for card in cards]
    if "include" in keywords or any("input" in card.options for card in cards):
        raise ValueError(f"It includes other files. {_FLAT}")
    if max(keywords.count("part"), keywords.count("instance")) > 1:
        raise ValueError(f"It has several parts or instances. {_FLAT}")
    if any(card.rows for card in cards if card.keyword in ("instance", "system")):
        raise ValueError(f"It moves its nodes by an *Instance or a *System. {_FLAT}")
    if any(keywords.count(k) > keywords.count(f"end {k}") for k in ("part", "assembly")):
        raise ValueError("A *Part or *Assembly has no end, so it is cut off. Copy it again.")


def read_abaqus(text: str) -> Elements:
    """Return the elements of a file. Element sets are groups, and so are surfaces."""
    cards, tags, points = list(_cards("\n".join(text.splitlines()))), [], []
    _refuse_assemblies(cards)
    sets: dict[str, dict[str, list[int]]] = {"nset": defaultdict(list), "elset": defaultdict(list)}
    elements, surfaces, is_in_assembly = [], [], False

    def members(kind: str, entry: str) -> list[int]:
        name = entry.rpartition(".")[2].lower()  # an instance's name may come first
        found = [some for known, some in sets[kind].items() if known.lower() == name]
        if not found and not name.isdigit():
            raise ValueError(f"It uses the set {entry!r} before it defines that. Mend it.")
        return found[0] if found else [int(name)]

    for card in cards:
        keyword, options, rows = card
        entries = [entry for row in rows for entry in row if entry]
        is_in_assembly |= keyword == "end instance"  # whose own nodes are reference points
        if keyword == "node" and not is_in_assembly:
            own = _numbers(card, int, [row[0] for row in rows]).tolist()
            x = [entry or "0" for row in rows for entry in [*row, "", ""][1:4]]
            tags += own
            points += _numbers(card, float, x).tolist()
            sets["nset"][options.get("nset", "")] += own
        elif keyword == "element" and (kind := _shape(options.get("type", ""))):
            if len(entries) % (1 + kind[1]):
                raise ValueError("An *Element has too few nodes, so it is cut off. Copy it again.")
            elements.append(
                (kind[0], table := _numbers(card, int, entries).reshape(-1, 1 + kind[1]))
            )
            name = options.get("elset", "")
            sets["elset"]["" if _OF_GMSH.fullmatch(name) else name] += table[:, 0].tolist()
        elif keyword in sets and "generate" in options:
            for first, last, step, *_ in (_numbers(card, int, [*row, "1", "1"]) for row in rows):
                most = len(text)  # no range needs more entries than the file has
                sets[keyword][options.get(keyword, "")] += range(first, last + 1, step or 1)[:most]
        elif keyword in sets:
            listed = ([int(e)] if e.isdigit() else members(keyword, e) for e in entries)
            sets[keyword][options.get(keyword, "")] += [tag for some in listed for tag in some]
        elif keyword == "surface" and options.get("type", "element").lower() == "element":
            name = options.get("name", "")
            surfaces += [(name, members("elset", row[0]), row[-1].upper()) for row in rows]

    known, order = np.unique(np.array(tags, np.int64), return_index=True)
    if known.size < len(tags) or not elements:
        raise ValueError("It numbers a node twice, or has no *Element. It may be cut off.")

    def places(nodes: Ints) -> Ints:
        if not (is_known := np.isin(nodes, known)).all():
            raise ValueError(f"It uses the node {nodes[~is_known][0]}, which no *Node has.")
        return order[np.searchsorted(known, nodes)]

    inner = {c.options.get("elset", "") for c in cards if "internal" in c.options} | {""}
    blocks = []
    for shape, table in elements:
        nodes, named = places(table[:, 1:]), sets["elset"].items()
        groups = {n: np.flatnonzero(np.isin(table[:, 0], s)) for n, s in named if n not in inner}
        blocks.append(Block(shape, nodes, groups))
        for name, some, label in surfaces:
            for i, side in enumerate(_SIDES.get(shape, ()), 1):
                if label in (f"S{i}", f"E{i}"):
                    own = nodes[np.isin(table[:, 0], some)][:, FACES[shape][side]]
                    blocks.append(facet_group(name, own))
    node_sets = {n: places(np.intersect1d(some, known)) for n, some in sets["nset"].items() if n}
    return Elements(np.reshape(points, (-1, 3)), blocks, node_sets)
