"""Regions, normals and data on a mesh, and fine data averaged over its cells."""

import meshio
import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, trapezoid
from meshes import cut_box, shaken_box

import sldg
from sldg import Data, Mesh

X = {d: np.random.default_rng(0).random((50, d)) for d in (2, 3)}


def closed(**terms):
    return problem(**{"initial": 0.0, "boundary_conditions": sldg.NoFlux()} | terms)


def total(integrator, f=lambda s: s.u):
    return sldg.run_ensemble(integrator, 1, quantities={"f": f}).quantities["f"].item()


@pytest.mark.parametrize("d", [2, 3])
def test_values_follow_the_users_own_order(d):
    mesh = shaken_box(d, 3)
    centres, slope = mesh.points[mesh.cells].mean(axis=1), np.arange(1.0, d + 1)
    numbers = np.arange(len(centres))
    np.testing.assert_array_equal(Data.on_cells(mesh, numbers)(*centres.T), numbers)
    ramp = Data.on_vertices(mesh, mesh.points @ slope)
    np.testing.assert_allclose(ramp(*X[d].T), X[d] @ slope)
    finer = euler(closed(), mesh.refined())
    assert total(finer, lambda s: ufl.grad(ramp(s.x))[1]) == pytest.approx(2)


def test_cells_that_were_split_or_dropped(tmp_path):
    values = np.array([[1, 2, 3], [4, np.nan, 6], [7, 8, 9]])
    masked = Data.on_cells(cut_box([3, 3], 3, ~np.isnan(values)), values)
    assert masked([0.1, 0.9, 2.5], [2.9, 2.1, 0.5]).tolist() == [3, 3, 7]
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [9, 9], [2, 0.5]]
    cells = [("line", [[0, 1]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 5, 2]])]
    meshio.write(tmp_path / "mixed.vtu", meshio.Mesh(np.pad(points, [(0, 0), (0, 1)]), cells))
    mesh = Mesh.read(tmp_path / "mixed.vtu")
    assert Data.on_cells(mesh, [5, 6])([0.1, 0.9, 1.5], [0.8, 0.2, 0.5]).tolist() == [5, 5, 6]
    assert Data.on_vertices(mesh, [0, 0, 0, 0, np.nan, 4])(1.5, 0.5) == pytest.approx(2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda mesh: Data.on_cells(mesh, np.ones(16)), r"shape \(3, 3\) or \(18,\), got \(16,\)"),
        (lambda mesh: Data.on_vertices(mesh, np.r_[np.ones(15), np.nan]), r"index \[15\]"),
        (lambda mesh: Data.on_cells(mesh, np.ones(18))(2, 0.5), "outside"),
        (lambda mesh: euler(closed(drift=lambda s: s.inside("clay")), mesh), "got 'clay'"),
        (lambda mesh: euler(closed(drift=lambda s: s.normal[0]), mesh), "only boundary_cond"),
        (lambda _: euler(problem(initial=lambda s: s.inside("clay"))), "needs a Mesh"),
    ],
)
def test_mistakes(make, words):
    with pytest.raises(ValueError, match=words):
        make(cut_box([3, 3]))


def test_another_mesh_needs_the_nearest_values():
    small, large = cut_box([3, 3]), cut_box([3, 3], 1.5)

    def source(**options):
        data = Data.on_vertices(small, small.points[:, 0], **options)
        return euler(closed(drift=lambda s: data(s.x), diffusion=0.0), large, final_time=1).solve()

    with pytest.raises(ValueError, match="outside the mesh that it was made on"):
        source()
    assert source(outside="nearest")([[0.2, 0.2], [1.4, 0.5]]) == pytest.approx([0.2, 1], abs=0.07)


@pytest.mark.parametrize("engine", ENGINES)
def test_data_at_a_moving_point_and_with_a_root_at_the_shore(engine):
    box = shaken_box(2, 4)
    mesh = Mesh(box.points + 5e6, box.cells)
    depth = Data.on_vertices(mesh, box.points[:, 0], outside="nearest")
    shore = closed(
        diffusion=0.0,
        drift=lambda s: depth(5e6 + 0.25 + s.u / 2, s.x[1]),
        boundary_conditions=lambda s: sldg.Neumann(0 * s.t + 1e-20 * ufl.sqrt(depth(s.x))),
    )
    path = trapezoid(shore, mesh, final_time=1, steps=20, engine=engine).solve()
    assert path(X[2] + 5e6) == pytest.approx((np.exp(0.5) - 1) / 2, rel=1e-3)


@pytest.mark.parametrize("domain", [shaken_box(2, 3), sldg.Grid.uniform((3, 3), 1, False)])
def test_the_normal_points_outwards(domain):
    ramp = problem(
        initial=lambda s: s.x[0] - 2 * s.x[1],
        boundary_conditions=lambda s: sldg.Neumann(s.normal[0] - 2 * s.normal[1]),
    )
    np.testing.assert_allclose(euler(ramp, domain).solve()(X[2]), X[2] @ [1, -2], atol=1e-12)


def test_walls_that_overlap():
    box = cut_box([4, 4])
    walls = {"all": lambda x: x[0] < 2, "7": box.walls["x-"], "east": box.walls["x+"]}
    mesh = Mesh(box.points, box.cells, walls=walls)
    out = {name: sldg.WallFlux(name) for name in walls}

    def leaving(conditions):
        integrator = euler(closed(boundary_conditions=conditions), mesh, final_time=1)
        found = sldg.run_ensemble(integrator, 1, quantities=out).quantities
        return [its.item() for its in found.values()]

    assert leaving({"all": sldg.Neumann(1), 7: sldg.Neumann(1)}) == pytest.approx([-4, -1, -1])
    with pytest.raises(ValueError, match="different conditions for 'all' and '7'"):
        leaving({"all": sldg.NoFlux(), "7": sldg.Neumann(1)})
    with pytest.raises(ValueError, match=r"no condition for the walls \['all'\]"):
        leaving({"east": sldg.NoFlux(), "7": sldg.Neumann(1)})


@pytest.mark.parametrize("d", [2, 3])
def test_pixels_and_showers_keep_their_integral(d):
    rng, n = np.random.default_rng(1), 40 if d == 2 else 9
    values = rng.random((13, *[n] * d)) * (rng.random((13, *[n] * d)) < 0.02)
    rain = Data.piecewise([np.linspace(0, 1, m + 1) for m in values.shape], values)
    options = {"degree": 4 - d, "final_time": 1, "steps": 3}
    inside = trapezoid(closed(drift=lambda s: rain(s.t, s.x)), shaken_box(d, 3), **options)
    assert total(inside) == pytest.approx(values.mean(), rel=1e-9)
    walls = closed(boundary_conditions=lambda s: sldg.Neumann(rain(s.t, s.x)))
    box = shaken_box(d, 3)
    expected = sum(values.take(end, a + 1).mean() for a in range(d) for end in (0, -1))
    found = total(trapezoid(walls, Mesh(box.points, box.cells), **options))
    assert found == pytest.approx(expected, rel=1e-9)


def test_a_radial_profile_need_not_cover_the_bounding_box():
    box, profile = cut_box([4, 4], 2), Data([0, 1], [1, 0])
    x = box.points - 1
    radii = np.linalg.norm(x, axis=1, keepdims=True).clip(1e-9)
    disc = Mesh(x / radii * np.abs(x).max(axis=1, keepdims=True), box.cells).refined()
    cone = closed(initial=lambda s: profile(ufl.sqrt(s.x[0] ** 2 + s.x[1] ** 2)))
    assert total(euler(cone, disc)) == pytest.approx(np.pi / 3, rel=0.01)


def test_a_run_is_continued():
    mesh = shaken_box(2, 3)
    first = closed(initial=lambda s: ufl.sin(3 * s.x[0] * s.x[1]), diffusion=0.1)
    whole, half = (trapezoid(first, mesh, degree=3, final_time=n / 20, steps=n) for n in (8, 4))
    end = Data.from_result(path := half.solve())
    np.testing.assert_allclose(end(*X[2].T), path(X[2]), atol=1e-12)
    later = closed(initial=lambda s: end(s.x), diffusion=0.1)
    again = trapezoid(later, mesh, degree=3).solve()
    np.testing.assert_allclose(again(X[2]), whole.solve()(X[2]), atol=1e-12)
    for other in (mesh.refined(), sldg.Grid.uniform((5, 5), 1, False)):
        np.testing.assert_allclose(
            trapezoid(later, other, degree=3).solve()(X[2]), again(X[2]), atol=2e-3
        )
