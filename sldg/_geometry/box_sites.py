"""The tensor grids of points in the cells of a `Grid`, on its facets or on a wall."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.basis import legendre, on_each_axis, points_in_cells
from sldg._geometry.contract import Facets, Line, Patch, Points, Sites
from sldg._geometry.grid import Side, neighbours, side_of
from sldg._geometry.rules import Rule
from sldg._support.arrays import Floats, Ints, along


def tensor_points(axes: Sequence[Floats]) -> Points:
    """Return the tensor grid that has, on each axis, the coordinates (cells, points in each)."""
    return Points([along(x, a, len(axes)) for a, x in enumerate(axes)], axes)


class BoxSites(Sites):
    """Values have the shape (*cells, *points). Across an axis, each cell has its lower facet."""

    @functools.cached_property
    def _side(self) -> Side | None:
        return side_of(self.place) if self.place else None

    @functools.cached_property
    def _rules(self) -> list[Rule]:
        rules = [self.rule] * self.space.dimension
        if side := self._side:
            end = np.array([float(side.end)])
            rules[side.axis] = Rule(end, np.ones(1), np.eye(self.space.degree + 1, 1))
        return rules

    @functools.cached_property
    def _indices(self) -> list[Ints]:
        """The cells that have points, on each axis."""
        indices = [np.arange(n) for n in self.space.counts]
        if self.place and self.place.wall is not None:
            a, end = side_of(self.place)
            indices[a] = indices[a][[-end]]
        return indices

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self._indices), *(rule.points.size for rule in self._rules))

    @property
    def cells(self) -> Ints:
        return np.ravel_multi_index(np.ix_(*self._indices), self.space.counts).ravel()

    @property
    def below(self) -> Ints:
        a, end = self._side or Side(0, 0)
        return neighbours(self.space.grid, a, 2 * end - 1, self.cells)

    @property
    def widths(self) -> Floats:
        width = np.squeeze(self.static(Symbol(Kind.WIDTH)), tuple(range(-len(self._rules), 0)))
        return np.broadcast_to(width, self.shape[: len(self._rules)]).ravel()

    @functools.cached_property
    def points(self) -> Points:
        pairs = zip(self.space.lattice(self.place), self._rules, strict=True)
        return tensor_points(
            [points_in_cells(e, rule.points) if e.size > 1 else e[None] for e, rule in pairs]
        )

    @functools.cached_property
    def weights(self) -> Floats:
        return functools.reduce(np.kron, (rule.weights for rule in self._rules))

    def basis(self, from_below: bool = False) -> Floats:
        axes = [rule.points for rule in self._rules]
        if from_below and self._side:
            axes[self._side.axis] = np.ones(1)
        return functools.reduce(np.kron, (legendre(self.space.degree, x) for x in axes))

    @functools.cached_property
    def projection(self) -> Floats:
        return functools.reduce(np.kron, (rule.matrix for rule in self._rules))

    def on_axis(self, s: Symbol) -> tuple[Floats, int]:
        """Return a symbol of the geometry as (cells, points or 1), and the axis that it is on."""
        a = self._side.axis if self._side and s.kind is Kind.WIDTH else s.axis
        edges, cells = self.space.grid.edges[a], self._indices[a]
        if s.kind is Kind.X:
            return self.points.axes[a], a
        if s.kind is Kind.X_BELOW:
            return points_in_cells(edges, np.ones(1))[cells - 1 + int(self._rules[a].points[0])], a
        if s.kind is Kind.WIDTH:
            return np.diff(edges)[cells, None], a
        return np.full((cells.size, 1), self.space.degree + 1.0), a

    def static(self, s: Symbol) -> Floats:
        return along(*self.on_axis(s), len(self._rules))

    def at_points(self, coefficients: Floats, from_below: bool = False) -> Floats:
        if self.place or self.space.shape[1] <= 64:
            own = coefficients[self.below if from_below else self.cells]
            return (own @ self.basis(from_below).T).reshape(self.shape)
        d, r = self.space.dimension, self.space.degree  # the whole basis would be too large
        by_axis = coefficients.reshape(*self.space.counts, *[r + 1] * d)
        return on_each_axis(legendre(r, self.rule.points), by_axis, d)

    def from_points(self, values: Floats) -> Floats:
        d = self.space.dimension
        by_axis = on_each_axis(self.rule.matrix, values.reshape(-1, *self.shape[d:]), d)
        return by_axis.reshape(len(values), -1)

    def _averaged(self, values: Floats, keep: int = -1) -> Floats:
        """Average over each axis but `keep`. Axes along which nothing varies keep the length 1."""
        d = len(self._rules)
        values = values.reshape((1,) * (2 * d + 1 - values.ndim) + values.shape)
        for a in (a for a in reversed(range(d)) if a != keep):
            weights = self._rules[a].weights if values.shape[d + a] > 1 else np.ones(1)
            with np.errstate(all="ignore"):
                values = np.tensordot(values, weights, (d + a, 0))
        return values

    def cell_means(self, values: Floats) -> Floats:
        means = self._averaged(values)
        if means.size > means.shape[-1]:
            means = np.broadcast_to(means, (*self.shape[: len(self._rules)], means.shape[-1]))
        return means.reshape(-1, means.shape[-1])

    def from_cells(self, rows: Floats) -> Floats:
        d = len(self._rules)
        return rows.reshape(*(self.shape[:d] if rows.size > 1 else [1] * d), *[1] * d)

    def on_line(self, values: Floats, line: Line) -> Floats:
        a, means = line.axis, self._averaged(values, line.axis)
        first = np.unravel_index(line.cells[0], self.space.counts)
        index = [min(i, n - 1) for i, n in zip(first, means.shape, strict=False)]
        found = means[(*index[:a], slice(None), *index[a + 1 :])]
        return np.broadcast_to(found, (*self.points.axes[a].shape, values.shape[-1]))

    def steepest(self, values: Floats, axis: int, walls: Mapping[Facets, Floats]) -> float:
        grid, x = self.space.grid, self.points.axes[axis].ravel()

        def rows(stack: Floats) -> Floats:
            """Return shape (stack, lines along the axis, points on each)."""
            lines = np.moveaxis(stack, (1 + axis, 1 + grid.dimension + axis), (-2, -1))
            return lines.reshape(len(lines), -1, lines.shape[-2] * lines.shape[-1])

        inner, gaps = rows(values), np.diff(x, append=x[0] + grid.length[axis])
        rates = np.abs(np.roll(inner, -1, axis=-1) - inner) / gaps
        found = [rates if grid.periodic[axis] else rates[..., :-1]]
        for wall in (wall for wall in walls if axis in wall.axes):
            outer, i = rows(walls[wall])[:, None, :, 0], -side_of(wall).end
            found.append(np.abs(outer - inner[..., i]) / abs(x[i] - grid.edges[axis][i]))
        return float(max(np.fmax.reduce(rate, axis=None, initial=0) for rate in found))

    def patch(self, cells: Ints) -> Patch:
        d, own = len(self._rules), np.unravel_index(cells, self.space.counts)
        indices = list(map(np.searchsorted, self._indices, own))

        def static(s: Symbol) -> Floats:
            values, a = self.on_axis(s)
            return np.expand_dims(values[indices[a]].T, (*range(a), *range(a + 1, d)))

        boxes = [np.unique(i, return_inverse=True) for i in indices]
        axes = [x[box] for x, (box, _) in zip(self.points.axes, boxes, strict=True)]
        rows = np.ravel_multi_index([i for _, i in boxes], [max(len(x), 1) for x in axes])
        return Patch((*self.shape[d:], cells.size), static, tensor_points(axes), np.asarray(rows))
