"""Keeping MPI ranks in step, above all when one of them fails."""

import os
import pickle
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from sldg._support import checks
from sldg._support.comparison import differences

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


def abort_on_uncaught_exceptions() -> None:
    """End the whole job when an exception ends one rank, lest the others wait for ever."""
    if MPI.COMM_WORLD.size == 1:
        return
    report = sys.excepthook

    def report_and_abort(*exception: Any) -> None:
        try:
            report(*exception)
        finally:
            _abort()

    sys.excepthook = report_and_abort


def _abort() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.5)  # for the launcher to pass on every rank's output
    MPI.COMM_WORLD.Abort(1)


@contextmanager
def together(comm: MPI.Intracomm, patience: float | None = None) -> Iterator[None]:
    """Raise on every rank of `comm` an exception that the block raises on any of them.

    If the block holds collective calls that a failure on one rank could skip, give the `patience`
    in seconds after which that rank ends the job.
    """
    if comm.size == 1:
        yield
        return
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    lowest = np.array([comm.size if failure is None else comm.rank])
    agreement = comm.Iallreduce(MPI.IN_PLACE, lowest, op=MPI.MIN)
    start = time.monotonic()
    while not agreement.Test():  # unlike a blocking call, this lets Ctrl-C through
        waited = time.monotonic() - start
        if failure is not None and patience is not None and waited > patience:
            traceback.print_exception(failure)
            _abort()
        time.sleep(min(waited / 16, 0.01))
    first = int(lowest[0])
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
    if comm.size == 1:
        return
    first = comm.bcast(arguments, root=0)
    with together(comm):
        for difference in differences("", first, arguments, ("on rank 0", f"on rank {comm.rank}")):
            raise ValueError(
                f"The ranks disagree: {difference}. Pass the same on every rank, and seed any "
                "random numbers of your own; or pass comm=MPI.COMM_SELF for independent runs."
            )
