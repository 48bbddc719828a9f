"""The points of this rank's cells at which terms are evaluated, and the way back to moments."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import Held
from sldg._engines.assembled.operators import Operators
from sldg._expressions.evaluation import Evaluator, Values
from sldg._expressions.expression import ZERO, Node, symbols_of
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.contract import Sites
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
    shifts: Floats
    fields: list[Floats]
    """The step's fields so far, each of shape (components, this rank's unknowns)."""
    when: float = 1.0


class Points:
    """The quadrature points of `sites` in this rank's cells. Values broadcast to `shape`."""

    def __init__(
        self,
        operators: Operators,
        scheme: Scheme,
        sites: Sites,
        nodes: Sequence[Node],
        held: Callable[[Symbol], Held],
    ) -> None:
        """Prepare for what `nodes` read, where `held` gives wall values. This is collective."""
        self._operators, self._scheme, self.held = operators, scheme, held
        space, read = operators.space, symbols_of(nodes)
        is_here = np.isin(operators.cells, sites.cells)
        cells, self._place = operators.cells[is_here], sites.place
        patch = sites.patch(cells)
        self.shape, self._rows, self._volumes = patch.shape, patch.rows, space.volumes[cells]
        self._dofs = np.ascontiguousarray(operators.dofs[is_here].T)
        self._basis, self._projection = sites.basis(), sites.projection
        self._static = {
            s: patch.static(s) for s in read if s.kind.varies == Varies.SPACE and s.kind != Kind.Q
        }
        self._liftings = {
            (side, value): (
                Points(operators, scheme, space.sites(sites.rule, side), [value], held),
                Evaluator([value]),
            )
            for s in read
            if s.kind is Kind.GRADIENT
            for side, value in held(s).items()
            if s.axis in side.axes and value is not ZERO
        }
        self._synthesis: dict[Symbol, Callable[[Floats], Floats]] = {}
        synthesis = functools.cache(lambda modes: modes.synthesis(patch.points))
        with parallel.together(operators.comm):
            for s in read if cells.size else ():
                if s.kind is Kind.Q:
                    variance = scheme.noises[s.component].variance(patch.points)
                    self._static[s] = self._own_rows(variance)
                elif s.kind in (Kind.W, Kind.DW, Kind.SHIFT, Kind.Z):
                    self._synthesis[s] = synthesis(scheme.modes_of(s))

    def matrix(self, s: Symbol) -> Any:
        """Return what takes a component to a symbol of it, for zero wall values."""
        held = self.held(s) if s.kind is Kind.GRADIENT else {}
        return self._operators.matrix(s, held, self._place)

    def _coefficients(self, s: Symbol, now: Instant) -> Floats:
        operators, u = self._operators, now.fields[s.field][s.component]
        if s.kind is Kind.OPPOSITE:
            return operators.opposite(s.component, s.axis, u)
        held = self.held(s) if s.kind is Kind.GRADIENT else {}
        result = operators.apply(self.matrix(s), u)
        for side, value in held.items():
            if s.axis in side.axes and value is not ZERO:  # L⁻ gains <value, p·n>
                wall, evaluate = self._liftings[side, value]
                moments = wall.moments(evaluate(wall.values(now))[0])
                lifted = operators.apply(operators.on_facets(side), moments) / operators.mass
                result += side.normal[s.axis].value * lifted
        return result

    def _own_rows(self, values: Floats) -> Floats:
        return values.reshape(-1, len(self._basis))[self._rows].T.reshape(self.shape)

    def static(self, s: Symbol) -> Any:
        """Return a symbol that varies in space alone."""
        return self._static[s] if self._volumes.size else 0.0

    def values(self, now: Instant) -> Values:
        """Return all symbols. Those of the solution are collective."""

        def value(s: Symbol) -> Any:
            if Varies.SOLUTION in s.kind.varies:
                return (self._basis @ self._coefficients(s, now)[self._dofs]).reshape(self.shape)
            if s.kind.varies == Varies.TIME:
                return {Kind.T: now.t, Kind.K: now.k, Kind.WHEN: now.when}[s.kind]
            if s.kind is Kind.XI:
                return now.xi[s.component]
            if s.kind.varies == Varies.SPACE:
                return self.static(s)
            amplitudes = self._scheme.amplitudes(s, now.xi, now.B, now.dB, now.shifts)
            if s.kind in (Kind.B, Kind.DB, Kind.UNIFORM_SHIFT) or not self._volumes.size:
                return amplitudes[0]
            return self._own_rows(self._synthesis[s](amplitudes))

        return value

    def _flat(self, values: Any) -> Floats:
        return np.broadcast_to(values, self.shape).reshape(len(self._basis), self._volumes.size)

    def moments(self, values: Any) -> Floats:
        """Return (f, φ) for every basis function φ, from the `values` of f."""
        moments = np.zeros(self._operators.mass.size)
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
        dofs, vector = self._dofs.T, self._operators.vector()
        n, order = dofs.shape[1], np.argsort(dofs.ravel())
        columns = vector.getOwnershipRange()[0] + dofs[order // n].ravel()
        starts = n * np.searchsorted(dofs.ravel()[order], np.arange(vector.getLocalSize() + 1))
        pattern = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType)
        matrix = PETSc.Mat().createAIJ((vector.getSizes(),) * 2, nnz=(n, 0), comm=vector.getComm())
        return matrix, order, pattern
