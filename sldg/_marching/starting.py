"""The start of each sample: its fixed normals, and u⁰."""

import itertools
from collections.abc import Sequence

import numpy as np

from sldg._discretisation.projections import projection_rule
from sldg._discretisation.scheme import Scheme
from sldg._engines.contract import Segment
from sldg._expressions import expression
from sldg._expressions.integrals import symbols_within
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.rules import interpolation
from sldg._kernels.frames import Frames
from sldg._kernels.limiter import Limiter
from sldg._kernels.reductions import Projection
from sldg._noise.brownian import Draws
from sldg._noise.streams import shared_noises
from sldg._support.arrays import Flags, Floats, aligned, as_aligned

next_draw = itertools.count(1, 1 << 16).__next__
"""Gives the number of a batch's first group. A batch has fewer groups than lie between two."""

_FIELD_POINTS = 3  # beyond the degree: a random field is synthesised and kept at all of them
_LARGEST_TABLE = 3e7  # values of the parts of a random start that depend on x alone


def fixed_normals(draws: Draws, schemes: Sequence[Scheme]) -> list[Floats]:
    """Return each level's fixed normals, (groups, normals, lanes), for the same random fields."""
    fields, shares = shared_noises([scheme.fields for scheme in schemes])
    modes = draws.field_normals([field.count for field in fields])
    return [
        as_aligned(
            np.hstack([draws.parameters(scheme.signature.random_parameters), share(modes)[0]])
        )
        for scheme, share in zip(schemes, shares, strict=True)
    ]


def first_step(scheme: Scheme, t: float, xi: Floats, alive: Flags, draw: int) -> Segment:
    """Return a step from the time `t` with the noises at rest, for solving the constraints."""
    (groups, lanes), k = alive.shape, scheme.times.step(np.zeros(1, np.int64))
    B, tallies = (
        aligned(2, groups, scheme.noises.modes, lanes),
        aligned(1, groups, *scheme.tallies, lanes),
    )
    return Segment(0, t + np.r_[0, k], k, B, B[:1, :, :0], xi, alive, tallies, draw)


class Starter:
    """Projects and limits the start."""

    def __init__(self, scheme: Scheme, lanes: int) -> None:
        self._scheme, self._kinds = scheme, {s.kind for s in symbols_within(scheme.initial)}
        self._limiter = Limiter(scheme, lanes) if scheme.limits else None
        self._projection = None
        rule = projection_rule(scheme.projection, scheme.space.degree)
        if Kind.Z in self._kinds:
            rule = projection_rule(scheme.projection, scheme.space.degree, _FIELD_POINTS)
        if Kind.Z in self._kinds or (Kind.XI in self._kinds and self._tables_fit(rule.points.size)):
            self._projection = Projection(scheme, scheme.initial, rule, lanes, is_reused=False)

    def _tables_fit(self, points: int) -> bool:
        space, d = self._scheme.space, self._scheme.space.dimension
        parts = expression.ordered(self._scheme.initial, lambda node: node.varies in Varies.SPACE)
        tables = sum(node.varies == Varies.SPACE and len(node.axes) >= min(d, 2) for node in parts)
        return bool(tables * space.shape[0] * points**d <= _LARGEST_TABLE)

    def fill(self, start: Frames) -> None:
        """Store u⁰, and the mass that the bounds move in it, in the one frame `start`."""
        scheme, (u,), (tallies,) = self._scheme, start.u, start.tallies
        if self._projection:
            u[...] = self._projection(start)[0]
        elif Kind.XI in self._kinds:
            for group, lane in np.ndindex(len(u), u.shape[-1]):
                u[group, ..., lane] = scheme.start(start.xi[group, :, lane])
        else:
            u[...] = scheme.typical_start[..., None]
        if self._limiter and not (scheme.is_continuation and self._is_within_bounds()):
            for i, field in enumerate(u):  # no flux has acted, so nothing is borrowed
                self._limiter(field, field, tallies[i], start.xi[i], start.draw + i)
            scheme.in_true_units(tallies)

    def _is_within_bounds(self) -> bool:
        """Tell whether the start needs no scaling, like the end of a run with these bounds."""
        scheme = self._scheme
        for (low, high), u in zip(scheme.limits.bounds, scheme.typical_start, strict=False):
            rule = interpolation(scheme.space.degree, np.r_[0, scheme.implicit_rule.points, 1])
            values = scheme.space.sites(rule).at_points(u)
            if np.abs(values - values.clip(low, high)).max() > 1e-12 * np.abs(values).max():
                return False
        return True
