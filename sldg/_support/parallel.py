"""Keeping MPI ranks in step, above all when one of them fails."""

import os
import pickle
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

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
# Before MPI 4, as in Open MPI 5, a count must be below 2³¹, and a pickle is counted in bytes. So
# whatever grows with the problem goes through `broadcast`, `gather`, `concatenate` or `add_up`.
_PIECE = 1 << 27


def limit_blas_threads() -> None:
    """Give every loaded BLAS one thread, unless the environment sets a count."""
    if not any(os.environ.get(name) for name in _THREAD_VARIABLES):
        threadpool_limits(1, user_api="blas")


def communicator(comm: MPI.Intracomm | None) -> MPI.Intracomm:
    """Return the user's communicator, by default the world."""
    if comm is None:
        return MPI.COMM_WORLD
    return checks.instance("comm", comm, MPI.Intracomm, "MPI.COMM_WORLD or a part of it")


def broadcast(comm: MPI.Intracomm, value: Any, root: int = 0) -> Any:
    """Return the `value` of the rank `root`, whatever its size."""
    return value if comm.size == 1 else pkl5.Intracomm(comm).bcast(value, root)


def gather(comm: MPI.Intracomm, value: Any) -> list[Any]:
    """Return the `value` of every rank, whatever their size."""
    return [value] if comm.size == 1 else pkl5.Intracomm(comm).allgather(value)


def concatenate(comm: MPI.Intracomm, mine: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    """Return the numbers of all ranks in one flat array. `counts` has how many each rank gives."""
    everything = np.empty(sum(counts), mine.dtype)
    if everything.size <= _PIECE:
        comm.Allgatherv(mine, (everything, counts))
        return everything
    parts = np.split(everything, np.cumsum(counts)[:-1])
    parts[comm.rank][:] = mine.ravel()
    for rank, part in enumerate(parts):
        for piece in _pieces(part):
            comm.Bcast(piece, root=rank)
    return everything


def add_up(comm: MPI.Intracomm, array: np.ndarray) -> None:
    """Replace a contiguous array of any size by its sum over the ranks."""
    for piece in _pieces(array):
        comm.Allreduce(MPI.IN_PLACE, piece)


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    flat = np.frombuffer(array.data, array.dtype)  # unlike `reshape`, this never copies
    return [flat[start : start + _PIECE] for start in range(0, flat.size, _PIECE)]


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
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):  # a closed pipe
            stream.flush()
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
        broadcast(comm, _portable(failure, first), first)
        raise failure
    raise broadcast(comm, None, first)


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
    first = broadcast(comm, arguments)
    with together(comm):
        for difference in differences("", first, arguments, ("on rank 0", f"on rank {comm.rank}")):
            raise ValueError(
                f"The ranks disagree: {difference}. Pass the same on every rank, and seed any "
                "random numbers of your own; or pass comm=MPI.COMM_SELF for independent runs."
            )
