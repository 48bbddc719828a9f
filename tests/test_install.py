"""What the manual and ./run say about installing is true."""

import os
import platform
import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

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
