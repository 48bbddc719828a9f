"""Rules that turn a function's values at a few points of a cell into a polynomial."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from sldg._geometry.basis import gauss, legendre
from sldg._support.arrays import Floats


class Rule(NamedTuple):
    """One axis of a rule. Each kind of cell extends it to several dimensions."""

    points: Floats
    """The points, ascending in [0, 1]. `Sites` puts 0 and 1 on the cell's own side of an edge."""
    weights: Floats
    """The weights of the quadrature on the points."""
    matrix: Floats
    """The map from values to coefficients, (degree + 1, points), which keeps polynomials exact."""


def gauss_rule(degree: int, count: int) -> Rule:
    """Return the L² projection, with its integrals taken at `count` Gauss points."""
    points, weights = gauss(count)
    return Rule(points, weights, legendre(degree, points).T * weights)


def lobatto_rule(degree: int) -> Rule:
    """Return interpolation at the `degree` + 1 Gauss-Lobatto nodes, for `degree` ≥ 1."""
    inner = Legendre.basis(degree).deriv().roots().real
    return interpolation(degree, np.concatenate([[0], (inner + 1) / 2, [1]]))


def interpolation(degree: int, points: Floats) -> Rule:
    """Return the polynomial through the `points`, or the least-squares fit if they are more."""
    matrix = np.linalg.pinv(legendre(degree, points))
    return Rule(points, matrix[0], matrix)
