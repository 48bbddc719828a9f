"""Warning of a diffusion that the scheme cannot follow: random barriers, and fronts that stall."""

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import expression
from sldg._expressions.symbols import Kind, Varies
from sldg._kernels.gridding import synthesis_at
from sldg._planning.barriers import finite_means
from sldg._planning.probes import Probe
from sldg._planning.steepness import steep_profiles
from sldg._problem.equation import Equation
from sldg._support.errors import ResolutionWarning, warn

_RANDOM_CONTRAST = 1e5  # of A between two cells
_IDLE, _ACTIVE = 1 / 200, 1 / 2  # of the largest A
_LONG_WAIT = 0.2  # of the run: a front that waits so long is a tenth short at the end
_WIDE, _WIDE_AT_A_CLIFF, _WIDE_AT_A_DIP = 0.5, 0.15, 0.1  # shares of the range of u


def warn_of_random_barriers(state: Snapshot, equation: Equation) -> None:
    """Warn if a sample's A has barriers that touch at a corner, where no flux is turned."""
    scheme, d = state.scheme, state.scheme.space.dimension
    for c, its in enumerate(equation.components if d > 1 else ()):
        A = its.diffusion[0][0]
        if not A.kinds & {Kind.XI, Kind.Z} or not A.kinds & {Kind.X, Kind.Z}:
            continue
        generator = np.random.default_rng(0)
        probe: Probe = {}
        for s in expression.symbols_of([A], Varies.SAMPLE):
            if s.kind is Kind.XI:
                probe[s] = generator.normal()
            elif s.kind is Kind.Z:
                field = scheme.fields[s.component]
                values = synthesis_at(field, state.sites.points)(generator.normal(size=field.count))
                probe[s] = values.reshape(state.shape)
        means, turned = finite_means(state, A, probe), scheme.step.implicit[c].turned
        leaks = np.zeros(means.shape, int)
        for facets in equation.facets:
            sites = state.at(facets).sites
            rises = means[sites.cells] > _RANDOM_CONTRAST * np.abs(means[sites.below])
            rises &= (sites.below >= 0) & ~turned.get(facets, np.False_)
            np.add.at(leaks, sites.below[rises], 1)
        if (leaks > 1).any():
            warn(
                f"The random diffusion{equation.signature.of(c)} jumps by over "
                f"{_RANDOM_CONTRAST:g} between cells, as at x = "
                f"{scheme.space.corner(int(leaks.argmax()))} in a trial sample. Two cells that "
                "touch at a corner then exchange mass, though barriers part them. Smooth the jump "
                "over a few cells, or give each medium as a Data, in a run of its own.",
                ResolutionWarning,
            )
            return


def warn_of_stalling_fronts(scheme: Scheme, equation: Equation) -> None:
    """Warn if a front would stall in a cell whose A is nearly zero at all its Gauss points.

    The cell's trace can match its neighbour's all the same, and then nothing enters for a time of
    about h² / A. That happens if A is so small over half the range of u, or up to a cliff. A dip
    with gentle sides does the same, unless the Gauss points are many.
    """
    space, end = scheme.space, scheme.times.final_time
    for c, axis, u, A, speed, _ in steep_profiles(scheme, equation) if space.degree else ():
        h, reach = np.diff(space.lattice()[axis]).mean(), np.sqrt(A.mean() * end)
        if reach < max(h, speed * end):  # the diffusion moves no front, or the convection does
            continue
        is_idle = min(_IDLE * A.max(), h**2 / (_LONG_WAIT * end)) > A
        idle, rising = is_idle.mean(), np.mean(~is_idle & (_ACTIVE * A.max() > A))
        stalls = idle >= _WIDE or idle >= max(_WIDE_AT_A_CLIFF, 2 * rising)
        is_dip, points = min(A[0], A[-1]) > _ACTIVE * A.max(), 2 * space.degree + 4
        if stalls or (is_dip and idle >= _WIDE_AT_A_DIP and scheme.points < points):
            remedy = f"quadrature_points={points}, or " * (not stalls) + "degree=0 with more cells"
            remedy += " on a Grid, since a mesh has no diffusion at degree 0" * (
                not space.has_boxes
            )
            half = (u[1] - u[0]) / 2
            warn(
                f"diffusion{equation.signature.of(c)} is nearly zero over {idle:.0%} of the values "
                f"of the start and the walls: it is at most {A[is_idle].max():.2g}, against "
                f"{A.max():.2g} elsewhere, for u between about {u[is_idle][0] - half:.2g} and "
                f"{u[is_idle][-1] + half:.2g}. At degree {space.degree} a front can then stall "
                f"within a cell, and end far behind its true place. Use {remedy}.",
                ResolutionWarning,
            )
            return
