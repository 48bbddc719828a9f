"""The facets on which the alternating fluxes are turned round, because A jumps up across them.

The cell above a facet weighs the jump of u with its own A. So a cell with A = 0 would exchange mass
with its upper neighbours, and join two of them through its corner. On a turned facet û comes from
above and ŵ from below, so the smaller A weighs the jump.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sldg._data.interpolation import take
from sldg._expressions import expression
from sldg._expressions.expression import HALF, ONE, ZERO, Node, as_is, number, symbol
from sldg._expressions.symbols import Kind
from sldg._expressions.table import Table
from sldg._geometry.box_space import as_box
from sldg._geometry.contract import Facets, Space
from sldg._geometry.grid import neighbours, side_of
from sldg._geometry.rules import gauss_rule
from sldg._geometry.spaces import as_simplices
from sldg._support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Turns:
    """The turned facets of one component."""

    space: Space
    masks: Mapping[Facets, Flags]
    """For each set that has any, whether each of its facets is turned."""

    def _index(self, kind: Kind, axis: int) -> Node:
        edges = Table.of(as_box(self.space).grid.edges[axis])
        return as_is("search", (symbol(kind, axis=axis),), edges)

    def _by_cell(self, values: Floats) -> Node:
        """Return the function with one value a cell, which a facet takes from the cell above."""
        cell = ZERO
        for a, count in enumerate(self.space.counts):
            cell = cell * number(count) + self._index(Kind.X, a)
        return take(Table.of(values), cell)

    def is_plain(self, facets: Facets) -> Node:
        """Return 0 on the turned ones of some facets, and 1 on the others."""
        return self._by_cell(1.0 - self.masks[facets]) if facets in self.masks else ONE

    def penalty(self, diffusion: Node, facets: Facets, below: Mapping[Node, Node]) -> Node:
        """Return the factor of u⁻ - u⁺ in what crosses upwards: (r + 1)² A⁻ / h on turned facets.

        No gradient sees the top mode of the cell below. A is taken in the middle of that cell, as
        the mean over the state `below` and that above.
        """
        if facets not in self.masks:
            return ZERO
        space, axis = as_box(self.space), side_of(facets).axis
        edges = space.grid.edges[axis]
        middle = take(Table.of((edges[:-1] + edges[1:]) / 2), self._index(Kind.X_BELOW, axis))
        upper = expression.substitute(diffusion, {symbol(Kind.X, axis=axis): middle})
        lower = expression.substitute(upper, below)
        widths = space.widths(axis)[neighbours(space.grid, axis, -1, np.arange(space.shape[0]))]
        weight = self._by_cell(self.masks[facets] * (space.degree + 1) ** 2 / widths)
        return weight * (upper if lower is upper else HALF * (lower + upper))


class MeshTurns(Turns):
    """On a mesh the space itself turns the facets, for all components, so there are no `masks`."""

    def is_plain(self, facets: Facets) -> Node:
        return as_simplices(self.space).is_plain

    def penalty(self, diffusion: Node, facets: Facets, below: Mapping[Node, Node]) -> Node:
        """Return the penalty of a wall on the turned facets, with A in the middle of their cells.

        Those are the cells of the barrier, whose gradient may take the jumps on all their facets.
        """
        space = as_simplices(self.space)
        centres = space.sites(gauss_rule(0, 1)).corners.mean(axis=1).T
        middle = {symbol(Kind.X, axis=a): space.by_cell(x) for a, x in enumerate(centres)}
        upper = expression.substitute(diffusion, middle)
        lower, size = expression.substitute(upper, below), symbol(Kind.BASIS_SIZE)
        weight = (ONE - self.is_plain(facets)) * size * size / symbol(Kind.WIDTH)
        return weight * (upper if lower is upper else HALF * (lower + upper))
