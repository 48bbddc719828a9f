"""Interpolation as an expression graph.

Each argument is located on its own, so every part is computed only as often as it changes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sldg._expressions import expression
from sldg._expressions.expression import ONE, STEP, TIME, ZERO, Node, Vector, apply, number, total
from sldg._expressions.symbols import Kind, Varies
from sldg._expressions.table import Table
from sldg._support.arrays import Floats


class Located(NamedTuple):
    """Where an argument is among the knots of an axis."""

    interval: Node
    share: Node
    """The share of the way through the interval, from 0 to 1."""


class Knots:
    """One axis, and what happens beyond it: "error", "nearest" or "periodic"."""

    def __init__(self, x: Floats, slack: float, outside: str, has_jumps: bool = False) -> None:
        self.table, self._slack, self.outside = Table.of(x, has_jumps), slack, outside
        self._inverse_widths = Table.of(1 / np.diff(x))
        self._snap = min(slack, 1e-3 * np.diff(x).min()) * has_jumps

    def locate_on(self, x: Node, edges: Floats) -> Located:
        """Return the place of a coordinate, with the jumps that miss `edges` by round-off on them.

        The last edge belongs to the interval below, which is inside the box.
        """
        knots = self.table.values
        nearest = edges[np.rint(np.interp(knots, edges, np.arange(edges.size))).astype(int)]
        moved = np.where(np.abs(nearest - knots) <= self._snap, nearest, knots)
        own = self if (moved == knots).all() else Knots(moved, self._slack, self.outside, True)
        if self._snap and (self.outside == "periodic" or edges[-1] in moved[:-1]):
            return own.locate(x, edges[-1] - self._snap)
        return own.locate(x)

    def locate(self, x: Node, top: float | None = None) -> Located:
        """Return the place of `x`, in no interval beyond `top`. Its share is NaN for an error."""
        first, last = self.table.values[[0, -1]]
        snap = number(self._snap if x.varies == Varies.TIME else 0)  # a time level onto its edge
        if top is not None:
            snap = apply("min", number(top) - x, ZERO)
        if self.outside == "error":
            x = apply("within", x, number(first - self._slack), number(last + self._slack))
        elif self.outside == "periodic":
            period = number(last - first)
            x = x - period * apply("floor", (x + snap - number(first)) / period)
        index = expression.as_is("search", (x + snap,), self.table)
        share = (x - take(self.table, index)) * take(self._inverse_widths, index)
        return Located(index, apply("min", ONE, apply("max", ZERO, share)))


def with_jumps_at_midpoint(root: Node, direction: int) -> Node:
    """Let data that jump in time be read in the middle of the step, before or after t.

    Each step then sees its own interval, at whichever of its ends a term is taken.
    """
    middle = {TIME: apply("fabs", TIME + number(direction / 2) * STEP)}  # before 0, as after it

    def rule(_: Node, node: Node) -> Node:
        if node.op != "search" or not node.value.has_jumps or node.varies != Varies.TIME:
            return node
        return expression.substitute(expression.substitute(node, {STEP: ZERO}), middle)

    return expression.rewrite(root, rule) if Kind.T in root.kinds else root


def take(table: Table, index: Node) -> Node:
    """Return an entry of a table."""
    return expression.as_is("take", (index,), table)


def _strides(shape: Sequence[int]) -> list[int]:
    return [math.prod(shape[a + 1 :]) for a in range(len(shape))]


def _first_entry(places: Sequence[Located], shape: Sequence[int]) -> Node:
    return total(
        place.interval * number(n) for place, n in zip(places, _strides(shape), strict=False)
    )


def multilinear(table: Table, shape: Sequence[int], places: Sequence[Located]) -> Node:
    """Interpolate in space first and in time last, so that the slices can be kept."""
    first, strides = _first_entry(places, shape), _strides(shape)
    order = sorted(range(len(places)), key=lambda a: places[a].interval.varies & ~Varies.SPACE)

    def blend(axes: list[int], offset: int) -> Node:
        if not axes:
            return take(table, first + number(offset))
        *inner, a = axes
        share = places[a].share
        return (ONE - share) * blend(inner, offset) + share * blend(inner, offset + strides[a])

    return blend(order, 0)


def piecewise(table: Table, shape: Sequence[int], places: Sequence[Located], degree: int) -> Node:
    """Sum the Legendre series of a cell. `shape` is that of the cells."""
    undefined = total(place.share - place.share for place in places if not degree)  # 0 or NaN
    return by_interval(table, ZERO, shape, places, degree) + undefined


def by_interval(
    table: Table, row: Node, shape: Sequence[int], places: Sequence[Located], degree: int
) -> Node:
    """Sum the Legendre series of a cell, in a `row` of a table that holds several fields."""
    n, d = degree + 1, len(places)
    first = row * number(math.prod(shape) * n**d) + _first_entry(places, (*shape, n**d))
    basis = [_legendre(degree, p.share) for p in places]

    def series(a: int, offset: int) -> Node:
        if a == d:
            return take(table, first + number(offset))
        return total(f * series(a + 1, offset * n + i) for i, f in enumerate(basis[a]))

    return series(0, 0)


def _legendre(degree: int, share: Node) -> Vector:
    x = number(2) * share - ONE
    p = [ONE, x]
    for n in range(1, degree):
        p.append(number((2 * n + 1) / (n + 1)) * x * p[n] - number(n / (n + 1)) * p[n - 1])
    return tuple(number(math.sqrt(2 * n + 1)) * p[n] for n in range(degree + 1))


class ResultField(NamedTuple):
    """A field of an earlier result: the value of a "result" node."""

    edges: tuple[Table, ...]
    degree: int
    coefficients: Table

    def __str__(self) -> str:
        return "stored"  # as format 2 hashed it: its operand holds the same tables
