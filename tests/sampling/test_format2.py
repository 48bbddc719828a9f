"""The files in format2 were written when that version was new. They must always open and resume."""

import shutil

import h5py
import numpy as np
import pytest
import ufl
import xarray
from helpers import ROOT, euler, problem, trapezoid

import sldg

FOLDER = ROOT / "tests" / "format2"
GRID = sldg.Grid([[0, 0.2, 0.5, 1], [0, 1, 2, 3]], periodic=(False, True))
with pytest.warns(sldg.ResolutionWarning, match="of its variance"):
    SMOOTH = sldg.MaternNoise(GRID, correlation_length=1, modes=5)
GAUGE = sldg.Data([0, 0.1, 0.2], [1, 3, 2])
X = [[0.1, 0.4], [0.9, 2.5]]
SYSTEM = problem(
    1,
    components=("a", "b"),
    random_fields=[SMOOTH, sldg.WhiteNoise()],
    initial=lambda s: [ufl.exp(s.xi[0]), s.Z[1]],
    diffusion=lambda s: [ufl.exp(s.Z[0]), 0.1],
    drift=lambda s: [s.u[1], 0],
    convective_flux=lambda s: [0, [s.u[1] / 4, 0]],
    noise_coefficient=[[0, 2], [1, 0]],
    noise_flux=[0, [0, [0, 0.1]]],
    boundary_conditions=lambda s: [
        {"x-": sldg.Dirichlet(GAUGE(s.t)), "x+": sldg.Robin(1, 0)},
        sldg.NoFlux(),
    ],
)
QUANTITIES = {
    "mass": lambda s: s.u[0],
    "out": sldg.WallFlux("x+", "a"),
    "peak": sldg.Maximum(lambda s: s.u[1]),
    "arrival": sldg.FirstPassage(sldg.At(X[0], lambda s: s.u[0]), 2),
}


def integrator():
    return trapezoid(SYSTEM, GRID, [SMOOTH, sldg.WhiteNoise()], bounds={"a": (0, None)})


def levels():
    heat = problem(initial=0.0, noise_coefficient=1.0, boundary_conditions=sldg.Dirichlet(0))
    return [euler(heat, sldg.Grid.uniform(n, 1, False), sldg.WhiteNoise(), steps=n) for n in (4, 8)]


# Each run, given a sample count and a file, and the numbers to compare.
RUNS = {
    "path.h5": (
        lambda _, file: integrator().solve(7, 3, record=[0.1], checkpoint=file),
        lambda path: [path(X, 0.1), path(X), path.added_mass],
    ),
    "ensemble.h5": (
        lambda n, file: sldg.run_ensemble(
            integrator(), n, seed=7, quantities=QUANTITIES, record=[0.1, 0.2], checkpoint=file
        ),
        lambda e: [e.mean(X), e["b"].variance(X, 0.1), e.added_mass, *e.quantities.values()],
    ),
    "convergence.h5": (
        lambda n, file: sldg.convergence_study(levels(), n, seed=7, checkpoint=file),
        lambda study: [study.per_sample()],
    ),
    "fields.nc": (
        lambda n, file: sldg.sample_fields(integrator(), n, seed=7, shape=2, noise=True, path=file),
        lambda data: [data.u, data.W, data.Z, data.xi],
    ),
}


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")
@pytest.mark.parametrize("name", RUNS)
def test_it_holds_what_its_seed_means_and_resumes(name, tmp_path):
    assert_opens_and_resumes(FOLDER / name, 2, *RUNS[name], tmp_path)


def assert_opens_and_resumes(fixture, version, run, numbers, folder):
    with h5py.File(fixture) as file:
        assert file.attrs["format_version"] == version
    stored = (xarray.load_dataset if fixture.suffix == ".nc" else sldg.load)(fixture)
    resumed = run(6, shutil.copy(fixture, folder))
    for result, count in (stored, 4), (resumed, 6):
        for found, expected in zip(numbers(result), numbers(run(count, None)), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-10)


def checked(samples, file):
    drain = problem(initial=lambda s: 1 + ufl.sin(s.x[0]), drift=-3.0, noise_coefficient=1.0)
    quantities = {"energy": lambda s: s.u**2}
    integrator = euler(drain, 4, bounds=(0, None))
    return sldg.run_ensemble(
        integrator, samples, quantities=quantities, check=True, checkpoint=file
    )


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")
def test_a_checked_ensemble_keeps_its_check_and_its_findings(tmp_path):
    stored, resumed = (
        sldg.load(FOLDER / "checked.h5"),
        checked(6, shutil.copy(FOLDER / "checked.h5", tmp_path)),
    )
    assert "The bounds have added" in str(stored) and not stored.resolution.is_resolved()
    whole = checked(6, None)
    assert str(resumed).splitlines()[-1] == str(whole).splitlines()[-1]
    for result in (stored, resumed):
        found, expected = (its.resolution.space["energy"].value for its in (result, whole))
        np.testing.assert_allclose(found, expected)


def test_what_version_1_can_hold_is_written_as_version_1(tmp_path):
    equation = problem(initial=0.0, convective_flux=lambda s: GAUGE(s.t) * s.u / 9)
    trapezoid(equation, limiter="minmod").solve(checkpoint=tmp_path / "path.h5")
    with h5py.File(tmp_path / "path.h5") as file:
        assert file.attrs["format_version"] == 1 and file["u"].shape == (1, 8, 2)
