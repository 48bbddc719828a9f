"""Mesh files as people and programs save them, and as they get damaged."""

import codecs
import itertools
import re

from mpi4py import MPI

import dolfinx
import meshio
import netCDF4
import numpy as np
import pytest
from meshes import Mesh, measures, summary, tagged

# A triangle beside a square, with gaps in the numbering, an unused node, a point and an inner line.
NAMES = """$PhysicalNames
3
1 5 "Küste"
1 6 "inside"
2 5 "clay soil"
$EndPhysicalNames
"""
OLD = f"""$MeshFormat
2.2 0 8
$EndMeshFormat
{NAMES}$Nodes
6
10 0 0 0
30 1 0 0
20 1 1 0
40 0 1 0
77 2 0 0
99 9 9 9
$EndNodes
$Elements
7
1 15 2 0 1 10
2 1 2 5 1 10 40
3 1 2 6 2 30 20
4 3 2 5 1 10 30 20 40
5 3 2 8 1 10 30 20 40
6 2 2 8 2 30 20 77
7 1 2 0 3 30 77
$EndElements
"""
NEW = f"""$MeshFormat
4.1 0 8
$EndMeshFormat
{NAMES}$Entities
1 3 2 0
1 0 0 0 0
1 0 0 0 0 1 0 1 5 0
2 1 0 0 1 1 0 1 6 0
3 1 0 0 2 0 0 0 0
1 0 0 0 1 1 0 2 5 8 0
2 1 0 0 2 1 0 1 8 0
$EndEntities
$Nodes
2 6 10 99
2 1 0 5
10
30
20
40
99
0 0 0
1 0 0
1 1 0
0 1 0
9 9 9
1 3 1 1
77
2 0 0 0.5
$EndNodes
$Elements
6 6 1 7
0 1 15 1
1 10
1 1 1 1
2 10 40
1 2 1 1
3 30 20
2 1 3 1
4 10 30 20 40
2 2 2 1
6 30 20 77
1 3 1 1
7 30 77
$EndElements
"""
EXPECTED = {"volume": 1.5, "wall Küste": 1, "wall rest": 3 + 2**0.5}
EXPECTED |= {"region clay soil": 1, "region 8": 1.5}
SAVINGS = {
    "plain": str.encode,
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Latin-1": lambda text: text.encode("latin-1"),
    "blanks": lambda text: text.replace("\n", " \n\n").rstrip().encode(),
}


def read(folder, content, name="site.msh"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Mesh.read(folder / name)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("text", [OLD, NEW], ids=["2.2", "4.1"])
def test_gmsh_text_however_it_is_saved(text, saving, tmp_path):
    mesh = read(tmp_path, SAVINGS[saving](text), "SITE.MSH")
    assert summary(mesh) == pytest.approx(EXPECTED) and mesh._origins.tolist() == [0, 0, 1]


def strip(origin=0.0):
    """Return four triangles in a row, whose left half has the tag 3 and whose left wall has 4."""
    points = origin + np.array([[x, y, 0.0] for x in range(3) for y in range(2)])
    cells = [("triangle", [[0, 2, 3], [0, 1, 3], [2, 4, 5], [5, 3, 2]]), ("line", [[0, 1]])]
    return points, cells, [np.array([3, 3, 1, 1]), np.array([4])]


def written(path, form, origin=0.0, **options):
    points, cells, tags = strip(origin)
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags} if "gmsh" in form else {"kind": tags}
    mesh = meshio.Mesh(points, cells, cell_data=data)
    if form == "gmsh":  # its entities have one group each
        cells = [("triangle", cells[0][1][:2]), ("triangle", cells[0][1][2:]), cells[1]]
        tags = [tags[0][:2], tags[0][2:], tags[1]]
        owners = {"gmsh:dim_tags": np.array([[1, 4]] * 2 + [[2, 3]] * 2 + [[2, 1]] * 2)}
        mesh = meshio.Mesh(points, cells, owners, dict.fromkeys(data, tags))
    if form == "med":
        mesh.cell_data = {"cell_tags": tags}
    meshio.write(path, mesh, form, **options)
    return path


FORMS = [
    ("a.msh", "gmsh22", {"binary": True}),
    ("a.msh", "gmsh", {"binary": True}),
    ("a.xdmf", "xdmf", {}),
    ("a.VTU", "vtu", {}),
    ("a.vtk", "vtk", {}),
    ("a.med", "med", {}),
]


@pytest.mark.parametrize(("name", "form", "options"), FORMS)
def test_other_forms_at_map_coordinates(name, form, options, tmp_path):
    expected = {"volume": 2, "wall 4": 1, "wall rest": 5, "region 1": 1, "region 3": 1}
    found = Mesh.read(written(tmp_path / name, form, 5e6, **options))
    assert summary(found) == pytest.approx(expected)


@pytest.mark.parametrize(("name", "form", "options"), FORMS)
def test_a_cut_off_file_is_refused(name, form, options, tmp_path):
    whole = written(tmp_path / name, form, **options).read_bytes()
    for share in (0, 0.1, 0.5, 0.75):
        with pytest.raises(ValueError, match=f"Cannot use the mesh in .*{name}"):
            read(tmp_path, whole[: int(share * len(whole))], name)


ABAQUS = """*Heading
 Böden
*Node
1, 0., 0.
2, 1., 0.
5, 1., 1.
4, 0., 1.
9, 2., 0.
*Element, type=CPS4
1, 1, 2, 5, 4
*Element, type=CPS3, elset=Tip
2, 2, 9, 5
*Nset, nset=Küste
1, 4
** The nodes of a region, and a surface.
*Nset, nset=Tip
2, 9, 5
*Elset, elset=_Top, internal, generate
1, 1, 1
*Surface, type=ELEMENT, name="dry, top"
_Top, S3
"""


@pytest.mark.parametrize("saving", SAVINGS)
def test_abaqus(saving, tmp_path):
    expected = {"volume": 1.5, "wall Küste": 1, "wall rest": 2 + 2**0.5, "region Tip": 0.5}
    expected["wall dry, top"] = 1
    assert summary(read(tmp_path, SAVINGS[saving](ABAQUS), "a.inp")) == pytest.approx(expected)


def test_exodus_blocks_and_side_sets(tmp_path):
    points, cells, _ = strip()
    meshio.write(file := tmp_path / "a.exo", meshio.Mesh(points[:, :2], cells[:1]))
    with netCDF4.Dataset(file, "a") as stored:
        stored.createDimension("one", 1)
        stored["eb_prop1"][:] = 12
        for name, value in {"ss_prop1": 30, "elem_ss1": 3, "side_ss1": 2}.items():
            stored.createVariable(name, "i4", "one")[:] = value
    mesh = Mesh.read(file)
    assert summary(mesh) == pytest.approx(
        {"volume": 2, "wall 30": 1, "wall rest": 5, "region 12": 2}
    )
    assert (mesh.points[mesh.walls["30"], 0] == 2).all()


@pytest.mark.parametrize("seed", range(5))
def test_solids_of_every_shape_are_cut_to_match_in_any_numbering(seed, tmp_path):
    """A row of three cubes: a hexahedron, two prisms, and six pyramids about a centre."""
    points = np.array([*itertools.product(range(4), (0, 1), (0, 1)), (2.5, 0.5, 0.5)])
    ring = np.array([0, 1, 3, 2])
    sides = [[8 + ring[i - 1], 8 + ring[i], 12 + ring[i], 12 + ring[i - 1]] for i in range(4)]
    cells = {
        "hexahedron": [[*ring, *(4 + ring)]],
        "wedge": [[4, 8, 10, 5, 9, 11], [4, 10, 6, 5, 11, 7]],
        "pyramid": [[*base, 16] for base in (8 + ring, 12 + ring, *sides)],
        "quad": [ring],
    }
    order = np.random.default_rng(seed).permutation(len(points))
    cells = [
        (shape, np.argsort(order)[its]) for shape, its in cells.items() for its in [np.array(its)]
    ]
    tags = {"kind": [np.full(len(its), i) for i, (_, its) in enumerate(cells, 1)]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points[order], cells, cell_data=tags))
    expected = {"volume": 3, "wall 4": 1, "wall rest": 13} | {f"region {i}": 1 for i in (1, 2, 3)}
    assert summary(Mesh.read(tmp_path / "a.vtu")) == pytest.approx(expected)


@pytest.mark.parametrize("first", range(4))
def test_a_dart_is_cut_through_its_inward_corner(first, tmp_path):
    points = np.roll([[0, 0, 0], [2, 1, 0], [0, 2, 0], [1, 1, 0.0]], first, axis=0)
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("quad", [[0, 1, 2, 3]])]))
    mesh = Mesh.read(tmp_path / "a.vtu")
    assert measures(mesh, mesh.cells) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
def test_dolfinx_xdmf_with_tags(kind, encoding, tmp_path):
    mesh, walls, regions = tagged(kind)
    options = {"encoding": getattr(dolfinx.io.XDMFFile.Encoding, encoding)}
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w", **options) as file:
        file.write_mesh(mesh)
        mesh.topology.create_connectivity(walls.dim, regions.dim)
        for name, tags in {"walls": walls, "regions": regions}.items():
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)
    expected = summary(Mesh.from_dolfinx(mesh, walls, regions))
    assert summary(Mesh.read(tmp_path / "a.xdmf")) == pytest.approx(expected)


def test_names_that_gmsh_has_left_without_elements_warn(tmp_path):
    with pytest.warns(UserWarning, match="No element .* groups .'Küste'"):
        mesh = read(tmp_path, re.sub(r"(?m)^(\d \d 2) [568] ", r"\1 0 ", OLD))
    assert list(mesh.walls) == ["rest"]


def test_curved_cells_and_periodic_pairs_warn(tmp_path):
    with pytest.warns(UserWarning, match="1 cells .* made straight"):
        curved = read(tmp_path, OLD.replace("6 2 2 8 2 30 20 77", "6 9 2 8 2 30 20 77 99 99 99"))
    with pytest.warns(UserWarning, match="periodic pairs"):
        joined = read(tmp_path, OLD + "$Periodic\n1\n1 1 2\n1\n10 30\n$EndPeriodic\n")
    empty = read(tmp_path, OLD + "$Periodic\n0\n$EndPeriodic\n")
    assert summary(curved) == summary(joined) == summary(empty) == pytest.approx(EXPECTED)


DAMAGE = {
    "has no end": OLD[:-20],
    "is missing": OLD[: OLD.index("$Elements")],
    "promises a further 4,000,000,000,000": OLD.replace("$Nodes\n6", "$Nodes\n1000000000000"),
    "promises 9 entries, and holds 7": OLD.replace("$Elements\n7", "$Elements\n9"),
    "promises a further 5,000,000,000": NEW.replace("2 1 0 5", "2 1 0 5000000000"),
    "holds more than": OLD.replace("$Nodes\n6", "$Nodes\n5"),
    "something else than numbers": OLD.replace("77 2 0 0", "77 2,0 0 0"),
    "uses the node 78": OLD.replace("30 20 77", "30 20 78"),
    "node 10 twice": OLD.replace("99 9 9 9", "10 9 9 9"),
    "format 4.0": NEW.replace("4.1 0 8", "4.0 0 8"),
    "does not start with": "Point(1) = {0, 0, 0};",
    "surface that is curved": OLD.replace("77 2 0 0", "77 2 0 0.1"),
    r"no volume.*x = \[1.0, 0.5\]": OLD.replace("77 2 0 0", "77 1 0.5 0"),
    "duplicate nodes": OLD.replace("99 9 9 9", "99 1 1 0").replace("30 20 77", "30 99 77"),
    "physical group": OLD[: OLD.index("3 1 2 6")].replace("\n7\n", "\n2\n") + "$EndElements",
}


@pytest.mark.parametrize("words", DAMAGE)
def test_damage_is_named(words, tmp_path):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, DAMAGE[words])


def test_other_mistakes(tmp_path):
    with pytest.raises(ValueError, match="suffix is unknown"):
        read(tmp_path, OLD, "a.geo")
    for words, text in {
        "node twice": ABAQUS + "*Node\n1, 5., 5.\n",
        "moves its nodes": ABAQUS + "*Instance, name=a\n10., 0., 0.\n*End Instance\n",
        "includes other": ABAQUS + "*Include, input=b.inp\n",
        "too few nodes": ABAQUS[: ABAQUS.index(", 9, 5")],
    }.items():
        with pytest.raises(ValueError, match=words):
            read(tmp_path, text, "a.inp")
    whole = written(tmp_path / "a.vtk", "vtk").read_bytes()
    with pytest.raises(ValueError, match="cut off"):
        read(tmp_path, whole[: whole.index(b"CELL_TYPES") + 21], "a.vtk")
    for name in ("absent.msh", "absent.vtu"):
        with pytest.raises(FileNotFoundError):
            Mesh.read(tmp_path / name)
