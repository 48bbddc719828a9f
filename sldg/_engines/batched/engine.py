"""The batched engine: its kernels, and the calls into their time loop."""

import functools
import weakref
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._engines.batched.choice import with_own_factors
from sldg._engines.batched.stepper import Stepper
from sldg._engines.contract import NOT_FINITE, Engine, Failure, Segment, describe_solvers
from sldg._support import native
from sldg._support.arrays import Floats, Ints, as_aligned


class BatchedEngine:
    """Advances groups of `lanes` samples.

    A step whose iteration does not converge is taken again, for that sample alone: with its own
    factorisation if it had none, and then by the serial engine that `fallback` returns.
    """

    name = "batched"

    def __init__(self, scheme: Scheme, lanes: int, fallback: Callable[[], Engine]) -> None:
        self.lanes = lanes
        self.fallbacks = 0
        self.on_fallback: Callable[[Segment], None] = lambda _: None
        """A callback for each step that the serial engine has taken."""
        self._fallback = fallback
        self._scheme, self._stepper = scheme, Stepper(scheme, lanes)
        self._library = self._stepper.library

    @property
    def solver(self) -> str:
        """How the implicit part is solved."""
        return describe_solvers(self._scheme, list(map(str, self._stepper.strategies)))

    @property
    def iterations(self) -> int:
        """The iterations so far, each on one group."""
        return sum(int(iteration.c.count) for iteration in self._stepper.iterations)

    def advance(self, u: Floats, segment: Segment, slots: Ints, snapshots: Floats) -> list[Failure]:
        """Take `u` through `segment`, as `Engine.advance` describes."""
        sizes, which = np.unique(segment.k, return_inverse=True)
        strategies = self._stepper.strategies
        solvers = np.array([[s.solver(k).address for s in strategies] for k in sizes], np.uintp)
        job = native.Struct(
            "job",
            groups=len(u),
            steps=segment.k.size,
            variant=self._scheme.step.scheduled(segment.first, segment.k.size),
            draw=segment.draw,
            t=segment.t,
            k=segment.k,
            solvers=solvers[which],
            xi=segment.xi,
            B=segment.brownian,
            shifts=segment.shifts,
            alive=segment.alive,
            u=u,
            slot=slots,
            snapshots=snapshots,
            tallies=segment.tallies,
        )
        failures = []
        while self._library.advance(self._stepper.struct.c, job.c):
            group, step = job.c.group, job.c.step
            for lane in range(self.lanes):
                field = u[group, None, ..., lane, None]
                single = segment.single(group, lane, step)
                single = replace(single, draw=single.draw * self.lanes + lane)
                if failure := self._rescue(job.c.status[lane], field, single):
                    failures.append(failure._replace(position=group * self.lanes + lane))
                    segment.alive[group, lane], field[...] = False, np.nan
            if slots[step] >= 0:
                snapshots[slots[step], group] = u[group]
            job.c.step += 1
        return failures

    def _rescue(self, status: int, u: Floats, step: Segment) -> Failure | None:
        """Finish one sample's step if that is needed and possible, or else return the failure."""
        if status == self._library.NOT_FINITE:
            return Failure(NOT_FINITE, 0, step.first, u[0, ..., 0].copy())
        if status == self._library.NOT_CONVERGED:
            if self._second_try is not None:
                return self._try_again(self._second_try, u, step)
            if failures := self._fallback().advance(u, step, np.array([-1]), np.empty(0)):
                return failures[0]
            self._count_fallback(step)
        return None

    def _count_fallback(self, step: Segment) -> None:
        self.fallbacks += 1
        self.on_fallback(step)

    @functools.cached_property
    def _second_try(self) -> "BatchedEngine | None":
        if (scheme := with_own_factors(self._scheme)) is None:
            return None
        engine = BatchedEngine(scheme, 1, self._fallback)
        me = weakref.proxy(self)  # without a cycle, the memory of both is freed at once
        engine.on_fallback = lambda step: me._count_fallback(step)
        return engine

    def _try_again(self, engine: "BatchedEngine", u: Floats, step: Segment) -> Failure | None:
        """Let `engine` take one sample's step, on copies that lie together in memory."""
        field, tallies, xi, B, shifts = map(
            as_aligned, (u, step.tallies, step.xi, step.brownian, step.shifts)
        )
        tallies[...] = 0  # the failed try has left its own
        alone = replace(step, tallies=tallies, xi=xi, brownian=B, shifts=shifts)
        failures = engine.advance(field, alone, np.array([-1]), np.empty(0))
        u[...], step.tallies[...] = field, tallies
        return failures[0] if failures else None
