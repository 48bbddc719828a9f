"""The assembled engine: one sample at a time, on a mesh distributed by MPI."""

import math
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sldg._discretisation.scheme import Scheme
from sldg._engines.assembled.solvers import LinearSolver, NewtonSolver
from sldg._engines.assembled.system import System
from sldg._engines.contract import NOT_FINITE, Failure, Segment
from sldg._support import parallel
from sldg._support.arrays import Floats, Ints


class AssembledEngine:
    """Runs any scheme. All calls are collective over `comm`."""

    name = "assembled"
    lanes = 1

    def __init__(self, scheme: Scheme, comm: MPI.Intracomm, options: Mapping[str, Any]) -> None:
        if scheme.nodal:
            raise NotImplementedError("The assembled engine lacks nodal=True. Use the batched one.")
        self._scheme = scheme
        self.system = system = System(scheme, comm)
        self.petsc = (LinearSolver if scheme.is_linear else NewtonSolver)(scheme, system, options)
        self._u, self._rhs = system.vector(), system.vector()
        by_rank = parallel.gather(system.comm, system.cells)
        self._all_cells = np.concatenate(by_rank)
        self._counts = [cells.size * scheme.space.shape[1] for cells in by_rank]

    @property
    def solver(self) -> str:
        """How the implicit part is solved."""
        return self.petsc.description

    def advance(self, u: Floats, segment: Segment, slots: Ints, snapshots: Floats) -> list[Failure]:
        """Take `u` through `segment`, as `Engine.advance` describes."""
        failures = []
        for sample in range(len(u)):
            self._u.array_w[self.system.dofs] = u[sample, self.system.cells, :, 0]
            if segment.first == 0:
                self.petsc.forget()  # so that a sample does not depend on the one before
            for step, slot in enumerate(slots):
                if segment.alive[sample, 0] and (
                    cause := self._step(segment.single(sample, 0, step))
                ):
                    self._gather(u[sample])  # a step that fails leaves the field as it was
                    before = u[sample, ..., 0].copy()
                    failures.append(Failure(cause, sample, segment.first + step, before))
                    segment.alive[sample], self._u.array_w[:] = False, np.nan
                if slot >= 0:
                    self._gather(snapshots[slot, sample])
            self._gather(u[sample])
        self.petsc.warn_of_unused_options()
        return failures

    def _step(self, step: Segment) -> str | None:
        """Take one step, or return why it failed."""
        scheme, system, noise = self._scheme, self.system, self.system.noise
        (before, after), k, xi = step.brownian[:, 0, :, 0], float(step.k[0]), step.xi[0, :, 0]

        system.set_time(step.t[0], k, xi)
        if "W" in scheme.known_symbols:
            noise.set(noise.W, before)
        if "dW" in scheme.known_symbols:
            noise.set(noise.dW, after - before)
        system.right_side(self._u, self._rhs)
        if not _is_finite(self._rhs):
            return NOT_FINITE

        system.set_time(step.t[1], k, xi)
        if "W" in scheme.diffusion.symbols | scheme.implicit.symbols:
            noise.set(noise.W, after)
        return self.petsc.solve(self._rhs, self._u, k)

    def _gather(self, out: Floats) -> None:
        mine = self._u.array_r[self.system.dofs]
        everything = parallel.concatenate(self.system.comm, mine, self._counts)
        out[self._all_cells, :, 0] = everything.reshape(out.shape[:2])


def _is_finite(vector: Any) -> bool:
    return math.isfinite(vector.norm(PETSc.NormType.NORM_1))
