"""The sizes against which a resolution check judges the changes of fields and quantities.

A size is the mean over the samples of a modulus or a norm, and so is about the spread where the
mean is near zero. It has floors, so that a value which is zero by symmetry, is passing through
zero, has yet to grow or has died away raises no alarm. An offset, as in kelvins, is taken off.
"""

import numpy as np

from sldg._support.arrays import Floats, Ints

_OF_OTHER_TIMES = 0.1  # of the largest size from half the time on
_OF_AMPLITUDE = 1e-3  # of what a quantity would be without cancelling, or where its field peaks
_OF_LARGEST = 1e-6  # of the largest size or amplitude at any time
_OF_RANGE, _OF_OFFSET = 0.1, 1e-5  # where an offset has been taken off
_SHARES = (0, 0.13, 0.29, 0.41, 0.53, 0.67, 0.79, 0.91, 1)  # irregular, to miss a wave's nodes


def probe_levels(recorded: Ints) -> Ints:
    """Return the few time levels, up to the last recorded one, at which ranges are taken."""
    return np.unique(np.rint(np.multiply(_SHARES, recorded[-1])).astype(np.int64))


def offset(seen: Floats) -> float:
    """Return the value nearest to zero of those `seen`, or 0 if it is small against their range."""
    nearest = np.clip(0, seen.min(), seen.max())
    return float(nearest) if abs(nearest) > np.ptp(seen) / 4 else 0.0


def judged(sizes: Floats, times: Floats, seen: Floats, amplitudes: Floats | float = 0) -> Floats:
    """Return the sizes to judge by, from those at `times` without the `offset` of those `seen`."""
    sizes, amplitudes = (np.nan_to_num(its, posinf=0) for its in (sizes, amplitudes))
    if taken_off := abs(offset(seen)):
        return np.maximum(sizes, max(_OF_RANGE * np.ptp(seen), _OF_OFFSET * taken_off))
    largest = np.maximum.accumulate(sizes[::-1])[::-1]  # from each time on
    floors = _OF_OTHER_TIMES * largest[np.searchsorted(times, times / 2)]
    # A steady decay is told from a passage through zero by following it on exponentially.
    a, b, c = (np.exp(np.interp(share * times, times, np.log(sizes))) for share in (0.5, 0.6, 0.8))
    decayed = np.maximum(c**2 / b, _OF_OTHER_TIMES * largest)
    floors = np.where((a > b) & (b > c), np.minimum(floors, decayed), floors)
    floors = np.maximum(floors, _OF_AMPLITUDE * amplitudes)
    return np.maximum(sizes, floors.clip(_OF_LARGEST * max(sizes.max(), np.max(amplitudes))))
