"""The value of a diffusive flux on facets and walls, where another equation reads it.

Its normal part is what the scheme itself lets cross there, penalties included. So a flow carries a
uniform concentration unchanged. The rest comes from the side that the gradient takes û from: on a
grid, that makes the rotated gradient of a stream function free of divergence too.
"""

from dataclasses import replace

from sldg._discretisation.implicit import Implicit
from sldg._discretisation.rows import row_of
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import Terms
from sldg._expressions import integrals
from sldg._expressions.expression import ONE, ZERO, Node, Vector, dot, symbol
from sldg._expressions.symbols import Kind
from sldg._geometry.contract import Facets
from sldg._problem import coupling
from sldg._problem.equation import Equation


def flux_symbols(equation: Equation, c: int) -> Vector:
    """Return the entries of a component's diffusive flux, as they hold their formulas."""
    components, signature = equation.components, equation.signature
    return tuple(
        coupling.with_fluxes_defined(symbol(Kind.FLUX, c, a), components, signature)
        for a in range(signature.dimension)
    )


def values_on_facets(scheme: Scheme, equation: Equation) -> dict[Facets, dict[Node, Node]]:
    """Return `Equation.on_facets`, for the penalties and the turns of the rows of `scheme`."""
    nodes = [f for its in equation.components for f in its.flux]
    nodes += [f for its in equation.components for wall in its.walls.values() for f in wall[1:]]
    found: dict[Facets, dict[Node, Node]] = {}
    for read in integrals.fluxes_of(nodes):
        c, a = read.value.component, read.value.axis
        planned, q = scheme.step.implicit[c], flux_symbols(equation, c)
        row = replace(
            row_of(equation, c, ZERO),
            convection=Terms(),
            front_ratio=planned.front_ratio,
            front_block=planned.front_block,
            turns=planned.turns,
        )
        F = equation.components[c].flux
        for place in (*equation.facets, *row.walls):
            values = (
                _on_a_wall(row, q, F, place)
                if place in row.walls
                else _between_cells(row, q, place)
            )
            found.setdefault(place, {})[read] = values[a]
    return found


def _with_normal_part(q: Vector, place: Facets, normal_part: Node) -> Vector:
    if len(place.axes) == 1:  # the same, without a difference that cancels
        return tuple(
            f if n is ZERO else n * normal_part for f, n in zip(q, place.normal, strict=True)
        )
    change = normal_part - dot(place.normal, q)
    return tuple(f + n * change for f, n in zip(q, place.normal, strict=True))


def _on_a_wall(row: Implicit, q: Vector, convective: Vector, side: Facets) -> Vector:
    if row.walls[side].kind == "closed":  # to the sum of the two fluxes
        return _with_normal_part(q, side, -dot(side.normal, convective))
    inner = dot(side.normal, q) if row.walls[side].kind == "held" else ZERO
    return _with_normal_part(q, side, inner - row.terms.at(side)[0])


def _between_cells(row: Implicit, q: Vector, facets: Facets) -> Vector:
    below = tuple(f if f is ZERO else symbol(*f.value._replace(end=1)) for f in q)
    upper, lower = q, below
    if row.turns and facets in row.turned:
        is_plain = row.turns.is_plain(facets)
        upper, lower = (
            tuple(is_plain * f + (ONE - is_plain) * g for f, g in zip(one, other, strict=True))
            for one, other in ((q, below), (below, q))
        )
    crossing = dot(facets.normal, upper) + row.terms.at(facets)[0]
    return _with_normal_part(lower, facets, crossing)
