"""The noises' variances and covariances against their formulas."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, points, problem

import sldg

ADDITIVE = problem(initial=0.0, diffusion=0.0, noise_coefficient=1.0)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("grid", [sldg.Grid.uniform(12), graded(12)], ids=["uniform", "graded"])
def test_each_mode_has_its_own_variance(grid, engine):
    eigenvalues, samples = np.array([2.0, 0.5, 0.1]), 1000
    noise = sldg.QWienerNoise(eigenvalues, lambda m, x: np.sin((m + 1) * x[0]) / np.sqrt(np.pi))
    amplitudes = {
        str(m): lambda s, m=m: s.u * ufl.sin((m + 1) * s.x[0]) / np.sqrt(np.pi) for m in range(3)
    }
    integrator = euler(ADDITIVE, grid, noise, degree=3, final_time=0.5, steps=2, engine=engine)
    values = np.hstack(
        list(sldg.run_ensemble(integrator, samples, quantities=amplitudes).quantities.values())
    )
    np.testing.assert_allclose(
        values[7], np.sqrt(eigenvalues) * integrator.increments(sample=7).sum(axis=0), atol=1e-4
    )
    np.testing.assert_allclose(
        values.var(axis=0), 0.5 * eigenvalues, rtol=3.5 * np.sqrt(2 / samples)
    )


def matern_three_halves(r):
    return (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    ("kind", "options", "correlation"),
    [
        (sldg.GaussianNoise, {}, lambda r: np.exp(-(r**2) / 2)),
        (sldg.MaternNoise, {}, matern_three_halves),
        (sldg.MaternNoise, {"smoothness": 0.5}, lambda r: np.exp(-r)),
    ],
)
def test_covariance_is_the_formula_up_to_the_reported_share(kind, options, correlation, dimension):
    grid = sldg.Grid.uniform(4, (9.0, 8.0, 10.0)[:dimension])
    noise = kind(grid, variance=2.0, correlation_length=0.4, modes=40**dimension, **options)
    lags = points(dimension, 10) / 6
    missing = 2.0 * (1 - noise.captured_variance)
    assert noise.variance == pytest.approx(2.0 - missing) and missing < 0.7
    expected = 2.0 * correlation(np.linalg.norm(lags, axis=1) / 0.4)
    assert np.abs(noise.covariance(lags) - expected).max() <= missing + 1e-7
    more = kind(grid, variance=2.0, correlation_length=0.4, modes=60**dimension, **options)
    assert noise.captured_variance <= more.captured_variance <= 1


def test_a_long_correlation_keeps_the_requested_variance():
    noise = sldg.GaussianNoise(
        sldg.Grid.uniform((4, 4), 1.0), correlation_length=0.6, modes=50, variance=3
    )
    assert noise.variance == pytest.approx(3, rel=1e-12)


def test_sampled_covariance_of_two_thousand_matern_modes():
    grid, samples = sldg.Grid.uniform((32, 32)), 800
    noise = sldg.MaternNoise(grid, correlation_length=0.5, modes=2000)
    integrator = euler(ADDITIVE, grid, noise, degree=2, final_time=1, steps=1)
    x = np.array([1.0, 2.0]) + np.outer([0, 0.25, 0.5, 1, 2], [0.6, 0.8])
    fields = np.array([integrator.solve(sample=i)(x) for i in range(samples)])
    products = fields * fields[:, :1]
    stderr, r = products.std(axis=0) / np.sqrt(samples), np.linalg.norm(x - x[0], axis=1)
    assert np.all(np.abs(products.mean(axis=0) - matern_three_halves(r / 0.5)) < 3.5 * stderr)
    assert np.any(np.abs(products.mean(axis=0) - matern_three_halves(r / 0.8)) > 3.5 * stderr)


def test_spectral_density_gives_the_eigenvalues():
    with pytest.warns(sldg.ResolutionWarning, match="only 76.1.* Set modes=7 "):
        noise = sldg.FourierNoise(sldg.Grid.uniform(8), lambda k: 1 / (1 + k[0] ** 2), modes=4)
    assert noise.modes == 5
    assert noise.variance == pytest.approx((1 + 2 / 2 + 2 / 5) / (2 * np.pi))
    assert noise.captured_variance == pytest.approx(2.4 / (np.pi / np.tanh(np.pi)), rel=1e-3)
    assert euler(ADDITIVE, noise=noise).noise_constant() == pytest.approx(
        (1 + 4 / 2 + 4 / 5) / (2 * np.pi)
    )


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")
@pytest.mark.parametrize(
    ("grid", "modes"),
    [
        (sldg.Grid.uniform(5), 31),
        (sldg.Grid([np.linspace(-1, 2, 8), np.linspace(3, 4, 6)]), 300),
        (graded(4, 3, 5), 200),
        (sldg.Grid.uniform((5, 3, 4)), 200),
        (sldg.Grid.uniform((3, 3)), 1),
    ],
)
def test_the_transform_equals_the_sum_of_the_modes(grid, modes):
    def density(k):  # even, but not in each component alone
        return 1 / (1 + (k**2).sum(axis=0) + k[0] * k[-1])

    fast = sldg.FourierNoise(grid, density, modes=modes)
    slow = sldg.QWienerNoise(np.ones(fast.modes), fast.mode)
    x = points(grid.dimension)
    expected = sldg.run_ensemble(euler(ADDITIVE, grid, slow), 2).mean(x)
    for engine in ENGINES:
        np.testing.assert_allclose(
            sldg.run_ensemble(euler(ADDITIVE, grid, fast, engine=engine), 2).mean(x),
            expected,
            atol=1e-12,
        )


def test_more_modes_leave_the_earlier_ones_alone():
    few, many = (
        sldg.MaternNoise(sldg.Grid.uniform((4, 4), (3, 5)), correlation_length=1, modes=n)
        for n in (40, 400)
    )
    for m in range(few.modes):
        np.testing.assert_array_equal(few.mode(m, points(2).T), many.mode(m, points(2).T))


def test_noise_constant_of_the_papers_noise():
    equation = sldg.examples.AdvectionReaction1D()
    expected = (np.arange(1.0, 26) ** -3).sum() / np.pi
    assert euler(equation, 40, equation.noise()).noise_constant() == pytest.approx(
        expected, rel=1e-4
    )
    assert euler(equation).noise_constant() == 1
