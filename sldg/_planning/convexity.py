"""Deciding whether a flux is convex.

A scheme of degree 1 or more dissipates one entropy, u². That singles out the entropy solution only
if n·F is convex or concave for every direction n. Otherwise a false shock can stand where a shock
and a rarefaction should meet, and refining does not remove it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import held_values
from sldg._expressions import calculus, expression
from sldg._expressions.symbols import Kind, Symbol
from sldg._planning.probes import Probe, probes, start_of
from sldg._problem.component import Component
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats

STATES = 129  # values of u at which the speed is compared
_FEW_CELLS = 27  # on which a term is read for each u
_SLIGHT = 1e-3  # a turn of the speed by less than this share of its spread does not count


def with_slope_share(scheme: Scheme, equation: Equation) -> Scheme:
    """Return `scheme` with half the slopes in its limiter, for a system or a non-convex flux."""
    if not scheme.limits.limiter:
        return scheme
    its, *others = equation.components
    if not others:
        if not may_turn(its, 0):
            return scheme
        state = start_of(scheme.coarsened())
        low, high = given_range(state, its)
        if not expression.are_zero([its.drift, *its.noise, *expression.entries(its.noise_flux)]):
            reach = max(high - low, abs(low), abs(high)) or 1.0  # sources lead out of that range
            low, high = low - reach, high + reach
        if not is_turning(speeds_between(scheme, its, 0, np.linspace(low, high, STATES))).any():
            return scheme
    return replace(scheme, limits=replace(scheme.limits, slope_share=0.5))


def may_turn(its: Component, c: int) -> bool:
    """Tell whether the speed ∂F/∂u of component `c` is more than a linear function."""
    speeds = [calculus.partial(f, expression.solution(c)) for f in its.flux]
    switches = [node.args[0] for node in expression.ordered(its.flux) if node.op == "choose"]
    is_read = Symbol(Kind.U, c) in expression.symbols_of(speeds + switches)
    return is_read and not all(calculus.is_polynomial(f, 2) for f in its.flux)


def as_stated(state: Snapshot, node: expression.Node) -> Floats:
    """Return a start or a wall's value as it was stated, free of a projection's overshoots."""
    found = [state.vector([node], probe)[..., 0] for probe in probes(state, [node])]
    return np.stack([np.broadcast_to(values, state.shape) for values in found])


def given_range(state: Snapshot, its: Component) -> tuple[float, float]:
    """Return the least and the greatest value of the start and of the walls that hold it."""
    seen = [as_stated(state, its.initial)]
    seen += [as_stated(state.at(side), value) for side, value in held_values(its.walls).items()]
    ends = [f(u[np.isfinite(u)]) for u in seen if np.isfinite(u).any() for f in (np.min, np.max)]
    return float(min(ends, default=0)), float(max(ends, default=0))


def for_each_value(scheme: Scheme, nodes: list[expression.Node], c: int, u: Floats) -> Floats:
    """Return `nodes` for each value `u`, at some places and times: shape (places, u, nodes)."""
    state = start_of(scheme.coarsened(_FEW_CELLS))
    own: Probe = {Symbol(Kind.U, c): u.reshape(-1, *[1] * len(state.shape))}
    found = []
    for probe in probes(state, nodes):
        values = state.vector(nodes, probe | own)
        values = values.reshape(len(u) if values.ndim > len(state.shape) + 1 else 1, -1, len(nodes))
        some = np.unique(np.linspace(0, values.shape[1] - 1, 61).astype(int))
        found.append(np.broadcast_to(values[:, some], (len(u), some.size, len(nodes))))
    return np.concatenate(found, axis=1).swapaxes(0, 1)


def speeds_between(scheme: Scheme, its: Component, c: int, u: Floats) -> Floats:
    """Return ∂F/∂u between each two values `u`, as difference quotients: (places, u, axes)."""
    F = for_each_value(scheme, list(its.flux), c, u)
    if u[-1] - u[0] <= 1e-6 * np.abs(u).max():
        return np.zeros_like(F[:, 1:])
    with np.errstate(all="ignore"):
        speeds = np.diff(F, axis=1) / (u[1] - u[0])
    # Where F is not defined, the speed is that of the nearest value where it is.
    is_known = np.isfinite(speeds)
    known = np.where(is_known, np.arange(len(u) - 1)[:, None], is_known.argmax(axis=1)[:, None])
    speeds = np.take_along_axis(speeds, np.maximum.accumulate(known, axis=1), axis=1)
    return np.nan_to_num(speeds, posinf=0, neginf=0)


def is_turning(speeds: Floats) -> Any:
    """Tell for each place whether n·∂F/∂u both rises and falls, for some direction n.

    The principal axes of the changes are the directions to try: if these keep their sign along the
    first, then along any other they change it or vanish.
    """
    changes = np.diff(speeds, axis=1)
    changes = changes @ np.linalg.eigh(changes.mT @ changes)[1]
    rise, fall = changes.clip(0).sum(axis=1), (-changes).clip(0).sum(axis=1)
    least = _SLIGHT * (rise + fall).max(axis=1) + 1e-6 * np.abs(speeds).max(axis=(1, 2))
    return np.minimum(rise, fall).max(axis=1) > least
