"""`sample_fields` and `to_xarray`."""

import signal
import tracemalloc

import h5py
import numpy as np
import pytest
import ufl
import xarray
from helpers import euler, graded, problem, run

import sldg

GRID = graded(5, 4)
SYSTEM = problem(
    2,
    components=("a", "b/é"),
    random_fields=[sldg.WhiteNoise()],
    initial=lambda s: [s.xi[1] * ufl.sin(s.x[0]), s.Z[0]],
    diffusion=0,
    noise_coefficient=[[0, 0], [1, 0]],
)
NOISES = [sldg.WhiteNoise(), sldg.GaussianNoise(GRID, correlation_length=2, modes=9)]
HEAT = euler(sldg.examples.Heat1D(), 16, steps=8)


@pytest.mark.parametrize("shape", [None, (1, 7)])
def test_the_samples_are_the_paths_with_their_noise(shape):
    integrator = euler(SYSTEM, GRID, NOISES)
    data = sldg.sample_fields(integrator, 11, seed=5, shape=shape, record=[0, 0.1], noise=True)
    assert data.u.dims == ("sample", "time", "component", "x", "y")
    (x, y), u = sldg.to_numpy(integrator.solve(5, 10, record=[0.1]), shape, time=0.1)
    last = data.isel(sample=10, time=1)
    np.testing.assert_allclose(last.u, u, atol=1e-13)
    np.testing.assert_allclose(last.xi, integrator.xi(5, 10)[:2])
    np.testing.assert_allclose(last.W[0] + last.Z[0], last.u.sel(component="b/é"), atol=1e-12)
    places = np.reshape(np.meshgrid(x, y, indexing="ij"), (2, -1))
    B = integrator.increments(5, 10)[:2, 80:].sum(axis=0)
    W = sum(b * NOISES[1].mode(m, places) for m, b in enumerate(B))
    np.testing.assert_allclose(last.W[1].values.ravel(), W, atol=1e-13)


def test_a_file_holds_the_same_and_can_be_extended(tmp_path):
    def sample(count, **path):
        return sldg.sample_fields(
            euler(SYSTEM, GRID, NOISES), count, seed=2**63, noise=True, **path
        )

    file = tmp_path / "new" / "fields.nc"
    for count in (3, 20, 5):
        xarray.testing.assert_allclose(
            sample(count, path=file).drop_vars("finished"), sample(count)
        )
    printed = run("-c", READER, file).stdout
    assert printed == f"(20, 1, 2, 10, 8) {2**63} False\n"


READER = """
import sys, xarray
data = xarray.open_dataset(sys.argv[1])
print(data.u.shape, data.seed, "sldg" in sys.modules)
"""


KILLED = """
import os, signal, sys
from test_datasets import *
from sldg._output import netcdf

def append(self, values, original=netcdf.SampleFile.append):
    netcdf._SECONDS_BETWEEN_FLAGS = 0 if not self.done else 1e9
    original(self, values)
    if self.done > 600:
        os.kill(os.getpid(), signal.SIGKILL)

netcdf.SampleFile.append = append
sldg.sample_fields(HEAT, 2000, path=sys.argv[1])
"""
RESUMED = """
import sys
from test_datasets import *
print(sldg.sample_fields(HEAT, 2000, path=sys.argv[1]).finished.all().item())
"""


def test_a_killed_run_resumes_on_other_ranks(tmp_path):
    file = tmp_path / "fields.nc"
    assert run("-c", KILLED, file, check=False).returncode == -signal.SIGKILL
    partial = xarray.load_dataset(file)
    assert 0 < partial.finished.sum() < 600 and partial.u[-1].isnull().all()
    done, expected = int(partial.finished.sum()), sldg.sample_fields(HEAT, 2000).u
    np.testing.assert_allclose(partial.u[:done], expected[:done], atol=1e-14)
    expected[:done] = mark(file, done)
    assert run("-c", RESUMED, file, ranks=2).stdout.count("True") == 2
    np.testing.assert_allclose(xarray.load_dataset(file).u, expected, atol=1e-14)


def mark(file, count):
    """Give the first samples a value that no run gives, so that running them again shows."""
    with h5py.File(file, "r+") as opened:
        opened["u"][:count] = 77.0
    return 77.0


def test_a_longer_run_computes_only_the_new_samples(tmp_path):
    file, expected = tmp_path / "fields.nc", sldg.sample_fields(HEAT, 40).u
    sldg.sample_fields(HEAT, 19, path=file).close()
    expected[:19] = mark(file, 19)
    for count in 19, 40:
        with sldg.sample_fields(HEAT, count, path=file) as data:
            np.testing.assert_allclose(data.u, expected[:count], atol=1e-14)


def square(count, path=None):
    """Return samples whose dimensions are as long as each other, so a shape tells no order."""
    integrator = euler(SYSTEM, GRID, NOISES)
    return sldg.sample_fields(integrator, count, shape=2, record=[0.1, 0.2], noise=True, path=path)


def saved_again(folder, change, encoding=None):
    with square(2, folder / "first.nc") as data:
        changed = change(data.load()).drop_encoding()
    changed.to_netcdf(folder / "again.nc", engine="h5netcdf", encoding=encoding)
    return folder / "again.nc"


@pytest.mark.parametrize(
    ("change", "encoding", "message"),
    [
        (lambda d: d, {"u": {"dtype": "f4"}}, "u has the type float32 in place of float64"),
        (lambda d: d, {"xi": {"dtype": "i8", "_FillValue": -1}}, "xi has the type int64"),
        (lambda d: d, {"finished": {"dtype": "i4"}}, "finished has the type int32"),
        (lambda d: d, {"W": {"scale_factor": 2.0}}, "W has the scale_factor"),
        (lambda d: d, {"u": {"_FillValue": -999.0}}, "u has the _FillValue"),
        (lambda d: d.transpose(..., "y", "x"), None, "u has the dimensions"),
        (lambda d: d.isel(time=0), None, "u has the dimensions"),
        (lambda d: d.isel(x=[0]), None, "u has the shape"),
        (lambda d: d.isel(sample=[1]), None, "coordinate sample"),
        (lambda d: d.isel(y=[1, 0]), None, "coordinate y"),
        (lambda d: d.isel(component=[1, 0]), None, "coordinate component"),
        (lambda d: d.drop_vars("Z"), None, "Z is missing"),
    ],
)
def test_a_file_saved_again_in_another_form_is_left_alone(change, encoding, message, tmp_path):
    file = saved_again(tmp_path, change, encoding)
    before = file.read_bytes()
    for count in 1, 4:
        with pytest.raises(ValueError, match=f"has been rewritten.*{message}"):
            square(count, file)
    assert file.read_bytes() == before


@pytest.mark.parametrize("change", [lambda d: d, lambda d: d.isel(sample=[0])])
def test_a_faithful_copy_is_extended(change, tmp_path):
    extended = square(4, saved_again(tmp_path, change))
    xarray.testing.assert_allclose(extended.drop_vars("finished"), square(4))


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda d: d.assign(peak=d.u.max("x")), "peak"),
        (lambda d: d.assign_attrs(author="me"), r"attrs\['author'\]"),
        (lambda d: d.assign(u=d.u.assign_attrs(units="m")), r"u.attrs\['units'\]"),
    ],
)
def test_what_was_added_to_a_file_is_not_dropped(change, name, tmp_path):
    file = saved_again(tmp_path, change)
    before = file.read_bytes()
    with pytest.raises(ValueError, match=f"would lose what has been added to it: {name}"):
        square(4, file)
    xarray.testing.assert_allclose(square(2, file).u.drop_vars("finished"), square(2).u)
    assert file.read_bytes() == before


def test_memory_stays_flat(tmp_path):
    def peak(samples):
        tracemalloc.start()
        sldg.sample_fields(
            HEAT, samples, shape=200, record=HEAT.times, path=tmp_path / f"{samples}.nc"
        )
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(8)
    assert peak(10_240) < 1.2 * peak(1024) < 0.3 * 10_240 * 9 * 200 * 8


def test_another_runs_file_is_left_alone(tmp_path):
    ours, foreign, text, full = (tmp_path / name for name in ("a.nc", "b.nc", "c.nc", "d.nc"))
    sldg.sample_fields(HEAT, 2, path=ours).load().to_netcdf(foreign, encoding={"u": {"zlib": True}})
    text.write_text("notes")
    for file, options, message in (
        (ours, {"seed": 1}, "seed is 0 in the file and 1 now"),
        (ours, {"noise": True}, "variables.W"),
        (foreign, {}, "has been rewritten"),
        (text, {}, "not a file of sample_fields"),
    ):
        before = file.read_bytes()
        with pytest.raises(ValueError, match=message):
            sldg.sample_fields(HEAT, 4, path=file, **options)
        assert file.read_bytes() == before
    with pytest.raises(OSError, match="GB, and"):
        sldg.sample_fields(HEAT, 10**14, path=full)
    with pytest.raises(ValueError, match="open_dataset"):
        sldg.load(ours)
    assert not full.exists()


def test_every_other_result_converts(tmp_path):
    path = euler(SYSTEM, GRID, NOISES, bounds={"a": (-9, 9)}).solve(record=[0.1])
    data = sldg.to_xarray(path, 6)
    np.testing.assert_array_equal(data.u.sel(time=0.1), sldg.to_numpy(path, 6, time=0.1)[1])
    assert data.added_mass.dims == ("component",)

    ensemble = sldg.run_ensemble(HEAT, 5, quantities={"mean": sldg.At(1), "e": sldg.Maximum()})
    data = sldg.to_xarray(ensemble)
    np.testing.assert_array_equal(data["variance"][0], ensemble.variance(data.x.values))
    np.testing.assert_array_equal(data.quantity_mean, ensemble.quantities["mean"])
    data.to_netcdf(tmp_path / "ensemble.nc")

    study = sldg.convergence_study([HEAT, euler(HEAT.problem, 32, steps=16)], 4)
    data = sldg.to_xarray(study)
    assert data.steps.values.tolist() == [8, 16] and (data.max_l2 == study.per_sample()).all()
    estimate = sldg.multilevel_estimate(HEAT, sldg.At(1), 0.05)
    assert sldg.to_xarray(estimate).corrections.sum() == pytest.approx(estimate.value)
    with pytest.raises(TypeError, match="result of a run"):
        sldg.to_xarray(data)


def test_importing_sldg_does_not_import_xarray():
    assert (
        run("-c", "import sldg, sys; print({'xarray', 'h5netcdf'} & {*sys.modules})").stdout
        == "set()\n"
    )


def test_an_open_dataset_does_not_hide_a_newer_file(tmp_path):
    kept = [sldg.sample_fields(HEAT, count, path=tmp_path / "a.nc") for count in (5, 10)]
    with xarray.open_dataset(tmp_path / "a.nc"):
        kept.append(sldg.sample_fields(HEAT, 20, path=tmp_path / "a.nc"))
    assert [len(data.u.values) for data in kept] == [5, 10, 20]
