"""The files in format3 were written when that version was new. They must always open and resume."""

import gc
import shutil

import numpy as np
import pytest
import ufl
from helpers import ROOT, euler, few_modes, problem, trapezoid
from test_format2 import assert_opens_and_resumes

import sldg

FOLDER = ROOT / "tests" / "format3"
X = [[0.3, 0.2], [1.6, 0.7]]


def plane(**regions):
    points = [[0, 0], [1, 0], [2, 0], [9, 9], [2, 1], [1.125, 0.75], [0, 1]]
    cells = [[0, 1, 5], [2, 1, 5], [2, 4, 5], [6, 5, 0]]
    walls = {"west": [[0, 6]], "süd": [[0, 1], [1, 2]], "corner": [[0, 1]]}
    return sldg.Mesh(points, cells, walls=walls, regions=regions or {"clay": [1, 2]}).refined()


def integrator(**regions):
    mesh = plane(**regions)
    smooth = few_modes(sldg.MaternNoise, mesh, correlation_length=1, modes=25)
    depth = sldg.Data.on_vertices(mesh, 1 + mesh.points[:, 0])
    system = problem(
        1,
        components=("a", "b"),
        random_fields=[smooth],
        initial=lambda s: [ufl.exp(s.xi[0]), depth(s.x)],
        diffusion=lambda s: [ufl.exp(s.Z[0]), 1 - s.inside("clay") / 2],
        convective_flux=lambda s: [0, [s.u[1] / 8, 0]],
        noise_coefficient=[[0, 0.25], [1, 0]],
        boundary_conditions=lambda s: [
            {"west": sldg.Dirichlet(1), "süd": sldg.Robin(1, s.normal[1]), "rest": sldg.NoFlux()},
            sldg.NoFlux(),
        ],
    )
    return trapezoid(system, mesh, [smooth, sldg.WhiteNoise()], degree=2, bounds={"a": (0, None)})


def solid():
    grid = sldg.Grid([[0, 1, 1.5, 2], [0, 0.25, 0.5, 1], [0, 1, 2, 3]], periodic=False)
    mesh = sldg.Mesh.from_mask(grid, np.broadcast_to([True, False, False], grid.cells))
    heat = problem(initial=0.0, noise_coefficient=1.0, boundary_conditions=sldg.Dirichlet(0))
    return euler(heat, mesh, sldg.WhiteNoise())


def levels():
    heat = problem(initial=0.0, noise_coefficient=1.0, boundary_conditions=sldg.Dirichlet(0))
    return [euler(heat, its, sldg.WhiteNoise()) for its in (plane(), plane().refined())]


def ensemble(n, file):
    quantities = {"out": sldg.WallFlux("süd", "a"), "clay": lambda s: s.u[1] * s.inside("clay")}
    return sldg.run_ensemble(
        integrator(), n, seed=7, quantities=quantities, record=[0.1, 0.2], checkpoint=file
    )


def of_fields(e, x):
    return [e.mean(x), e.variance(x), e.variance_stderr(x), *e.quantities.values()]


# Each run, given a sample count and a file, and the numbers to compare.
RUNS = {
    "path.h5": (
        lambda _, file: integrator().solve(7, 3, record=[0.1], checkpoint=file),
        lambda path: [path(X, 0.1), path["b"](X), path.added_mass],
    ),
    "ensemble.h5": (ensemble, lambda e: of_fields(e, X)),
    "solid.h5": (
        lambda n, file: sldg.run_ensemble(solid(), n, seed=7, checkpoint=file),
        lambda e: of_fields(e, [[0.3, 0.2, 0.7], [1.6, 0.7, 0.1]]),
    ),
    "convergence.h5": (
        lambda n, file: sldg.convergence_study(levels(), n, seed=7, checkpoint=file),
        lambda study: [study.per_sample(), study.levels[0].cells, study.levels[0].h],
    ),
    "fields.nc": (
        lambda n, file: sldg.sample_fields(integrator(), n, seed=7, shape=5, noise=True, path=file),
        lambda data: [data.u, data.W, data.Z, data.xi],
    ),
}


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")
@pytest.mark.parametrize("name", RUNS)
def test_it_holds_what_its_seed_means_and_resumes(name, tmp_path):
    assert_opens_and_resumes(FOLDER / name, 3, *RUNS[name], tmp_path)


def test_the_mesh_comes_back_whole():
    gc.collect()
    found, expected = sldg.load(FOLDER / "path.h5").grid, plane()
    assert np.array_equal(found.points, expected.points)
    assert np.array_equal(found.cells, expected.cells)
    for ours, theirs in (found.walls, expected.walls), (found.regions, expected.regions):
        assert list(ours) == list(theirs) and all(np.array_equal(ours[n], theirs[n]) for n in ours)
    values = np.arange(27).reshape(3, 3, 3)
    masked = sldg.Data.on_cells(sldg.load(FOLDER / "solid.h5").grid, values)
    assert masked(1.7, 0.3, 0.5) == values[2, 1, 0]


def test_another_mesh_does_not_resume(tmp_path):
    with pytest.raises(ValueError, match=r"mesh\.sha256"):
        integrator(clay=[1]).solve(7, 3, checkpoint=shutil.copy(FOLDER / "path.h5", tmp_path))
