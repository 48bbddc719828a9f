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
from sldg._support.errors import UNBALANCED_ALGEBRA

type _Task = Callable[[Engine, Floats, Segment], list[Failure]]


def _take_step(engine: Engine, u: Floats, step: Segment) -> list[Failure]:
    return engine.advance(u, step, np.array([-1]), np.empty(0))


def _constrain(engine: Engine, u: Floats, step: Segment) -> list[Failure]:
    return engine.constrain(u, step)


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
        constraints = self._stepper.constraints.solvers if self._stepper.constraints else {}
        solvers = constraints | self._stepper.solves.solvers
        return describe_solvers(self._scheme, {c: str(its) for c, its in solvers.items()})

    @property
    def iterations(self) -> int:
        """The iterations so far, each on one group."""
        return sum(int(iteration.c.count) for iteration in self._stepper.iterations)

    def advance(self, u: Floats, segment: Segment, slots: Ints, snapshots: Floats) -> list[Failure]:
        """Take `u` through `segment`, as `Engine.advance` describes."""
        sizes, which = np.unique(segment.k, return_inverse=True)
        solvers = np.array(list(map(self._stepper.solves.addresses, sizes)), np.uintp)
        job = self._job(u, segment)
        job.set(solvers=solvers[which], slot=slots, snapshots=snapshots)
        failures = []
        while self._library.advance(self._stepper.struct.c, job.c):
            failures += self._rescue_group(job, u, segment, _take_step)
            if (slot := slots[job.c.step]) >= 0:
                snapshots[slot, job.c.group] = u[job.c.group]
            job.c.step += 1
        return failures

    def constrain(self, u: Floats, segment: Segment) -> list[Failure]:
        """Solve the algebraic equations, as `Engine.constrain` describes."""
        job, failures = self._job(u, segment), []
        while self._library.constrain(self._stepper.struct.c, job.c):
            failures += self._rescue_group(job, u, segment, _constrain)
            job.c.group += 1
        return failures

    def _job(self, u: Floats, segment: Segment) -> native.Struct:
        return native.Struct(
            "job",
            groups=len(u),
            steps=segment.k.size,
            variant=self._scheme.step.scheduled(segment.first, segment.k.size),
            draw=segment.draw,
            t=segment.t,
            k=segment.k,
            xi=segment.xi,
            B=segment.brownian,
            shifts=segment.shifts,
            alive=segment.alive,
            u=u,
            tallies=segment.tallies,
        )

    def _rescue_group(
        self, job: native.Struct, u: Floats, segment: Segment, task: _Task
    ) -> list[Failure]:
        """Finish the `task` in each lane of the group at which a `job` has stopped."""
        group, failures = job.c.group, []
        for lane in range(self.lanes):
            field = u[group, None, ..., lane, None]
            single = segment.single(group, lane, job.c.step)
            single = replace(single, draw=single.draw * self.lanes + lane)
            if failure := self._rescue(job.c.status[lane], field, single, task):
                failures.append(failure._replace(position=group * self.lanes + lane))
                segment.alive[group, lane], field[...] = False, np.nan
        return failures

    def _rescue(self, status: int, u: Floats, step: Segment, task: _Task) -> Failure | None:
        """Finish one sample's step if that is needed and possible, or else return the failure."""
        if status == self._library.NOT_FINITE:
            return Failure(NOT_FINITE, 0, step.first, u[0, ..., 0].copy())
        if status == self._library.UNBALANCED:
            return Failure(UNBALANCED_ALGEBRA, 0, step.first)
        if status == self._library.NOT_CONVERGED:
            if self._second_try is not None:
                return self._try_again(self._second_try, u, step, task)
            if failures := task(self._fallback(), u, step):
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

    def _try_again(
        self, engine: "BatchedEngine", u: Floats, step: Segment, task: _Task
    ) -> Failure | None:
        """Let `engine` take one sample's step, on copies that lie together in memory."""
        field, tallies, xi, B, shifts = map(
            as_aligned, (u, step.tallies, step.xi, step.brownian, step.shifts)
        )
        tallies[...] = 0  # the failed try has left its own
        alone = replace(step, tallies=tallies, xi=xi, brownian=B, shifts=shifts)
        failures = task(engine, field, alone)
        u[...], step.tallies[...] = field, tallies
        return failures[0] if failures else None
