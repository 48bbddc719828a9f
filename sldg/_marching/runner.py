"""An integrator as the inner layers see it: a scheme, its checks, and the engines that run it."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from sldg._checks import diagnostics, preflight
from sldg._checks.coupled import is_coupled
from sldg._discretisation.method import Method
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._engines.assembled.pool import EnginePool
from sldg._engines.batched.choice import has_a_solver
from sldg._engines.batched.engine import BatchedEngine
from sldg._engines.contract import Engine
from sldg._marching import settings
from sldg._marching.marching import Batch
from sldg._marching.trials import drawn_values, fastest_start
from sldg._planning.planning import planned
from sldg._planning.probes import start_of
from sldg._planning.storage import as_rates
from sldg._problem.equation import Equation
from sldg._support import parallel


@dataclass(eq=False, repr=False)
class Runner:
    """Engines are built when they are first needed, and are not copied or pickled."""

    title: str
    """The name of the user's integrator."""
    label: str
    """The name of the user's problem."""
    method: Method
    equation: Equation
    scheme: Scheme
    requested_engine: str
    petsc_options: Mapping[str, Any]

    def __post_init__(self) -> None:
        self._assembled = EnginePool(self.scheme, self.petsc_options)
        self._batched: dict[int, BatchedEngine] = {}
        self._is_checked = self._awaits_review = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def __repr__(self) -> str:
        space, times = self.scheme.space, self.scheme.times
        steps = f"{times.steps} steps to t = {times.final_time:g}, " * bool(times.steps)
        return (
            f"<{self.title} of {self.label}: degree {space.degree} on {space.label}, "
            f"{steps}{self.engine_name(1)} engine>"
        )

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """What determines the numbers, as JSON values."""
        described = settings.describe(self.scheme, self.equation)
        return {"label": self.label, "method": self.method.name, **described}

    def refined(self, cells: bool = True, starts_alike: bool = False) -> "Runner":
        """Return the runner with every step halved, and unless told otherwise every cell.

        If it `starts_alike`, finer cells do not make it damp the first step of a continued run.
        """
        scheme = self.scheme
        finer = replace(
            scheme,
            times=scheme.times.halved(),
            refines_a_continuation=starts_alike and scheme.is_continuation,
        )
        if cells:
            space = scheme.space.halved()
            noises, fields = scheme.noises.on(space.grid), scheme.fields.on(space.grid)
            finer = replace(finer, space=space, noises=noises, fields=fields)
        return replace(self, scheme=planned(finer, self.method, self.equation))

    @functools.cached_property
    def with_wall_tallies(self) -> "Runner":
        """This runner, with engines that tally what passes through the walls."""
        if self.scheme.tallies_walls:
            return self
        step = self.scheme.step
        if step.wanted is not None:  # what passes a wall follows from a solve within the step
            step = replace(step, wanted=step.wanted | step.algebraic - step.fixed)
        runner = replace(self, scheme=replace(self.scheme, step=step, tallies_walls=True))
        runner._is_checked, runner._awaits_review = self._is_checked, self._awaits_review
        return runner

    def check(self, speak: bool) -> None:
        """Make the checks before a run, and warn if `speak`. Costly ones are made only once."""
        self.scheme.noises.require_unchanged()
        self.scheme.fields.require_unchanged()
        if self._is_checked:
            return
        state = start_of(self.scheme)
        preflight.refuse_mistakes(state, self.equation)
        if speak:
            rates = as_rates(self.equation, self.scheme)
            state = fastest_start(self.scheme, rates, self._assembled.serial)
            is_too_long = preflight.warn_of_known_faults(state, self.equation, self.method)
            is_crossed = is_coupled(self.equation) and not self.scheme.is_steady
            self._awaits_review = (is_crossed or bool(self.equation.algebraic)) and not is_too_long
            diagnostics.warn_of_growing_round_off(
                self.scheme, self.engine_name(1), self.petsc_options
            )
        self._is_checked = True

    def review(self, batch: Batch) -> None:
        """Judge a coupled system again, on the largest sample of a batch that has ended.

        That is done once, and only where `check` has spoken.
        """
        has_run = batch.level or self.scheme.is_steady
        if not self._awaits_review or not has_run or not batch.alive.any():
            return
        sizes = np.where(batch.alive, np.abs(batch.u).max(axis=(1, 2, 3)), -1)
        group, lane = np.unravel_index(sizes.argmax(), sizes.shape)
        t, u = self.scheme.times.time(batch.level), batch.u[group, ..., lane]
        state = Snapshot(
            self.scheme, u, drawn=drawn_values(self.scheme, t, batch.xi[group, :, lane])
        )
        preflight.warn_at_the_end(state, self.equation, self.method)
        self._awaits_review = False

    def engine_name(self, ranks: int) -> str:
        """Return which engine runs a sample that `ranks` share."""
        if self.requested_engine != "auto":
            return self.requested_engine
        is_batched = ranks == 1 and not self.petsc_options and has_a_solver(self.scheme)
        return "batched" if is_batched else "assembled"

    def engine(self, comm: MPI.Intracomm, lanes: int) -> Engine:
        """Return the engine for the ranks `comm` that share a sample. This is collective."""
        if self.engine_name(comm.size) == "assembled":
            return self._assembled.on(comm)
        with parallel.together(comm):
            if lanes not in self._batched:
                self._batched[lanes] = BatchedEngine(self.scheme, lanes, self._assembled.serial)
        return self._batched[lanes]
