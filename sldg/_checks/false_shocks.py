"""Warning where a flux that is not convex needs a limiter to find the entropy solution."""

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import held_values
from sldg._planning import convexity
from sldg._planning.convexity import STATES, as_stated, is_turning, may_turn, speeds_between
from sldg._planning.probes import start_of
from sldg._problem.component import Component
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats
from sldg._support.errors import ConvectionWarning, warn
from sldg._support.text import rounded_down

_RESOLVED = 4.0  # the Péclet number, on h / (r + 1), up to which diffusion selects the front


def warn_if_not_convex(scheme: Scheme, equation: Equation) -> None:
    """Warn if a non-convex flux forms a front that neither a limiter nor the diffusion selects."""
    if scheme.limits.limiter or not scheme.space.degree:
        return
    for c, its in enumerate(equation.components):
        if not may_turn(its, c):
            continue
        state = start_of(scheme.coarsened())
        u = np.linspace(*convexity.given_range(state, its), STATES)
        speeds = speeds_between(scheme, its, c, u)
        if not (speeds := speeds[is_turning(speeds)]).size:
            continue
        spread, width = np.ptp(speeds, axis=1).max(axis=0), _resolving_widths(state, its, c, u)
        h = np.array([scheme.space.widths(a).max() for a in range(scheme.space.dimension)])
        if (h * spread <= width).all() or not _forms_a_front(state, its, u, speeds):
            continue
        needed = (width[spread > 0] / spread[spread > 0]).min()
        finer = f", or cells no wider than {rounded_down(needed):.3g}" if needed > 0 else ""
        warn(
            f"The convective_flux{equation.signature.of(c)} is not convex for u from {u[0]:.3g} to "
            f"{u[-1]:.3g}, and the diffusion is too weak to resolve its fronts. Without a limiter, "
            f"degree {scheme.space.degree} can converge to a front of the wrong height and speed. "
            f"Use limiter='minmod'{finer}.",
            ConvectionWarning,
        )
        return


def _resolving_widths(state: Snapshot, its: Component, c: int, u: Floats) -> Floats:
    """Return for each axis the largest h × (spread of the speed) that the diffusion resolves."""
    diagonal = [row[a] for a, row in enumerate(its.diffusion)]
    A = np.nan_to_num(convexity.for_each_value(state.scheme, diagonal, c, u), posinf=0)
    return _RESOLVED * (state.scheme.space.degree + 1) * np.median(A, axis=1).min(axis=0).clip(0)


def _forms_a_front(state: Snapshot, its: Component, u: Floats, speeds: Floats) -> bool:
    """Tell whether characteristics from two neighbouring points can meet within the run."""
    start, middles = as_stated(state, its.initial), (u[1:] + u[:-1]) / 2
    held = {side: as_stated(state.at(side), f) for side, f in held_values(its.walls).items()}
    for a in range(state.scheme.space.dimension):
        # How far the speed has moved, up or down, on the way to each value.
        moved = np.r_[0, np.abs(np.diff(speeds[..., a], axis=1)).max(axis=0).cumsum()]
        outside = {side: np.interp(values, middles, moved) for side, values in held.items()}
        rate = state.sites.steepest(np.interp(start, middles, moved), a, outside)
        if rate * state.scheme.times.final_time > 1:
            return True
    return False
