"""Compiling UFL forms, caching the results, and assembling them.

FFCx's own cache waits on files that a killed job or a purge leaves wrong, and ignores the compiler.
So FFCx only ever writes to a private folder, and only reads from one that is known to be whole.
"""

import os
import shlex
import sysconfig
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cffi
import dolfinx
import ffcx
import ffcx.naming

from sldg._support import arithmetic, cache, environment, native, parallel

# What setuptools, which runs the compiler for FFCx, reads from Python's build and the environment.
_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED", "SOABI")


def compile_form(form: Any, comm: MPI.Intracomm) -> Any:
    """Compile `form` with FFCx, or load it from the cache. This is collective."""
    for is_my_turn in (comm.rank == 0, comm.rank > 0):  # the others mostly find what rank 0 built
        with parallel.together(comm):
            if is_my_turn:
                folder = cache.entry("form", _key(form), lambda private: _build(form, private))
                _jit(form, folder)
    return dolfinx.fem.form(form, jit_options=_options(folder), jit_comm=MPI.COMM_SELF)


def assemble_petsc_matrix(form: Any) -> Any:
    """Add a compiled bilinear form into a new PETSc matrix, on which to call `assemble`.

    It does without `dolfinx.fem.petsc`. Where Numba is installed, importing that module makes the
    symbols of PETSc's HDF5 global, which breaks every library that brings an HDF5 of its own.
    """
    petsc, fem = dolfinx.cpp.fem.petsc, dolfinx.fem
    matrix = petsc.create_matrix(form._cpp_object, None)
    packed = fem.pack_constants(form), fem.pack_coefficients(form)
    petsc.assemble_matrix(matrix, form._cpp_object, *packed, [])
    return matrix


def _flags() -> list[str]:
    return [*dolfinx.jit.get_options()["cffi_extra_compile_args"], arithmetic.STRICT, "-w"]


def _options(folder: Path) -> dict[str, Any]:
    return {"cache_dir": folder, "cffi_extra_compile_args": _flags()}


def _jit(form: Any, folder: Path) -> None:
    scalars = {"scalar_type": dolfinx.default_scalar_type}
    with arithmetic.keeping_float_mode():
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, scalars, _options(folder))


def _variables() -> tuple[dict[str, str], dict[str, str]]:
    """Return the build variables that Python has, and those that the environment overrides."""
    built_in = {name: sysconfig.get_config_var(name) or "" for name in _VARIABLES}
    return built_in, {name: os.environ[name] for name in _VARIABLES if name in os.environ}


def _command() -> list[str]:
    """Return the compiler of forms, with its flags."""
    built_in, given = _variables()
    return [*shlex.split("{CC} {CFLAGS} {CPPFLAGS}".format_map(built_in | given)), *_flags()]


def _key(form: Any) -> object:
    """Return all that the compiled form depends on."""
    jit = dolfinx.jit.get_options()
    return (
        ffcx.naming.compute_signature([form], repr(sorted(ffcx.get_options().items()))),
        (_flags(), jit["cffi_debug"], jit["cffi_libraries"], *_variables()),
        (native.toolchain(), native.predefined(*_command())),
        environment.versions(),
    )


def _build(form: Any, folder: Path) -> list[Path]:
    # Under an ISO standard, gcc would count fused multiply-adds against IEEE arithmetic.
    arithmetic.require_ieee(_command(), native.predefined(*_command(), "-std=gnu11"))
    try:
        _jit(form, folder)
    except cffi.VerificationError as error:
        raise RuntimeError(
            f"Compiling a form failed: {error}. Check the free space in {folder.parent}, that CC "
            "names gcc or clang, and that Python's C headers are installed."
        ) from error
    return [file for file in folder.iterdir() if file.is_file() and file.suffix != ".o"]
