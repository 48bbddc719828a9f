"""Telling the user of steps that the batched engine handed to the assembled one."""

from mpi4py import MPI

from sldg._engines.batched.engine import BatchedEngine
from sldg._engines.contract import Engine
from sldg._support import parallel
from sldg._support.errors import FallbackWarning, warn


class Fallbacks:
    """The count for one run. Engines outlive runs, so it starts from their own counts."""

    def __init__(self) -> None:
        self._before: dict[BatchedEngine, int] = {}

    def watch(self, engine: Engine) -> Engine:
        """Count the fallbacks of `engine` from now on, and return it."""
        if isinstance(engine, BatchedEngine):
            self._before.setdefault(engine, engine.fallbacks)
        return engine

    def report(self, comm: MPI.Intracomm, same_samples: bool = False) -> None:
        """Warn on rank 0 of the total, if there is any. This is collective."""
        mine = sum(engine.fallbacks - before for engine, before in self._before.items())
        if count := comm.allreduce(mine, op=MPI.MAX if same_samples else MPI.SUM):
            with parallel.together(comm):  # a filter may turn the warning into an error
                if comm.rank == 0:
                    warn(
                        f"The batched iteration did not converge in {count:,} step"
                        f"{'s' * (count > 1)}, counted over all samples, so the assembled engine "
                        "took over. The results are as accurate, but such steps are slow. Take "
                        "more steps, or use engine='assembled' if most of them are affected.",
                        FallbackWarning,
                    )
