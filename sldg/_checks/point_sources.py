"""Warning where a delta leaves an equation without a limit, or far from it on these cells."""

from typing import Any

import numpy as np

from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, expression
from sldg._expressions.deltas import Point, at_point, strengths
from sldg._expressions.expression import ZERO, Node, entries
from sldg._expressions.integrals import fluxes_of, integrands_of
from sldg._expressions.symbols import Kind, Symbol
from sldg._planning.probes import Probe, states
from sldg._planning.sharing import downstream_of
from sldg._problem.component import Component
from sldg._problem.equation import Equation
from sldg._support.errors import ResolutionWarning, warn
from sldg._support.text import rounded_down

_WELL_PECLET = 0.3  # r b / A, from which the rays are off by a per cent or so
_NO_KINK = 25  # the cell Péclet number over (r + 1)², from which a sink on an edge is right
_STRONG_SINK = 0.1  # its rate over the speed, in 1D, from which u is off by a per cent or so


def warn_of_point_sinks(state: Snapshot, equation: Equation) -> None:
    """Warn of a delta whose strength reads the u that it makes infinite, or makes jump."""
    for c, its in enumerate(equation.components):
        terms, u = (its.drift, *its.noise), expression.solution(c)
        if expression.are_zero([*entries(its.diffusion), *its.flux]):
            continue
        read = [f for term in terms for f in strengths(term).items()]
        sources = {point for point, _ in read}
        read += [f for g in integrands_of(terms) for f in strengths(g).items() if f[0] in sources]
        for point, strength in read:
            if (slope := calculus.partial(strength, u)) is ZERO or _is_a_well(equation, c, point):
                continue
            judge = _of_a_sink_in_a_stream if len(point) == 1 else _of_a_sink_in_space
            if message := judge(state, equation, c, point, slope):
                warn(
                    f"A term{equation.signature.of(c)} reads u at the point source {list(point)}. "
                    + message,
                    ResolutionWarning,
                )
                return


def _is_a_well(equation: Equation, c: int, point: Point) -> bool:
    """Tell whether a component is carried by the flux of one that has a delta at the same point."""
    carriers = (
        equation.components[f.value.component] for f in fluxes_of(equation.components[c].flux)
    )
    return any(point in strengths(its.drift) for its in carriers)


def _of_a_sink_in_space(
    state: Snapshot, equation: Equation, c: int, point: Point, _: Node
) -> str | None:
    far, near = _outflows(state, equation.components[c], c, point)[:2]
    if near < 100 * far < 0:  # a flow that ends in the well keeps u smooth there
        return None
    return (
        f"In {len(point)}D that makes u singular there, so the result depends on the cells and "
        "does not converge. Spread the source over its true radius, or cut a hole in the mesh and "
        "give it a Robin condition."
    )


def _of_a_sink_in_a_stream(
    state: Snapshot, equation: Equation, c: int, point: Point, slope: Node
) -> str | None:
    """In a flow u falls within a layer of the width A / |b| before a sink, which reads its foot."""
    its, space = equation.components[c], state.scheme.space
    cells, speed = space.touching(point)[0], calculus.partial(its.flux[0], expression.solution(c))
    at_a_wall = any(
        abs(point[0] - space.lattice(w)[0][0]) < 1e-9 * space.volumes.min() for w in space.walls
    )
    if speed is ZERO or at_a_wall or (cells.size == 1 and not space.degree):
        return None
    h, is_moved = float(space.volumes[cells].max()), bool(downstream_of(space, c, its, point))
    below, above = (at_point(speed, (point[0] + side * h / 1e6,)) for side in (-1, 1))
    nodes = [below, above, at_point(-slope, point), at_point(its.diffusion[0][0], point)]
    for probe in states(state, equation, nodes):
        rows = np.broadcast_to(state.vector(nodes, probe), (*state.shape, len(nodes)))
        before, after, k, A = rows.reshape(space.shape[0], -1, len(nodes))[cells].mean(axis=(0, 1))
        b, k = max(abs(before), abs(after)), abs(k + (after - before) * is_moved)
        # The cell above an edge gives the diffusive flux there, and so misplaces a kink within it.
        is_right = is_moved and (before < 0 or b * h > _NO_KINK * (space.degree + 1) ** 2 * A)
        if b * h > A and k > _STRONG_SINK * b and not is_right:
            remedy = "Use degree 0, with the point inside a cell"
            if cells.size == 1 and speed.kinds <= {Kind.X}:
                remedy = "Put a cell edge on the point"
            if A > 0:
                remedy += (
                    f", or use cells no wider than {rounded_down(A / max(b, k) / 10):.3g} there"
                )
            return (
                f"In the flow, u changes there within a layer that the cells do not resolve: |b| h "
                f"is {b * h:.3g} and A is {A:.3g}. So the sink takes the wrong amount, and all "
                f"that lies downstream is off. {remedy}."
            )
    return None


def warn_of_injections(state: Snapshot, equation: Equation) -> None:
    """Warn of a source at a point from which the flow spreads, at a speed without bound."""
    for c, its in enumerate(equation.components if equation.signature.dimension > 1 else ()):
        for point in strengths(its.drift) if any(f.axes for f in its.flux) else ():
            far, near, spreading = _outflows(state, its, c, point)
            if near > 100 * far > 100 * _WELL_PECLET * spreading:
                warn(
                    f"The flow{equation.signature.of(c)} spreads from the point source "
                    f"{list(point)} at a speed without bound. No cells resolve that, and the flow "
                    "carries their error outwards in rays, however fine they are. Spread the "
                    "source and the flow's divergence over a few cells, or cut a hole in the mesh "
                    "and give it a Dirichlet condition.",
                    ResolutionWarning,
                )
                return


def _outflows(state: Snapshot, its: Component, c: int, point: Point) -> tuple[float, float, float]:
    """Return the mean outward speed a cell away from a point and far nearer, and A / h."""
    space, axes = state.scheme.space, np.eye(len(point))
    h, directions = float(space.widths(0)[space.locate([point])[0][0]]), np.vstack([axes, -axes])
    nodes = [*(calculus.partial(f, expression.solution(c)) for f in its.flux), its.diffusion[0][0]]

    def around(radius: float) -> tuple[float, float]:
        values: Probe = {Kind.U: 1.0, Kind.GRADIENT: 0.0, Kind.FLUX: 0.0}
        values |= {Symbol(Kind.X, axis=a): x for a, x in enumerate((point + radius * directions).T)}
        with np.errstate(all="ignore"):
            found: Any = state.vector(nodes, values)
        found = np.nan_to_num(np.broadcast_to(found, (len(directions), len(nodes))), posinf=0)
        return float((found[:, :-1] * directions).sum(axis=1).mean()), float(found[:, -1].mean())

    (far, A), (near, _) = around(h), around(h / 1e3)
    return far, near, A / h
