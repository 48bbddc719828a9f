"""Keeping assembled engines for reuse, and destroying parallel ones on all their ranks at once.

Python frees objects at different moments on different ranks, while destroying a parallel PETSc
object is collective. So parallel engines belong to this module. Each request first destroys those
whose owner is gone on every rank.
"""

import weakref
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sldg._discretisation.scheme import Scheme
from sldg._engines.assembled.engine import AssembledEngine

_parallel: dict[AssembledEngine, "weakref.ref[EnginePool]"] = {}


class EnginePool:
    """The engines of one scheme: one for each set of ranks, built when it is first needed."""

    def __init__(self, scheme: Scheme, options: Mapping[str, Any]) -> None:
        self._scheme, self._options = scheme, options
        self._serial: AssembledEngine | None = None

    def serial(self) -> AssembledEngine:
        """Return the engine for this rank alone."""
        self._serial = self._serial or AssembledEngine(self._scheme, MPI.COMM_SELF, self._options)
        return self._serial

    def on(self, comm: MPI.Intracomm) -> AssembledEngine:
        """Return the engine for `comm`. This is collective."""
        if comm.size == 1:
            return self.serial()
        _destroy_orphans(comm)
        mine = [engine for engine in _engines_on(comm) if _parallel[engine]() is self]
        if comm.allreduce(bool(mine), op=MPI.LAND):
            return mine[-1]
        engine = AssembledEngine(self._scheme, comm, self._options)
        _parallel[engine] = weakref.ref(self)
        return engine


def _engines_on(comm: MPI.Intracomm) -> list[AssembledEngine]:
    return [e for e in _parallel if comm.Compare(e.system.comm) in (MPI.IDENT, MPI.CONGRUENT)]


def _destroy_orphans(comm: MPI.Intracomm) -> None:
    engines = _engines_on(comm)
    orphaned = np.array([_parallel[engine]() is None for engine in engines], dtype=np.int32)
    comm.Allreduce(MPI.IN_PLACE, orphaned, op=MPI.MIN)
    for i in np.flatnonzero(orphaned)[::-1]:
        mesh = engines[i].system.mesh  # it owns the communicator
        del _parallel[engines.pop(i)]
        PETSc.garbage_cleanup(mesh.comm)
