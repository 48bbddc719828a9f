"""Saving, loading and resuming."""

import contextlib
import random
import resource
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import psutil
import pytest
import ufl
from helpers import ENGINES, ROOT, command, environment, euler, graded, points, problem, run

import sldg
from sldg import examples
from sldg._support import checkpoint

ENERGY = {"energy": lambda s: s.u**2}
LONG = ROOT / "tests" / "ranks" / "long_ensemble.py"


def assert_same_ensemble(a, b):
    assert a.samples == b.samples
    np.testing.assert_allclose(a.quantities["energy"], b.quantities["energy"], rtol=1e-12)
    for statistic in ("mean", "variance", "variance_stderr"):
        for t in a.times:
            x = points(a.grid.dimension)
            np.testing.assert_allclose(
                getattr(a, statistic)(x, t), getattr(b, statistic)(x, t), rtol=0, atol=1e-12
            )


@contextlib.contextmanager
def started(*arguments, ranks):
    with subprocess.Popen(
        command(LONG, *arguments, ranks=ranks),
        env=environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job ignores it
    ) as job:
        assert b"started" in job.stdout.readline()
        family = [psutil.Process(job.pid), *psutil.Process(job.pid).children(recursive=True)]
        try:
            yield job
        finally:
            for process in reversed(family):
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()


def wait_for_a_save(path, job):
    def stamp():
        return path.stat().st_mtime_ns if path.exists() else None

    before = stamp()
    while stamp() == before:
        assert job.poll() is None
        time.sleep(0.002)


def test_an_ensemble_killed_twenty_times_equals_the_uninterrupted_one(tmp_path):
    path, chance, counts = tmp_path / "run.h5", random.Random(1), []
    for _ in range(20):
        with started(path, 10**7, "eagerly", ranks=chance.choice([1, 2])) as job:
            wait_for_a_save(path, job)
            time.sleep(chance.uniform(0, 0.06))
        counts.append(sldg.load(path).samples)
    assert np.all(np.diff(counts) > 0)
    run(LONG, path, counts[-1] + 100, ranks=2)
    run(LONG, tmp_path / "whole.h5", counts[-1] + 100)
    assert_same_ensemble(sldg.load(path), sldg.load(tmp_path / "whole.h5"))
    assert sorted(file.name for file in tmp_path.iterdir()) == ["run.h5", "whole.h5"]


@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c_stops_the_run_and_keeps_the_checkpoint(ranks, tmp_path):
    with started(tmp_path / "run.h5", 10**7, ranks=ranks) as job:
        wait_for_a_save(tmp_path / "run.h5", job)
        job.send_signal(signal.SIGINT)
        job.wait(timeout=30)
    assert 0 < sldg.load(tmp_path / "run.h5").samples < 10**7


def test_more_samples_extend_a_run_with_new_random_numbers(tmp_path):
    def ensemble(samples, **options):
        return sldg.run_ensemble(
            euler(examples.Heat2D(), (3, 4)), samples, quantities=ENERGY, **options
        )

    for samples in (5, 21, 21):
        extended = ensemble(samples, checkpoint=tmp_path / "new" / "run.h5")
    assert_same_ensemble(extended, ensemble(21))
    assert np.unique(extended.quantities["energy"]).size == 21
    with pytest.raises(ValueError, match="holds 21 samples"):
        ensemble(9, checkpoint=tmp_path / "new" / "run.h5")


@pytest.mark.parametrize("study", [sldg.convergence_study, sldg.stability_study])
def test_a_study_resumes_and_can_be_cut_back(study, tmp_path):
    levels = [euler(examples.Heat1D(), n, steps=n) for n in (4, 8)]
    whole = study(levels, 30).per_sample()
    for samples in (7, 30, 12):
        np.testing.assert_allclose(
            study(levels, samples, checkpoint=tmp_path / "s.h5").per_sample(),
            whole[:samples],
            rtol=1e-12,
        )
    assert str(sldg.load(tmp_path / "s.h5")) == str(study(levels, 30))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("own_increments", [False, True])
def test_a_single_path_restarts(engine, own_increments, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SOONEST", 0.0)
    monkeypatch.setattr(checkpoint, "_SHARE", 1e9)
    monkeypatch.setattr(checkpoint, "_LATEST", 0.0)
    monkeypatch.setattr(sldg._marching.marching, "_SNAPSHOT_VALUES", 100)
    equation = problem(
        initial=lambda s: ufl.sin(s.x[0]), noise_coefficient=lambda s: s.u * ufl.cos(s.W)
    )
    integrator, steps = euler(equation, steps=80, engine=engine), []
    options = {
        "record": [0, 0.05, 0.15],
        "increments": integrator.increments(9) if own_increments else None,
    }

    def stop_once(path):
        steps.append(path.step)
        if len(steps) == 45:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        integrator.solve(3, callback=stop_once, checkpoint=tmp_path / "p.h5", **options)
    reached = sldg.load(tmp_path / "p.h5").step
    assert 20 < reached < 45
    whole = integrator.solve(3, **options)
    for _ in range(2):
        resumed = integrator.solve(3, callback=stop_once, checkpoint=tmp_path / "p.h5", **options)
        assert steps[45:] == list(range(reached + 1, 81))
        np.testing.assert_array_equal(resumed.times, whole.times)
        for t in whole.times:
            np.testing.assert_allclose(
                resumed(points(1), t), whole(points(1), t), rtol=0, atol=1e-12
            )


def sine_noise(amplitude):
    return sldg.QWienerNoise([amplitude], lambda m, x: np.sin(x[0]))


@pytest.mark.parametrize(
    ("scheme", "options", "named"),
    [
        ({"equation": examples.Heat1D(b=0.999999)}, {}, "noise_coefficient"),
        ({"equation": examples.Heat1D(a=2)}, {}, "diffusion"),
        ({"grid": 9}, {}, r"cells\[0\] is 8 in the file and 9 now"),
        ({"grid": graded(8)}, {}, "edges"),
        ({"steps": 8}, {}, "steps is 4 in the file and 8 now"),
        ({"times": [0, 0.05, 0.1, 0.16, 0.2]}, {}, "times"),
        ({"degree": 2}, {}, "degree"),
        ({"noise": sine_noise(0.99)}, {}, "noise.modes"),
        ({}, {"seed": 1}, "seed is 0 in the file and 1 now"),
        ({}, {"quantities": {"energy": lambda s: s.u**4}}, "integrand"),
        ({}, {"record": [0.1]}, "record"),
    ],
)
def test_a_file_from_another_run_is_refused_and_left_untouched(scheme, options, named, tmp_path):
    path, base = tmp_path / "run.h5", {"equation": examples.Heat1D(), "noise": sine_noise(1)}
    sldg.run_ensemble(euler(**base), 4, quantities=ENERGY, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=named):
        sldg.run_ensemble(
            euler(**base | scheme), 8, checkpoint=path, **{"quantities": ENERGY} | options
        )
    with pytest.raises(ValueError, match="kind"):
        euler(**base).solve(checkpoint=path)
    assert path.read_bytes() == before


def test_damaged_foreign_and_newer_files_give_clear_errors(tmp_path):
    path, integrator = tmp_path / "run.h5", euler(examples.Heat1D())
    mean = sldg.run_ensemble(integrator, 4, checkpoint=path)._record.arrays["mean"].tobytes()
    good = path.read_bytes()
    for bad in (good[: len(good) // 2], good[:-1], b"", b"notes", good.replace(mean, mean[::-1])):
        path.write_bytes(bad)
        with pytest.raises(ValueError, match="truncated, damaged or not an HDF5"):
            sldg.run_ensemble(integrator, 8, checkpoint=path)
        assert path.read_bytes() == bad
    path.write_bytes(good)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match="Upgrade"):
        sldg.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(ValueError, match="did not write"):
        sldg.load(path)
    with pytest.raises(FileNotFoundError):
        sldg.load(tmp_path / "missing.h5")


def test_the_last_checkpoint_survives_a_write_that_runs_out_of_space(tmp_path):
    path, integrator = tmp_path / "run.h5", euler(examples.Heat1D())
    sldg.run_ensemble(integrator, 4, quantities=ENERGY, checkpoint=path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size, limits[1]))
    try:
        with pytest.raises(OSError, match=r"Cannot write .*run\.h5.*unchanged"):
            sldg.run_ensemble(integrator, 400, quantities=ENERGY, checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sldg.load(path).samples == 4 and list(tmp_path.iterdir()) == [path]


def fixture_runs():
    """The runs behind the files in format1/, by name. Each takes a checkpoint."""
    noise = sldg.MaternNoise(graded(4, 3), correlation_length=2, modes=5)
    plane = euler(examples.AdvectionReaction2D(), graded(4, 3), noise)
    levels = [euler(examples.NonlinearTerms1D(), n, steps=n) for n in (4, 8, 16)]
    return {
        "path": lambda n, **c: plane.solve(7, 3, record=[0.1], **c),
        "ensemble": lambda n, **c: sldg.run_ensemble(
            plane, n, seed=7, quantities=ENERGY, record=[0.1, 0.2], **c
        ),
        "convergence": lambda n, **c: sldg.convergence_study(levels, n, seed=7, **c),
        "stability": lambda n, **c: sldg.stability_study(levels, n, seed=7, **c),
        "multilevel": lambda n: sldg.multilevel_estimate(levels[0], ENERGY["energy"], 0.1, seed=7),
    }


@pytest.mark.parametrize("kind", ["path", "ensemble", "convergence", "stability", "multilevel"])
def test_files_of_format_1_open_resume_and_match_a_new_run(kind, tmp_path):
    path = shutil.copy(ROOT / "tests" / "format1" / f"{kind}.h5", tmp_path)
    stored, again = sldg.load(path), fixture_runs()[kind]
    fresh = again(6)
    assert (type(stored), str(stored), stored.seed) == (type(fresh), str(fresh), 7)
    assert stored.versions["sldg"] == "0.1.0" and "dolfinx" in stored.versions
    pairs = (
        [(stored, fresh)]
        if kind == "multilevel"
        else [(stored, fresh), (again(9, checkpoint=path), again(9))]
    )
    sldg.save(fresh, tmp_path / "saved.h5")
    for a, b in [*pairs, (sldg.load(tmp_path / "saved.h5"), fresh)]:
        for name, array in b._record.arrays.items():
            np.testing.assert_allclose(a._record.arrays[name], array, rtol=1e-9, atol=1e-12)


def test_h5py_loads_after_dolfinx_has_made_its_own_hdf5_global(tmp_path):
    code = (
        "from mpi4py import MPI; import ctypes, dolfinx.fem.petsc as p; "
        "ctypes.CDLL(str(p.get_petsc_lib()), ctypes.RTLD_GLOBAL); "
        "import sldg; print(sldg.load('tests/format1/ensemble.h5').samples)"
    )
    assert run("-c", code, cwd=ROOT).stdout.strip() == "6"
