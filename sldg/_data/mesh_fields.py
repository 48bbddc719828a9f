"""Piecewise polynomials on a mesh, as graphs that locate their arguments among its cells.

They are summed in Bernstein's form, so a linear one keeps the sign of its values at the vertices.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sldg._data.interpolation import take
from sldg._expressions.expression import ONE, ZERO, Node, Vector, apply, as_is, number, total
from sldg._expressions.table import Table
from sldg._geometry.mesh import Mesh
from sldg._geometry.meshes.topology import as_shares
from sldg._geometry.rules import gauss_rule
from sldg._geometry.simplex_sites import SimplexSites, simplex_rule
from sldg._support.arrays import Floats


class InCell(NamedTuple):
    """Where some arguments are in a mesh."""

    cell: Node
    shares: Vector
    """The barycentric coordinates."""
    undefined: Node
    """NaN outside the mesh, and 0 within."""


def located(mesh: Mesh, x: Vector, is_nearest: bool) -> InCell:
    """Locate the arguments `x`. If `is_nearest`, a point outside moves into the nearest cell."""
    topology, d = mesh._topology, mesh.dimension
    found = as_is("nearest" if is_nearest else "locate", x, mesh._tree)
    cell, margins = apply("max", found, ZERO), topology.margins[:, None]
    # Each point is drawn towards the centre, lest rounding put one on a wall just outside.
    at_origin = np.eye(1, d + 1) * (1 - margins) + margins / (d + 1)
    slopes = topology.slopes.reshape(len(margins), -1) * (1 - margins)
    rows = np.hstack([topology.points[topology.cells[:, 0]], at_origin, slopes])
    table, first = Table(f"maps {mesh._tree}", rows.ravel()), cell * number(rows.shape[1])
    entries = (take(table, first + number(i)) for i in itertools.count())
    offsets, constants = [its - next(entries) for its in x], [next(entries) for _ in range(d + 1)]
    shares = [c + total(next(entries) * offset for offset in offsets) for c in constants]
    if is_nearest:
        shares = [apply("max", share, ZERO) for share in shares]
        shares = [share / total(shares) for share in shares]
    return InCell(cell, tuple(shares), apply("nan_if", apply("<", found, ZERO)))


def on_wall(place: InCell, sites: SimplexSites) -> InCell:
    """Return the facet of a wall's `sites` on which a point lies, and its coordinates in that."""
    shares, side, least = place.shares, ZERO, place.shares[0]
    for j, share in enumerate(shares[1:], 1):
        side = apply("choose", apply("<", share, least), number(j), side)
        least = apply("min", share, least)
    facets = np.zeros(sites.space.shape[0] * len(shares))
    facets[sites.own_sides] = np.arange(sites.cells.size)
    kept = tuple(
        apply("choose", apply(">", side, number(j)), *pair)
        for j, pair in enumerate(itertools.pairwise(shares))
    )
    facet = take(Table.of(facets), place.cell * number(len(shares)) + side)
    return InCell(facet, kept, place.undefined)


def _terms(degree: int, vertices: int) -> list[tuple[tuple[int, ...], float]]:
    """List for each of Bernstein's polynomials its barycentric factors and its coefficient."""
    return [
        (own, math.factorial(degree) / math.prod(map(math.factorial, Counter(own).values())))
        for own in itertools.combinations_with_replacement(range(vertices), degree)
    ]


def as_bernstein(coefficients: Floats, degree: int, dimension: int) -> Floats:
    """Return Bernstein's coefficients, given those of a space along the last axis."""
    rule = simplex_rule(gauss_rule(degree, degree + 1), degree, dimension)
    shares = as_shares(rule.points)
    values = [c * shares[:, list(own)].prod(axis=1) for own, c in _terms(degree, dimension + 1)]
    return coefficients @ np.linalg.inv(values @ rule.matrix.T)


def polynomial(table: Table, cell: Node, shares: Vector, degree: int) -> Node:
    """Sum the polynomial of a `cell`, from a table of Bernstein's coefficients."""
    terms = _terms(degree, len(shares))
    first = cell * number(len(terms))
    return total(
        take(table, first + number(i)) * number(c) * math.prod((shares[j] for j in own), start=ONE)
        for i, (own, c) in enumerate(terms)
    )


@dataclass(frozen=True)
class MeshField:
    """A polynomial in each cell of a mesh. As the value of a "result" node, it is a whole field."""

    mesh: Mesh
    degree: int
    coefficients: Table
    """Bernstein's, or if it `is_result` those of its space."""
    is_result: bool = False

    def graph(self, x: Vector, is_nearest: bool) -> Node:
        """Return the field at the arguments `x`."""
        table, place = self.coefficients, located(self.mesh, x, is_nearest)
        if self.is_result:
            rows = table.values.reshape(len(self.mesh.cells), -1)
            table = Table(f"Bernstein {table}", as_bernstein(rows, self.degree, len(x)).ravel())
        return polynomial(table, place.cell, place.shares, self.degree) + place.undefined

    def __str__(self) -> str:
        return "stored"  # its operand holds the tables
