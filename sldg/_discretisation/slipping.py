"""The part of a vector that a wall leaves free, though it holds all its entries at zero.

Conditions are given by Cartesian component, and a wall may run in any direction. The flux of the
free components sees only the normal part of a velocity, or the tangential part of an electric
field. To hold the rest too would put a drag on it that is not in the equations.
"""

from collections.abc import Iterator, Sequence

from sldg._expressions import calculus, expression
from sldg._expressions.expression import HALF, ONE, ZERO, Node, apply, dot, number, solution, total
from sldg._geometry.contract import Facets
from sldg._problem.component import Component

_SINGULAR = number(1e-12)  # a ratio of squared singular values that is only round-off


def unseen_parts(components: Sequence[Component], side: Facets) -> dict[Node, Node]:
    """Return the state at the wall of each entry of such a vector."""
    walls = [its.walls[side] for its in components]
    still = [solution(c) for c, w in enumerate(walls) if w.kind == "held" and w.value is ZERO]
    free = [its for its, wall in zip(components, walls, strict=True) if wall.kind == "open"]
    found: dict[Node, Node] = {}
    for v in (*_velocities(free, still), *_fields_with_a_curl(components, free, still)):
        if found.keys().isdisjoint(v):
            at_rest, fluxes = dict.fromkeys(v, ZERO), [dot(side.normal, its.flux) for its in free]
            columns = [
                [expression.substitute(calculus.partial(f, u), at_rest) for f in fluxes] for u in v
            ]
            found |= {u: dot(row, v) for u, row in zip(v, _onto_kernel(columns), strict=True)}
    return found


def _velocities(free: Sequence[Component], still: list[Node]) -> Iterator[list[Node]]:
    """Yield each d of the `still` components, of which each carries a free one along one axis."""
    for its in free:
        read = [calculus.slopes_of(f).keys() & still for f in its.flux]
        v = [u for some in read for u in some]
        if len(read) > 1 and all(len(some) == 1 for some in read) and len(set(v)) == len(v):
            at_rest = (
                expression.substitute(f, {u: ZERO}) for f, u in zip(its.flux, v, strict=True)
            )
            if expression.are_zero(at_rest):
                yield v


def _fields_with_a_curl(
    components: Sequence[Component], free: Sequence[Component], still: list[Node]
) -> Iterator[list[Node]]:
    """Yield the three `still` components of a linear system in 3D, if nothing carries them."""
    fluxes = [f for its in free for f in its.flux]
    v = [u for u in still if any(u in calculus.slopes_of(f) for f in fluxes)]
    own = [f for u in v for f in components[u.value.component].flux]
    is_linear = all(calculus.is_polynomial(f, 1) for f in fluxes + own)
    is_carried = any(calculus.slopes_of(f).keys() & v for f in own)
    if len(v) == len(components[0].flux) == 3 and is_linear and not is_carried:
        yield v


def _onto_kernel(columns: list[list[Node]]) -> list[list[Node]]:
    """Return the projector on the null space of a matrix C with two or three `columns`.

    With G = CᵀC scaled to the trace 1, that is I - G at rank 1, and the scaled adjugate at rank 2.
    """
    size, n = total(dot(c, c) for c in columns), range(len(columns))
    if size is ZERO:
        return [[ZERO for _ in n] for _ in n]
    G = [
        [apply("choose", apply(">", size, ZERO), dot(a, b) / size, ZERO) for b in columns]
        for a in columns
    ]
    square = [[dot(a, b) for b in G] for a in G]
    minors = HALF * (ONE - total(square[i][i] for i in n))
    adjugate = [[square[i][j] - G[i][j] + minors * number(i == j) for j in n] for i in n]
    is_flat = apply("<", total(map(dot, G, adjugate)), _SINGULAR * minors) if len(n) == 3 else ZERO

    def entry(i: int, j: int) -> Node:
        of_rank_2 = apply("choose", is_flat, adjugate[i][j] / minors, ZERO) if len(n) == 3 else ZERO
        return apply("choose", apply("<", minors, _SINGULAR), number(i == j) - G[i][j], of_rank_2)

    return [[entry(i, j) for j in n] for i in n]
