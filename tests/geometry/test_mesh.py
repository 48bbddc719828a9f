"""A `Mesh` from arrays, a mask or DOLFINx: its walls, regions, refinement, points and mistakes."""

import pickle

import numpy as np
import pytest
from helpers import run
from meshes import Mesh, cut_box, measures, shaken_box, summary, tagged

import sldg
from sldg._geometry.simplex_space import SimplexSpace

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
HALVES = [[0, 1, 2], [0, 3, 2]]


def test_walls_and_regions_come_from_numbers_or_tests():
    walls = {"south": [[1, 0]], "west": lambda x: x[0] == 0, "low": lambda x: x.sum(axis=0) <= 1}
    regions = {"first": [0], "upper": lambda x: x[1] > x[0], "both": [True, True]}
    mesh = Mesh(np.c_[SQUARE, [7] * 4], HALVES, walls=walls, regions=regions)
    expected = {"wall south": 1, "wall west": 1, "wall low": 2, "wall rest": 2, "volume": 1}
    expected |= {"region first": 0.5, "region upper": 0.5, "region both": 1}
    assert summary(mesh) == summary(pickle.loads(pickle.dumps(mesh))) == pytest.approx(expected)
    assert mesh.h == 2**0.5 and mesh.dimension == 2 and "2 triangles" in repr(mesh)
    assert list(map(str, SimplexSpace(mesh, 1).walls)) == ["south & low", "west & low", "rest"]


def test_new_walls_leave_the_old_ones():
    mesh = cut_box([4, 4])
    found = summary(mesh.with_walls(gate=lambda x: (x[0] == 0) & (x[1] <= 0.25)))
    assert (found["wall gate"], found["wall x-"], summary(mesh)["wall x-"]) == (0.25, 0.75, 1)
    assert list(mesh.with_walls(all=lambda x: True).walls) == ["all"]


@pytest.mark.parametrize("d", [2, 3])
def test_refinement_keeps_sizes_conformity_and_shapes(d):
    box = shaken_box(d, 3)
    mesh = Mesh(box.points, box.cells, walls=box.walls, regions={"left": lambda x: x[0] < 0.4})
    finer = mesh.refined().refined()
    assert summary(finer) == pytest.approx(summary(mesh))
    checked = Mesh(finer.points, finer.cells, walls=finer.walls, regions=finer.regions)
    assert summary(checked) == pytest.approx(summary(mesh))
    parts = measures(finer, finer.cells).reshape(len(mesh.cells), -1)
    np.testing.assert_allclose(parts.T * 4**d, np.tile(measures(mesh, mesh.cells), (4**d, 1)))
    shapes = [(its._topology.volumes / its._topology.diameters**d).min() for its in (mesh, finer)]
    assert shapes[1] > 0.6 * shapes[0]


@pytest.mark.parametrize("d", [2, 3])
def test_a_mask_cuts_a_hole(d):
    mask = np.ones([4] * d, bool)
    mask[(1,) * d] = False
    found = summary(cut_box([4] * d, 4.0, mask))
    assert found.pop("volume") == pytest.approx(4**d - 1)
    assert found.pop("wall rest") == pytest.approx(2 * d)
    assert found == pytest.approx(
        {f"wall {a}{end}": 4 ** (d - 1) for a in "xyz"[:d] for end in "-+"}
    )
    with pytest.warns(UserWarning, match="periodic pairs"):
        Mesh.from_mask(sldg.Grid.uniform([4] * d), mask)


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_dolfinx_mesh_keeps_its_tags(kind):
    mesh = Mesh.from_dolfinx(*tagged(kind))
    expected = {"volume": 1, "wall 7": 1, "wall rest": 2 * mesh.dimension - 1, "region 2": 0.25}
    assert summary(mesh) == pytest.approx(expected)


def test_two_ranks_gather_and_share_out_the_same_mesh():
    script = """
from test_mesh import *
from mpi4py import MPI
for kind in ("triangle", "hexahedron"):
    split = Mesh.from_dolfinx(*tagged(kind, MPI.COMM_WORLD))
    assert summary(split) == pytest.approx(summary(Mesh.from_dolfinx(*tagged(kind))))
    assert all(np.array_equal(split.cells, its) for its in MPI.COMM_WORLD.allgather(split.cells))
    topology = SimplexSpace(split, 1).dolfinx_mesh(MPI.COMM_WORLD).topology
    own = topology.original_cell_index[: topology.index_map(topology.dim).size_local]
    every = np.concatenate(MPI.COMM_WORLD.allgather(own))
    assert own.size and sorted(every) == [*range(len(split.cells))]
print("alike")
"""
    assert run("-c", script, ranks=2).stdout.count("alike") == 2


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(("stretch", "origin"), [(1, 0), (1e-4, 0), (1, 5e6)])
def test_points_are_found_in_graded_stretched_and_distant_meshes(d, stretch, origin):
    box, rng = shaken_box(d, 6), np.random.default_rng(1)
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0] * np.r_[stretch, np.ones(d - 1)][:, None]
    graded = cut_box([6] * d)
    for its, x in ((box, box.points), (graded, graded.points**5)):
        space = SimplexSpace(Mesh(origin + 1e3 * x @ turn, its.cells), 1)
        inside = origin + 1e3 * np.r_[rng.random((300, d)) ** 5, x] @ turn
        cells, reference = space.locate(inside)
        topology = space.grid._topology
        again = topology.points[topology.cells[cells, 0]] + np.einsum(
            "ni,nid->nd", reference, topology.spans[cells]
        )
        np.testing.assert_allclose(again, inside, rtol=0, atol=1e-7)
        assert reference.min() > -1e-6 and reference.sum(axis=1).max() < 1 + 1e-6
        with pytest.raises(ValueError, match="outside the mesh"):
            space.locate(origin + 1e3 * np.full((1, d), 1.0001) @ turn)


MIDDLE = np.r_[SQUARE, [[0.5, 0.5]]]
MISTAKES = {
    "shapes": lambda: Mesh(SQUARE.T, HALVES),
    "Count them from 0": lambda: Mesh(SQUARE, np.add(HALVES, 1)),
    "whole numbers": lambda: Mesh(SQUARE, [[0, 1, 2.5]]),
    "finite": lambda: Mesh(SQUARE * np.nan, HALVES),
    r"no volume.* at x = \[0.5, 0.5\]": lambda: Mesh(MIDDLE, [*HALVES, [0, 4, 2]]),
    r"hanging node.* near x = \[0.[257]": lambda: Mesh(MIDDLE, [[0, 1, 2], [0, 4, 3], [4, 2, 3]]),
    r"duplicate nodes, as at x = \[0.0, 0.0\]": lambda: Mesh(
        np.r_[SQUARE, SQUARE], [[0, 1, 2], [4, 6, 7]]
    ),
    "same side": lambda: Mesh(SQUARE, [[0, 1, 2], [0, 1, 3]]),
    "belongs to 3 cells": lambda: Mesh(SQUARE, [*HALVES, HALVES[0]]),
    "surface that is curved": lambda: Mesh(np.c_[SQUARE, [0, 0, 1, 0]], HALVES),
    "not on the boundary": lambda: Mesh(SQUARE, HALVES, walls={"cut": [[0, 2]]}),
    "holds no facet": lambda: Mesh(SQUARE, HALVES, walls={"far": lambda x: x[0] > 2}),
    "one truth value": lambda: Mesh(SQUARE, HALVES, walls={"a": lambda x: x[:, 0] > 0}),
    "some of the 2 cells": lambda: Mesh(SQUARE, HALVES, regions={"a": [2]}),
    "keys are names": lambda: Mesh(SQUARE, HALVES, walls={1: [[0, 1]]}),
    "transposing": lambda: Mesh.from_mask(sldg.Grid.uniform((3, 4)), np.ones((4, 3))),
    "by a comparison": lambda: cut_box([3, 3], mask=255),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes(words):
    with pytest.raises((ValueError, TypeError), match=words):
        MISTAKES[words]()


def test_parts_may_be_a_hair_apart():
    twins = np.r_[SQUARE, SQUARE + np.array([1 + 1e-5, 0])]
    assert Mesh(twins, np.r_[HALVES, np.add(HALVES, 4)]).volume == pytest.approx(2)
