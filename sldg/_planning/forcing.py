"""Replacing the parts of terms that change within a step or a cell by their exact averages.

A part is a function of x and t alone that reads a `Data` or switches in time. It is left as it is
where the scheme's own points already give its integral.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sldg._discretisation.projections import projection_rule, result_space
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, expression, switches
from sldg._expressions.expression import ONE, TIME, ZERO, Node, apply, each_entry
from sldg._expressions.integrals import integral, with_inner_graphs, with_integrals
from sldg._expressions.products import gathered
from sldg._expressions.switches import COMPARISONS, is_given, switches_of, variables_of
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.contract import Facets, Place
from sldg._geometry.rules import Rule
from sldg._planning.integrand import Integrand, too_fine
from sldg._problem.component import Component, Wall
from sldg._problem.equation import Equation

# The error that the scheme's own points may make in the integral of a continuous part. A held value
# is wanted at the time levels themselves, so its means are only the lesser evil.
_OF_SOURCES, _OF_HELD_VALUES = 1e-3, 5e-2
_TRUTHS = (*COMPARISONS, "==", "!=", "&", "|")


class _Role(NamedTuple):
    """How a term is read."""

    name: str
    rule: Rule | None
    """The rule of the term's integrals in space, or None if these are to stay as they are."""
    tolerance: float = _OF_SOURCES
    side: Place = None


class Forcing:
    """The `equation` as a scheme should read it, and `doubts` about what was too fine for that."""

    def __init__(self, equation: Equation, scheme: Scheme, order: int) -> None:
        self._scheme, self._signature, self._order = scheme, equation.signature, order
        self.doubts: list[str] = []
        self.replaced: dict[Node, Node] = {}
        self._breaks: dict[tuple[Node, Place], bool] = {}
        parts = (self._component(c, its) for c, its in enumerate(equation.components))
        self.equation = replace(equation, components=tuple(parts))

    def _component(self, c: int, its: Component) -> Component:
        scheme, of = self._scheme, self._signature.of(c)
        A, F = _Role(f"diffusion{of}", None), _Role(f"convective_flux{of}", None)
        diffusions = {
            e: each_entry(B, lambda f: self._term(f, A)) for e, B in its.diffusions(c).items()
        }
        flux, walls = tuple(self._term(f, F) for f in its.flux), {}
        for side, wall in its.walls.items():
            tolerance = _OF_HELD_VALUES if wall.kind == "held" else _OF_SOURCES
            role = _Role(f"The condition{of} at {side}", scheme.implicit_rule, tolerance, side)
            if wall.kind == "held":
                value = scheme.limits.inside(self._inflow(its, wall.value, role, side), c)
                walls[side] = wall._replace(value=value)
            else:
                walls[side] = Wall(wall.kind, *(self._term(f, role) for f in wall[1:]))
        start = its.initial
        if start.op == "result" and not result_space(start, scheme.space):
            start = start.args[0]  # a formula like any other
        if start.op != "result":
            rule = projection_rule(scheme.projection, scheme.space.degree)
            at_zero = expression.substitute(start, {TIME: ZERO})
            averaged = self._term(at_zero, _Role(f"initial{of}", rule))
            start = start if averaged is at_zero else averaged
        return replace(
            its,
            initial=start,
            diffusion=diffusions.pop(c),
            cross=diffusions,
            drift=self._term(its.drift, _Role(f"drift{of}", scheme.explicit_rule)),
            flux=flux,
            walls=walls,
            storage=self._term(
                its.storage, _Role(f"storage_coefficient{of}", scheme.implicit_rule)
            ),
        )

    def _inflow(self, its: Component, value: Node, role: _Role, side: Facets) -> Node:
        """Return the mean of a held value in each step, weighted by the velocity that brings it.

        The two means alone would lose the mass that comes in when both are large at once.
        """
        plain = self._term(value, role)
        if (
            Kind.T not in value.kinds
            or Integrand(value, self._scheme, side, 0).most_breaks(TIME) < 2
        ):
            return plain
        inwards = expression.dot((-n for n in side.normal), its.flux)
        slopes = list(calculus.slopes_of(inwards).values())
        has_fine_flux = any(self._is_fine(its.flux[a], side) for a in side.axes)
        has_fine_diffusion = any(self._is_fine(its.diffusion[a][a], side) for a in side.axes)
        is_linear = len(slopes) == 1 and is_given(slopes[0]) and is_given(value)
        is_lost = has_fine_diffusion or (has_fine_flux and not is_linear)
        if is_lost and plain is not value:
            self.doubts.append(
                f"{role.name} holds a value that jumps or bends several times within a step, and "
                "so does the diffusion or the flux there. Their means miss what comes in when both "
                "are large at once. Take a step for each interval of the data."
            )
        if not is_linear or not has_fine_flux:
            return plain
        speed = apply("max", slopes[0], ZERO)
        role = role._replace(tolerance=_OF_SOURCES)
        weight, load = (self._term(f, role) for f in (speed, speed * value))
        self.replaced[value] = apply("choose", apply(">", weight, ZERO), load / weight, plain)
        return self.replaced[value]

    def _is_fine(self, node: Node, side: Facets) -> bool:
        """Tell whether a term that has been averaged has several breaks within some step."""
        if node not in self.replaced or Kind.T not in node.kinds:
            return False
        return Integrand(node, self._scheme, side, 0).most_breaks(TIME) > 1

    def _has_breaks(self, node: Node, role: _Role) -> bool:
        """Tell whether a function of x and t jumps or bends within a step, or a cell if read so."""
        for switch in filter(_is_forcing, switches_of(node)):
            if (switch, role.side) not in self._breaks:
                part = Integrand(switch, self._scheme, role.side, 0)
                self._breaks[switch, role.side] = any(map(part.most_breaks, part.variables))
            if self._breaks[switch, role.side] and (role.rule or Kind.T in switch.kinds):
                return True
        return False

    def _term(self, term: Node, role: _Role) -> Node:
        """Return a term with its averages, and with numbers for the integrals that are constant."""
        rule = role.rule if role.rule and not role.side else self._scheme.implicit_rule

        def value(integrand: Node) -> Node:
            integrand = self._term(integrand, _Role(role.name, rule))
            if not integrand.kinds <= {Kind.X}:
                return integral(integrand)
            return expression.number(
                Snapshot(self._scheme, np.zeros(0), rule).integral(integrand, {})
            )

        inner = with_inner_graphs(
            with_integrals(term, value),
            lambda f: self._term(f, _Role(role.name, None)),
            frozenset([Kind.FLUX]),
        )
        if (changed := self._averaged(inner, role)) is not term:
            self.replaced[term] = changed
        return changed

    def _averaged(self, term: Node, role: _Role) -> Node:
        if not any(map(_is_forcing, expression.ordered([term]))):
            return term
        root = gathered(term, lambda f: is_given(f) and self._has_breaks(f, role))
        if root is not term:  # its summands may nearly cancel, so all are averaged alike
            role = role._replace(tolerance=0)
        nodes = expression.ordered([root])
        under: dict[Node, frozenset[Node]] = {}
        for node in nodes:
            under[node] = frozenset([node] * switches.is_switch(node)).union(
                *(under[arg] for arg in node.args)
            )
        # The place in a Data that also reads u or ξ is an index, of which a mean makes no sense.
        bound = frozenset().union(*(under[n] for n in nodes if n.op == "take" and not is_given(n)))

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
        return term if new[root] is root else new[root]

    def _part(self, node: Node, role: _Role, degree: int) -> Node:
        """Return a function of x and t, or its averages if the scheme would misread it."""
        forcing = list(filter(_is_forcing, switches_of(node)))
        read = {v for s in forcing for v in variables_of(s) if v is TIME or role.rule}
        if not read:
            return node
        part = Integrand(node, self._scheme, role.side, degree)
        rough = [v for v in part.variables if v in read and part.most_breaks(v)]
        is_switched = any(s.op in COMPARISONS for s in forcing) and part.breaks[TIME].jumps.size
        if not rough and not is_switched:
            return node
        is_formula = not any(
            Integrand(s, self._scheme, role.side, 0).most_breaks(variables_of(s)[0])
            for s in forcing
            if s.op == "search" and variables_of(s)[0] in part.variables
        )
        if self._order == 1 and role.tolerance and is_formula and part.breaks[TIME].jumps.size == 1:
            return node  # a lone switch costs no more than the method's own error
        if not part.is_affordable:
            reason = "it is too large to be averaged"
            self.doubts += [
                too_fine(role.name, part, v, reason) for v in rough if part.most_breaks(v) > 1
            ]
            return node
        if not np.isfinite(part.exact.coefficients).all():  # the checks before the run say why
            return node
        is_cut = any(
            part.most_breaks(v, only_jumps=True) for v in rough if v is not TIME or part.is_still
        )
        sampled = {*rough, *[TIME] * bool(is_switched)}
        if (
            is_cut
            or (is_switched and part.is_still)
            or part.error([*sampled], role.rule or self._scheme.implicit_rule) > role.tolerance
        ):
            return part.averaged()
        return node


def _is_forcing(node: Node) -> bool:
    """Tell whether `node` is a switch of some data, or any switch in time."""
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
