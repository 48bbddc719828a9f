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


def on_each_axis(matrix: Floats, values: Floats, dimension: int) -> Floats:
    """Apply `matrix` along each of the last `dimension` axes of `values`."""
    for _ in range(dimension):
        values = np.tensordot(values, matrix, (-dimension, 1))
    return values


def points_in_cells(edges: Floats, reference: Floats) -> Floats:
    """Map `reference` points of [0, 1] into each cell of an axis: shape (cells, points).

    The ends 0 and 1 land a rounding error inside their cell, so that data with a jump on an edge
    are read from the cell's own side.
    """
    margin = 4 * np.spacing(np.abs(edges).max())
    left, right = edges[:-1, None], edges[1:, None]
    return np.clip(left + (right - left) * reference, left + margin, right - margin)
