"""What crosses facets and walls, beside the alternating fluxes. All take the normal n."""

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.sparse import csgraph

from sldg._discretisation.slipping import unseen_parts
from sldg._expressions import calculus, expression
from sldg._expressions.expression import (
    HALF,
    ONE,
    ZERO,
    Matrix,
    Node,
    Vector,
    apply,
    number,
    solution,
)
from sldg._expressions.symbols import Kind
from sldg._geometry.contract import Facets
from sldg._problem.component import Component
from sldg._problem.relations import paired
from sldg._support.arrays import Flags

type _Trace = dict[Node, Node]
"""What to substitute for the state on one side of a facet."""

# Ratios for `front_penalty`. The small one follows a front several times as closely, and the large
# one leaves rough solutions alone while they have no front.
AT_FRONTS, ON_GUARD = 4.0, 100.0
_WIDTH = expression.symbol(Kind.WIDTH)
_BETWEEN = tuple(map(number, (0.25, 0.5, 0.75)))  # where to look between two states


def wall_penalty(component: int, diffusion: Matrix, wall: Facets, value: Node) -> Node:
    """Return the factor of u - value in what leaves through an upper wall that holds u.

    The gradient does not see the last cell's top mode there, and without the penalty
    (r + 1)² n·An / h the order drops by ½ to 1. At a lower wall it would cost the gradient ½.
    """
    size = expression.symbol(Kind.BASIS_SIZE)
    inner = expression.substitute(wall.across(diffusion), wall.x_below)
    outer = expression.substitute(inner, {solution(component): value})
    mean = inner if outer is inner else HALF * (inner + outer)
    return size * size / _WIDTH * mean


def clamp_penalty(rigidity: Node) -> Node:
    """Return that factor for a term -`rigidity` Δ²u, at a wall that holds u and its slope."""
    size = expression.symbol(Kind.BASIS_SIZE)
    steepness = size * size / _WIDTH
    return rigidity * steepness * steepness * steepness


def front_penalty(diffusion: Node, below: _Trace, ratio: float) -> Node:
    """Return the factor of u⁻ - u⁺ in what crosses a facet, given n·An and the state u⁻ `below`.

    The flux w⁺ is zero where A(u⁺) is, so without this a front could not enter from below. It
    vanishes unless A is over `ratio` times A(u⁺) at u⁻ or on the way there.
    """
    states = [below, *({u: u + share * (f - u) for u, f in below.items()} for share in _BETWEEN)]
    behind = _largest([expression.substitute(diffusion, state) for state in states])
    excess = apply("max", behind - number(ratio) * apply("fabs", diffusion), ZERO)
    return excess / _WIDTH


def normal_fluxes(components: Sequence[Component], facets: Facets) -> Vector:
    """Return n·F of each component."""
    return tuple(expression.dot(facets.normal, its.flux) for its in components)


def values_below(components: Iterable[int]) -> _Trace:
    """Return the substitution that reads some components from the cell below a facet."""
    return {solution(c): expression.symbol(Kind.BELOW, c) for c in components}


def _dependence(flux: Vector) -> tuple[list[list[Node]], Flags]:
    """Return ∂F/∂u, and whether each component feels each other one, directly or not."""
    J = [[calculus.partial(f, solution(e)) for e in range(len(flux))] for f in flux]
    return J, np.isfinite(csgraph.shortest_path(np.array([[j is not ZERO for j in r] for r in J])))


def coupled_groups(flux: Vector) -> list[list[int]]:
    """Return for each component those whose normal fluxes depend on its own and back."""
    feels = _dependence(flux)[1]
    return [np.flatnonzero(row).tolist() for row in feels & feels.T]


def wave_speeds(flux: Vector) -> Vector:
    """Return for each component the fastest wave that it feels, given their normal fluxes.

    For n components that depend on each other, the real eigenvalues of J = ∂F/∂u lie within
    √((n - 1) / n Σ (λ - m)²) of their mean m, and both sums are traces. That is exact for n ≤ 2.
    """
    J, feels = _dependence(flux)

    def radius(group: list[int]) -> Node:
        n = len(group)
        mean = expression.total(J[c][c] for c in group) / number(n)
        if n == 1:
            return apply("fabs", mean)
        squares = expression.total(J[c][e] * J[e][c] for c in group for e in group)
        spread = apply("fabs", squares - number(n) * mean * mean) * number((n - 1) / n)
        return apply("fabs", mean) + apply("sqrt", spread)

    radii = [radius(np.flatnonzero(row).tolist()) for row in feels & feels.T]
    return tuple(_largest([radii[e] for e in np.flatnonzero(row)]) for row in feels)


def _largest(nodes: Sequence[Node]) -> Node:
    first, *others = dict.fromkeys(nodes)
    return apply("max", first, _largest(others)) if others else first


def _stored_speeds(components: Sequence[Component], flux: Vector) -> tuple[Vector, Vector]:
    """Return each component's fastest wave, and the storage by which that carries its mass."""
    plain, is_alone = wave_speeds(flux), _dependence(flux)[1].sum(axis=1) == 1
    true = wave_speeds(tuple(its.per_storage(f) for its, f in zip(components, flux, strict=True)))
    return (
        tuple(plain[c] if is_alone[c] else true[c] for c in range(len(flux))),
        tuple(ONE if is_alone[c] else its.storage for c, its in enumerate(components)),
    )


def _lax_friedrichs(
    components: Sequence[Component], flux: Vector, below: _Trace, above: _Trace
) -> Vector:
    """Return what each normal flux carries from the state `below` to the state `above`."""

    def on(trace: _Trace) -> Callable[[Node], Node]:
        return lambda node: expression.substitute(node, trace)

    lower, upper, u = on(below), on(above), list(map(solution, range(len(flux))))
    states = [lower, upper]
    if not all(
        calculus.is_polynomial(f, 2) for f in flux
    ):  # the fastest wave may lie between the two
        for share in _BETWEEN:
            states.append(on({v: lower(v) + share * (upper(v) - lower(v)) for v in u}))
    crossing = []
    for own, f, speed, S in zip(u, flux, *_stored_speeds(components, flux), strict=True):
        if calculus.slopes_of(f).keys() <= {own} and calculus.is_polynomial(
            f, 1
        ):  # the same, and right where b jumps
            b, rest = calculus.partial(f, own), expression.substitute(f, {own: ZERO})
            upwind = lower(apply("max", b, ZERO) * own) + upper(apply("min", b, ZERO) * own)
            crossing.append(upwind + HALF * (lower(rest) + upper(rest)))
        else:
            fastest = _largest([state(speed) for state in states])
            fastest *= apply("min", lower(S), upper(S)) if S.axes else S
            crossing.append(HALF * (lower(f) + upper(f) - fastest * (upper(own) - lower(own))))
    return tuple(crossing)


def _godunov(flux: Node, u: Node, lower: Node, upper: Node) -> Node:
    """Return what a scalar normal flux carries in the exact solution of the Riemann problem.

    That is its least value between the two states if they rise, and otherwise its largest. An
    extremum is sought by the secant rule on ∂F/∂u, which is exact for a quadratic flux.
    """
    shares = () if calculus.is_polynomial(flux, 2) else _BETWEEN
    states = [lower, *(lower + share * (upper - lower) for share in shares), upper]
    slopes = [expression.substitute(calculus.partial(flux, u), {u: state}) for state in states]
    sonic = [
        apply("choose", apply("<", p * q, ZERO), a + p / (p - q) * (b - a), a)
        for (a, p), (b, q) in itertools.pairwise(zip(states, slopes, strict=True))
    ]
    values = [expression.substitute(flux, {u: state}) for state in (lower, *sonic, upper)]
    least = -_largest([-value for value in values])
    return apply("choose", apply("<", lower, upper), least, _largest(values))


def convection_across(components: Sequence[Component], facets: Facets) -> Vector:
    """Return what each component's flux carries along the normal, between two cells."""
    flux = normal_fluxes(components, facets)
    below = values_below(range(len(components))) | facets.x_below
    crossing = list(_lax_friedrichs(components, flux, below, {}))
    for c, others in wave_equations(components, facets):
        exact, is_wave = _between_impedances(components, flux, c, others, below)
        for e, f in zip((c, *others), exact, strict=True):
            crossing[e] = apply("choose", is_wave, f, crossing[e])
    return tuple(crossing)


def upwinding_by_relations(
    components: Sequence[Component], algebraic: frozenset[int], place: Facets
) -> Vector:
    """Return what upwinding adds along the normal, to fluxes that read a relation to their own u.

    That is Lax-Friedrichs's term, with the jump of the algebraic component for the speed times the
    jump of u. So it stays bounded where that speed does not, as in a saturated soil.
    """
    lower = values_below(range(len(components))) | place.x_below
    upper: _Trace = {}
    if place.wall is not None:
        walls = (its.walls[place] for its in components)
        lower, upper = {}, {solution(c): w.value for c, w in enumerate(walls) if w.kind == "held"}

    def on_both_sides(node: Node) -> list[Node]:
        return [expression.substitute(node, trace) for trace in (lower, upper)]

    found = []
    for c, f in enumerate(normal_fluxes(components, place)):
        is_upwinded = place.wall is None or components[c].walls[place].kind == "held"
        found.append(ZERO)
        for a, slope in paired(components, algebraic, c).items() if is_upwinded else ():
            speed = _largest(on_both_sides(apply("fabs", calculus.partial(f, solution(a)))))
            before, after = on_both_sides(solution(a))
            found[c] += (
                HALF * speed * sign(expression.total(on_both_sides(slope))) * (before - after)
            )
    return tuple(found)


def sign(node: Node) -> Node:
    """Return 1, 0 or -1."""
    return apply(">", node, ZERO) - apply("<", node, ZERO)


def wave_equations(components: Sequence[Component], facets: Facets) -> list[tuple[int, list[int]]]:
    """List the linear wave equations that vary across facets: a pressure, and its velocities."""
    flux = normal_fluxes(components, facets)
    axes = [f.axes | its.storage.axes for f, its in zip(flux, components, strict=True)]
    reads = [[u.value.component for u in calculus.slopes_of(f)] for f in flux]
    return [
        (c, others)
        for c, others in enumerate(reads)
        if others and c not in others and all(reads[e] == [c] for e in others)
        if len(others) > 1 or c < others[0]
        if all(calculus.is_polynomial(flux[i], 1) for i in (c, *others))
        if any(axes[i].intersection(facets.axes) for i in (c, *others))
    ]


def _between_impedances(
    components: Sequence[Component], flux: Vector, c: int, others: list[int], below: _Trace
) -> tuple[list[Node], Node]:
    """Return the fluxes of c and the `others` in the exact Riemann solution, and where it is one.

    A wave of speed s changes F_e by ±y_e times its change of F_c, with y_e = (∂F_e/∂u_c) / s S_c.
    So (y⁻ + y⁺) F_c = y⁻ F_c⁻ + y⁺ F_c⁺ - [F_e], for each e alike. Lax-Friedrichs's mean of the two
    fluxes would be far stiffer than either where y jumps, and would not keep a state at rest.
    """

    def lower(node: Node) -> Node:
        return expression.substitute(node, below)

    def slope(i: int, j: int) -> Node:
        return components[j].per_storage(calculus.partial(flux[i], solution(j)))

    pushes = [slope(e, c) for e in others]
    square = expression.dot(pushes, (slope(c, e) for e in others))
    upper = [push / apply("sqrt", square) for push in pushes]
    sums, f = [lower(y) + y for y in upper], flux[c]
    pairs = list(zip(upper, (flux[e] for e in others), strict=True))
    given = (lower(y * f) + y * f + lower(g) - g for y, g in pairs)
    own = expression.dot(sums, given) / expression.dot(sums, sums)
    rest = [HALF * (lower(g) + g + y * (own - f) - lower(y) * (own - lower(f))) for y, g in pairs]
    return [own, *rest], apply(">", expression.dot(map(lower, upper), upper), ZERO)


def convection_into(components: Sequence[Component], side: Facets) -> Vector:
    """Return what each component's flux brings in through a wall.

    Outside are the held values, or else the inner. If coupled components are held only in part,
    the wall reflects their waves, and all take the flux of that state. The jump to a held value is
    damped so far that, for a symmetric system, the wall cannot add energy. A nonlinear scalar flux
    is Godunov's, since Lax-Friedrichs's can hold an expansion shock in the last cell.
    """
    walls, flux = [its.walls[side] for its in components], normal_fluxes(components, side)
    outside = {solution(c): wall.value for c, wall in enumerate(walls) if wall.kind == "held"}
    outside |= unseen_parts(components, side)
    outwards, leaving = _lax_friedrichs(components, flux, {}, outside), []
    speeds = list(map(Node.__mul__, *_stored_speeds(components, flux)))
    for c, (wall, f, group) in enumerate(zip(walls, flux, coupled_groups(flux), strict=True)):
        at_wall, u = expression.substitute(f, outside), solution(c)
        if wall.kind != "held":
            leaving.append(at_wall if wall.kind == "open" else ZERO)
        elif calculus.slopes_of(f).keys() == {u} and not calculus.is_polynomial(f, 1):
            leaving.append(_godunov(f, u, u, wall.value))
        elif all(walls[e].kind == "held" for e in group):
            leaving.append(outwards[c])
        else:
            fastest = _largest([speeds[c], expression.substitute(speeds[c], outside)])
            own = expression.substitute(calculus.partial(f, u), outside)
            leaving.append(at_wall + (fastest + apply("min", own, ZERO)) * (u - outside[u]))
    return tuple(-f for f in leaving)
