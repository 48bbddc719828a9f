"""Plans for the transforms of `fft.h`."""

import numpy as np

from sldg._support import native
from sldg._support.arrays import Ints


def radices(length: int) -> list[int]:
    """Factor `length` into the radices of the passes, with few passes and no needless 2."""
    found = []
    for radix in (8, 4, 2, *range(3, length + 1, 2)):
        while length % radix == 0 and not (radix == 8 and length % 16 == 0 and length % 32):
            found.append(radix)
            length //= radix
    return sorted(found, key=lambda radix: (radix % 2 and radix > 5, radix))


def wave_numbers(length: int) -> Ints:
    """Return the wave number at each place of a spectrum."""
    return np.arange(length).reshape(radices(length)[::-1]).T.ravel()


def plan(length: int) -> native.Struct:
    """Return an `fft_plan`. A library that includes `fft.h` must have been loaded."""
    factors = radices(length)
    return native.Struct(
        "fft_plan",
        length=length,
        passes=len(factors),
        radix=factors,
        roots=np.exp(-2j * np.pi * np.arange(length) / length),
        place=np.argsort(wave_numbers(length)),
    )
