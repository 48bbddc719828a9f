"""The cache of compiled forms and kernels heals, and keeps compilers and CPUs apart."""

import json
import os
import platform
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from helpers import command, environment, euler, problem, run

on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86-64 CPUs")

# With no diffusion the solution stays sin x, whose projection has nearly the energy π.
FORM_AND_KERNELS = """
import fcntl
fcntl.flock = fcntl.lockf = lambda *arguments: None  # as between the nodes of some clusters
from helpers import *
import ufl
from mpi4py.MPI import COMM_SELF
still = euler(problem(initial=lambda s: ufl.sin(s.x[0]), diffusion=0.0), 32, engine="batched")
energy = sldg.run_ensemble(still, 1, quantities={"e": lambda s: s.u**2}, comm=COMM_SELF)
print(f"{energy.quantities['e'].item()} ", end="")
"""


def libraries(cache):
    return {file: file.stat().st_mtime_ns for file in cache.rglob("*.so")}


def assert_runs(cache, ranks=1):
    printed = run("-c", FORM_AND_KERNELS, ranks=ranks, SLDG_CACHE_DIR=cache).stdout
    np.testing.assert_allclose([*map(float, printed.split())], [np.pi] * ranks, rtol=1e-5)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    assert_runs(cache, ranks=2)
    return cache


def test_two_ranks_fill_an_empty_cache_without_locks(filled):
    before = libraries(filled)
    assert_runs(filled, ranks=2)
    assert libraries(filled) == before and not list(filled.glob("building-*"))


ONE_FORM = """
import fcntl
fcntl.flock = lambda *arguments: None
import sldg, dolfinx, ufl
from mpi4py.MPI import COMM_SELF
from sldg._discretisation.compilation import compile_form
x = ufl.SpatialCoordinate(dolfinx.mesh.create_unit_interval(COMM_SELF, 2))
print(f"{dolfinx.fem.assemble_scalar(compile_form(x[0] ** 2 * ufl.dx, COMM_SELF)):.9f} ", end="")
"""


def compiler(folder, script):
    """Return a compiler that runs the shell commands `script` and then cc."""
    path = folder / "wrapped-cc"
    path.write_text(f'#!/bin/bash\n{script}\nexec cc "$@"\n')
    path.chmod(0o755)
    return path


def test_a_rank_leaves_alone_a_form_that_another_is_slow_to_compile(tmp_path):
    slow = compiler(tmp_path, '[[ " $* " != *" -c "* ]] || sleep 2')
    for _ in range(2):
        printed = run("-c", ONE_FORM, ranks=2, CC=slow, SLDG_CACHE_DIR=tmp_path).stdout
        assert printed.split() == ["0.333333333"] * 2


DAMAGES = {
    "purged": lambda file: file.unlink(),
    "truncated": lambda file: os.truncate(file, file.stat().st_size // 3),
    "zeroed": lambda file: file.write_bytes(bytes(file.stat().st_size)),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_libraries_are_compiled_again(damage, filled, tmp_path):
    shutil.copytree(filled, tmp_path, dirs_exist_ok=True)
    files = libraries(tmp_path)
    assert {file.name.startswith("libffcx") for file in files} == {True, False}
    for file in files:
        DAMAGES[damage](file)
    assert_runs(tmp_path)
    assert 0 < len(libraries(tmp_path)) <= len(files)


def test_a_job_killed_while_compiling_leaves_nothing_for_good(tmp_path):
    for source in ("*/libffcx*.c", "*/settings.h"):
        with subprocess.Popen(
            command("-c", FORM_AND_KERNELS),
            env=environment(SLDG_CACHE_DIR=tmp_path),
            start_new_session=True,
        ) as job:
            while not list(tmp_path.glob(source)):
                assert job.poll() is None
                time.sleep(0.005)
            os.killpg(job.pid, signal.SIGKILL)
    old, *recent = tmp_path.glob("building-*")
    os.utime(old, (0, 0))
    assert_runs(tmp_path)
    assert set(tmp_path.glob("building-*")) == set(recent)


AS_CPU = 'set -- "${@/#-march=native/-march=$CPU}"'


@on_x86
def test_forms_are_kept_apart_by_compiler_flags_and_cpu(tmp_path):
    native = {"CC": f"{compiler(tmp_path, AS_CPU)} -march=native"}
    settings = [
        ({"CC": "cc"}, 1),
        (native | {"CPU": "x86-64"}, 2),
        (native | {"CPU": "core2"}, 3),
        ({"CC": "cc", "CFLAGS": "-O1"}, 4),
        (native | {"CPU": "x86-64"}, 4),
    ]
    for variables, count in settings:
        assert run("-c", ONE_FORM, SLDG_CACHE_DIR=tmp_path, **variables).stdout == "0.333333333 "
        assert len(libraries(tmp_path)) == count


@on_x86
@pytest.mark.parametrize("flag", ["-march=x86-64", "-mcpu=core2"])
def test_a_target_in_cc_is_kept(flag, tmp_path):
    # Where -mcpu names the target, it does what -march does on x86-64.
    cc = compiler(tmp_path, 'set -- "${@/#-mcpu=/-march=}"')
    printed = run("-m", "sldg", "info", CC=f"{cc} {flag}").stdout
    lines = dict(line.split(maxsplit=1) for line in printed.splitlines())
    assert "=native" not in lines["compiler"] and lines["vectors"].startswith("2 ")


@on_x86
def test_a_target_beyond_this_cpu_is_refused(tmp_path):
    cc = f"{compiler(tmp_path, AS_CPU)} -march=haswell"
    done = run("-c", FORM_AND_KERNELS, check=False, CC=cc, CPU="core2")
    assert "This CPU lacks AVX, AVX2, FMA," in done.stderr


def test_a_form_that_fails_to_compile_says_what_to_check(tmp_path):
    broken = compiler(tmp_path, '[[ " $* " != *" -c "* ]] || exit 1')
    done = run("-c", ONE_FORM, check=False, CC=broken, SLDG_CACHE_DIR=tmp_path)
    assert "Compiling a form failed" in done.stderr and not list(tmp_path.glob("building-*"))


ARITHMETIC = """
import json, sys
from helpers import *
import dolfinx, ufl
from mpi4py.MPI import COMM_SELF
from sldg._discretisation.compilation import compile_form

mesh = dolfinx.mesh.create_unit_interval(COMM_SELF, 1)
big, nan = (dolfinx.fem.Constant(mesh, value) for value in (2.0**60, np.nan))
f = ufl.variable(big + 1) - big + ufl.conditional(ufl.ne(nan, nan), 2, 0)
form = dolfinx.fem.assemble_scalar(compile_form(f * ufl.dx, COMM_SELF))
undefined = euler(problem(initial=0.0, drift=lambda s: ufl.sqrt(0.07 - s.t)), engine="batched")
try:
    failed = not undefined.solve()
except sldg.SolverError as error:
    failed = error.step
print(json.dumps([form, failed, sys.float_info.min / 2 > 0, *undefined.increments(7)[:, 0]]))
"""
HAS_CLANG = pytest.mark.skipif(not shutil.which("clang"), reason="clang is not installed")
PARTS = "-funsafe-math-optimizations -ffinite-math-only"


@pytest.mark.parametrize(
    "variables",
    [
        {"CC": "cc -ffast-math"},
        {"CC": f"cc -Ofast {PARTS}"},
        {"CFLAGS": f"-Ofast {PARTS}", "LDFLAGS": "-ffast-math"},
        pytest.param({"CC": f"clang -Ofast -ffast-math {PARTS}"}, marks=HAS_CLANG),
    ],
    ids=str,
)
def test_flags_for_fast_maths_change_no_number(variables, tmp_path):
    printed = run("-c", ARITHMETIC, SLDG_CACHE_DIR=tmp_path, **variables).stdout
    form, failed_step, has_subnormals, *increments = json.loads(printed)
    np.testing.assert_allclose(increments, euler(problem(initial=0.0)).increments(7)[:, 0], 1e-13)
    assert (form, failed_step, has_subnormals) == (pytest.approx(2), 3, True)


@on_x86
def test_arithmetic_that_cannot_be_overridden_is_refused(tmp_path):
    last_word = compiler(tmp_path, 'set -- "$@" -ffast-math')
    for variables in {"CC": last_word}, {"CC": "gcc", "CFLAGS": "-fsingle-precision-constant"}:
        done = run("-c", ONE_FORM, check=False, SLDG_CACHE_DIR=tmp_path, **variables)
        assert "does not keep to IEEE double precision" in done.stderr
