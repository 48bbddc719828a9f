"""What the manual and ./run say about installing is true."""

import os
import platform
import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, run

OLD_SYSTEM = """
import platform, sys
sys.modules["mpi4py"] = sys.modules["venv"] = None
platform.libc_ver = lambda: {!r}
"""


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="the wheel's platform"
)
@pytest.mark.parametrize(
    ("libc", "message"),
    [
        (("glibc", "2.28"), "needs glibc 2.34 or newer, got glibc 2.28"),
        (("glibc", "2.9"), "needs glibc 2.34 or newer, got glibc 2.9"),
        (("", ""), "needs glibc 2.34 or newer, got another C library"),
        (("glibc", "2.34"), "building .venv"),
    ],
)
def test_run_checks_the_c_library_before_it_builds(libc, message, tmp_path):
    for name in ("run", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "sitecustomize.py").write_text(OLD_SYSTEM.format(libc))
    variables = os.environ | {"SLDG_PYTHON": sys.executable, "PYTHONPATH": str(tmp_path)}
    done = subprocess.run([tmp_path / "run", "true"], env=variables, capture_output=True, text=True)
    assert done.returncode == 1 and message in done.stderr


def test_the_manuals_git_address_names_a_host_as_pip_23_demands():
    text = (ROOT / "docs" / "install.md").read_text()
    assert re.findall(r"git\+file://(\w*)/", text) == ["localhost"]


# Given Numba, dolfinx.fem.petsc has llvmlite load PETSc with global symbols. This does the same.
BESIDE_NUMBA = """
import ctypes, sys
from unittest.mock import MagicMock
for name in "llvmlite numba numba.core numba.core.typing numba.core.typing.cffi_utils".split():
    sys.modules[name] = MagicMock()
load = sys.modules["llvmlite"].binding.load_library_permanently
load.side_effect = lambda path: ctypes.CDLL(path, ctypes.RTLD_GLOBAL)
from mpi4py import MPI
{first}
from helpers import *
path = euler(sldg.examples.Heat1D(), engine="assembled").solve()
import netCDF4
sldg.save(path, "path.h5")
sldg.to_xarray(path).to_netcdf("path.nc", engine="netcdf4")
with netCDF4.Dataset("path.nc") as file:
    print(file["u"].shape, load.called)
"""


@pytest.mark.parametrize("first", ["", "import dolfinx.fem.petsc"])
def test_netcdf4_and_h5py_work_beside_numba(first, tmp_path):
    printed = run("-c", BESIDE_NUMBA.format(first=first), cwd=tmp_path).stdout
    assert printed == f"(1, 16) {bool(first)}\n"
