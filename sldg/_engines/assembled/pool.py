"""Keeping assembled engines for reuse, and destroying parallel ones on all their ranks at once.

An engine holds many MPI communicators, so only those used last are kept. The others are built
again when they are needed.

Python frees objects at different moments on different ranks, while destroying a parallel PETSc
object is collective. So parallel engines belong to this module. Each request first destroys those
whose owner is gone on every rank.
"""

import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sldg._discretisation.scheme import Scheme
from sldg._engines.assembled.engine import AssembledEngine
from sldg._support import communicators

# Engines kept for each set of ranks, beside those in a run.
_MOST_KEPT = 32


class _Loan:
    """Stands for a parallel engine, which is not destroyed for as long as this exists."""

    def __init__(self, engine: AssembledEngine) -> None:
        self._engine = engine

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)


@dataclass(eq=False)
class _Entry:
    engine: AssembledEngine
    owner: "weakref.ref[EnginePool]"
    loans: weakref.WeakSet[_Loan] = field(default_factory=weakref.WeakSet)


# Both are in the order of last use.
_serial: "weakref.WeakKeyDictionary[EnginePool, AssembledEngine]" = weakref.WeakKeyDictionary()
_parallel: dict[tuple[int, ...], list[_Entry]] = {}


class EnginePool:
    """The engines of one scheme: one for each set of ranks, built when it is needed."""

    def __init__(self, scheme: Scheme, options: Mapping[str, Any]) -> None:
        self._scheme, self._options = scheme, options

    def serial(self) -> AssembledEngine:
        """Return the engine for this rank alone."""
        engine = _serial.pop(self, None)
        if engine is None:
            for pool in list(_serial)[: _surplus(len(_serial))]:
                del _serial[pool]
            engine = AssembledEngine(self._scheme, MPI.COMM_SELF, self._options)
        _serial[self] = engine
        return engine

    def on(self, comm: MPI.Intracomm) -> AssembledEngine:
        """Return the engine for `comm`. This is collective."""
        if comm.size == 1:
            return self.serial()
        entries = _parallel.setdefault(communicators.members(comm), [])
        _destroy(entries, [entry.owner() is None for entry in entries], comm)
        mine = np.array([entry.owner() is self for entry in entries], np.int32)
        comm.Allreduce(MPI.IN_PLACE, mine, op=MPI.MIN)
        if mine.any():
            entries.append(entries.pop(mine.argmax()))
        else:
            surplus = _surplus(len(entries))
            _destroy(entries, [i < surplus for i in range(len(entries))], comm)
            engine = AssembledEngine(self._scheme, comm, self._options)
            entries.append(_Entry(engine, weakref.ref(self)))
        loan = _Loan(entries[-1].engine)
        entries[-1].loans.add(loan)
        return cast(AssembledEngine, loan)


def _surplus(kept: int) -> int:
    """Return how many of the `kept` engines must give way to a new one."""
    return max(kept + 1 - _MOST_KEPT, 0)


@communicators.caches.append
def _release_all(comm: MPI.Intracomm) -> None:
    _serial.clear()
    entries = _parallel.get(communicators.members(comm), [])
    _destroy(entries, [True] * len(entries), comm)


def _destroy(entries: list[_Entry], unwanted: list[bool], comm: MPI.Intracomm) -> None:
    """Destroy the engines that no rank wants or is running."""
    agreed = np.array([u and not e.loans for u, e in zip(unwanted, entries, strict=True)], np.int32)
    comm.Allreduce(MPI.IN_PLACE, agreed, op=MPI.MIN)
    for i in np.flatnonzero(agreed)[::-1]:
        mesh = entries[i].engine.operators.mesh  # it owns the communicator
        del entries[i]
        PETSc.garbage_cleanup(mesh.comm)
