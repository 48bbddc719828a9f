"""The assembled engine: one sample at a time, on a mesh distributed by MPI."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sldg._discretisation.constraints import due_after, jumps_between_steps, moving_blocks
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
from sldg._support.errors import UNBALANCED_ALGEBRA

type _Solver = LinearSolver | NewtonSolver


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

        self._forms = {stage: form(stage, step.terms_of(stage.terms)) for stage in step.all_stages}
        self._sources = {s: form(s, s.sources) for s in step.all_stages if s.sources}
        with parallel.together(comm):
            self._limiter = Limiter(scheme, 1) if scheme.limits else None

        def solvers(of: Scheme) -> list[_Solver]:
            systems = (System(of, operators, block) for block in of.step.blocks)
            return [(LinearSolver if s.is_linear else NewtonSolver)(s, options) for s in systems]

        self.solvers = solvers(scheme)
        self._constraints = solvers(scheme.constraining) if scheme.constraints else []
        self._vectors = {
            solver: (solver.system.vector(), solver.system.vector())
            for solver in self.solvers + self._constraints
        }
        self._tallied = [solver.system for solver in self.solvers] + [
            System(scheme, operators, block)
            for block in step.all_blocks
            if scheme.tallies_walls and block not in step.blocks
        ]
        self._due = {
            stage: list(itertools.compress(self._constraints, due_after(scheme, stage)))
            for stage in step.all_stages
        }
        reopened = moving_blocks(scheme) if jumps_between_steps(scheme) else []
        self._opening = [solver for solver in self._constraints if solver.system.block in reopened]
        by_rank = parallel.gather(operators.comm, operators.cells)
        self._all_cells = np.concatenate(by_rank)
        self._counts = [cells.size * scheme.space.shape[1] for cells in by_rank]

    @property
    def solver(self) -> str:
        """How the implicit part is solved."""
        solvers = self._constraints + self.solvers
        by_component = {c: s.description for s in solvers for c in s.system.block.components}
        return describe_solvers(self._scheme, by_component)

    def constrain(self, u: Floats, segment: Segment) -> list[Failure]:
        """Solve the algebraic equations, as `Engine.constrain` describes."""
        failures, k = [], float(segment.k[0])
        for sample in np.flatnonzero(segment.alive).tolist():
            field, B = self._own_part(u[sample, ..., 0]), segment.brownian[0, sample, :, 0]
            xi, t = segment.xi[sample, :, 0], float(segment.t[0]) + k
            for solver in self._constraints:
                solver.forget()
            now = Instant(t, k, xi, B, np.zeros(B.shape), B[:0], [])
            if cause := self._constrain(self._constraints, now, 0.0, field):
                failures.append(Failure(cause, sample, segment.first, u[sample, ..., 0].copy()))
                segment.alive[sample], field[...] = False, np.nan
            u[sample, ..., 0] = self._gather(field)
        return failures

    def _constrain(
        self, solvers: list[_Solver], end: Instant, when: float, field: Floats
    ) -> str | None:
        """Solve some blocks of the constraints in place, or return why that failed."""
        now = replace(end, fields=[field] * 3, when=when)
        return self._solve(solvers, now, np.zeros(field.shape)) if solvers else None

    def advance(self, u: Floats, segment: Segment, slots: Ints, snapshots: Floats) -> list[Failure]:
        """Take `u` through `segment`, as `Engine.advance` describes."""
        failures = []
        for sample in range(len(u)):
            field = self._own_part(u[sample, ..., 0])
            if segment.first == 0:
                for solver in self.solvers + self._constraints:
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
        end = replace(start, t=float(step.t[1]), B=after)
        if self._opening:
            start.fields[0] = u = u.copy()
            if cause := self._constrain(self._opening, end, 0.0, u):
                return cause
        tallies, guess, carried = aligned(*self._scheme.tallies), u, self._scheme.step.carried
        state = u
        for stage in self._scheme.step.stages_from(step.first):
            form = self._forms[stage]
            moments = form.moments(start)
            if not self.operators.comm.allreduce(bool(np.isfinite(moments).all()), op=MPI.LAND):
                return NOT_FINITE
            field = guess.copy() if stage.solves else moments / self.operators.mass
            field[carried] = state[carried]
            fields = [field, field, field if stage.mirror is None else start.fields[stage.mirror]]
            end = replace(end, fields=fields, when=stage.when)
            if stage.solves and (cause := self._solve(self.solvers, end, moments)):
                return cause
            if self._scheme.tallies_walls:
                entered = form.entering(start)
                for system in self._tallied if stage.solves else ():
                    entered[system.block.components] += system.entering(end)
                tallies[:, 2:] -= stage.weight * entered
            if stage.solves:
                guess = field
                field = field if stage.mirror is None else 2 * field - fields[MIRRORED]
                field = self._limited(
                    stage, start, field, tallies if stage.weight else None, step.draw
                )
            if stage.reaches is not None:
                field[carried], state = state[carried], field
                if cause := self._constrain(self._due[stage], end, stage.reaches, field):
                    return cause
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

    def _solve(self, solvers: list[_Solver], now: Instant, moments: Floats) -> str | None:
        """Turn field 0 from a first guess into the solution, or return why that failed."""
        for solver in solvers:
            rhs, u = self._vectors[solver]
            if solver.system.pose(now, moments, rhs, u):
                solver.forget()
            if not math.isfinite(rhs.norm(PETSc.NormType.NORM_1)):
                return NOT_FINITE
            if cause := solver.solve(rhs, u, solver.system.weight(now)):
                return cause
            solver.system.store(u)
            if solver.system.is_unbalanced():
                return UNBALANCED_ALGEBRA
        return None

    def _gather(self, field: Floats) -> Floats:
        whole, operators = np.empty(self._scheme.shape), self.operators
        for mine, out in zip(field, whole, strict=True):
            received = parallel.concatenate(operators.comm, mine[operators.dofs], self._counts)
            out[self._all_cells] = received.reshape(out.shape)
        return whole
