"""Refusing a run that cannot fit, before it is killed for it."""

import functools
import resource
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import psutil


@functools.cache
def _node_memory() -> int:
    """Return the bytes of this machine, or fewer if a container or batch system limits them."""
    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (Path(group), *Path(group).parents):
                    with suppress(OSError, ValueError):
                        limits.append(
                            int(Path(f"/sys/fs/cgroup/{controllers}{folder}", name).read_text())
                        )
    return int(min(limits))


def available(comm: MPI.Intracomm) -> float:
    """Return the bytes that each rank of `comm` can count on. This is collective."""
    sharing = comm.allgather(MPI.Get_processor_name()).count(MPI.Get_processor_name())
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    mine = min(_node_memory() / sharing, float("inf") if limit == resource.RLIM_INFINITY else limit)
    return float(comm.allreduce(mine, op=MPI.MIN))


def require(needs: Mapping[str, float], room: float) -> None:
    """Refuse `needs`, in bytes by purpose, that exceed `room`. They are estimates from below."""
    if (total := sum(needs.values())) > room:
        largest = max(needs, key=lambda purpose: needs[purpose])
        raise ValueError(
            f"The run cannot fit in memory: it needs at least {total / 1e9:,.1f} GB a rank and has "
            f"{room / 1e9:,.1f} GB. The largest part, {needs[largest] / 1e9:,.1f} GB, is for "
            f"{largest}. Reduce that, or run fewer ranks on each node."
        )
