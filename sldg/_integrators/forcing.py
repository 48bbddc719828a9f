"""Replacing the parts of terms that change within a step or a cell by their exact averages.

A part is a function of x and t alone that reads a `Data` or switches in time. It is left as it is
where the scheme's own points already give its integral.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sldg._discretisation import averaging
from sldg._discretisation.averaging import Averages, Axis
from sldg._discretisation.projections import projection_rule
from sldg._discretisation.rules import Rule
from sldg._discretisation.scheme import Scheme
from sldg._model import calculus, expression, switches
from sldg._model.component import Component, Wall
from sldg._model.equation import Equation
from sldg._model.evaluation import evaluate
from sldg._model.expression import ONE, TIME, ZERO, Node, apply, symbol
from sldg._model.grid import Side
from sldg._model.switches import COMPARISONS, Breaks, is_given, switches_of, variables_of
from sldg._model.symbols import Kind, Varies
from sldg._support.arrays import Floats

# The error that the scheme's own points may make in the integral of a continuous part. A held value
# is wanted at the time levels themselves, so its means are only the lesser evil.
_OF_SOURCES, _OF_HELD_VALUES = 1e-3, 5e-2
_MOST_VALUES, _MOST_POINTS = 3e7, 5e8  # in a table, and in the quadrature that makes it
_TRAPEZOID = Rule(np.array([0.0, 1.0]), np.full(2, 0.5), np.full((1, 2), 0.5))


class _Role(NamedTuple):
    """How a term is read."""

    name: str
    rule: Rule | None
    """That of its integrals in space, or None if those are to stay as they are."""
    tolerance: float = _OF_SOURCES
    side: Side | None = None


class Forcing:
    """The `equation` as a scheme should read it, and `doubts` about what was too fine for that."""

    def __init__(self, equation: Equation, scheme: Scheme) -> None:
        self._scheme, self._signature = scheme, equation.signature
        self.doubts: list[str] = []
        parts = (self._component(c, its) for c, its in enumerate(equation.components))
        self.equation = replace(equation, components=tuple(parts))

    def _component(self, c: int, its: Component) -> Component:
        scheme, of = self._scheme, self._signature.of(c)
        walls = {}
        for side, wall in its.walls.items():
            tolerance = _OF_HELD_VALUES if wall.kind == "held" else _OF_SOURCES
            role = _Role(f"The condition{of} at {side}", scheme.implicit_rule, tolerance, side)
            value, coefficient = (self._term(f, role) for f in wall[1:])
            value = scheme.limits.inside(value, c) if wall.kind == "held" else value
            walls[side] = Wall(wall.kind, value, coefficient)
        start, A = its.initial, _Role(f"diffusion{of}", None)
        if start.op != "stored":
            rule = projection_rule(scheme.projection, scheme.space.degree)
            at_zero = expression.substitute(start, {TIME: ZERO})
            averaged = self._term(at_zero, _Role(f"initial{of}", rule))
            start = start if averaged is at_zero else averaged
        return replace(
            its,
            initial=start,
            diffusion=tuple(tuple(self._term(f, A) for f in row) for row in its.diffusion),
            drift=self._term(its.drift, _Role(f"drift{of}", scheme.explicit_rule)),
            flux=tuple(self._term(f, _Role(f"convective_flux{of}", None)) for f in its.flux),
            walls=walls,
        )

    def _term(self, root: Node, role: _Role) -> Node:
        nodes = expression.ordered([root])
        if not any(map(_is_forcing, nodes)):
            return root
        under: dict[Node, frozenset[Node]] = {}
        for node in nodes:
            under[node] = frozenset([node] * switches.is_switch(node)).union(
                *(under[arg] for arg in node.args)
            )
        # The place in a Data that also reads u or ξ is an index, of which a mean makes no sense.
        bound = frozenset().union(*(under[n] for n in nodes if n.op == "take" and not is_given(n)))
        self._doubt_if_fine([s for s in nodes if s in bound], role)

        def is_whole(node: Node) -> bool:
            if not any(map(_is_forcing, under[node] - bound)) or node.op in _TRUTHS:
                return True
            return node.op in ("take", "search") or (is_given(node) and not _splits(node, under))

        def averaged(node: Node, degree: int) -> Node:
            is_free = is_given(node) and not under[node] & bound
            return self._part(node, role, degree) if is_free else node

        new: dict[Node, Node] = {}
        for node in expression.ordered([root], is_whole):
            if is_whole(node):
                new[node] = (
                    node if node.op in _TRUTHS else averaged(node, self._scheme.space.degree)
                )
                continue
            args = tuple(new[arg] for arg in node.args)
            if node.op == "choose":
                share = node.args[0] if _moves(node.args[1:]) else averaged(node.args[0], 0)
                new[node] = _chosen(node.args[0], share, *args[1:])
            else:
                new[node] = expression.as_is(node.op, args, node.value)
        return new[root]

    def _edges(self, variable: Node) -> Floats:
        scheme = self._scheme
        return (
            scheme.times.levels
            if variable is TIME
            else scheme.space.grid.edges[variable.value.axis]
        )

    def _breaks(self, found: list[Node], variable: Node) -> Breaks:
        own = [switch for switch in found if variables_of(switch) == [variable]]
        return switches.breaks_of(own, self._edges(variable))

    def _inside(self, breaks: Floats, variable: Node) -> Floats:
        return np.setdiff1d(breaks, self._edges(variable), assume_unique=True)

    def _part(self, node: Node, role: _Role, degree: int) -> Node:
        """Return a function of x and t, or its averages if the scheme would misread it."""
        fixed = {}
        if side := role.side:
            fixed[symbol(Kind.X, axis=side.axis)] = self._scheme.space.grid.edges[side.axis][
                -side.end
            ]
        found = switches_of(node)
        forcing = [v for s in filter(_is_forcing, found) for v in variables_of(s)]
        variables = [v for v in variables_of(node) if v not in fixed]
        if not (suspects := [v for v in variables if v in forcing and (v is TIME or role.rule)]):
            return node
        breaks = {v: self._breaks(found, v) for v in variables}
        is_switched = any(s.op in COMPARISONS and _is_forcing(s) for s in found)
        is_switched = is_switched and bool(breaks[TIME].jumps.size)
        if not is_switched and not any(self._inside(breaks[v].every, v).size for v in suspects):
            return node
        exact = {
            v: averaging.exact_axis(self._edges(v), breaks[v].every, degree * (v is not TIME))
            for v in variables
        }
        is_still = TIME in exact and _is_still(node, exact, fixed)
        if is_still:  # only the steps around a break differ from the step before
            exact[TIME] = averaging.exact_axis(
                _around(breaks[TIME].every, exact[TIME].edges), breaks[TIME].every, 0
            )
        if (
            math.prod(axis.matrix.shape[0] for axis in exact.values()) > _MOST_VALUES
            or math.prod(axis.points.size for axis in exact.values()) > _MOST_POINTS
        ):
            self._doubt_if_fine(found, role)
            return node
        right = averaging.averages(node, exact, fixed)
        if not np.isfinite(right.coefficients).all():  # the checks before the run say why
            return node
        is_cut = any(
            self._inside(breaks[v].jumps, v).size for v in suspects if v is not TIME or is_still
        )
        if is_cut or (is_switched and is_still):
            return averaging.as_graph(right, exact)
        sampled = dict(exact)
        for v in (v for v in suspects if v is not TIME or not is_still):
            rule = role.rule if role.rule and v is not TIME else _TRAPEZOID
            sampled[v] = averaging.sampled_axis(exact[v].edges, rule)
        error = np.abs(averaging.averages(node, sampled, fixed).means - right.means)
        sizes = functools.reduce(np.multiply.outer, (np.diff(a.edges) for a in exact.values()))
        if (sizes * error).sum() > role.tolerance * _size(right, sizes):
            return averaging.as_graph(right, exact)
        return node

    def _doubt_if_fine(self, found: list[Node], role: _Role) -> None:
        """Note data with several knots in one step or cell, which are read at points alone."""
        for v in dict.fromkeys(v for s in found if s.op == "search" for v in variables_of(s)):
            if v is not TIME and (not role.rule or (role.side and v.value.axis == role.side.axis)):
                continue
            inner, edges = self._inside(self._breaks(found, v).every, v), self._edges(v)
            if (count := np.bincount(np.searchsorted(edges, inner), minlength=1).max()) > 1:
                unit, name = ("step", "t") if v is TIME else ("cell", "xyz"[v.value.axis])
                self.doubts.append(
                    f"{role.name} reads a Data with up to {count} knots in {name} within one "
                    f"{unit}. It is too large to be averaged, or also reads u or a random number, "
                    f"so most of its values are skipped. Use {count + 1} times as many {unit}s, or "
                    f"give it one mean value a {unit}."
                )


_TRUTHS = (*COMPARISONS, "==", "!=", "&", "|")


def _is_forcing(node: Node) -> bool:
    """Tell whether it is a switch of some data, or any switch in time."""
    return switches.is_switch(node) and (node.op == "search" or node.varies == Varies.TIME)


def _moves(nodes: tuple[Node, ...]) -> bool:
    """Tell whether any reads t, and so may be undefined in the rest of a step that it holds in."""
    return Kind.T in expression.kinds_of(nodes)


def _splits(node: Node, under: dict[Node, frozenset[Node]]) -> bool:
    """Tell whether averaging the operands of a function of x and t gives its own averages."""
    rough = [{v for s in under[arg] for v in variables_of(s)} for arg in node.args]
    if node.op == "+":
        return not under[node.args[0]] & under[node.args[1]]
    if node.op == "choose":
        return rough[0] == {TIME} and not node.args[0].axes and not _moves(node.args[1:])
    return (node.op == "*" and not rough[0] & rough[1]) or (node.op == "/" and not rough[1])


def _chosen(condition: Node, share: Node, yes: Node, no: Node) -> Node:
    """Return the mean of a choice whose condition holds for a `share` of each step or cell."""
    if share is condition:
        return apply("choose", condition, yes, no)
    blend = apply("choose", apply(">", share, ZERO), share * yes + (ONE - share) * no, no)
    return apply("choose", apply("<", share, expression.number(1 - 1e-12)), blend, yes)


def _is_still(node: Node, axes: dict[Node, Axis], fixed: dict[Node, float]) -> bool:
    """Tell whether a function changes in time by jumps alone."""
    generator = np.random.default_rng(0)
    count = max(axes[TIME].points.size, 1 << 14)
    known = {v: generator.choice(axis.points, count) for v, axis in axes.items()}
    known[TIME] = np.resize(axes[TIME].points, count)
    slope = evaluate(calculus.partial(node, TIME), lambda s: (fixed | known)[symbol(*s)])
    return not np.any(slope)


def _around(breaks: Floats, levels: Floats) -> Floats:
    """Return the first and the last of the time levels, and those on either side of each break."""
    after = np.searchsorted(levels, breaks)
    return levels[np.unique(np.r_[0, after - 1, after, levels.size - 1].clip(0, levels.size - 1))]


def _size(found: Averages, sizes: Floats) -> float:
    return float((sizes * np.abs(found.means)).sum())
