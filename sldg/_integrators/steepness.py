"""How a steep A(u) is spread over the values of u, and the fronts that it stalls within a cell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.step import held_values
from sldg._integrators.fronts import coarsened, wall_values
from sldg._model import calculus, expression
from sldg._model.equation import Equation
from sldg._model.symbols import Kind, Symbol
from sldg._support.arrays import Floats
from sldg._support.errors import ResolutionWarning, warn

_LEVELS = 40
_STEEP = 50.0  # the contrast of A below which nothing here is of concern
_IDLE, _ACTIVE = 1 / 200, 1 / 2  # of the largest A
_LONG_WAIT = 0.2  # of the run: a front that waits so long is a tenth short at the end
_WIDE, _WIDE_AT_A_CLIFF, _WIDE_AT_A_DIP = 0.5, 0.15, 0.1  # shares of the range of u


class Profile(NamedTuple):
    """One component's diffusion along one axis, over the values of the start and the walls."""

    component: int
    axis: int
    u: Floats
    """The midpoints of equal parts of that range."""
    A: Floats
    """For each of them, the largest A in the box."""
    speed: float
    """The largest |∂F/∂u| of the convective flux."""
    jump: float
    """The largest jump of the start, between cells or at a wall, as a share of that range."""


def steep_profiles(scheme: Scheme, equation: Equation) -> Iterator[Profile]:
    """Yield the profile of each A that changes with its own component by a large factor."""
    for c, its in enumerate(equation.components):
        own = Symbol(Kind.U, c)
        axes = [a for a, row in enumerate(its.diffusion) if own in expression.symbols_of([row[a]])]
        if not axes or scheme.step.implicit[c].contrast < _STEEP:
            continue
        probed = coarsened(scheme)
        state, end = Snapshot(probed, probed.typical_start), scheme.times.final_time
        low, high, jump = _range(state, equation, c)
        if not low < high:
            continue
        u = low + (high - low) * (np.arange(_LEVELS) + 0.5) / _LEVELS
        for a in axes:
            nodes = [its.diffusion[a][a], calculus.partial(its.flux[a], expression.solution(c))]
            values = (state.vector(nodes, {Kind.T: end / 2, own: v}).reshape(-1, 2) for v in u)
            A, b = np.array([np.abs(np.nan_to_num(v, posinf=0, neginf=0)).max(0) for v in values]).T
            if A.max() > _STEEP * A.min():
                yield Profile(c, a, u, A, b.max(), jump / (high - low))


def _range(state: Snapshot, equation: Equation, c: int) -> tuple[float, float, float]:
    """Return the least and largest of the start's means and the walls' values, and the jump."""
    scheme = state.scheme
    means = np.nan_to_num(scheme.typical_start[c, :, 0], posinf=0, neginf=0)
    cells = means.reshape(scheme.space.grid.cells)
    jumps = [np.abs(np.diff(cells, axis=a)).max(initial=0) for a in range(cells.ndim)]
    held = held_values(equation.components[c].walls)
    for side, value in held.items():
        jumps.append(np.abs(state.at(side).vector([value - expression.solution(c)])).max())
    u = np.concatenate([means, wall_values(state, held, 17)])
    return float(u.min()), float(u.max()), float(np.nanmax(jumps))


def warn_of_stalling_fronts(scheme: Scheme, equation: Equation) -> None:
    """Warn if a front would stall in a cell whose A is nearly zero at all its Gauss points.

    The cell's trace can match its neighbour's all the same, and then nothing enters for a time of
    about h² / A. That happens if A is so small over half the range of u, or up to a cliff. A dip
    with gentle sides does the same, unless the Gauss points are many.
    """
    space, end = scheme.space, scheme.times.final_time
    for c, axis, u, A, speed, _ in steep_profiles(scheme, equation) if space.degree else ():
        h, reach = np.diff(space.grid.edges[axis]).mean(), np.sqrt(A.mean() * end)
        if reach < max(h, speed * end):  # the diffusion moves no front, or the convection does
            continue
        is_idle = min(_IDLE * A.max(), h**2 / (_LONG_WAIT * end)) > A
        idle, rising = is_idle.mean(), np.mean(~is_idle & (_ACTIVE * A.max() > A))
        stalls = idle >= _WIDE or idle >= max(_WIDE_AT_A_CLIFF, 2 * rising)
        is_dip, points = min(A[0], A[-1]) > _ACTIVE * A.max(), 2 * space.degree + 4
        if stalls or (is_dip and idle >= _WIDE_AT_A_DIP and scheme.points < points):
            remedy = f"quadrature_points={points}, or " * (not stalls) + "degree=0 with more cells"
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
