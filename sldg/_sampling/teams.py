"""Sharing the samples out among teams of MPI ranks."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mpi4py import MPI

from sldg._checks.findings import Findings
from sldg._engines.contract import Engine
from sldg._marching.fallbacks import Fallbacks
from sldg._marching.footprint import fits_the_stack, footprint
from sldg._marching.replays import Replays
from sldg._marching.runner import Runner
from sldg._support import checks, memory, native, parallel

# A batch is large enough to spread Python's cost, and small enough to stay in the cache and to
# finish in seconds. One group of lanes is the least.
_BATCH_SAMPLES = 512
_BATCH_VALUES = 1 << 17
_BATCH_RESULTS = 1 << 21
_BATCH_UNKNOWN_STEPS = {"batched": 1 << 29, "assembled": 1 << 20}


class Teams:
    """The ranks of `comm`, in teams that each work on one batch at a time."""

    def __init__(self, comm: MPI.Intracomm, team: MPI.Intracomm) -> None:
        self.comm, self.team = comm, team
        self.count, self.number = comm.size // team.size, comm.rank // team.size
        self.leads = team.rank == 0
        self.fallbacks = Fallbacks(comm)

    def plan(
        self,
        runners: Sequence[Runner],
        samples: int,
        observing: Counter[str],
        speaking: int | None = None,
    ) -> int:
        """Check that the runners can run and fit in memory, and return the lanes to use.

        Only the first so many that are `speaking` give warnings, by default all.
        """
        room, ranks = memory.available(self.comm), self.team.size
        names = [runner.engine_name(ranks) for runner in runners]

        def needs(lanes: int) -> Counter[str]:
            parts = (
                footprint(i.scheme, name, lanes, ranks)
                for i, name in zip(runners, names, strict=True)
            )
            return sum(parts, observing)

        with parallel.together(self.comm):
            if "batched" in names and ranks > 1:
                raise ValueError(
                    f"The batched engine cannot split a mesh, got ranks_per_sample={ranks}. "
                    "Use ranks_per_sample=1, or engine='assembled' or 'auto'."
                )
            memory.require(needs(1), room)
            for runner in runners:
                runner.check(speak=self.comm.rank == 0 and runner in runners[:speaking])
            lanes = native.vector_lanes()
        lanes = int(self.comm.allreduce(lanes, op=MPI.MIN))  # the nodes' CPUs may differ
        if not all(fits_the_stack(runner.scheme, lanes) for runner in runners):
            return 1
        is_wide = (
            "assembled" not in names and samples > self.count and needs(lanes).total() < room / 2
        )
        return lanes if is_wide else 1

    def engines(self, runners: Sequence[Runner], lanes: int) -> list[Engine]:
        """Return this team's engine for each runner."""
        with parallel.together(self.comm):
            return [self.fallbacks.watch(r.engine(self.team, lanes)) for r in runners]

    def dismiss_forced_roughness(
        self, runners: Sequence[Runner], seed: int, findings: Sequence[Findings]
    ) -> bool:
        """Let every team replay each runner's roughest sample, and tell if that cleared any."""
        with parallel.together(self.comm):
            cleared = [
                Replays(runner, seed, self.team).dismiss_forced_roughness(own)
                for runner, own in zip(runners, findings, strict=True)
            ]
        return any(cleared)

    def rounds(self, samples: range, size: int, lanes: int) -> Iterator[tuple[range, range]]:
        """Yield consecutive runs of `samples`, each with this team's part of at most `size`."""
        groups = -(-len(samples) // lanes)
        count = -(-groups // (self.count * size // lanes))
        for i in range(count):
            first, last = (groups * j // count for j in (i, i + 1))
            start, stop = (
                first - (first - last) * j // self.count for j in (self.number, self.number + 1)
            )
            yield samples[first * lanes : last * lanes], samples[start * lanes : stop * lanes]


@contextmanager
def form_teams(comm: MPI.Intracomm, ranks_per_sample: int) -> Iterator[Teams]:
    """Split `comm` into teams of consecutive ranks for the length of the block."""
    with parallel.together(comm):
        size = checks.integer("ranks_per_sample", ranks_per_sample, 1)
        if comm.size % size:
            divisors = [n for n in range(1, comm.size + 1) if comm.size % n == 0]
            raise ValueError(
                f"ranks_per_sample must divide the {comm.size} ranks, got {size}. "
                f"Use one of {divisors}, or start a multiple of {size} ranks."
            )
    parallel.require_same(comm, ranks_per_sample=size)
    team = MPI.Intracomm(comm.Split(comm.rank // size, comm.rank))
    try:
        yield Teams(comm, team)
    finally:
        team.Free()


def batch_size(runners: Sequence[Runner], engines: Sequence[Engine], observed: int) -> int:
    """Return how many samples, of `observed` values each, a team takes at once: whole groups."""
    schemes = [runner.scheme for runner in runners]
    values = sum(scheme.size + scheme.noises.modes + scheme.normals for scheme in schemes)
    work = sum(
        scheme.work / _BATCH_UNKNOWN_STEPS[engine.name]
        for scheme, engine in zip(schemes, engines, strict=True)
    )
    lanes = engines[0].lanes
    most = min(_BATCH_SAMPLES, _BATCH_VALUES / values, _BATCH_RESULTS / (observed + 1), 1 / work)
    return max(int(most) // lanes, 1) * lanes
