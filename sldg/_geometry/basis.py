"""Gauss points and the Legendre basis of one axis."""

import functools

import numpy as np
from numpy.polynomial import legendre as polynomials

from sldg._support.arrays import Floats

_leggauss = functools.cache(polynomials.leggauss)


def gauss(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss points and weights of [0, 1]."""
    points, weights = _leggauss(count)
    return (points + 1) / 2, weights / 2


def legendre(degree: int, points: Floats) -> Floats:
    """Return the basis of one axis at `points` of [0, 1]: shape (*points, degree + 1)."""
    return polynomials.legvander(2 * points - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)
