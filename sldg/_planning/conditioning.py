"""Finding the solves whose matrix is so ill-conditioned that its round-off would show.

A matrix holds M + k K to 16 digits of its largest entries, and so loses the mass of a region that
conducts far better than what drains it. The fluxes keep that mass, so they can correct the solve.
"""

from dataclasses import replace

import numpy as np

from sldg._discretisation.implicit import Implicit
from sldg._discretisation.matrices import typical_coefficients
from sldg._discretisation.scheme import Scheme
from sldg._expressions.expression import ONE, ZERO

_MOST_CONTRAST = 1e3  # of A in an algebraic equation
_MOST_CROSSINGS = 5e8  # times that a cell is crossed by diffusion: each costs 2e-15 of u


def with_refinement(scheme: Scheme) -> Scheme:
    """Return `scheme` with iterative refinement for steady equations, or where that is needed."""
    parts = tuple(
        replace(part, needs_refinement=True)
        if scheme.is_steady or part.component in scheme.step.fixed or _is_ill(scheme, part)
        else part
        for part in scheme.step.implicit
    )
    is_changed = parts != scheme.step.implicit
    return replace(scheme, step=replace(scheme.step, implicit=parts)) if is_changed else scheme


def _is_ill(scheme: Scheme, part: Implicit) -> bool:
    """Tell whether the round-off of all the steps adds up to over 1e-6, before a wall drains it."""
    space, axes = scheme.space, range(scheme.space.dimension)
    if len(part.couplings) > 1 or all(row[a] is ZERO for a, row in enumerate(part.diffusion)):
        return False
    probed = scheme.coarsened(1 << 12)
    typical = typical_coefficients(probed, replace(part, turns=None), part.component)
    A = np.sum(np.broadcast_arrays(*(typical.diffusion[a][a].mean(axis=1) for a in axes)), axis=0)
    if not (A > 0).any():
        return False
    if part.is_algebraic:  # one solve, whose slowest mode may rest on the poorest conductor
        return bool(A.max() > _MOST_CONTRAST * A[A > 0].min())
    S = 1.0 if part.mass is ONE else max(typical.mass.mean(), 1e-300)
    h = min(
        np.diff(space.lattice()[a]).min() if space.has_boxes else space.widths(a).min()
        for a in axes
    )
    time = scheme.times.final_time
    if typical.held:
        time = min(time, S * max(map(np.ptp, space.lattice())) ** 2 / A[A > 0].min())
    return bool(time * A.max() * ((space.degree + 1) / 2) ** 4 > _MOST_CROSSINGS * S * h**2)
