"""Make and drop `sys.argv[1]` integrators, collecting garbage on rank 0 alone."""

import gc
import sys

from mpi4py import MPI

import psutil
from helpers import euler

import sldg

comm, count = MPI.COMM_WORLD, int(sys.argv[1])


def usage():
    """Return the memory, and the highest handle of new communicators, which a leak raises."""
    gc.collect()
    probes = [comm.Dup() for _ in range(64)]
    handle = max(probe.py2f() & 0xFFFFF for probe in probes)
    for probe in probes:
        probe.Free()
    return psutil.Process().memory_info().rss, handle


if comm.rank:
    gc.disable()
kept = None
for i in range(count):
    if i == count // 4:
        before = usage()
    integrator = euler(
        sldg.examples.Heat1D(b=1 - 1 / (i + 2) if sys.argv[2] == "batched" else 1),
        4 + i % 5,
        steps=1,
        engine=sys.argv[2],
    )
    path = integrator.solve()
    sldg.run_ensemble(integrator, 2)
    if comm.rank == 0:
        if i % 7 == 0:
            kept = integrator  # so the ranks let go of it at different times
        if i % 50 == 0:
            gc.collect()
after = usage()
# Without its collector, a rank keeps the reference cycles of UFL, but must keep no communicator.
assert comm.rank or after[0] - before[0] < (12e6 if sys.argv[2] == "batched" else 25e6), (
    before,
    after,
)
assert after[1] - before[1] < 40, (before, after)
print("flat", before, after)
