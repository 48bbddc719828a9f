"""Convective fluxes that read an algebraic relation, such as an isotherm or an equation of state.

Such a flux carries its own component at a speed that ∂F/∂u does not show. A relation to that
component alone is upwinded by its own jump. Any other is written into the flux, if it is explicit.
"""

from collections.abc import Sequence
from dataclasses import replace

from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Node, entries, solution
from sldg._expressions.integrals import components_read
from sldg._expressions.symbols import Kind, Varies
from sldg._problem.component import Component


def _values_read(nodes: Sequence[Node]) -> set[int]:
    read = expression.symbols_of(nodes, Varies.SOLUTION)
    return {s.component for s in read if s.kind is Kind.U}


def relations_in_flux(
    components: Sequence[Component], algebraic: frozenset[int], c: int
) -> dict[int, set[int]]:
    """Return the algebraic components without derivatives that the flux of `c` reads.

    Each comes with the other components that its own equation reads.
    """
    return {
        a: _values_read([components[a].drift]) - algebraic
        for a in sorted(_values_read(components[c].flux) & algebraic - {c})
        if is_passive(components[a])
    }


def is_passive(its: Component) -> bool:
    """Tell whether a component has no flux of any kind, and so no use for a wall's."""
    return expression.are_zero([*entries(its.conductivity), *its.flux])


def paired(components: Sequence[Component], algebraic: frozenset[int], c: int) -> dict[int, Node]:
    """Return those that are relations to `c` alone, each with a term of the sign of du_a/du_c."""
    return {
        a: -calculus.partial(drift, solution(c)) * calculus.partial(drift, solution(a))
        for a, others in relations_in_flux(components, algebraic, c).items()
        if others == {c} and (drift := components[a].drift) is not ZERO
    }


def with_explicit_relations(
    components: Sequence[Component], algebraic: frozenset[int]
) -> tuple[Component, ...]:
    """Return the components with the formulas of the other relations in their fluxes."""
    changed = list(components)
    for c, its in enumerate(components):
        formulas = {}
        for a, others in relations_in_flux(components, algebraic, c).items():
            drift, u = components[a].drift, solution(a)
            source, slope = expression.substitute(drift, {u: ZERO}), calculus.partial(drift, u)
            is_explicit = (
                algebraic.isdisjoint(components_read([source, slope])) and slope is not ZERO
            )
            is_plain = drift.kinds.isdisjoint({Kind.GRADIENT, Kind.DELTA})
            if others - {c} and is_explicit and is_plain:
                formulas[u] = -source / slope
        if formulas:
            flux = tuple(expression.substitute(f, formulas) for f in its.flux)
            changed[c] = replace(its, flux=flux)
    return tuple(changed)
