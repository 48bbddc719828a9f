"""Evaluating terms on one field with NumPy, to inspect them rather than to take a step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sldg._discretisation.lifting import lifting_matrix
from sldg._discretisation.operators import gradient_matrix
from sldg._discretisation.scheme import Scheme
from sldg._expressions.evaluation import Evaluator, Values
from sldg._expressions.expression import Matrix, Node, entries
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.contract import Place
from sldg._geometry.rules import Rule
from sldg._support.arrays import Floats


class Snapshot:
    """The field `u` at a rule's points, by default Gauss's. Values broadcast to `shape`.

    `drawn` has the values in the cells with which its diffusive fluxes read t and random numbers.
    """

    def __init__(
        self,
        scheme: Scheme,
        u: Floats,
        rule: Rule | None = None,
        place: Place = None,
        drawn: Mapping[Kind | Symbol, Any] | None = None,
    ) -> None:
        self.scheme, self._u, self.drawn = scheme, u, drawn or {}
        self.sites = scheme.space.sites(rule or scheme.implicit_rule, place)
        self.shape = self.sites.shape
        self._known: dict[Symbol, Floats] = {}

    def at(self, place: Place) -> "Snapshot":
        """Return the same field in another place."""
        return Snapshot(self.scheme, self._u, self.sites.rule, place, self.drawn)

    def _field(self, s: Symbol, others: Mapping[Kind | Symbol, Any]) -> Floats:
        if s.kind is Kind.Q:
            return self.scheme.noises[s.component].variance(self.sites.points).reshape(self.shape)
        if s.kind is Kind.DELTA:
            return self.sites.at_points(self.scheme.space.delta(s.of))
        if s.kind is Kind.GRADIENT:
            return self.sites.at_points(self._gradient(s, others))
        if s.kind is Kind.FLUX:
            inside = Snapshot(self.scheme, self._u, drawn=self.drawn)
            values = inside.sites.by_cell(inside.vector([s.of], self.drawn)[..., 0])
            return self.sites.at_points(inside.sites.from_points(values), from_below=bool(s.end))
        u, limits = self._u[s.component], self.scheme.limits
        values = self.sites.at_points(u, from_below=s.kind is Kind.BELOW)
        if (
            limits.limiter and s.component not in self.scheme.step.algebraic
        ):  # which removes any overshoot
            values = values.clip(u[:, 0].min(), u[:, 0].max())
        return values.clip(*limits.bounds[s.component]) if limits.bounds else values

    def _gradient(self, s: Symbol, others: Mapping[Kind | Symbol, Any]) -> Floats:
        space, held = self.scheme.space, self.scheme.step.held(s._replace(field=0))
        turned = self.scheme.step.implicit[s.component].turned
        v = gradient_matrix(space, s.axis, held, turned) @ self._u[s.component].ravel()
        scalars = {key: value for key, value in others.items() if not np.ndim(value)}
        for side in (side for side in held if s.axis in side.axes):
            wall = self.at(side)
            value = wall.vector([side.normal[s.axis] * held[side]], scalars)[..., 0]
            v += lifting_matrix(wall.sites, value).sum(axis=1)
        return v.reshape(space.shape)

    def values(self, others: Mapping[Kind | Symbol, Any]) -> Values:
        """Return the value of each symbol: from `others`, or from the field, or else zero."""

        def value(s: Symbol) -> Any:
            if s in others or s.kind in others:
                return others.get(s, others.get(s.kind))
            if s.kind is Kind.INTEGRAL:
                return self.integral(s.of, others)
            if s.kind is Kind.DELTA:  # there may be too many to keep
                return self._field(s, others)
            if s.kind not in (Kind.U, Kind.BELOW, Kind.GRADIENT, Kind.Q, Kind.FLUX):
                return self.sites.static(s) if s.kind.varies == Varies.SPACE else 0.0
            if s not in self._known:
                self._known[s] = self._field(s, others)
            return self._known[s]

        return value

    def integral(self, integrand: Node, others: Mapping[Kind | Symbol, Any]) -> float:
        """Return an integral over the domain, with those of the `others` that hold in the cells."""
        inside = self
        if self.sites.place:
            inside, others = self.at(None), {s: v for s, v in others.items() if not np.ndim(v)}
        others = {s: v for s, v in others.items() if np.ndim(v) <= len(inside.shape)}
        means = inside.sites.cell_means(inside.vector([integrand], others))[:, 0]
        return float((means * self.scheme.space.volumes).sum())

    def vector(
        self, nodes: Sequence[Node], others: Mapping[Kind | Symbol, Any] | None = None
    ) -> Floats:
        """Return the values of `nodes` along a last axis."""
        return np.stack(np.broadcast_arrays(*Evaluator(nodes)(self.values(others or {}))), axis=-1)

    def matrix(self, nodes: Matrix, others: Mapping[Kind | Symbol, Any] | None = None) -> Floats:
        """Return the values of `nodes` along two last axes."""
        values = self.vector(entries(nodes), others)
        return values.reshape(*values.shape[:-1], len(nodes), -1)

    def cell_means(self, nodes: Sequence[Node], others: Mapping[Kind | Symbol, Any]) -> Floats:
        """Return a row of the means of `nodes` for each cell, or one for all. NaN and ∞ give 0."""
        return np.nan_to_num(self.sites.cell_means(self.vector(nodes, others)), posinf=0, neginf=0)
