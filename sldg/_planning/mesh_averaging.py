"""The cells or wall facets of a mesh as one `Axis`, cut along the breaks of some data."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from sldg._data import mesh_fields
from sldg._expressions.expression import Node, number, symbol
from sldg._expressions.symbols import Kind
from sldg._expressions.table import Table
from sldg._geometry.contract import Place, Space
from sldg._geometry.rules import Rule, gauss_rule, interpolation
from sldg._geometry.spaces import as_simplices
from sldg._planning.averaging import Averages, Axis, rows_in_time, scaled_to_sign
from sldg._support.arrays import Floats

_PIECES_A_BOX = {1: 1, 2: 3, 3: 20}  # into which clipping cuts a box between breaks
_FEW_PIECES = 1 << 16  # which can afford more points than the data alone need


class MeshAxis:
    """Integrates over the cells, or the facets of a `side`, against polynomials of `degree`."""

    def __init__(
        self, space: Space, side: Place, degree: int, breaks: Mapping[Node, Floats]
    ) -> None:
        self._space, self._side = as_simplices(space).with_degree(degree), side
        self._x = tuple(symbol(Kind.X, axis=a) for a in range(space.dimension))
        self._breaks = [breaks.get(x, np.zeros(0)) for x in self._x]
        self._dimension = space.dimension - bool(side)
        self._plain = self._space.sites(gauss_rule(0, 1), side)
        boxes = np.prod([1.0 + self._plain.cuts(a, x) for a, x in enumerate(self._breaks)], axis=0)
        self._pieces = np.where(boxes > 1, _PIECES_A_BOX[self._dimension] * boxes, 1).sum()
        count = degree + 2 if boxes.max() == 1 else (degree + self._dimension + 2) // 2
        rule = gauss_rule(degree, count + int(self._pieces <= _FEW_PIECES))
        self._sites = self._space.sites(rule, side)

    def most_breaks(self, variable: Node, breaks: Floats) -> int:
        """Return the largest number of some `breaks` in a coordinate that cut one cell."""
        return int(self._plain.cuts(variable.value.axis, breaks).max())

    @property
    def sizes(self) -> tuple[int, float]:
        """The number of coefficients, and about that of the points in the `exact` quadrature."""
        functions, points = self._sites.projection.shape
        return self._plain.cells.size * functions, self._pieces * points

    def exact(self) -> Axis:
        """Return the L² projection, with a Gauss rule in each piece between the breaks."""
        return self._as_axis(*self._sites.composite(self._breaks))

    def sampled(self, rule: Rule) -> Axis:
        """Return what a scheme's `rule` makes of each cell."""
        sites = self._space.sites(rule, self._side)
        matrix = sparse.kron(sparse.eye_array(sites.cells.size), sites.projection)
        return self._as_axis(sites.points.flat(), sparse.csr_array(matrix))

    def _as_axis(self, x: Floats, matrix: sparse.csr_array) -> Axis:
        edges = np.r_[0, self._plain.sizes.cumsum()]
        return Axis(np.arange(x.shape[1]), matrix, edges, dict(zip(self._x, x, strict=True)))

    def as_graph(self, found: Averages, axes: Mapping[Node, Axis]) -> Node:
        """Return the function that has these averages, with the sign of the one they came from."""
        r, space, count = self._space.degree, self._space, self._plain.cells.size
        c = found.coefficients.reshape(-1, count, found.coefficients.shape[-1])
        if r and (found.least >= 0 or found.most <= 0):
            rules = gauss_rule(r, r + 2), interpolation(r, np.linspace(0, 1, 2 * r))
            basis = np.vstack([space.sites(rule, self._side).own_basis() for rule in rules])
            c = scaled_to_sign(c, c @ basis.T, 1)
        c, when = rows_in_time(c, axes)
        place = mesh_fields.located(space.grid, self._x, is_nearest=True)
        place = mesh_fields.on_wall(place, self._plain) if self._side else place
        table = Table.of(mesh_fields.as_bernstein(c, r, self._dimension))
        return mesh_fields.polynomial(table, when * number(count) + place.cell, place.shares, r)
