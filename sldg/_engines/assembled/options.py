"""The default PETSc options, and how the user's override them."""

import itertools
import weakref
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from sldg._engines.assembled.system import System
from sldg._geometry.contract import Space

# Unknowns up to which a factorisation beats multigrid, by dimension.
_LARGEST_DIRECT = {1: float("inf"), 2: 120_000, 3: 4_000}

# The coarse space is continuous Q¹, on which LDG is the ordinary finite element Laplacian.
_MULTIGRID = {
    "pc_type": "mg",
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
}
# Packages that factor a distributed matrix, best first, and those of all that offer Cholesky.
_PARALLEL_PACKAGES = ("mumps", "superlu_dist", "mkl_cpardiso", "pastix", "strumpack")
_CHOLESKY_PACKAGES = ("petsc", "mumps", "cholmod", "mkl_pardiso")
_numbers = itertools.count()


def is_direct(space: Space, components: int = 1) -> bool:
    """Tell whether the default for so many coupled components is a factorisation."""
    return components * space.size <= _LARGEST_DIRECT[space.dimension]


def chosen_options(system: System, user: Mapping[str, Any]) -> dict[str, Any]:
    """Return the defaults for `system`, overridden by `user`."""
    space, block, ranks = system.space, system.block, system.comm.size
    direct = is_direct(space, len(block.parts))
    is_carried = system.is_steady and block.has_convection  # then multigrid's smoother can diverge
    is_crossed = block.is_crossed and len(block.parts) > 1
    is_carried |= is_crossed
    is_symmetric = system.is_linear and block.is_linear
    direct |= is_carried and len(block.parts) * space.size <= 10 * _LARGEST_DIRECT[space.dimension]
    direct = direct or user.get("ksp_type") == "preonly" or "pc_factor_mat_solver_type" in user
    options: dict[str, Any] = {"ksp_max_it": 1000, "ksp_atol": 1e-300}
    if system.is_linear:
        options |= {"ksp_type": "cg" if is_symmetric else "gmres", "ksp_rtol": 1e-12}
    else:  # the first residual can be huge, so NewtonSolver measures against the right side
        options |= {"ksp_type": "gmres", "ksp_rtol": 1e-4, "snes_rtol": 0, "snes_stol": 1e-10}
    if block.has_feedback and direct:  # beside its factor, the operator has a low rank
        options["ksp_max_it"] = 60
    if "pc_type" not in user and direct:
        pivoting = next(iter(_parallel_packages()), None) if is_crossed else None
        package = user.get("pc_factor_mat_solver_type", pivoting)
        options |= _factorisation(is_symmetric, ranks, package)
        if is_crossed and package == "mumps":
            options["mat_mumps_icntl_14"] = 400  # per cent of room for the pivots that it delays
    elif "pc_type" not in user and is_carried:
        options |= {"pc_type": "asm", "ksp_gmres_restart": 100, "sub_pc_factor_levels": 1}
    elif "pc_type" not in user:
        options |= _MULTIGRID if space.degree else {"pc_type": "gamg"}
    elif user["pc_type"] == "mg":
        options |= _MULTIGRID
    if block.has_feedback and "pc_mg_galerkin" in options:  # the operator itself has no entries
        options |= {"pc_mg_galerkin": "pmat", "pc_use_amat": False}
    values = {**options, **user}
    if values["pc_type"] == "mg" and (not space.degree or str(user.get("pc_mg_levels", 2)) != "2"):
        raise ValueError(
            "pc_type 'mg' has two levels, Q^r and the continuous Q¹ within it, got degree "
            f"{space.degree} and petsc_options={dict(user)}. At degree 0 use pc_type 'gamg'. Leave "
            "out pc_mg_levels: the mg_coarse_ options set the levels below Q¹."
        )
    is_factored = values["pc_type"] in ("lu", "cholesky") or options.get("pc_type") == "redundant"
    if is_factored and system.is_linear and block.is_fixed and system.has_equal_steps:
        options["ksp_type"] = "preonly"
    elif is_factored and is_crossed and not system.is_linear and not block.has_feedback:
        options["ksp_type"] = "preonly"  # rows of unlike sizes would stall a Krylov method
    elif "ksp_type" not in user and "ksp_pc_side" not in user:
        options["ksp_norm_type"] = "unpreconditioned"  # an old preconditioner can hide a residual
    return {**options, **user}


def _factorisation(symmetric: bool, ranks: int, package: str | None) -> dict[str, Any]:
    """Return the options of a direct solver: by `package`, or else by one that this PETSc has."""
    if package is None:
        package = "petsc" if ranks == 1 else next(iter(_parallel_packages()), None)
    if package is None:  # every rank factors the whole matrix, with PETSc's own LU
        return {"pc_type": "redundant", "redundant_pc_factor_mat_solver_type": "petsc"}
    kind = "cholesky" if symmetric and package in _CHOLESKY_PACKAGES else "lu"
    ordering = {"pc_factor_mat_ordering_type": "nd"} if ranks == 1 else {}
    return {"pc_type": kind, "pc_factor_mat_solver_type": package, **ordering}


def _parallel_packages() -> list[str]:
    return [name for name in _PARALLEL_PACKAGES if PETSc.Sys.hasExternalPackage(name)]


def refusal(user: Mapping[str, Any], error: PETSc.Error) -> str:
    """Return the message for an `error` that the `user`'s options caused."""
    remedy = "Check the names and values against the PETSc manual."
    if any(name.endswith("mat_solver_type") or user[name] in ("lu", "cholesky") for name in user):
        remedy += (
            " A factor package must be part of this PETSc: 'petsc' is, for one rank, and for "
            f"several it has {_parallel_packages() or 'none, so use pc_type redundant'}."
        )
    return f"PETSc refused the petsc_options, got {dict(user)}. {remedy}\n{error}"


class Options:
    """Entries of PETSc's options database under a prefix of their own, removed with this object."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.prefix = f"sldg{next(_numbers)}_"
        self._database = PETSc.Options(self.prefix)
        for name, value in values.items():
            self._database[name] = value
        weakref.finalize(self, _remove, self._database, list(values))

    def unused(self, names: list[str]) -> list[str]:
        """Return the option `names` that PETSc has not read."""
        return [name for name in names if not self._database.used(self.prefix + name)]


def _remove(database: Any, names: list[str]) -> None:
    for name in names:
        del database[name]
