"""Warning of walls that hold fewer components than a hyperbolic system has incoming waves."""

import numpy as np

from sldg._discretisation.fluxes import coupled_groups
from sldg._discretisation.snapshot import Snapshot
from sldg._model import calculus
from sldg._model.equation import Equation
from sldg._model.expression import ZERO, solution, substitute
from sldg._model.grid import Side, walls_of
from sldg._support.errors import ConvectionWarning, warn


def warn_of_unheld_waves(state: Snapshot, equation: Equation) -> None:
    """Warn where coupled fluxes send waves in from a wall, and diffusion cannot set them."""
    for side in walls_of(equation.signature.periodic):
        groups = coupled_groups(tuple(its.flux[side.axis] for its in equation.components))
        for group in sorted({tuple(group) for group in groups if len(group) > 1}):
            if fault := _fault(state.at(side), equation, side, group):
                names = [(equation.signature.names or ())[c] for c in group]
                warn(
                    f"The convective_flux of {names} carries waves that enter at {side}, {fault}. "
                    "For a reflecting wall, give Dirichlet(0) for the normal velocity and "
                    "Neumann(0) for the rest. For an open end, give Dirichlet with the state "
                    "outside for all of them.",
                    ConvectionWarning,
                )
                return


def _fault(there: Snapshot, equation: Equation, side: Side, group: tuple[int, ...]) -> str | None:
    parts, a, n = [equation.components[c] for c in group], side.axis, len(group)
    kinds = [its.walls[side].kind for its in parts]
    J = there.matrix(
        tuple(tuple(calculus.partial(p.flux[a], solution(c)) for c in group) for p in parts)
    )
    speeds = (1 - 2 * side.end) * np.linalg.eigvals(np.nan_to_num(J, posinf=0, neginf=0)).real
    h = np.diff(there.scheme.space.grid.edges[a])[-side.end]
    A = there.vector([its.diffusion[a][a] for its in parts]).min(axis=-1, keepdims=True)
    least = np.maximum(2 * A / h, 1e-6 * np.abs(speeds).max(axis=-1, keepdims=True))
    if not (entering := int((speeds > least).sum(axis=-1).max())):
        return None
    if "closed" in kinds and "held" not in kinds:
        # A closed wall is sound for a flux that vanishes with its own component, like a species'.
        pushes = (
            substitute(p.flux[a], {solution(c): ZERO}) for c, p in zip(group, parts, strict=True)
        )
        if all(f is ZERO for f in pushes):
            return None
        return "where NoFlux stops the pressure too, which no wall does"
    is_monotone = there.scheme.limits.limiter or not there.scheme.space.degree
    if (held := n - kinds.count("open")) < entering and not is_monotone:
        return f"where it has {entering} incoming and only {held} given values, so errors can grow"
    return None
