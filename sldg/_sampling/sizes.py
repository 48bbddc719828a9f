"""The sizes against which a resolution check judges the changes of fields and quantities.

A size is the mean over the samples of a modulus or a norm, and so is about the spread where the
mean is near zero. It is capped by the range of the values, so that an offset such as that of
kelvins hides no error. It has floors, so that a value which is zero by symmetry, is just passing
through zero or has died away raises no alarm.
"""

import numpy as np

from sldg._support.arrays import Floats, Ints

_OF_RECENT = 0.1  # of the largest size in the second half of the time so far
_OF_AMPLITUDE = 1e-3  # of what a quantity would be without cancelling, or where its field peaks
_OF_LARGEST = 1e-6  # of the largest size or amplitude at any time
_SHARES = (0, 0.13, 0.29, 0.41, 0.53, 0.67, 0.79, 0.91, 1)  # irregular, to miss a wave's nodes


def probe_levels(recorded: Ints) -> Ints:
    """Return the few time levels, up to the last recorded one, at which ranges are taken."""
    return np.unique(np.rint(np.multiply(_SHARES, recorded[-1])).astype(np.int64))


def judged(sizes: Floats, times: Floats, span: float, amplitudes: Floats | float = 0) -> Floats:
    """Return the sizes to judge by, given the plain ones at `times` and the `span` of values."""
    sizes, amplitudes = (np.nan_to_num(its, posinf=0) for its in (sizes, amplitudes))
    least = _OF_LARGEST * max(sizes.max(), np.max(amplitudes))
    first = np.searchsorted(times, times / 2)
    recent = np.array([sizes[start : i + 1].max() for i, start in enumerate(first)])
    floors = np.maximum(_OF_RECENT * recent, _OF_AMPLITUDE * amplitudes)
    return np.asarray(np.fmin(np.maximum(sizes, floors), span).clip(least))
