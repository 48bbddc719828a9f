"""Compiling UFL forms, and caching the results."""

import fcntl
from typing import Any

from mpi4py import MPI

import dolfinx

from sldg._support import native, parallel


def compile_form(form: Any, comm: MPI.Intracomm) -> Any:
    """Compile `form` with FFCx, one process at a time, whatever job or communicator it is in."""
    with parallel.together(comm):
        native.require_compiler()
        flags = [*dolfinx.jit.get_options()["cffi_extra_compile_args"], "-w"]
        options = {
            "cache_dir": native.cache_directory() / "forms",
            "cffi_extra_compile_args": flags,
        }
        _fill_cache(form, options)
    return dolfinx.fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


def _fill_cache(form: Any, options: dict[str, Any]) -> None:
    def compile_waiting(seconds: int) -> None:
        scalars = {"scalar_type": dolfinx.default_scalar_type}
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, scalars, options | {"timeout": seconds})

    cache = options["cache_dir"]
    cache.mkdir(exist_ok=True)
    with open(cache / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            patience = 1
        except OSError:  # without locks, only time tells whether another process is compiling
            patience = 300
        try:
            compile_waiting(patience)
        except TimeoutError:
            # FFCx waited for a source without its marker, which a killed run left behind.
            for source in cache.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink(missing_ok=True)
            compile_waiting(patience)
