"""The loop over batches that ensembles, studies and multilevel estimates share."""

import abc
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sldg._checks.findings import Findings, warn_of
from sldg._kernels.frames import Frames
from sldg._marching.marching import Batch, march, raise_first_failure
from sldg._marching.runner import Runner
from sldg._marching.starting import fixed_normals
from sldg._noise.brownian import Draws
from sldg._sampling.teams import Teams, batch_size
from sldg._support import parallel
from sldg._support.arrays import Flags, Floats, Ints
from sldg._support.errors import SolverError
from sldg._support.progress import progress_bar


class Observer(abc.ABC):
    """Turns the frames of each batch into an array of shape `shape` for each sample."""

    runners: Sequence[Runner]
    shape: tuple[int, ...]

    @abc.abstractmethod
    def wanted(self, level: int) -> Callable[[Ints], Flags]:
        """Return the test for the time levels to observe, for one of the runners."""

    @abc.abstractmethod
    def prepare(self, lanes: int) -> None:
        """Compile what `observe` needs."""

    @abc.abstractmethod
    def observe(self, batches: Sequence[Batch], frames: Iterator[list[Frames]]) -> Floats:
        """Consume all `frames` and return shape (groups × lanes, *shape), NaN after a failure."""

    def footprint(self, samples: int) -> Counter[str]:
        """Return the bytes that observing needs on each rank, by purpose."""
        return Counter(
            {f"the results of {samples:,} samples": 8 * samples * int(np.prod(self.shape))}
        )


class Sampler:
    """Runs samples of the observer's runners on shared noise paths."""

    def __init__(
        self,
        teams: Teams,
        observer: Observer,
        lanes: int,
        keep_going: bool = False,
        is_watched: bool = True,
    ) -> None:
        """With `keep_going`, a failed sample is reported rather than raised.

        If it `is_watched`, a run ends with a warning of its `findings`, and later runs stay silent.
        """
        self.findings, self._is_watched = [Findings() for _ in observer.runners], is_watched
        self._teams, self._observer, self._keep_going = teams, observer, keep_going
        self.engines = teams.engines(observer.runners, lanes)
        self._lanes, self._size = (
            lanes,
            batch_size(observer.runners, self.engines, math.prod(observer.shape)),
        )
        with parallel.together(teams.comm):
            if teams.leads:
                observer.prepare(lanes)
            self._batches = [
                Batch(runner.scheme, engine, observer.wanted(i))
                for i, (runner, engine) in enumerate(
                    zip(observer.runners, self.engines, strict=True)
                )
            ]

    def run(
        self, seed: int, samples: range, before: int = 0
    ) -> Iterator[tuple[Floats, list[SolverError]]]:
        """Yield the values and failures of consecutive runs of `samples`, on every rank.

        The values hold until the next come. The progress bar counts `before` samples as done.
        """
        teams = self._teams
        with progress_bar(before + len(samples), before, "samples", teams.comm) as show:
            for run, mine in teams.rounds(samples, self._size, self._lanes):
                values, failures = np.zeros((len(run), *self._observer.shape)), []
                findings = []
                done = before + run.start - samples.start
                with parallel.together(teams.comm):
                    if mine:
                        frames = self._start(
                            seed,
                            mine,
                            lambda share, done=done, run=run: show(done + share * len(run)),
                        )
                        if teams.leads:
                            with np.errstate(over="ignore", invalid="ignore"):
                                seen = self._observer.observe(self._batches, frames)
                            if teams.comm.size == 1:
                                values = np.ascontiguousarray(seen[: len(mine)])
                            else:
                                values[mine.start - run.start :][: len(mine)] = seen[: len(mine)]
                            failures = [f for batch in self._batches for f in batch.failures]
                            findings = [batch.watch.findings for batch in self._batches]
                        for _ in frames:  # the other ranks of the team only take the steps
                            pass
                teams.fallbacks.share()
                parallel.add_up(teams.comm, values)
                for of_a_team in parallel.gather(teams.comm, findings):
                    for own, found in zip(self.findings, of_a_team, strict=False):
                        own.add(found)
                if self._keep_going:
                    failures = [f for some in parallel.gather(teams.comm, failures) for f in some]
                    failures.sort(key=lambda f: (f.sample, f.time))
                yield values, failures
        if self._is_watched:
            runners = self._observer.runners
            teams.dismiss_forced_roughness(runners, seed, self.findings)
            names = runners[0].scheme.signature.names
            self._is_watched = not any(any(its.messages(names, seed)) for its in self.findings)
            with parallel.together(teams.comm):
                if teams.comm.rank == 0:
                    warn_of(self.findings, names, seed)
            self.review()

    def review(self) -> None:
        """Let each runner judge its step on the samples that ended last. This is collective."""
        with parallel.together(self._teams.comm):
            for runner, batch in zip(self._observer.runners, self._batches, strict=True):
                runner.review(batch)

    def _start(
        self, seed: int, samples: range, show: Callable[..., None]
    ) -> Iterator[list[Frames]]:
        draws = Draws.of(seed, samples, self._lanes)
        normals = fixed_normals(draws, [batch.scheme for batch in self._batches])
        for batch, xi in zip(self._batches, normals, strict=True):
            batch.start(draws, len(samples), xi)
        return self._frames(show)

    def _frames(self, show: Callable[[float], None]) -> Iterator[list[Frames]]:
        finest = self._batches[-1]
        for frames in march(self._batches):
            if not self._keep_going:
                raise_first_failure(self._batches)
            show(finest.level / max(finest.scheme.times.steps, 1))
            yield frames
