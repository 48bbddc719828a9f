"""The points of this rank's cells at which terms are evaluated, and the way back to moments."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from petsc4py import PETSc

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import Held
from sldg._engines.assembled.mesh_operators import MeshOperators
from sldg._engines.assembled.operators import Operators
from sldg._expressions.evaluation import Evaluator, Values
from sldg._expressions.expression import ZERO, Node, symbols_of
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.contract import Sites
from sldg._geometry.simplex_sites import facets_in
from sldg._kernels.gridding import synthesis_at
from sldg._support import parallel
from sldg._support.arrays import Floats, Ints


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
    integrals: Mapping[Symbol, Any] | None = None
    """The integrals and diffusive fluxes that a form reads. It computes them if this is None."""


class Points:
    """The quadrature points of `sites` in this rank's cells. Values broadcast to `shape`."""

    is_square = True
    """Whether its `moments` are a vector of the unknowns."""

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
        self.shape, self._rows = patch.shape, patch.rows
        self._dofs = np.ascontiguousarray(operators.dofs[is_here].T)
        self._set_up(sites, cells)
        self._static = {
            s: patch.static(s) for s in read if s.kind.varies == Varies.SPACE and s.kind != Kind.Q
        }
        self._liftings = {
            (side, lifted): (
                points_of(operators, scheme, space.sites(sites.rule, side), [lifted], held),
                Evaluator([lifted]),
            )
            for s in read
            if s.kind is Kind.GRADIENT
            for side, value in held(s).items()
            if (lifted := side.normal[s.axis] * value) is not ZERO
        }
        self._synthesis: dict[Symbol, Callable[[Floats], Floats]] = {}
        synthesis = functools.cache(lambda modes: synthesis_at(modes, patch.points))
        with parallel.together(operators.comm):
            for s in read if cells.size else ():
                if s.kind is Kind.Q:
                    variance = scheme.noises[s.component].variance(patch.points)
                    self._static[s] = self._own_rows(variance)
                elif s.kind in (Kind.W, Kind.DW, Kind.SHIFT, Kind.Z):
                    self._synthesis[s] = synthesis(scheme.modes_of(s))

    def _set_up(self, sites: Sites, cells: Ints) -> None:
        self._basis, self._projection = sites.basis(), sites.projection
        self._volumes = sites.space.volumes[cells]

    def on_facets(self) -> Any:
        """Return what takes the `moments` on these facets to <f, r - r⁻>."""
        return self._place and self._operators.on_facets(self._place)

    def _at_points(self, coefficients: Floats) -> Floats:
        return (self._basis @ coefficients[self._dofs]).reshape(self.shape)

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
            if (lifted := side.normal[s.axis] * value) is not ZERO:  # L⁻ gains <value, p·n>
                wall, evaluate = self._liftings[side, lifted]
                moments = wall.moments(evaluate(wall.values(now))[0])
                result += operators.apply(wall.on_facets(), moments) / operators.mass
        return result

    def _own_rows(self, values: Floats) -> Floats:
        return values.reshape(-1, math.prod(self.shape[:-1]))[self._rows].T.reshape(self.shape)

    def static(self, s: Symbol) -> Any:
        """Return a symbol that varies in space alone."""
        return self._static[s] if self._volumes.size else 0.0

    def values(self, now: Instant) -> Values:
        """Return all symbols. Those of the solution are collective."""

        def value(s: Symbol) -> Any:
            if Varies.SOLUTION in s.kind.varies:
                return self._at_points(self._coefficients(s, now))
            if s.kind.varies == Varies.TIME:
                return {Kind.T: now.t, Kind.K: now.k, Kind.WHEN: now.when}[s.kind]
            if s.kind is Kind.INTEGRAL:
                return (now.integrals or {})[s]
            if s.kind is Kind.FLUX:
                side = self.matrix(Symbol(Kind.BELOW if s.end else Kind.U))
                flux = (now.integrals or {})[s._replace(end=0)]
                return self._at_points(self._operators.apply(side, flux))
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
        return np.broadcast_to(values, self.shape).reshape(
            math.prod(self.shape[:-1]), self.shape[-1]
        )

    def moments(self, values: Any) -> Floats:
        """Return (f, φ) for every basis function φ, from the `values` of f."""
        moments = np.zeros(self._operators.mass.size)
        moments[self._dofs] = self._projection @ self._flat(values) * self._volumes
        return moments

    def weighted_mass(self, values: Any) -> Any:
        """Return the matrix (f ψ, φ), in the same storage on every call."""
        matrix, order, pattern = self._blocks
        rows = self._entries(values).reshape(-1, len(self._dofs))
        matrix.setValuesCSR(*pattern, rows[order].ravel())
        matrix.assemble()
        return matrix

    def _entries(self, values: Any) -> Floats:
        """Return the block of that matrix in each cell."""
        products = self._projection[:, None, :] * self._basis.T
        return (self._flat(values) * self._volumes).T @ products.reshape(len(products) ** 2, -1).T

    @functools.cached_property
    def _blocks(self) -> tuple[Any, Any, tuple[Any, Any]]:
        dofs, vector = self._dofs.T, self._operators.vector()
        n, order = dofs.shape[1], np.argsort(dofs.ravel())
        columns = vector.getOwnershipRange()[0] + dofs[order // n].ravel()
        starts = n * np.searchsorted(dofs.ravel()[order], np.arange(vector.getLocalSize() + 1))
        pattern = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType)
        matrix = PETSc.Mat().createAIJ((vector.getSizes(),) * 2, nnz=(n, 0), comm=vector.getComm())
        return matrix, order, pattern


class MeshFacetPoints(Points):
    """The points on some facets of a mesh. Their `moments` have an entry for each point."""

    is_square = False

    def _set_up(self, sites: Sites, cells: Ints) -> None:
        operators, own = cast(MeshOperators, self._operators), facets_in(sites, cells)
        rows = (own * sites.weights.size + np.arange(sites.weights.size)[:, None]).ravel()
        self._volumes = sites.sizes[own]
        self._weights = np.outer(sites.weights, self._volumes).ravel()
        self._gram = sites.projection.T @ sites.projection  # of the nodes, if they interpolate
        self._traces = {Kind.U: operators.trace(sites, rows, from_below=False)}
        self._traces[Kind.BELOW] = operators.trace(sites, rows, from_below=True)
        self._lifting = (self._traces[Kind.U] - self._traces[Kind.BELOW]).transpose()
        self._weighted = PETSc.Mat().createAIJ(((rows.size, None),) * 2, nnz=1, comm=operators.comm)
        self._diagonal = self._weighted.createVecLeft()

    def on_facets(self) -> Any:
        return self._lifting

    def matrix(self, s: Symbol) -> Any:
        return self._traces[s.kind]

    def _at_points(self, coefficients: Floats) -> Floats:
        return coefficients.reshape(self.shape)

    def moments(self, values: Any) -> Floats:
        return (self._gram @ self._flat(values) * self._volumes).ravel()

    def weighted_mass(self, values: Any) -> Any:
        self._diagonal.array_w[:] = self._weights * self._flat(values).ravel()
        self._weighted.setDiagonal(self._diagonal)
        self._weighted.assemble()
        return self._weighted


def points_of(
    operators: Operators,
    scheme: Scheme,
    sites: Sites,
    nodes: Sequence[Node],
    held: Callable[[Symbol], Held],
) -> Points:
    """Return the kind of `Points` that `sites` need. This is collective."""
    kind = MeshFacetPoints if sites.place and isinstance(operators, MeshOperators) else Points
    return kind(operators, scheme, sites, nodes, held)
