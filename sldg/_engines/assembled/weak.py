"""The moments of a step's terms, and their derivatives.

Each term is a matrix times the moments of an expression, and each symbol of the solution is a
matrix times its component. So by the chain rule a derivative is Σ left (∂term/∂symbol ψ, φ) right.
"""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import Held, Terms, facet_places
from sldg._engines.assembled.operators import Operators
from sldg._engines.assembled.point_sources import PointSources, at_points
from sldg._engines.assembled.points import Instant, Points, points_of
from sldg._engines.assembled.products import Recipe, onto, product, total
from sldg._expressions import calculus, expression
from sldg._expressions.deltas import without_deltas
from sldg._expressions.evaluation import Evaluator
from sldg._expressions.expression import ZERO, Node
from sldg._expressions.integrals import fluxes_of, integrals_of
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.contract import Facets, Place
from sldg._geometry.rules import Rule
from sldg._support.arrays import Floats


class _Part(NamedTuple):
    row: int
    left: Any
    node: Node
    walls: list[tuple[Facets, int | None]]
    """The walls through which it enters the domain, each with the axis of a flux."""


class _Group:
    """Parts that are evaluated at the same points."""

    def __init__(self, points: Points, parts: list[_Part]) -> None:
        self.points, self.parts = points, parts

    @functools.cached_property
    def evaluate(self) -> Evaluator:
        return Evaluator([part.node for part in self.parts], self.points.static)


class WeakForm:
    """The `terms` of some components, one a row. All calls are collective."""

    def __init__(
        self,
        scheme: Scheme,
        operators: Operators,
        rule: Rule,
        terms: Mapping[int, Terms],
        held: Callable[[Symbol], Held],
    ) -> None:
        self.operators, self._rows = operators, len(terms)
        self.groups = []
        nodes = [node for its in terms.values() for node in its.nodes]
        slopes = (s for s in expression.symbols_of(nodes) if s.kind is Kind.GRADIENT)
        nodes += [value for s in slopes for value in held(s).values()]
        self._integrals = {
            node.value: WeakForm(scheme, operators, rule, {0: Terms(node.value.of)}, held)
            for node in integrals_of(nodes)
        }
        self._fluxes = {
            s: WeakForm(scheme, operators, scheme.implicit_rule, {0: Terms(s.of)}, held)
            for s in dict.fromkeys(node.value._replace(end=0) for node in fluxes_of(nodes))
        }
        pointed = [at_points(its.source) for its in terms.values()]
        if parts := [_Part(i, None, f, []) for i, f in enumerate(pointed) if f is not ZERO]:
            self.groups.append(_Group(PointSources(operators, scheme, pointed, held), parts))
        terms = {c: replace(its, source=without_deltas(its.source)) for c, its in terms.items()}
        for place in [None, *facet_places(terms.values())]:
            read = [node for its in terms.values() for node in its.at(place)]
            points, parts = (
                points_of(operators, scheme, scheme.space.sites(rule, place), read, held),
                [],
            )
            for row, (c, its) in enumerate(terms.items()):
                sides = held(Symbol(Kind.U, c))
                lefts = [points.on_facets] if place else _lefts(operators, c, its, sides)
                parts += [
                    _Part(row, left(), node, _entrances(its, place, i, sides))
                    for i, (left, node) in enumerate(zip(lefts, its.at(place), strict=True))
                    if node is not ZERO
                ]
            self.groups.append(_Group(points, parts))

    def with_integrals(self, now: Instant) -> Instant:
        """Return `now` with the values of the integrals and the fluxes, unless it has some."""
        if not (self._integrals or self._fluxes) or now.integrals is not None:
            return now
        first, comm = self.operators.dofs[:, 0], self.operators.comm
        own = [form.moments(now)[0, first].sum() for form in self._integrals.values()]
        totals = np.sum(comm.allgather(own), axis=0)
        fluxes = {s: form.moments(now)[0] / self.operators.mass for s, form in self._fluxes.items()}
        return replace(now, integrals=dict(zip(self._integrals, totals, strict=True)) | fluxes)

    def moments(self, now: Instant) -> Floats:
        """Return shape (rows, this rank's unknowns)."""
        now = self.with_integrals(now)
        result = np.zeros((self._rows, self.operators.mass.size))
        with np.errstate(all="ignore"):
            for group in self.groups:
                values = group.evaluate(group.points.values(now))
                for part, value in zip(group.parts, values, strict=True):
                    result[part.row] += self.operators.apply(part.left, group.points.moments(value))
        return result

    def entering(self, now: Instant) -> Floats:
        """Return what the terms bring through each side: a column for each number of a wall."""
        operators, now = self.operators, self.with_integrals(now)
        result = np.zeros((self._rows, operators.space.wall_numbers))
        with np.errstate(all="ignore"):
            for group in self.groups:
                values = group.evaluate(group.points.values(now))
                for part, value in zip(group.parts, values, strict=True):
                    for side, axis in part.walls:
                        moments = group.points.moments(value)
                        result[part.row, side.wall] += operators.through(side, axis, moments)
        return np.asarray(operators.comm.allreduce(result))


def _entrances(terms: Terms, place: Place, i: int, held: Held) -> list[tuple[Facets, int | None]]:
    """Return `_Part.walls` for entry i of `terms.at(place)`."""
    if place is not None:
        return [] if place.wall is None else [(place, None)]
    crossed = (side for side in held if i - 1 in side.axes and i <= len(terms.flux))
    return [(side, i - 1) for side in crossed]


def _lefts(
    operators: Operators, component: int, terms: Terms, held: Held
) -> list[Callable[[], Any]]:
    """Return what makes the matrix for each of the terms in the cells."""
    return [
        lambda: None,
        *(
            functools.partial(operators.divergence, component, a, held)
            for a in range(len(terms.flux))
        ),
        *(functools.partial(operators.transport, a) for a in range(len(terms.transport))),
    ]


class Linearisation:
    """The derivative of a form's moments by the `components` of field 0, one for each row."""

    def __init__(self, form: WeakForm, components: range) -> None:
        operators, count = form.operators, len(components)
        select = [operators.selection(i, count) if count > 1 else None for i in range(count)]
        scatter = [matrix and matrix.copy().transpose() for matrix in select]
        recipes, self._groups, self._form = [], [], form
        for group in form.groups:
            slopes: dict[Node, Any] = {}
            for part, (column, c) in itertools.product(group.parts, enumerate(components)):
                for inner in _by_component(operators, group.points, slopes, part.node, c):
                    block = product(None, product(part.left, inner, None), select[column])
                    recipes.append(product(scatter[part.row], block, None))
            self._groups.append((group.points, slopes, Evaluator([*slopes], group.points.static)))
        self._recipe = total(recipes, operators.vector(count))
        self.matrix = self._recipe()  # to fix its pattern

    def __call__(self, now: Instant) -> Any:
        """Store the derivative in `matrix`, and return that. Integrals and fluxes are frozen."""
        now = self._form.with_integrals(now)
        with np.errstate(all="ignore"):
            for points, slopes, evaluate in self._groups:
                slopes.update(zip([*slopes], evaluate(points.values(now)), strict=True))
            return self._recipe()


def _by_component(
    operators: Operators, points: Points, slopes: dict[Node, Any], node: Node, component: int
) -> list[Recipe]:
    """Return recipes whose sum is the derivative of (`node`, φ). They read the `slopes`."""
    read = expression.symbols_of([node], Varies.SOLUTION)
    read = [s for s in read if s.component == component and not s.field]
    recipes, has_room = [], False
    for s in sorted(read, key=lambda s: s.kind is Kind.U):
        if (slope := calculus.partial(node, expression.symbol(*s))) is ZERO:
            continue
        slopes[slope] = 0.0

        def weighted(slope: Node = slope) -> Any:
            return points.weighted_mass(slopes[slope])

        recipes.append(product(None, weighted, points.matrix(s)))
        if s.kind is Kind.U and has_room:
            recipes[-2:] = [onto(*recipes[-2:])]
        has_room = s.kind is Kind.GRADIENT and operators.space.periodic[s.axis]
    return [total(recipes, operators.vector())] if recipes[1:] and points.is_square else recipes
