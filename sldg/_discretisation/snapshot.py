"""Evaluating terms on one field with NumPy, to inspect them rather than to take a step."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sldg._discretisation.operators import end_values, gradient_matrix, on_axis, wall_trace
from sldg._discretisation.scheme import Scheme
from sldg._expressions.evaluation import Evaluator, Values
from sldg._expressions.expression import Matrix, Node, entries
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.grid import neighbours
from sldg._geometry.sites import Place, Sites
from sldg._support.arrays import Floats


class Snapshot:
    """The field `u` at some `sites`, by default the Gauss points. Values broadcast to `shape`."""

    def __init__(self, scheme: Scheme, u: Floats, sites: Sites | None = None) -> None:
        self.scheme, self._u = scheme, u
        self.sites = sites or Sites(scheme.space, scheme.implicit_rule)
        self.shape = self.sites.shape
        self._known: dict[Symbol, Floats] = {}

    def at(self, place: Place) -> "Snapshot":
        """Return the same field in another place."""
        return Snapshot(self.scheme, self._u, replace(self.sites, place=place))

    def _field(self, s: Symbol, others: Mapping[Kind | Symbol, Any]) -> Floats:
        space = self.scheme.space
        if s.kind is Kind.Q:
            return self.scheme.noises[s.component].variance(self.sites.axes).reshape(self.shape)
        u = self._u[s.component]
        if s.kind is Kind.BELOW:
            upper_end = on_axis(
                np.outer(np.eye(space.degree + 1)[0], end_values(space.degree)[1]),
                s.axis,
                space.grid.dimension,
            )
            u = u[neighbours(space.grid, s.axis, -1, np.arange(len(u)))] @ upper_end.T
        elif s.kind is Kind.GRADIENT:
            held = self.scheme.step.held(s._replace(field=0))
            turned = self.scheme.step.implicit[s.component].turned.get(s.axis)
            u = gradient_matrix(space, s.axis, held, turned) @ u.ravel()
            scalars = {key: value for key, value in others.items() if not np.ndim(value)}
            for side in (side for side in held if side.axis == s.axis):
                wall, value = self.at(side), np.zeros(space.shape)
                at_wall = wall.sites.by_cell(wall.vector([held[side]], scalars)[..., 0])
                value[wall.sites.cells] = at_wall @ wall.sites.projection.T
                u += (2 * side.end - 1) * (wall_trace(space, side) @ value.ravel())
        values = self.sites.at_points(u.reshape(space.shape))
        if self.scheme.limits.limiter and s.kind != Kind.GRADIENT:  # which removes any overshoot
            means = self._u[s.component, :, 0]
            values = values.clip(means.min(), means.max())
        bounds = self.scheme.limits.bounds
        return values.clip(*bounds[s.component]) if bounds and s.kind != Kind.GRADIENT else values

    def values(self, others: Mapping[Kind | Symbol, Any]) -> Values:
        """Give each symbol its entry in `others`, or its kind's; else that of `u`, or zero."""

        def value(s: Symbol) -> Any:
            if s in others or s.kind in others:
                return others.get(s, others.get(s.kind))
            if s.kind not in (Kind.U, Kind.BELOW, Kind.GRADIENT, Kind.Q):
                return self.sites.static(s) if s.kind.varies == Varies.SPACE else 0.0
            if s not in self._known:
                self._known[s] = self._field(s, others)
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
        d = len(axes := self.sites.axes)
        return tuple(float(f"{x[i[a], i[d + a]]:.7g}") for a, x in enumerate(axes))
