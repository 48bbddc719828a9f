"""Warning where a flux that is not convex needs a limiter to find the entropy solution."""

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.step import held_values
from sldg._planning.convexity import (
    FEW_CELLS,
    MANY_CELLS,
    STATES,
    as_stated,
    for_each_value,
    given_range,
    is_turning,
    may_turn,
    on_few_cells,
    speeds_between,
)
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
        state = on_few_cells(scheme, MANY_CELLS)
        u = np.linspace(*given_range(state, its), STATES)
        speeds = speeds_between(scheme, its, c, u)
        if not (speeds := speeds[is_turning(speeds)]).size:
            continue
        spread, width = np.ptp(speeds, axis=1).max(axis=0), _resolving_widths(state, its, c, u)
        h = np.array([np.diff(edges).max() for edges in scheme.space.grid.edges])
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
    A = np.nan_to_num(
        for_each_value(on_few_cells(state.scheme, FEW_CELLS), diagonal, c, u), posinf=0
    )
    return _RESOLVED * (state.scheme.space.degree + 1) * np.median(A, axis=1).min(axis=0).clip(0)


def _forms_a_front(state: Snapshot, its: Component, u: Floats, speeds: Floats) -> bool:
    """Tell whether characteristics from two neighbouring points can meet within the run."""
    grid, end = state.scheme.space.grid, state.scheme.times.final_time
    d, start, held = grid.dimension, as_stated(state, its.initial), held_values(its.walls)
    for a, x in enumerate(axis.ravel() for axis in state.sites.axes):
        # How far the speed has moved, up or down, on the way to each value.
        moved = np.r_[0, np.abs(np.diff(speeds[..., a], axis=1)).max(axis=0).cumsum()]

        def rows(values: Floats, a: int = a, moved: Floats = moved) -> Floats:
            """Return `moved` at `values`: shape (probes, lines along the axis, points on each)."""
            lines = np.moveaxis(values, (1 + a, 1 + d + a), (-2, -1))
            lines = lines.reshape(len(lines), -1, lines.shape[-2] * lines.shape[-1])
            return np.interp(lines, (u[1:] + u[:-1]) / 2, moved)

        inner, gaps = rows(start), np.diff(x, append=x[0] + grid.length[a])
        rates = np.abs(np.roll(inner, -1, axis=-1) - inner) / gaps
        found = [rates if grid.periodic[a] else rates[..., :-1]]
        for side in (side for side in held if side.axis == a):
            outer, i = rows(as_stated(state.at(side), held[side]))[:, None, :, 0], -side.end
            found.append(np.abs(outer - inner[..., i]) / abs(x[i] - grid.edges[a][i]))
        if any((rate * end > 1).any() for rate in found):
            return True
    return False
