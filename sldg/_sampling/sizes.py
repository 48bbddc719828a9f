"""The sizes against which a resolution check judges the changes of fields and quantities.

A size is the mean over the samples of a modulus or a norm, and so is about the spread where the
mean is near zero. It has floors, so that a value which is zero by symmetry, is passing through
zero, has yet to grow or has died away raises no alarm. An offset, as in kelvins, is taken off.
"""

import numpy as np

from sldg._support.arrays import Floats, Ints

_OF_LATER = 0.1  # of the largest size from half the time on
_OF_AMPLITUDE = 1e-3  # of what a quantity would be without cancelling, or where its field peaks
_OF_LARGEST = 1e-6  # of the largest size or amplitude at any time
_SHARES = (0, 0.13, 0.29, 0.41, 0.53, 0.67, 0.79, 0.91, 1)  # irregular, to miss a wave's nodes


def probe_levels(recorded: Ints) -> Ints:
    """Return the few time levels, up to the last recorded one, at which ranges are taken."""
    return np.unique(np.rint(np.multiply(_SHARES, recorded[-1])).astype(np.int64))


def judged(sizes: Floats, times: Floats, seen: Floats, amplitudes: Floats | float = 0) -> Floats:
    """Return the sizes to judge by, from the plain ones at `times`.

    The values that were `seen` anywhere give the offset. If one is NaN, that is unknown.
    """
    sizes, amplitudes = (np.nan_to_num(its, posinf=0) for its in (sizes, amplitudes))
    later = np.maximum.accumulate(sizes[::-1])[::-1][np.searchsorted(times, times / 2)]
    found = np.maximum(sizes, np.maximum(_OF_LATER * later, _OF_AMPLITUDE * amplitudes))
    if (offset := max(seen.min(), -seen.max())) > 0:
        found = np.minimum(found, np.maximum(sizes - offset, np.ptp(seen) / 2))
    return np.asarray(found.clip(_OF_LARGEST * max(sizes.max(), np.max(amplitudes))))
