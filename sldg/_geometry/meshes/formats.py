"""Reading a mesh file by its suffix: Gmsh's and Abaqus's directly, and others through meshio."""

import codecs
import contextlib
import io
import re
from collections import defaultdict
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from sldg._geometry.meshes.abaqus import read_abaqus
from sldg._geometry.meshes.elements import Block, Elements, by_value, decoded, facet_group
from sldg._geometry.meshes.gmsh import read_gmsh
from sldg._geometry.meshes.splitting import FACES, SHAPES
from sldg._support.arrays import Ints

_BY_MESHIO = {".xdmf": "xdmf", ".xmf": "xdmf", ".vtu": "vtu", ".vtk": "vtk", ".med": "med"}
_EXODUS = (".exo", ".e", ".ex2", ".g")
_SUFFIXES = (".msh", ".inp", *_BY_MESHIO, *_EXODUS)
# Arrays in which writers keep each cell's group. Failing these, a lone array of integers is taken.
_TAGS = ("gmsh:physical", "cell_tags", "medit:ref", "CellEntityIds", "attribute", "material")
_NO_TAGS = ("gmsh:geometrical", "vtkGhostType", "vtkOriginalCellIds")
_XDMF = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "triangle": "triangle"}
_XDMF |= {"quadrilateral": "quad", "tetrahedron": "tetra", "hexahedron": "hexahedron"}
_UNTAGGED = np.iinfo(np.int64).min
_ROW_MAJOR = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}


def read_elements(path: Path) -> Elements:
    """Return what a file holds. Any fault of its content is a `ValueError`."""
    if (suffix := path.suffix.lower()) not in _SUFFIXES:
        raise ValueError(f"Its suffix is unknown, got {suffix!r}. Use {', '.join(_SUFFIXES)}.")
    if suffix == ".msh":
        return read_gmsh(_without_mark(path.read_bytes()))
    if suffix == ".inp":
        return read_abaqus(decoded(_without_mark(path.read_bytes())))
    path.open("rb").close()  # so that a missing file gets the usual error
    import meshio

    if suffix in _EXODUS:
        return _exodus(path)
    if _BY_MESHIO[suffix] == "xdmf" and (found := _calling(_xdmf_of_several_grids, path)):
        return _of_meshio(found)
    mesh = _calling(getattr(meshio, _BY_MESHIO[suffix]).read, str(path))
    promised = re.search(rb"\nCELL_TYPES +(\d+)", path.read_bytes()) if suffix == ".vtk" else None
    if promised and int(promised[1]) != (count := sum(map(len, mesh.cells))):
        raise ValueError(
            f"It promises {int(promised[1]):,} cells, and {count:,} could be read, so it is cut "
            "off or has unknown kinds of cell. Save it again, in Gmsh's format 4.1 if you can."
        )
    return _of_meshio(mesh)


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
            f"It is cut off, lacks a file that it refers to, or uses a part of its format that "
            f"meshio cannot read ({type(error).__name__}: {error}). Copy it again, or save it at "
            "order 1, or in Gmsh's format 4.1."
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
            numbered = [str(tag)] * (
                tag not in (_UNTAGGED, 0 if families else None)
            )  # MED's family 0 is no group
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


def _xdmf_of_several_grids(path: Path) -> Any:
    """Return what meshio would, for a file in which DOLFINx has put each set of tags in a grid."""
    import meshio

    grids = ElementTree.parse(path).findall("Domain/Grid")
    if len(grids) < 2:
        return None

    def values(parent: Any) -> Any:
        item = parent.find("DataItem")
        if item.get("Format", "XML") == "XML":
            shape = list(map(int, item.get("Dimensions").split()))
            return np.array(item.text.split(), dtype=float).reshape(shape)
        name, _, key = item.text.strip().rpartition(":")
        with h5py.File(path.parent / name, "r") as file:
            return file[key][()]

    (geometry,) = (its for grid in grids for its in grid.findall("Geometry"))
    cells, tags = [], []
    for grid, topology in ((g, its) for g in grids for its in g.findall("Topology")):
        kind = _XDMF[re.sub(r"_\d+", "", topology.attrib["TopologyType"].lower())]
        cells.append(meshio.CellBlock(kind, nodes := values(topology).astype(np.int64)))
        own = grid.find("Attribute[@Center='Cell']")
        tags.append(np.full(len(nodes), _UNTAGGED) if own is None else values(own).astype(np.int64))
    return meshio.Mesh(values(geometry), cells, cell_data={"cell_tags": tags})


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
            blocks.append(facet_group(name, own))
        first += len(nodes)
    return blocks
