"""The moments of a step's terms, and their derivatives.

Each term is a matrix times the moments of an expression, and each symbol of the solution is a
matrix times its component. So by the chain rule a derivative is Σ left (∂term/∂symbol ψ, φ) right.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sldg._discretisation.rules import Rule
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.step import Terms
from sldg._engines.assembled.operators import Operators
from sldg._engines.assembled.points import Instant, Points
from sldg._engines.assembled.products import Recipe, onto, product, total
from sldg._model import calculus, expression
from sldg._model.evaluation import Evaluator
from sldg._model.expression import ZERO, Node
from sldg._model.symbols import Kind, Varies
from sldg._support.arrays import Floats


class _Part(NamedTuple):
    row: int
    left: Any
    node: Node


class WeakForm:
    """The `terms` of several components, one a row. All calls are collective."""

    def __init__(
        self, scheme: Scheme, operators: Operators, rule: Rule, terms: Sequence[Terms]
    ) -> None:
        self.operators, self._rows = operators, len(terms)
        lefts = [None, *operators.divergence]
        self.parts = [
            _Part(row, left, node)
            for row, its in enumerate(terms)
            for left, node in zip(lefts, (its.source, *its.flux), strict=False)
            if node is not ZERO
        ]
        nodes = [part.node for part in self.parts]
        rules = [rule] * scheme.space.grid.dimension
        self.points = Points(operators, scheme.noises, rules, expression.symbols_of(nodes))

    @functools.cached_property
    def _evaluate(self) -> Evaluator:
        return Evaluator([part.node for part in self.parts], self.points.static)

    def moments(self, now: Instant) -> Floats:
        """Return shape (rows, this rank's unknowns)."""
        result = np.zeros((self._rows, self.operators.mass.size))
        with np.errstate(all="ignore"):
            values = self._evaluate(self.points.values(now))
            for part, value in zip(self.parts, values, strict=True):
                result[part.row] += self.operators.apply(part.left, self.points.moments(value))
        return result


class Linearisation:
    """The derivative of a form's moments by the `components` of field 0, one for each row."""

    def __init__(self, form: WeakForm, components: range) -> None:
        self._points = form.points
        self._slopes: dict[Node, Any] = {}
        operators, count = form.operators, len(components)
        select = [operators.selection(i, count) if count > 1 else None for i in range(count)]
        scatter = [matrix and matrix.copy().transpose() for matrix in select]
        recipes = []
        for part in form.parts:
            for column, c in enumerate(components):
                if inner := self._by_component(operators, part.node, c):
                    block = product(None, product(part.left, inner, None), select[column])
                    recipes.append(product(scatter[part.row], block, None))
        self._recipe = total(recipes, operators.vector(count))
        self._nodes = list(self._slopes)
        self._evaluate = Evaluator(self._nodes, form.points.static)
        self.matrix = self._recipe()  # to fix its pattern

    def _by_component(self, operators: Operators, node: Node, component: int) -> Recipe | None:
        points, slopes = self._points, self._slopes  # the recipes must not hold this object
        read = expression.symbols_of([node], Varies.SOLUTION)
        recipes = []
        for s in sorted(
            (s for s in read if s.component == component), key=lambda s: s.kind is Kind.U
        ):
            if (slope := calculus.partial(node, expression.symbol(*s))) is ZERO:
                continue
            slopes[slope] = 0.0

            def weighted(slope: Node = slope) -> Any:
                return points.weighted_mass(slopes[slope])

            recipes.append(product(None, weighted, operators.matrix(s)))
            if s.kind is Kind.U and recipes[1:]:
                recipes[-2:] = [onto(*recipes[-2:])]
        return total(recipes, operators.vector()) if recipes[1:] else next(iter(recipes), None)

    def __call__(self, now: Instant) -> Any:
        """Store the derivative in `matrix`, and return that."""
        with np.errstate(all="ignore"):
            self._slopes.update(
                zip(self._nodes, self._evaluate(self._points.values(now)), strict=True)
            )
            return self._recipe()
