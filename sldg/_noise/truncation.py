"""The warning that the modes of a stationary noise leave out much of its variance."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sldg._noise.waves import MOST_TERMS
from sldg._support.errors import ResolutionWarning, warn

_ENOUGH = 0.8  # the least share of the variance that the modes should carry


def warn_of_truncation(
    name: str,
    modes: int,
    kept: float,
    whole: Callable[[int], float],
    modes_for: Callable[[float], int | None],
) -> None:
    """Warn if `modes` modes, with the variance `kept`, carry too little of a finite variance.

    `whole` estimates that variance as a noise of so many modes would. `modes_for` gives the modes
    that carry a variance, if they are not too many to count.
    """
    total, needed = math.inf, None
    # A density need not be defined beyond the modes kept, and then the whole is not known.
    with suppress(Exception), np.errstate(all="ignore"):
        if kept < _ENOUGH * (estimate := whole(modes)) < math.inf:
            total, needed = estimate, _needed(estimate, whole, modes_for)
    if total == math.inf:
        return
    remedy = (
        f"Set modes={needed} or more, on a grid that resolves them."
        if needed
        else f"That takes more than {MOST_TERMS:,} modes: make the noise smoother or its "
        "correlation longer, or use WhiteNoise."
    )
    warn(
        f"The {modes} modes of this {name} carry only {math.floor(1e4 * kept / total) / 100:g}% of "
        f"its variance, {kept:.3g} of {total:.3g}, and should carry {_ENOUGH:.0%}. {remedy}",
        ResolutionWarning,
    )


def _needed(
    total: float, whole: Callable[[int], float], modes_for: Callable[[float], int | None]
) -> int | None:
    """Return the modes that are enough, also by the larger estimate that they lead to."""
    while needed := modes_for(_ENOUGH * total):
        earlier, total = total, whole(needed)
        if not earlier < total < math.inf:
            break
    return needed
