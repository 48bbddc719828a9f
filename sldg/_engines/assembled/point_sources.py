"""The points of deltas in this rank's cells, as `Points` on which their terms are evaluated."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import Held
from sldg._engines.assembled.operators import Operators
from sldg._engines.assembled.points import Points
from sldg._expressions import deltas, expression
from sldg._expressions.expression import ZERO, Node, apply
from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry import contract
from sldg._support import parallel
from sldg._support.arrays import Floats


def at_points(source: Node) -> Node:
    """Return the part of a source that has deltas. Each strength counts at its own point alone."""
    return expression.total(
        apply("choose", deltas.delta(point), strength * deltas.delta(point), ZERO)
        for point, strength in deltas.strengths(source).items()
    )


class PointSources(Points):
    """A site for each point and each cell that touches it. There its delta is that cell's share."""

    def __init__(
        self,
        operators: Operators,
        scheme: Scheme,
        nodes: list[Node],
        held: Callable[[Symbol], Held],
    ) -> None:
        self._operators, self._scheme, self.held, self._place = operators, scheme, held, None
        space, points = scheme.space, deltas.points_of(nodes)
        cells, bases = zip(*map(space.touching, points), strict=True)
        counts, local = np.array([its.size for its in cells]), np.full(space.shape[0], -1)
        local[operators.cells] = np.arange(operators.cells.size)
        is_here = (rows := local[np.concatenate(cells)]) >= 0
        owner = np.repeat(np.arange(len(points)), counts)[is_here]
        touched, self._cell = np.unique(rows[is_here], return_inverse=True)
        self._dofs, self._basis = operators.dofs[touched].T, np.concatenate(bases)[is_here]
        self.shape, self._volumes = owner.shape, space.volumes[operators.cells[touched]]
        x = np.array(points)[owner]
        self._static = {Symbol(Kind.X, axis=a): its for a, its in enumerate(x.T)}
        for i, point in enumerate(points):
            self._static[deltas.delta(point).value] = (owner == i) / counts[i]
        self._synthesis = {}
        with parallel.together(operators.comm):
            for s in expression.symbols_of(nodes) if owner.size else ():
                if s.kind is Kind.Q:
                    variance = scheme.noises[s.component].variance
                    self._static[s] = variance(contract.Points(list(x.T)))
                elif s.kind in (Kind.W, Kind.DW, Kind.SHIFT, Kind.Z):
                    self._synthesis[s] = np.array(list(map(scheme.modes_of(s).at, x))).dot

    def _coefficients(self, s: Symbol, now: Any) -> Floats:
        return np.asarray(now.fields[s.field][s.component])

    def _at_points(self, coefficients: Floats) -> Floats:
        return np.einsum("si,is->s", self._basis, coefficients[self._dofs[:, self._cell]])

    def _own_rows(self, values: Floats) -> Floats:
        return values

    def _by_cell(self, values: Any, shapes: Floats) -> Floats:
        """Add up, in each cell, the `values` at its sites times their `shapes`."""
        sums = np.zeros((self._volumes.size, *shapes.shape[1:]))
        np.add.at(sums, self._cell, (shapes.T * values).T)
        return sums

    def moments(self, values: Any) -> Floats:
        moments = np.zeros(self._operators.mass.size)
        moments[self._dofs] = self._by_cell(values, self._basis).T
        return moments

    def _entries(self, values: Any) -> Floats:
        return self._by_cell(values, self._basis[:, :, None] * self._basis[:, None])
