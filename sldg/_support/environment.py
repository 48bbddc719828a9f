"""What sldg needs from the installation."""

import ctypes
import functools
import importlib
import os
import platform
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

VERSION = "0.2.0"

_REMEDY = (
    'On Linux x86-64 with glibc 2.34 or newer, pip install ".[dolfinx]" in a virtual environment. '
    "Elsewhere, get DOLFINx 0.11 with real PETSc from conda-forge, Spack or Debian."
)


def require_dolfinx() -> None:
    """Load MPI and then DOLFINx, the order that its wheel needs, and refuse an unusable build."""
    try:
        for name in ("mpi4py.MPI", "petsc4py.PETSc", "dolfinx"):
            with _keeping_signals():
                importlib.import_module(name)
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"sldg needs DOLFINx 0.11, but cannot import {name}: {error}. {_REMEDY}"
        ) from error
    dolfinx = importlib.import_module("dolfinx")
    if not dolfinx.__version__.startswith("0.11."):
        raise ImportError(f"sldg needs DOLFINx 0.11, got {dolfinx.__version__}. {_REMEDY}")
    if (scalar := dolfinx.default_scalar_type.__name__) != "float64":
        raise ImportError(
            f"sldg needs PETSc with real double precision, got {scalar}. Select a real build: on "
            f"Debian set PETSC_DIR to it, and with conda install 'petsc=*=real*'. {_REMEDY}"
        )
    _bind_hdf5_libraries()


@contextmanager
def _keeping_signals() -> Iterator[None]:
    """Undo what the block does to the handling of signals.

    MPI and PETSc install handlers as they start, even for ignored signals, and PETSc's reports a
    crash and aborts. Python's `signal` module neither sees nor restores handlers written in C.
    """
    sigaction = ctypes.CDLL(None).sigaction
    numbers = set(signal.Signals) - {signal.SIGCHLD}  # MPI may have a daemon to watch
    actions = {int(number): (ctypes.c_uint64 * 64)() for number in numbers}  # ample for the struct
    saved = [number for number, action in actions.items() if sigaction(number, None, action) == 0]
    try:
        yield
    finally:
        for number in saved:
            sigaction(number, actions[number], None)


def _bind_hdf5_libraries() -> None:
    """Bind h5py, and netCDF4 if it is at risk, each to its own HDF5 library.

    Where Numba is installed, a program that imports `dolfinx.fem.petsc` makes the symbols of
    DOLFINx's HDF5 global. A package loaded after that would mix two libraries and fail.
    """
    flags, is_global = sys.getdlopenflags(), hasattr(ctypes.CDLL(None), "H5open")
    try:
        if is_global:
            sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
            with suppress(ImportError):
                importlib.import_module("netCDF4")
        importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


@functools.cache
def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that the numbers pass through."""
    packages = ("dolfinx", "ufl", "basix", "ffcx", "petsc4py", "mpi4py", "numpy", "scipy", "h5py")
    found = {name: str(importlib.import_module(name).__version__) for name in packages}
    return {"sldg": VERSION, "python": platform.python_version(), **found}
