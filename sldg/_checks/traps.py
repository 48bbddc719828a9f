"""Warning of a steady state that rests on an exchange too slow for double precision.

On a line, u escapes against a flow at a rate like exp(-∫ |b| / A dx), as in Kramers' problem.
"""

import numpy as np

from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, integrals
from sldg._expressions.expression import solution
from sldg._problem.equation import Equation
from sldg._support.errors import ResolutionWarning, warn

_HIGHEST_BARRIER = 27.0  # the logarithm of a rate that round-off still leaves to a per cent or so


def warn_of_traps(state: Snapshot, equation: Equation) -> None:
    """Warn if a flow in 1D holds u behind a barrier, with no reaction to set it there."""
    space = state.scheme.space
    for c, its in enumerate(equation.components if space.dimension == 1 and space.walls else ()):
        speed = calculus.partial(its.flux[0], solution(c))
        if integrals.components_read([speed, its.drift]):
            continue
        means = state.cell_means([speed, its.diffusion[0][0]], {})
        b, A = np.broadcast_to(means, (space.shape[0], 2)).T
        if not b.any() or not (A > 0).all():
            continue
        height = np.r_[0, np.cumsum(b / A * space.volumes)]  # ln u, where nothing flows
        ends = [side.is_upper * b.size for side, wall in its.walls.items() if wall.kind != "closed"]
        barriers = np.min([_barriers(height, end) for end in ends or [height.argmax()]], axis=0)
        if barriers.max() > _HIGHEST_BARRIER:
            warn(
                f"The flow{equation.signature.of(c)} traps u near x = "
                f"{space.lattice()[0][barriers.argmax()]:.4g}, behind a barrier ∫ |b| / A dx of "
                f"{barriers.max():.3g}. The exchange across it is lost in round-off, so the steady "
                "amount in the trap can be wrong by any factor. Where nothing flows through, the "
                "steady state is a multiple of exp(∫ b / A dx): compute that instead.",
                ResolutionWarning,
            )
            return


def _barriers(height: np.ndarray, end: int) -> np.ndarray:
    """Return by how much the `height` at each edge exceeds its least on the way to the `end`."""
    before, after = (np.minimum.accumulate(part) for part in (height[end::-1], height[end:]))
    return np.asarray(height - np.r_[before[:0:-1], after])
