"""Sorting the terms of an equation into explicit ones and rows of the implicit operator."""

from dataclasses import replace
from typing import NamedTuple

from sldg._discretisation import fluxes
from sldg._discretisation.implicit import Coupling, Implicit, as_it_is
from sldg._discretisation.terms import Terms, held_values
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ONE, ZERO, Node, each_entry, entries, solution
from sldg._expressions.integrals import Change, components_read, inner_graphs
from sldg._expressions.placeholders import Signature
from sldg._expressions.ranges import value_range
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.contract import Facets
from sldg._problem.component import Wall
from sldg._problem.equation import Equation

WHEN = expression.symbol(Kind.WHEN)


class Split(NamedTuple):
    """The two parts of a drift."""

    explicit: Node
    implicit: Node


def split_drift(equation: Equation, c: int, implicit_drift: bool) -> Split:
    """Return how a step takes the drift of a component.

    That of an algebraic one is implicit, but for a nonlinear term beside the cross-diffusion of a
    potential, as f'(c) in μ = f'(c) - Δc. The fourth derivative keeps that stable.
    """
    its, unknown = equation.components[c], equation.algebraic - equation.fixed
    if c not in equation.algebraic or implicit_drift:
        return Split(ZERO, its.drift) if implicit_drift else Split(its.drift, ZERO)
    is_potential = any(c in equation.components[e].cross for e in its.cross.keys() - unknown)
    slopes = calculus.slopes_of(its.drift)
    own = {u: slope for u, slope in slopes.items() if u.value.component in unknown}
    rest = expression.substitute(its.drift, dict.fromkeys(own, ZERO))
    is_apart = Varies.SOLUTION not in expression.variation(own.values())
    is_apart &= unknown.isdisjoint(components_read([rest, *_switches(its.drift)]))
    is_constant = calculus.is_polynomial(rest, 1) and not components_read(inner_graphs([rest]))
    if is_potential and is_apart and not is_constant:
        return Split(rest, expression.dot(own.values(), own))
    return Split(ZERO, its.drift)


def _switches(root: Node) -> list[Node]:
    """List the conditions under `root`, whose jumps no derivative shows."""
    return [node.args[0] for node in expression.ordered([root]) if node.op == "choose"]


def convection_terms(equation: Equation) -> list[Terms]:
    """Return the rate of change that each component's convective flux gives."""
    components = equation.components
    crossing = {place: fluxes.convection_across(components, place) for place in equation.facets}
    crossing |= {side: fluxes.convection_into(components, side) for side in components[0].walls}
    for place in crossing if equation.algebraic else ():
        added = fluxes.upwinding_by_relations(components, equation.algebraic, place)
        pairs = zip(crossing[place], added, strict=True)
        crossing[place] = tuple(f + g if place.wall is None else f - g for f, g in pairs)
    for place, values in equation.on_facets.items():
        crossing[place] = tuple(expression.substitute(f, values) for f in crossing[place])
    return [
        Terms(transport=its.flux, facets={place: flux[c] for place, flux in crossing.items()})
        for c, its in enumerate(components)
    ]


def between(node: Node, signature: Signature, start: Node, share: Node) -> Node:
    """Interpolate a wall's value within the step that begins `start` steps from now.

    Stiff modes reflect u in it, so only the mean of its two ends leads them from one to the other.
    """
    if Varies.TIME not in node.varies:
        return node
    before, after = (signature.later(node, start + shift) for shift in (ZERO, ONE))
    return before + share * (after - before)


def row_of(
    equation: Equation, c: int, drift: Node, term: Change = as_it_is, held: Change = as_it_is
) -> Implicit:
    """Return the row of a component, with an implicit `drift`.

    `term` makes the row's version of each other term, and `held` that of a Dirichlet value.
    """
    its, is_algebraic = equation.components[c], c in equation.algebraic
    couplings = {
        e: Coupling(its.storage if e == c else ZERO, each_entry(A, term))
        for e, A in its.diffusions(c).items()
    }
    holds = {
        (e, side): Wall("held", held(values[side]), term(rigidity(equation, c, e, side)))
        for e, values in enumerate(held_values(other.walls) for other in equation.components)
        for side in held_values(its.walls)
        if side in values and (e in its.cross or rigidity(equation, c, e, side) is not ZERO)
    }
    absent = Coupling(ZERO, each_entry(its.diffusion, lambda _: ZERO))
    couplings |= {e: absent for e, _ in holds if e not in couplings}

    def condition(side: Facets, wall: Wall) -> Wall:
        if wall.kind == "held":
            return wall._replace(value=held(wall.value))
        return wall.each(lambda f: term(expression.substitute(f, equation.on_facets.get(side, {}))))

    walls = {side: condition(side, wall) for side, wall in its.walls.items()}
    row = Implicit(
        c, couplings, drift, walls, equation.facets, holds=holds, is_algebraic=is_algebraic
    )
    if is_algebraic and not expression.are_zero(its.flux):
        return replace(row, convection=convection_terms(equation)[c].each(term))
    return row


def rigidity(equation: Equation, c: int, e: int, side: Facets) -> Node:
    """Return the D of the term -D Δ²u_e in the equation of `c`, if a wall clamps it.

    That is a wall which does not hold the potential between the two, but gives its flux.
    """
    total = ZERO
    for p, B in equation.components[c].cross.items():
        potential = equation.components[p]
        slope = calculus.partial(potential.drift, solution(p))
        is_local = expression.are_zero(entries(potential.diffusion)) and slope is not ZERO
        is_local &= p in equation.algebraic and potential.walls[side].kind != "held"
        if is_local and e in potential.cross:
            total += side.across(B) * side.across(potential.cross[e]) / slope
    return expression.substitute(total, side.x_below)


def split_loss(drift: Node, c: int) -> tuple[Node, Node] | None:
    """Return (source, loss) if the drift is source - loss u, and neither reads that component."""
    loss = -calculus.partial(drift, u := solution(c))
    source = expression.substitute(drift, {u: ZERO})
    is_linear = c not in components_read([source, loss, *_switches(drift)])
    return (source, loss) if is_linear and Kind.DELTA not in loss.kinds else None


def constraint_row(equation: Equation, c: int, guard: Node) -> Implicit:
    """Return an algebraic equation by itself, at the share `WHEN` of a step.

    The row of any other component only tells what its walls hold.
    """
    its, signature = equation.components[c], equation.signature

    def term(node: Node) -> Node:
        return signature.later(node, WHEN - ONE)

    def held(node: Node) -> Node:
        return between(node, signature, -ONE, WHEN)

    if c not in equation.algebraic:
        walls = {side: Wall("closed") for side in its.walls}
        walls |= {side: Wall("held", held(f)) for side, f in held_values(its.walls).items()}
        idle = Coupling(ONE, each_entry(its.diffusion, lambda _: ZERO))
        return Implicit(c, {c: idle}, ZERO, walls, equation.facets)
    source, loss = split_loss(its.drift, c) or (its.drift, ZERO)
    is_local = expression.are_zero(entries(its.diffusion))
    if value_range(loss)[0] < 0 and not (is_local and loss.op == "number"):
        source, loss = its.drift, ZERO
    row = row_of(equation, c, term(source) + guard, term, held)
    own = Coupling(term(loss), row.diffusion)
    return replace(row, couplings={**row.couplings, c: own}, weight=ONE)
