"""Telling the user of steps that the batched engine hands to the assembled one."""

from collections.abc import Iterator

from mpi4py import MPI

from sldg._engines.batched.engine import BatchedEngine
from sldg._engines.contract import Engine, Segment
from sldg._support import parallel
from sldg._support.errors import FallbackWarning, warn


class Fallbacks:
    """The one warning of a run on the ranks `comm`, which rank 0 gives as soon as it knows.

    A filter may turn it into an error, so a watched engine must run inside `parallel.together`.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._first: tuple[int, float] | None = None  # the step and its time
        self._is_watching = False

    def watch(self, engine: Engine) -> Engine:
        """Have `engine` tell this run of its fallbacks from now on, and return it."""
        if isinstance(engine, BatchedEngine):
            engine.on_fallback, self._is_watching = self._notice, True
        return engine

    def _notice(self, step: Segment) -> None:
        self._learn((step.first + 1, float(step.t[1])))

    def _learn(self, first: tuple[int, float]) -> None:
        is_new, self._first = self._first is None, self._first or first
        if is_new and self._comm.rank == 0:
            where = f"step {first[0]:,} (t = {first[1]:.6g})" if first[1] else "the steady solve"
            remedy = "Take more steps" if first[1] else "Give a nearer guess"
            warn(
                f"The batched iteration did not converge in {where} of a sample, so the assembled "
                "engine took that step. Any further ones go unreported. The results are as "
                f"accurate, but such steps are slow. {remedy}, or use engine='assembled' if the "
                "run stays slow.",
                FallbackWarning,
            )

    def share(self) -> None:
        """Let rank 0 learn of the fallbacks on other ranks. This is collective."""
        if self._is_watching and (seen := list(filter(None, self._comm.allgather(self._first)))):
            with parallel.together(self._comm):
                self._learn(min(seen))

    def in_step[T](self, run: Iterator[T]) -> Iterator[T]:
        """Yield from a `run` that all ranks take alike, and raise on all what it raises on one."""
        while True:
            with parallel.together(self._comm if self._is_watching else MPI.COMM_SELF):
                item = next(run, None)
            if item is None:
                return
            yield item
