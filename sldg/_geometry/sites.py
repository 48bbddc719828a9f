"""The tensor grids of points at which terms are evaluated: in cells, on facets or on a wall."""

import functools
from dataclasses import dataclass

import numpy as np

from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.basis import legendre
from sldg._geometry.grid import Side, points_in_cells
from sldg._geometry.rules import Rule
from sldg._geometry.space import Space
from sldg._support.arrays import Floats, Ints, along

type Place = Side | int | None
"""A wall; or the lower facet of every cell, across this axis; or, if None, the cells."""


@dataclass(frozen=True, eq=False)
class Sites:
    """The points of `rule` in a `place`.

    Values on a facet stand for the function in its cell that is constant across the facet.
    """

    space: Space
    rule: Rule
    place: Place = None

    @property
    def across(self) -> int | None:
        """The axis across the facets, if these are facets."""
        return self.place.axis if isinstance(self.place, Side) else self.place

    @functools.cached_property
    def rules(self) -> list[Rule]:
        """That of each axis."""
        end = self.place.end if isinstance(self.place, Side) else 0
        single = Rule(np.array([float(end)]), np.ones(1), np.eye(self.space.degree + 1, 1))
        return [single if a == self.across else self.rule for a in range(self.space.grid.dimension)]

    @functools.cached_property
    def indices(self) -> list[Ints]:
        """On each axis, the cells that have points."""
        indices = [np.arange(n) for n in self.space.grid.cells]
        if isinstance(self.place, Side):
            indices[self.place.axis] = indices[self.place.axis][[-self.place.end]]
        return indices

    @property
    def cells(self) -> Ints:
        """The numbers of those cells."""
        return np.ravel_multi_index(np.ix_(*self.indices), self.space.grid.cells).ravel()

    @property
    def shape(self) -> tuple[int, ...]:
        """That of values at the points: (*cells, *points)."""
        return (*map(len, self.indices), *(rule.points.size for rule in self.rules))

    @functools.cached_property
    def axes(self) -> list[Floats]:
        """The coordinates on each axis: shape (cells, points). Those of a wall are exact."""
        edges = self.space.grid.edges
        axes = [points_in_cells(e, rule.points) for e, rule in zip(edges, self.rules, strict=True)]
        if isinstance(self.place, Side):
            axes[self.place.axis] = edges[self.place.axis][[[-self.place.end]]]
        return axes

    def on_axis(self, s: Symbol) -> Floats:
        """Return a symbol of the grid along its own axis: shape (cells, points or 1)."""
        edges, cells = self.space.grid.edges[s.axis], self.indices[s.axis]
        if s.kind is Kind.X:
            return self.axes[s.axis]
        if s.kind is Kind.X_BELOW:
            return points_in_cells(edges, np.ones(1))[cells - 1 + int(self.rules[s.axis].points[0])]
        if s.kind is Kind.WIDTH:
            return np.diff(edges)[cells, None]
        return np.full((cells.size, 1), self.space.degree + 1.0)

    def static(self, s: Symbol) -> Floats:
        """Return the same, to broadcast to `shape`."""
        return along(self.on_axis(s), s.axis, len(self.rules))

    @functools.cached_property
    def basis(self) -> Floats:
        """The basis of a cell at its points: shape (points, basis functions)."""
        return functools.reduce(
            np.kron, (legendre(self.space.degree, r.points) for r in self.rules)
        )

    @functools.cached_property
    def projection(self) -> Floats:
        """The matrix from the values in a cell to coefficients."""
        return functools.reduce(np.kron, (rule.matrix for rule in self.rules))

    def at_points(self, coefficients: Floats) -> Floats:
        """Return the values of a function, with the `shape`."""
        return (coefficients[self.cells] @ self.basis.T).reshape(self.shape)

    def by_cell(self, values: Floats) -> Floats:
        """Return `values`, which broadcast to `shape`, with one row a cell."""
        return np.broadcast_to(values, self.shape).reshape(-1, len(self.basis))
