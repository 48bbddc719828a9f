"""How a steep A(u) is spread over the values of u."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import held_values
from sldg._expressions import calculus, expression
from sldg._expressions.symbols import Kind, Symbol
from sldg._planning.probes import start_of, wall_values
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats

_LEVELS = 40
_STEEP = 50.0  # the contrast of A below which nothing here is of concern


class Profile(NamedTuple):
    """One component's diffusion along one axis, over the values of the start and the walls."""

    component: int
    axis: int
    u: Floats
    """The midpoints of equal parts of that range."""
    A: Floats
    """For each value of `u`, the largest A in the domain."""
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
        state, end = start_of(scheme.coarsened()), scheme.times.final_time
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
    between = (state.at(facets).sites for facets in scheme.space.facets)
    jumps = [np.abs(means[f.cells] - means[f.below])[f.below >= 0].max() for f in between]
    held = held_values(equation.components[c].walls)
    for side, value in held.items():
        jumps.append(np.abs(state.at(side).vector([value - expression.solution(c)])).max())
    u = np.concatenate([means, wall_values(state, held, 17)])
    return float(u.min()), float(u.max()), float(np.nanmax(jumps))
