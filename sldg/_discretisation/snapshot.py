"""Evaluating terms on one field with NumPy, to inspect them rather than to take a step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sldg._discretisation.operators import gradient
from sldg._discretisation.rules import Rule
from sldg._discretisation.scheme import Scheme
from sldg._model.evaluation import Evaluator, Values
from sldg._model.expression import Matrix, Node, entries
from sldg._model.symbols import Kind, Symbol
from sldg._support.arrays import Floats


class Snapshot:
    """The field `u` at a rule's points, by default Gauss's. `shape` is (*cells, *points)."""

    def __init__(self, scheme: Scheme, u: Floats, rule: Rule | None = None) -> None:
        self.scheme, self._u = scheme, u
        self.reference, grid = (rule or scheme.implicit_rule).points, scheme.space.grid
        self.shape = grid.cells + (self.reference.size,) * grid.dimension
        self._x = scheme.space.coordinates(self.reference)
        self._known: dict[Symbol, Floats] = {}

    def _field(self, s: Symbol) -> Floats:
        space = self.scheme.space
        if s.kind is Kind.Q:
            variance = self.scheme.noises[s.component].variance(space.axes(self.reference))
            return variance.reshape(self.shape)
        u = self._u[s.component]
        return space.at_points(
            u if s.kind is Kind.U else gradient(space, u)[s.axis], self.reference
        )

    def values(self, others: Mapping[Kind | Symbol, Any]) -> Values:
        """Give each symbol its entry in `others`, or its kind's; else that of `u`, or zero."""

        def value(s: Symbol) -> Any:
            if s in others or s.kind in others:
                return others.get(s, others.get(s.kind))
            if s.kind is Kind.X:
                return self._x[s.axis]
            if s.kind not in (Kind.U, Kind.GRADIENT, Kind.Q):
                return 0.0
            if s not in self._known:
                self._known[s] = self._field(s)
            return self._known[s]

        return value

    def vector(
        self, nodes: Sequence[Node], others: Mapping[Kind | Symbol, Any] | None = None
    ) -> Floats:
        """Return the values of `nodes` along a last axis."""
        return np.stack(np.broadcast_arrays(*Evaluator(nodes)(self.values(others or {}))), axis=-1)

    def matrix(self, nodes: Matrix, others: Mapping[Kind | Symbol, Any] | None = None) -> Floats:
        """Return the values of `nodes` along two last axes."""
        values = self.vector(entries(nodes), others)
        return values.reshape(*values.shape[:-1], len(nodes), -1)

    def position(self, values: Floats) -> tuple[float, ...]:
        """Return the point at which `values` is least, or NaN."""
        i = np.unravel_index(np.argmin(np.broadcast_to(values, self.shape)), self.shape)
        return tuple(float(f"{np.broadcast_to(x, self.shape)[i]:.7g}") for x in self._x)
