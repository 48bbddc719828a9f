"""Reading a mesh file by its suffix: Gmsh's directly, and other formats through meshio."""

import codecs
import contextlib
import io
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from sldg._geometry.meshes.elements import Block, Elements, by_value, decoded
from sldg._geometry.meshes.gmsh import read_gmsh
from sldg._geometry.meshes.splitting import FACES, SHAPES
from sldg._support.arrays import Ints

_BY_MESHIO = {".xdmf": "xdmf", ".xmf": "xdmf", ".vtu": "vtu", ".vtk": "vtk", ".med": "med"}
_EXODUS = (".exo", ".e", ".ex2", ".g")
_SUFFIXES = (".msh", ".inp", *_BY_MESHIO, *_EXODUS)
# Arrays in which writers keep each cell's group. Failing these, a lone array of integers is taken.
_TAGS = ("gmsh:physical", "cell_tags", "medit:ref", "CellEntityIds", "attribute", "material")
_NO_TAGS = ("gmsh:geometrical", "vtkGhostType", "vtkOriginalCellIds")
_ROW_MAJOR = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
_ELEMENT = re.compile(r"^\*element[ \t]*,.*$", re.IGNORECASE | re.MULTILINE)
_ELSET = re.compile(r",\s*elset\s*=\s*([^,]*)", re.IGNORECASE)


def read_elements(path: Path) -> Elements:
    """Return what a file holds. Any fault of its content is a `ValueError`."""
    if (suffix := path.suffix.lower()) not in _SUFFIXES:
        raise ValueError(f"Its suffix is unknown, got {suffix!r}. Use {', '.join(_SUFFIXES)}.")
    if suffix == ".msh":
        return read_gmsh(_without_mark(path.read_bytes()))
    path.open("rb").close()  # so that a missing file gets the usual error
    import meshio

    if suffix == ".inp":
        return _abaqus(decoded(_without_mark(path.read_bytes())))
    if suffix in _EXODUS:
        return _exodus(path)
    return _of_meshio(_calling(getattr(meshio, _BY_MESHIO[suffix]).read, str(path)))


def _without_mark(content: bytes) -> bytes:
    """Drop a byte-order mark, and turn UTF-16 into UTF-8."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def _calling(reader: Any, source: Any) -> Any:
    """Return what a library's `reader` makes of `source`. On a bad file it may raise anything."""
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return reader(source)
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"It is cut off, or not of the format that its suffix names ({type(error).__name__}: "
            f"{error}). Save or copy it again, with any files that it refers to."
        ) from error


def _block(kind: str, nodes: Ints, groups: dict[str, Ints]) -> Block:
    """Return a block from meshio's name for its cells, such as "triangle6"."""
    shape = re.sub(r"\d+$", "", kind.lower().removeprefix("vtk_lagrange_"))
    shape = {"tetrahedron": "tetra", "quadrilateral": "quad", "curve": "line"}.get(shape, shape)
    if shape in _ROW_MAJOR:
        shape, nodes = _ROW_MAJOR[shape][0], nodes[:, _ROW_MAJOR[shape][1]]
    if shape not in SHAPES or np.ndim(nodes) != 2 or nodes.shape[1] < SHAPES[shape][1]:
        raise ValueError(
            f"It has cells of the kind {kind!r}, or is cut off among them. Use triangles, "
            "quadrilaterals, tetrahedra, pyramids, prisms or hexahedra."
        )
    return Block(shape, np.asarray(nodes, dtype=np.int64), groups)


def _of_meshio(mesh: Any) -> Elements:
    whole = [
        name
        for name, arrays in mesh.cell_data.items()
        if name not in _NO_TAGS and all(a.dtype.kind in "iu" and a.size == len(a) for a in arrays)
    ]
    key = next((name for name in _TAGS if name in whole), whole[0] if len(whole) == 1 else None)
    named = {
        (int(pair[0]), int(pair[1])): [name]
        for name, pair in mesh.field_data.items()
        if isinstance(pair, np.ndarray) and pair.shape == (2,) and pair.dtype.kind in "iu"
    }
    families, blocks = getattr(mesh, "cell_tags", None) or {}, []
    for i, cells in enumerate(mesh.cells):
        members = defaultdict(list)
        for tag, some in by_value(mesh.cell_data[key][i].ravel()).items() if key else ():
            numbered = [str(tag)] * (tag != 0 or not families)  # MED's family 0 is no group
            for name in families.get(tag) or named.get((tag, cells.dim)) or numbered:
                members[name].append(some)
        for name, sets in mesh.cell_sets.items():
            members[name] += [np.asarray(some, np.int64) for some in sets[i : i + 1]]
        groups = {name: np.concatenate(some) for name, some in members.items() if some}
        blocks.append(_block(cells.type, cells.data, groups))
    node_sets = {name: np.asarray(some) for name, some in mesh.point_sets.items() if name}
    for tag, names in (getattr(mesh, "point_tags", None) or {}).items():
        some = np.flatnonzero(mesh.point_data["point_tags"] == tag)
        node_sets |= {name: np.r_[node_sets.get(name, some), some] for name in names}
    return Elements(np.asarray(mesh.points, dtype=float), blocks, node_sets)


def _abaqus(text: str) -> Elements:
    """meshio would mix up the nodes of several parts, and the sets that element lines name."""
    import meshio

    text = "".join(f"{line.strip()}\n" for line in text.splitlines() if line.strip())
    keywords = [word.strip().lower() for word in re.findall(r"^\*([^*,\n]+)", text, re.MULTILINE)]
    if keywords.count("node") != 1 or keywords.count("instance") > 1 or "include" in keywords:
        raise ValueError(
            f"It has {keywords.count('node')} lists of nodes, or several instances, or includes "
            "other files. Write one flat input file, without parts and assemblies."
        )
    if keywords.count("part") > keywords.count("end part"):
        raise ValueError("Its *Part has no end, so the file is cut off. Save or copy it again.")
    names = [_ELSET.search(line) for line in _ELEMENT.findall(text)]
    plain = _ELEMENT.sub(lambda line: _ELSET.sub("", line[0]), text)
    found = _of_meshio(_calling(meshio.abaqus.read, io.StringIO(plain)))
    blocks = [
        b._replace(groups={**b.groups, name[1].strip(): np.arange(len(b.nodes))}) if name else b
        for b, name in zip(found.blocks, names, strict=True)
    ]
    return found._replace(blocks=blocks)


def _exodus(path: Path) -> Elements:
    """meshio gives the nodes and the cells, but not the blocks' names or the side sets."""
    import meshio

    try:
        import netCDF4
    except ImportError:
        raise ImportError(
            f"Reading {path} needs netCDF4. Install it: pip install netCDF4"
        ) from None
    found = _of_meshio(_calling(meshio.exodus.read, str(path)))
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)

        def names(kind: str) -> list[str]:
            numbers = file[f"{kind}_prop1"][:] if f"{kind}_prop1" in file.variables else ()
            texts = file[f"{kind}_names"][:] if f"{kind}_names" in file.variables else ()
            given = [decoded(b"".join(text).rstrip(b"\0 ")) for text in texts] + [""] * len(numbers)
            return [name or str(number) for name, number in zip(given, numbers, strict=False)]

        blocks = list(found.blocks)
        for i, name in enumerate(names("eb")[: len(blocks)]):
            blocks[i] = blocks[i]._replace(groups={name: np.arange(len(blocks[i].nodes))})
        for i, name in enumerate(names("ss"), 1):
            if f"elem_ss{i}" in file.variables:
                cells, sides = (file[f"{what}_ss{i}"][:] - 1 for what in ("elem", "side"))
                blocks += _side_set(found, name, cells, sides, file.dimensions["num_dim"].size == 3)
        sets = ((name, f"node_ns{i}") for i, name in enumerate(names("ns"), 1))
        node_sets = {name: file[key][:] - 1 for name, key in sets if key in file.variables}
    return Elements(found.points, blocks, {**found.node_sets, **node_sets})


def _side_set(found: Elements, name: str, cells: Ints, sides: Ints, is_shell: bool) -> list[Block]:
    """Return the facets of a side set. A flat cell in 3D counts its two faces before its edges."""
    blocks, first = [], 0
    for shape, nodes, _ in found.blocks:
        is_here = (first <= cells) & (cells < first + len(nodes))
        skipped = 2 * (is_shell and SHAPES[shape][0] == 2)
        for side, face in enumerate(FACES.get(shape, ()), skipped):
            own = nodes[cells[is_here & (sides == side)] - first][:, face]
            kind = ("line", "triangle", "quad")[len(face) - 2]
            blocks.append(Block(kind, own, {name: np.arange(len(own))}))
        first += len(nodes)
    return blocks
