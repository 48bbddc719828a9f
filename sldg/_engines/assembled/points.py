"""The points of this rank's cells at which terms are evaluated, and the way back to moments."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from sldg._discretisation.rules import Rule
from sldg._discretisation.space import legendre
from sldg._engines.assembled.operators import Operators
from sldg._model.evaluation import Values
from sldg._model.noises import Noises
from sldg._model.symbols import Kind, Symbol, Varies
from sldg._support import parallel
from sldg._support.arrays import Floats


@dataclass(frozen=True)
class Instant:
    """One time level of one sample."""

    t: float
    k: float
    xi: Floats
    B: Floats
    dB: Floats
    fields: list[Floats]
    """Each of shape (components, this rank's unknowns)."""


class Points:
    """The tensor product of one rule an axis. Values broadcast to `shape`, (*points, cells)."""

    def __init__(
        self, operators: Operators, noises: Noises, rules: Sequence[Rule], read: Iterable[Symbol]
    ) -> None:
        """Prepare for the symbols that are `read`. This is collective."""
        self._operators, self._noises = operators, noises
        space, cells = operators.space, operators.cells
        self.shape = (*(rule.points.size for rule in rules), cells.size)
        self._dofs = np.ascontiguousarray(operators.dofs.T)
        self._basis = functools.reduce(np.kron, (legendre(space.degree, r.points) for r in rules))
        self._projection = functools.reduce(np.kron, (rule.matrix for rule in rules))
        self._volumes = space.volumes[cells]

        indices = np.unravel_index(cells, space.grid.cells)
        axes = [space.axes(rule.points)[a] for a, rule in enumerate(rules)]
        self._static = {
            Symbol(Kind.X, axis=a): np.expand_dims(x[i].T, (*range(a), *range(a + 1, len(axes))))
            for a, (x, i) in enumerate(zip(axes, indices, strict=True))
        }
        # A noise is evaluated on the smallest tensor grid that holds this rank's cells.
        boxes = [np.unique(i, return_inverse=True) for i in indices]
        mine = [x[box] for x, (box, _) in zip(axes, boxes, strict=True)]
        self._synthesis: dict[int, Callable[[Floats], Floats]] = {}
        with parallel.together(operators.comm):
            if cells.size:
                self._rows = np.ravel_multi_index([i for _, i in boxes], [len(x) for x in mine])
                for s in read:
                    if s.kind is Kind.Q:
                        self._static[s] = self._from_box(noises[s.component].variance(mine))
                    elif s.kind in (Kind.W, Kind.DW) and s.component not in self._synthesis:
                        self._synthesis[s.component] = noises[s.component].synthesis(mine)

    def _from_box(self, values: Floats) -> Floats:
        return values.reshape(-1, len(self._basis))[self._rows].T.reshape(self.shape)

    def static(self, s: Symbol) -> Any:
        """Return a symbol that varies in space alone."""
        return self._static[s] if self._volumes.size else 0.0

    def values(self, now: Instant) -> Values:
        """Return all symbols. Those of the solution are collective."""

        def value(s: Symbol) -> Any:
            if Varies.SOLUTION in s.kind.varies:
                coefficients = self._operators.read(s, now.fields[s.field][s.component])
                return (self._basis @ coefficients[self._dofs]).reshape(self.shape)
            if s.kind in (Kind.T, Kind.K):
                return now.t if s.kind is Kind.T else now.k
            if s.kind is Kind.XI:
                return now.xi[s.component]
            if s.kind.varies == Varies.SPACE:
                return self.static(s)
            brownian = now.B if s.kind in (Kind.W, Kind.B) else now.dB
            brownian = brownian[self._noises.columns(s.component)]
            if s.kind in (Kind.B, Kind.DB) or not self._volumes.size:
                return brownian[0]
            return self._from_box(self._synthesis[s.component](brownian))

        return value

    def _flat(self, values: Any) -> Floats:
        return np.broadcast_to(values, self.shape).reshape(len(self._basis), self._volumes.size)

    def moments(self, values: Any) -> Floats:
        """Return (f, φ) for every basis function φ, from the `values` of f."""
        moments = np.empty(self._dofs.size)
        moments[self._dofs] = self._projection @ self._flat(values) * self._volumes
        return moments

    def weighted_mass(self, values: Any) -> Any:
        """Return the matrix (f ψ, φ), in the same storage on every call."""
        matrix, order, pattern = self._blocks
        products = self._projection[:, None, :] * self._basis.T
        n = len(products)
        entries = (self._flat(values) * self._volumes).T @ products.reshape(n * n, -1).T
        matrix.setValuesCSR(*pattern, entries.reshape(-1, n)[order].ravel())
        matrix.assemble()
        return matrix

    @functools.cached_property
    def _blocks(self) -> tuple[Any, Any, tuple[Any, Any]]:
        dofs, vector = self._operators.dofs, self._operators.vector()
        n, order = dofs.shape[1], np.argsort(dofs.ravel())
        columns = vector.getOwnershipRange()[0] + dofs[order // n].ravel()
        pattern = tuple(a.astype(PETSc.IntType) for a in (n * np.arange(dofs.size + 1), columns))
        matrix = PETSc.Mat().createAIJ((vector.getSizes(),) * 2, nnz=(n, 0), comm=vector.getComm())
        return matrix, order, pattern
