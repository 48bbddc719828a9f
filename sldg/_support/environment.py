"""What sldg needs from the installation."""

import importlib

VERSION = "0.1.0"

_REMEDY = (
    'On Linux x86-64, install sldg with its extra: pip install ".[dolfinx]" in a virtual '
    "environment. Elsewhere, install DOLFINx 0.11 with real PETSc from conda-forge, Spack or Debian."
)


def require_dolfinx() -> None:
    """Load MPI and then DOLFINx, the order that its wheel needs, and refuse an unusable build."""
    try:
        for name in ("mpi4py.MPI", "dolfinx", "petsc4py.PETSc"):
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
