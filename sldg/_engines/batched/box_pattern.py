"""The basis, the order of elimination and the pattern of a factor on a grid.

A cell sees its lower neighbours only through their upper traces. In a basis whose last function
on each axis is the only one with such a trace, a single plane of unknowns therefore cuts the grid,
and nested dissection leaves 1 / (r + 1)² of the fill that whole cells would.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from sldg._discretisation.operators import end_values
from sldg._geometry.box_space import BoxSpace
from sldg._geometry.contract import Facets
from sldg._geometry.grid import neighbours, side_of
from sldg._support.arrays import Flags, Ints


class BoxPattern:
    """How to factor the implicit operator on a grid, given the `turns` of each component."""

    def __init__(self, space: BoxSpace, turns: Sequence[Mapping[Facets, Flags]]) -> None:
        self._space = space
        plain, turned_sets = (
            np.zeros(space.shape[0], bool),
            dict.fromkeys(f for its in turns for f in its),
        )
        masks = {
            side_of(f).axis: np.array([its.get(f, plain) for its in turns]) for f in turned_sets
        }
        self._turned = turned = {a: np.asarray(own.any(axis=0)) for a, own in masks.items()}
        self._apart = {a: np.asarray(own.all(axis=0)) for a, own in masks.items()}
        rho = end_values(space.degree)[1]
        self.change = np.linalg.inv(np.vstack([np.eye(rho.size)[:-1], rho]))
        """The change of basis as `change_basis` takes it in C: on one axis."""
        self.in_cell = functools.reduce(
            sparse.kron, [sparse.csr_array(self.change)] * space.dimension
        )
        self.order = _delayed(space, turned, _elimination_order(space))

    def entries(self, rank: Ints) -> sparse.csr_array:
        """Return which unknowns meet in some cell, numbered by their `rank`."""
        return _pattern(self._space, self._turned, self._apart, rank)


def _pattern(
    space: BoxSpace, turned: Mapping[int, Flags], apart: Mapping[int, Flags], rank: Ints
) -> sparse.csr_array:
    """Return which unknowns meet in some cell. Facets that are `apart` turn in all components."""
    grid, cells = space.grid, np.arange(space.shape[0])
    own = rank.reshape(-1, *[space.degree + 1] * grid.dimension)
    seen = [own]
    for a in range(grid.dimension):
        below = neighbours(grid, a, -1, cells)
        is_apart = (below < 0) | apart.get(a, False)
        seen.append(own[np.where(is_apart, cells, below)].take([-1], axis=1 + a))
        if a in turned:
            above = neighbours(grid, a, 1, cells)
            seen.append(own[np.where((above >= 0) & turned[a][above], above, cells)])
    unknowns = np.column_stack([some.reshape(cells.size, -1) for some in seen])
    starts = np.arange(0, unknowns.size + 1, unknowns.shape[1])
    incidence = sparse.csr_array((np.ones(unknowns.size), unknowns.ravel(), starts))
    return incidence.T @ incidence


def _delayed(space: BoxSpace, turned: Mapping[int, Flags], order: Ints) -> Ints:
    """Move the cell above a turned facet into the plane that would have cut the grid there."""
    if not turned or space.dimension == 1:
        return order
    rank = np.argsort(order).reshape(-1, *[space.degree + 1] * space.dimension)
    later = rank.reshape(space.shape).copy()
    for a, mask in turned.items():
        above = np.flatnonzero(mask)
        plane = rank[neighbours(space.grid, a, -1, above)].take(-1, axis=1 + a)
        later[above] = np.maximum(later[above], plane.reshape(above.size, -1).min(axis=1)[:, None])
    return np.lexsort([rank.ravel(), later.ravel()])


def _elimination_order(space: BoxSpace) -> Ints:
    grid, n, d = space.grid, space.degree + 1, space.dimension
    unknowns = np.arange(space.size).reshape(*grid.cells, *[n] * d)
    lattice = unknowns.transpose([i for a in range(d) for i in (a, d + a)])
    lattice, seams = lattice.reshape([n * count for count in grid.cells]), []
    for a in np.flatnonzero(grid.periodic).tolist():
        lattice, seam = np.split(lattice, [-1], a)
        seams.append(seam.ravel())
    if d == 1:  # a chain has no fill, if each trace follows the inside of the cell above it
        chain = lattice[np.argsort(lattice + (lattice % n == n - 1) * (n - 0.5))]
        return np.concatenate([chain, *seams])
    orders: dict[tuple[int, ...], Ints] = {}

    def dissect(box: Ints) -> Ints:
        """Order both halves of a box that starts with a cell, and then the plane between them."""
        if box.shape not in orders:
            places, a = np.arange(box.size).reshape(box.shape), int(np.argmax(box.shape))
            if box.shape[a] <= n or not box.size:
                return box.ravel()
            cut = (box.shape[a] + 1) // n // 2 * n - 1
            before, plane, after = np.split(places, [cut, cut + 1], a)
            orders[box.shape] = np.concatenate([dissect(before), dissect(after), plane.ravel()])
        return box.ravel()[orders[box.shape]]

    return np.concatenate([dissect(lattice), *seams[::-1]])
