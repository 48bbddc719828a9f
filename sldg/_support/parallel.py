"""Keeping MPI ranks in step, above all when one of them fails."""

import os
import pickle
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from sldg._support import checks

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "GOTO_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)


def limit_blas_threads() -> None:
    """Give every loaded BLAS one thread, unless the environment sets a count."""
    if not any(os.environ.get(name) for name in _THREAD_VARIABLES):
        threadpool_limits(1, user_api="blas")


def communicator(comm: MPI.Intracomm | None) -> MPI.Intracomm:
    """Return the user's communicator, by default the world."""
    if comm is None:
        return MPI.COMM_WORLD
    return checks.instance("comm", comm, MPI.Intracomm, "MPI.COMM_WORLD or a part of it")


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on every rank of `comm` an exception that the block raises on any of them.

    Collective calls inside the block must not be skipped by a failure on one rank alone.
    """
    if comm.size == 1:
        yield
        return
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    if failure is not None and comm.rank == first:
        comm.bcast(_portable(failure, first), root=first)
        raise failure
    raise comm.bcast(None, root=first)


def _portable(error: Exception, rank: int) -> Exception:
    """Return a copy of `error` that survives pickling and carries its traceback as a note."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(f"Raised on rank {rank}:\n{''.join(traceback.format_tb(error.__traceback__))}")
    return copy


def require_same(comm: MPI.Intracomm, **arguments: object) -> None:
    """Refuse a collective call whose ranks were given different arguments."""
    first = comm.bcast(arguments, root=0)
    with together(comm):
        for name, value in arguments.items():
            if value != first[name]:
                raise ValueError(
                    f"The ranks disagree on {name}: rank 0 has {first[name]!r:.200} and rank "
                    f"{comm.rank} has {value!r:.200}. Pass the same on every rank, or "
                    "comm=MPI.COMM_SELF for independent runs."
                )
