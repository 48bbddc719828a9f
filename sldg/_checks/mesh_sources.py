"""Judging a formula in x on the cells of a mesh, or on the facets of one of its walls."""

import functools
import math

import numpy as np

from sldg._checks import verdicts
from sldg._checks.quadrature import Errors
from sldg._checks.specks import Speck, function_of, largest_speck
from sldg._checks.verdicts import NET, Source, is_wrong, suffice
from sldg._discretisation.scheme import Scheme
from sldg._expressions.evaluation import Evaluator
from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.rules import Rule, gauss_rule
from sldg._geometry.spaces import as_simplices
from sldg._support.arrays import Floats, Ints

_POINTS = 1 << 18  # in a scan of all cells, and again in the roughest
_ROUGHEST, _MOST_HALVINGS = 128, 4


class MeshSurvey:
    """The integrals of a `term` in each cell, with its other symbols from `probe`."""

    def __init__(
        self, scheme: Scheme, term: Source, probe: dict[Symbol, float], cost: float
    ) -> None:
        self._scheme, self._term, self._probe, self._cost = scheme, term, probe, cost
        self._space, self._evaluator = as_simplices(scheme.space), Evaluator([term.node])
        self._sites = self._space.with_degree(2).sites(gauss_rule(2, 3), term.side)
        self._sizes, every = self._sites.sizes, np.arange(self._sites.cells.size)
        self._exact, self._gross, self._rough = self._finely(every)
        roughest = np.argsort(-self._rough)[:_ROUGHEST]
        for own, finer in zip(
            (self._exact, self._gross, self._rough), self._finely(roughest), strict=True
        ):
            own[roughest] = finer
        self._roughest, self.size = roughest, float(self._gross.sum())

    def _values(self, rows: Ints, shares: Floats) -> Floats:
        """Return the term in some cells, at the points with these barycentric `shares`."""

        def on(some: Ints) -> Floats:
            x = self._sites.at_shares(some, shares)
            known = {Symbol(Kind.X, axis=a): its for a, its in enumerate(x)}
            for normal in (s for s in self._probe if s.kind is Kind.NORMAL):
                known[normal] = self._sites.static(normal)[some]
            (f,) = self._evaluator((self._probe | known).__getitem__)
            return np.broadcast_to(np.nan_to_num(f, posinf=0, neginf=0), x[0].shape)

        return np.vstack(
            list(map(on, np.array_split(rows, rows.size * len(shares) // _POINTS + 1)))
        )

    def _finely(self, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Return in some cells the integrals of f, of |f|, and of its distance from a quadratic."""
        room = max(_POINTS / self._cost / rows.size / self._sites.weights.size, 1)
        shares, weights = self._sites.repeated(int(math.log2(room) / self._sites.own_dimension))
        f, basis = self._values(rows, shares), self._sites.own_basis(shares)
        rest = f - (f * weights) @ basis @ basis.T
        exact, gross, rough = (g @ weights * self._sizes[rows] for g in (f, abs(f), abs(rest)))
        return exact, gross, rough

    def errors(self, rule: Rule, halvings: int = 0) -> Errors:
        """Return the errors of `rule`. On a refined mesh, those are the roughest cells' alone."""
        rows = self._roughest if halvings else np.arange(self._sizes.size)
        shares, weights = self._space.sites(rule, self._term.side).repeated(halvings)
        gaps = self._values(rows, shares) @ weights * self._sizes[rows] - self._exact[rows]
        net, by_cell, rough = (g.sum() / self.size for g in (gaps, np.abs(gaps), self._rough))
        return Errors(net, by_cell, rough, int(rows[np.abs(gaps).argmax()]))

    def verdict(self, rule: Rule, along: list[Symbol]) -> str | None:
        """Return a warning's text if `rule` gets the integral wrong."""
        if self.size and is_wrong(errors := self.errors(rule)):
            return self._remedy(rule, errors)
        speck = self._speck(rule, along)
        if speck and speck.mass > NET * self.size:
            return verdicts.remedy_for_a_speck(self._term, along, speck)
        return None

    def _remedy(self, rule: Rule, errors: Errors) -> str:
        term, scheme = self._term, self._scheme
        passes = [suffice(self.errors(rule, n)) for n in range(1, _MOST_HALVINGS + 1)]
        least = next((n + 1 for n in range(len(passes) - 1) if all(passes[n:])), None)
        remedy = f"cells {2**least} times as fine" if least else "far finer cells"
        if scheme.nodal and not term.side:
            remedy += ", or nodal=False"
        x = self._sites.at_shares(np.array([errors.cell]), self._sites.repeated(0)[0])
        return (
            f"{term.name} is too narrow for the cells: its integral over them is off "
            f"{verdicts.size_of(errors)}, most of all near x = "
            f"{[float(f'{its.mean():.4g}') for its in x]}. Use {remedy}, at least there. A jump is "
            "best put on facets, with a region and s.inside."
        )

    def _speck(self, rule: Rule, along: list[Symbol]) -> Speck | None:
        """Return a peak that is narrow for the largest cells, if it is so for its own."""
        axes, corners = [s.axis for s in along], self._sites.corners
        low, high = corners[..., axes].min(axis=1), corners[..., axes].max(axis=1)
        spans = zip(low.min(axis=0), high.max(axis=0), (high - low).max(axis=0), strict=True)
        edges = [np.linspace(a, b, round((b - a) / max(h, (b - a) / 64)) + 1) for a, b, h in spans]
        as_function = functools.partial(function_of, along, self._probe)
        speck = largest_speck(self._term.node, along, as_function, edges, rule.points.size)
        if speck is None:
            return None
        is_near = ((low - speck.width <= speck.centre) & (speck.centre <= high + speck.width)).all(
            1
        )
        if len(along) == corners.shape[2] and not self._term.side:
            is_near &= self._space.holds(speck.centre[None])
        if 2 * rule.points.size * speck.width >= (high - low)[is_near].max(initial=0):
            return None
        # A layer of thin cells among wide ones has points of its own.
        shares = self._space.sites(rule, self._term.side).repeated(0)[0]
        top = as_function(self._term.node)(list(speck.centre))
        gaps = np.abs(self._values(np.flatnonzero(is_near), shares) - top)
        return speck if gaps.min() > gaps.max() / 2 else None
