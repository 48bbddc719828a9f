"""Sharing a point source on an interface between the materials that meet there.

An equal share in a poor conductor could leave its cell only by a spike of the size h / A. The exact
solution sends a source into each material as that conducts, and a release as √(A S). A factor that
jumps there is read in each material.
"""

from dataclasses import replace

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._expressions import calculus, deltas, expression
from sldg._expressions.deltas import Point
from sldg._expressions.evaluation import evaluate
from sldg._expressions.expression import Node, number
from sldg._expressions.integrals import components_read
from sldg._expressions.symbols import Kind
from sldg._geometry.contract import TOUCHING, Space
from sldg._problem.component import Component
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats

_NUDGE = 1e3 * TOUCHING  # of the way to a cell's centre
_CONTRAST = 1.5  # between the A of two cells, below which they share equally
_JUMP = 1e-2  # of a delta's factor, between two cells


def with_shared_sources(scheme: Scheme, equation: Equation) -> Equation:
    """Return `equation` with each delta on an interface split into one just inside each cell."""
    components = (_shared(scheme, c, its) for c, its in enumerate(equation.components))
    return replace(equation, components=tuple(components))


def _shared(scheme: Scheme, c: int, its: Component) -> Component:
    trace = expression.total(row[a] for a, row in enumerate(its.diffusion))
    effusivity = expression.apply("sqrt", trace * its.storage)
    return replace(
        its,
        initial=_split(scheme.space, its.initial, effusivity),
        drift=_split(scheme.space, _with_sinks_downstream(scheme.space, c, its), trace),
        noise=tuple(_split(scheme.space, g, trace) for g in its.noise),
    )


def downstream_of(space: Space, c: int, its: Component, point: Point) -> Point | None:
    """Return a point just downstream of one on a cell edge in 1D, if a steady flow dominates there.

    A sink then reads the u that it leaves behind, as it does in the exact solution.
    """
    speed = calculus.partial(its.flux[0], expression.solution(c))
    if (
        len(point) > 1
        or not speed.kinds <= {Kind.X}
        or (cells := space.touching(point)[0]).size < 2
    ):
        return None
    inside = _nudged(space, point, centres := space.centres()[cells])
    b, A = (_values(f, inside) for f in (speed, its.diffusion[0][0]))
    is_downstream = b * (centres - inside)[:, 0] > 0
    is_fast = (np.abs(b) * space.volumes[cells] > A).any()
    return (
        tuple(inside[is_downstream][0].tolist()) if is_fast and is_downstream.sum() == 1 else None
    )


def _with_sinks_downstream(space: Space, c: int, its: Component) -> Node:
    moved = {
        deltas.delta(point): deltas.delta(place)
        for point, f in deltas.strengths(its.drift).items()
        if c in components_read([f]) and (place := downstream_of(space, c, its, point))
    }
    return expression.substitute(its.drift, moved) if moved else its.drift


def _split(space: Space, term: Node, weight: Node) -> Node:
    """Return `term` with the deltas split that lie on a jump of the `weight` or of their factor."""
    parts, is_split = [deltas.without_deltas(term)], False
    for point, strength in deltas.strengths(term).items():
        parts.append(strength * deltas.delta(point))
        if not (weight.axes or strength.axes) or (cells := space.touching(point)[0]).size < 2:
            continue
        inside = _nudged(space, point, space.centres()[cells])
        shares, factors = (_values(f, inside) for f in (weight, strength))
        is_uneven = shares.max() > _CONTRAST * shares.min() >= 0
        jumps = np.ptp(factors) > _JUMP * np.abs(factors).max()
        if is_uneven or jumps:
            shares = shares / shares.sum() if is_uneven else np.full(cells.size, 1 / cells.size)
            is_split, parts[-1] = (
                True,
                expression.total(
                    number(share)
                    * deltas.at_point(strength, x if jumps else point)
                    * deltas.delta(x)
                    for share, x in zip(shares.tolist(), map(tuple, inside.tolist()), strict=True)
                ),
            )
    return expression.total(parts) if is_split else term


def _nudged(space: Space, point: Point, centres: Floats) -> Floats:
    """Return the point moved a little towards each centre, across a periodic boundary at need."""
    periods = np.array(list(map(np.ptp, space.lattice())))
    images = point + periods * space.periodic * np.round((centres - point) / periods)
    return np.asarray(images + _NUDGE * (centres - images))


def _values(term: Node, points: Floats) -> Floats:
    """Return a term at some points, for u = 1 and with the random numbers at zero."""
    with np.errstate(all="ignore"):
        found = evaluate(
            term, lambda s: points[:, s.axis] if s.kind is Kind.X else float(s.kind is Kind.U)
        )
    return np.nan_to_num(np.broadcast_to(found, len(points)), posinf=0)
