"""Staying within MPI's supply of communicators, which is 2,048 in MPICH.

A DOLFINx mesh with its spaces and solvers takes up to a few dozen, and DOLFINx aborts the job if
it cannot have one. So whatever makes a mesh asks here first.
"""

import gc
from collections.abc import Callable

from mpi4py import MPI

FOR_A_RUN = 48
"""How many an assembled engine may take while it is built and run."""

caches: list[Callable[[MPI.Intracomm], None]] = []
"""Functions that free, collectively, whatever holds communicators and can be built again."""


def shortage(purpose: str) -> RuntimeError:
    """Return the error for having too few."""
    return RuntimeError(
        f"MPI ran short of communicators for {purpose}. Every distinct grid takes several while a "
        "path.function on it, or a path solved on several ranks, is kept. Keep fewer such grids at "
        "once: a path from sldg.load or pickle takes none until its function is used."
    )


def are_left(comm: MPI.Intracomm, count: int, collect: bool = True) -> bool:
    """Tell whether `count` more can be made. This is collective.

    If need be the `caches` are emptied, and with `collect` so is Python's garbage.
    """
    if _can_duplicate(comm, count):
        return True
    for empty in caches:
        empty(comm)
    if collect:
        gc.collect()
    return _can_duplicate(comm, count)


def _can_duplicate(comm: MPI.Intracomm, count: int) -> bool:
    copies = []
    handler = comm.Get_errhandler()
    comm.Set_errhandler(MPI.ERRORS_RETURN)
    try:
        for _ in range(count):
            copies.append(comm.Dup())
    except MPI.Exception:
        return False
    finally:
        for copy in copies:
            copy.Free()
        comm.Set_errhandler(handler)
        handler.Free()
    return True


def members(comm: MPI.Intracomm) -> tuple[int, ...]:
    """Return the ranks of `comm` in the world, which identify it up to duplication."""
    group, world = comm.Get_group(), MPI.COMM_WORLD.Get_group()
    try:
        return tuple(group.Translate_ranks(None, world))
    finally:
        group.Free()
        world.Free()
