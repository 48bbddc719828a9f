"""The assembled engine: one sample at a time, on a mesh distributed by MPI."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sldg._discretisation.implicit import MIRRORED
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.step import Stage
from sldg._discretisation.terms import Terms
from sldg._engines.assembled.mesh_operators import MeshOperators
from sldg._engines.assembled.operators import Operators
from sldg._engines.assembled.points import Instant
from sldg._engines.assembled.solvers import LinearSolver, NewtonSolver, warn_of_unused_options
from sldg._engines.assembled.system import System
from sldg._engines.assembled.weak import WeakForm
from sldg._engines.contract import NOT_FINITE, Failure, Segment, describe_solvers
from sldg._geometry.simplex_space import SimplexSpace
from sldg._kernels.limiter import Limiter
from sldg._support import parallel
from sldg._support.arrays import Floats, Ints, aligned


class AssembledEngine:
    """Runs any scheme. All calls are collective over `comm`."""

    name = "assembled"
    lanes = 1

    def __init__(self, scheme: Scheme, comm: MPI.Intracomm, options: Mapping[str, Any]) -> None:
        self._scheme = scheme
        turned = [part.turned for part in scheme.step.implicit]
        kind = MeshOperators if isinstance(scheme.space, SimplexSpace) else Operators
        self.operators = operators = kind(scheme.space, comm, turned)
        step = scheme.step

        def form(stage: Stage, terms: tuple[Terms, ...]) -> WeakForm:
            rule, held = scheme.rule_of(stage), step.held_in(stage)
            return WeakForm(scheme, operators, rule, dict(enumerate(terms)), held)

        self._forms = {stage: form(stage, stage.terms) for stage in step.all_stages}
        self._sources = {s: form(s, s.sources) for s in step.all_stages if s.sources}
        with parallel.together(comm):
            self._limiter = Limiter(scheme, 1) if scheme.limits else None
        systems = [System(scheme, operators, block) for block in scheme.step.blocks]
        self.solvers = [
            (LinearSolver if system.is_linear else NewtonSolver)(system, options)
            for system in systems
        ]
        self._vectors = [(system.vector(), system.vector()) for system in systems]
        by_rank = parallel.gather(operators.comm, operators.cells)
        self._all_cells = np.concatenate(by_rank)
        self._counts = [cells.size * scheme.space.shape[1] for cells in by_rank]

    @property
    def solver(self) -> str:
        """How the implicit part is solved."""
        by_component = {c: s.description for s in self.solvers for c in s.system.block.components}
        return describe_solvers(self._scheme, [by_component[c] for c in sorted(by_component)])

    def advance(self, u: Floats, segment: Segment, slots: Ints, snapshots: Floats) -> list[Failure]:
        """Take `u` through `segment`, as `Engine.advance` describes."""
        failures = []
        for sample in range(len(u)):
            field = self._own_part(u[sample, ..., 0])
            if segment.first == 0:
                for solver in self.solvers:
                    solver.forget()  # so that a sample does not depend on the one before
            for step, slot in enumerate(slots):
                if segment.alive[sample, 0]:
                    outcome = self._step(field, segment.single(sample, 0, step))
                    if isinstance(outcome, str):
                        before = self._gather(field)
                        failures.append(Failure(outcome, sample, segment.first + step, before))
                        segment.alive[sample], field[...] = False, np.nan
                    else:
                        field = outcome
                if slot >= 0:
                    snapshots[slot, sample, ..., 0] = self._gather(field)
            u[sample, ..., 0] = self._gather(field)
        warn_of_unused_options(self.solvers)
        return failures

    def _step(self, u: Floats, step: Segment) -> Floats | str:
        """Return the field after one step, or why there is none."""
        (before, after), k = step.brownian[:, 0, :, 0], float(step.k[0])
        start = Instant(
            float(step.t[0]),
            k,
            step.xi[0, :, 0],
            before,
            after - before,
            step.shifts[0, 0, :, 0],
            [u],
        )
        tallies, guess = aligned(*self._scheme.tallies), u
        for stage in self._scheme.step.stages_from(step.first):
            form = self._forms[stage]
            moments = form.moments(start)
            if not self.operators.comm.allreduce(bool(np.isfinite(moments).all()), op=MPI.LAND):
                return NOT_FINITE
            field = guess.copy() if stage.solves else moments / self.operators.mass
            fields = [field, field, field if stage.mirror is None else start.fields[stage.mirror]]
            end = replace(start, t=float(step.t[1]), B=after, fields=fields, when=stage.when)
            if stage.solves and (cause := self._solve(end, moments)):
                return cause
            if self._scheme.tallies_walls:
                entered = form.entering(start)
                for solver in self.solvers if stage.solves else ():
                    entered[solver.system.block.components] += solver.system.entering()
                tallies[:, 2:] -= stage.weight * entered
            if stage.solves:
                guess = field
                field = field if stage.mirror is None else 2 * field - fields[MIRRORED]
                field = self._limited(
                    stage, start, field, tallies if stage.weight else None, step.draw
                )
            start.fields.append(field)
        step.tallies[0, 0, ..., 0] = tallies
        return start.fields[-1]

    def _limited(
        self, stage: Stage, now: Instant, field: Floats, tallies: Floats | None, draw: int
    ) -> Floats:
        if self._limiter is None:
            return field
        whole, sources, xi = self._gather(field), None, np.ascontiguousarray(now.xi)
        if stage.sources and self._limiter.strays(whole, xi, draw):
            sources = self._gather(self._sources[stage].moments(now) / self.operators.mass)
        self._limiter(whole, sources, tallies, xi, draw)
        return self._own_part(whole)

    def _own_part(self, whole: Floats) -> Floats:
        field = np.empty((len(whole), self.operators.mass.size))
        field[:, self.operators.dofs] = whole[:, self.operators.cells]
        return field

    def _solve(self, now: Instant, moments: Floats) -> str | None:
        """Turn field 0 from a first guess into the solution, or return why that failed."""
        for solver, (rhs, u) in zip(self.solvers, self._vectors, strict=True):
            if solver.system.pose(now, moments, rhs, u):
                solver.forget()
            if not math.isfinite(rhs.norm(PETSc.NormType.NORM_1)):
                return NOT_FINITE
            if cause := solver.solve(rhs, u, now.k):
                return cause
            solver.system.store(u)
        return None

    def _gather(self, field: Floats) -> Floats:
        whole, operators = np.empty(self._scheme.shape), self.operators
        for mine, out in zip(field, whole, strict=True):
            received = parallel.concatenate(operators.comm, mine[operators.dofs], self._counts)
            out[self._all_cells] = received.reshape(out.shape)
        return whole
