"""Stationary moments of gradient systems, against their Gibbs measures."""

import numpy as np
import pytest
from helpers import ENGINES, points, problem, trapezoid
from scipy import linalg

import sldg

DOUBLE_WELL = problem(initial=0.0, drift=lambda s: s.u - s.u**3, noise_coefficient=1.0)


def gibbs_mean_square(length):
    """The measure exp(-∫ u_x² + 2V) on a ring, by its transfer operator -¼ ∂² + 2V."""
    u, h = np.linspace(-4, 4, 2001, retstep=True)
    levels, states = linalg.eigh_tridiagonal(
        0.5 / h**2 + u**4 / 2 - u**2, np.full(2000, -0.25 / h**2), select="i", select_range=(0, 9)
    )
    return np.average(u**2 @ states**2, weights=np.exp(-length * (levels - levels[0])))


@pytest.mark.parametrize("implicit_drift", [False, True])
def test_allen_cahn_with_white_noise(implicit_drift):
    assert gibbs_mean_square(8) == pytest.approx(0.5985, abs=1e-4)
    options = {"final_time": 60, "steps": 600, "implicit_drift": implicit_drift}
    integrator = trapezoid(DOUBLE_WELL, sldg.Grid.uniform(64, 8), sldg.WhiteNoise(), **options)
    quantities, times = {"square": lambda s: s.u**2 / 8}, np.arange(10, 61)
    found = sldg.run_ensemble(integrator, 1024, quantities=quantities, record=times)
    means = found.quantities["square"].mean(axis=1)
    assert means.std() / np.sqrt(1024) < 0.005 * 0.5985
    assert means.mean() == pytest.approx(0.5985, rel=0.02)


@pytest.mark.parametrize("bounds", [None, (-0.5, 0.5)])
@pytest.mark.filterwarnings("ignore:The bounds have added")
def test_the_engines_agree_on_its_implicit_drift(bounds):
    options = {"implicit_drift": True, "bounds": bounds, "final_time": 1}
    paths = (trapezoid(DOUBLE_WELL, 8, sldg.WhiteNoise(), engine=e, **options) for e in ENGINES)
    np.testing.assert_allclose(*(path.solve()(points(1)) for path in paths), atol=1e-9)
