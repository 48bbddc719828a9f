"""The loop over batches that ensembles and studies share."""

import abc
from collections.abc import Callable, Iterator, Sequence

from mpi4py import MPI

import numpy as np

from sldg._integrators.base import Integrator
from sldg._integrators.marching import Batch, Flags, Frames, march, raise_first_failure
from sldg._model.brownian import LARGEST_SEED, Draws
from sldg._sampling.teams import Teams, batch_size
from sldg._support import checks, parallel
from sldg._support.arrays import Floats, Ints


class Observer(abc.ABC):
    """Turns the frames of each batch into an array of shape `shape` for each sample."""

    shape: tuple[int, ...]

    @abc.abstractmethod
    def wanted(self, level: int) -> Callable[[Ints], Flags]:
        """Return the test for the time levels to observe, for one of the integrators."""

    @abc.abstractmethod
    def prepare(self, lanes: int) -> None:
        """Compile what `observe` needs."""

    @abc.abstractmethod
    def observe(self, batches: Sequence[Batch], frames: Iterator[list[Frames]]) -> Floats:
        """Consume all `frames` and return shape (groups × lanes, *shape)."""


def sample_range(samples: int, seed: int) -> tuple[range, int]:
    """Check the two arguments that every Monte Carlo run has."""
    return range(checks.integer("samples", samples, 1)), checks.integer(
        "seed", seed, 0, LARGEST_SEED
    )


class Sampler:
    """Runs samples of `integrators` on shared noise paths, and collects what `observer` sees."""

    def __init__(
        self, teams: Teams, integrators: Sequence[Integrator], observer: Observer, samples: int
    ) -> None:
        self._teams, self._observer = teams, observer
        self.engines = teams.engines(integrators, samples)
        self._lanes, self._size = self.engines[0].lanes, batch_size(integrators, self.engines)
        with parallel.together(teams.comm):
            if teams.leads:
                observer.prepare(self._lanes)
        self._batches = [
            Batch(integrator._scheme, engine, observer.wanted(i))
            for i, (integrator, engine) in enumerate(zip(integrators, self.engines, strict=True))
        ]

    def run(self, seed: int, samples: range) -> Floats:
        """Return shape (samples, *observer.shape), on every rank."""
        teams = self._teams
        values = np.zeros((len(samples), *self._observer.shape))
        for _, mine in teams.rounds(samples, self._size, self._lanes):
            with parallel.together(teams.comm):
                if mine:
                    self._run_batch(seed, mine, values[mine.start - samples.start :][: len(mine)])
        teams.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def _run_batch(self, seed: int, samples: range, out: Floats) -> None:
        draws = Draws.of(seed, samples, self._lanes)
        for batch in self._batches:
            batch.start(draws, len(samples))
        if self._teams.leads:
            with np.errstate(over="ignore", invalid="ignore"):
                out[...] = self._observer.observe(self._batches, self._frames())[: len(samples)]
        else:
            for _ in self._frames():
                pass

    def _frames(self) -> Iterator[list[Frames]]:
        for frames in march(self._batches):
            raise_first_failure(self._batches)
            yield frames
