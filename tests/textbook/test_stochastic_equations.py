"""Equations with noise or random coefficients.

See Lord, Powell and Shardlow, An Introduction to Computational Stochastic PDEs. The bias of each
discretisation is below the standard error of its ensemble.
"""

import numpy as np
import pytest
import ufl
from textbook import assert_close, assert_sampled, interval

import sldg


def assert_expectation(ensemble, name, exact, resolution):
    estimate = ensemble.expectation(name)
    assert_sampled(estimate.value, estimate.stderr, exact, resolution=resolution)


def test_a_rod_shaken_by_white_noise():
    """The stochastic heat equation between cold ends tends to the Brownian bridge.

    With du = A u_xx dt + dW on [0, 1], the covariance is x (1 − y) / 2A for x ≤ y. So
    E ∫u² = 1 / 12A and E (∫u)² = 1 / 24A.
    """

    class Rod(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return 0.5

        def noise_coefficient(self, s):
            return 1.0

        def boundary_conditions(self, s):
            return sldg.Dirichlet(0)

    grid, noise = interval(0, 1, 64), sldg.WhiteNoise()
    integrator = sldg.IMEXTrapezoidalIntegrator(Rod(), noise, grid, final_time=1, steps=200)
    quantities = {"energy": lambda s: s.u**2, "mass": lambda s: s.u}
    ensemble = sldg.run_ensemble(integrator, 4000, quantities=quantities)
    assert_expectation(ensemble, "energy", 1 / 6, resolution=0.07)
    squares = ensemble.quantities["mass"] ** 2
    assert_sampled(squares.mean(), squares.std() / np.sqrt(4000), 1 / 12, resolution=0.1)


def test_the_modes_of_a_noisy_cable():
    """Ornstein and Uhlenbeck: a mode of rate λ has the variance γ (1 − exp(−2λt)) / 2λ.

    In the cable equation du = (A u_xx − u) dt + dW between sealed ends, λ = 1 + Am².
    """

    class Cable(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return 0.25

        def drift(self, s):
            return -s.u

        def noise_coefficient(self, s):
            return 1.0

        def boundary_conditions(self, s):
            return sldg.NoFlux()

    eigenvalues, grid = np.array([0.5, 1, 2, 1.5]), interval(0, np.pi, 10)
    noise = sldg.QWienerNoise(eigenvalues, lambda m, x: np.cos(m * x[0]))
    options = {"degree": 2, "final_time": 2, "steps": 80}
    integrator = sldg.IMEXTrapezoidalIntegrator(Cable(), noise, grid, **options)
    ensemble = sldg.run_ensemble(integrator, 10000, record=[0.25, 2])
    x, m = np.array([0.1, 0.8, 1.5, 2.6]), np.arange(4)
    rates = 1 + 0.25 * m**2
    for t in (0.25, 2):
        exact = np.cos(np.outer(x, m)) ** 2 @ (
            eigenvalues * -np.expm1(-2 * rates * t) / (2 * rates)
        )
        variance, stderr = ensemble.variance(x, t), ensemble.variance_stderr(x, t)
        assert_sampled(variance, stderr, exact, resolution=0.07)


def test_the_roughening_of_a_growing_surface():
    """Edwards and Wilkinson on a ring: the squared width is Σ (D / νLk²) (1 − exp(−2νk²t)).

    The noise has the strength 2D, k runs over the nonzero waves, and the sum tends to DL / 12ν.
    """
    tension, strength, length = 2.0, 0.3, 10.0

    class Surface(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return tension

        def noise_coefficient(self, s):
            return np.sqrt(2 * strength)

    grid, options = sldg.Grid.uniform(128, length), {"degree": 0, "final_time": 2, "steps": 400}
    integrator = sldg.IMEXTrapezoidalIntegrator(Surface(), sldg.WhiteNoise(), grid, **options)
    quantities = {"height": lambda s: s.u / length, "square": lambda s: s.u**2 / length}
    ensemble = sldg.run_ensemble(integrator, 2000, quantities=quantities, record=[0.25, 2])
    widths = ensemble.quantities["square"] - ensemble.quantities["height"] ** 2
    k = 2 * np.pi / length * np.arange(1, 50)[:, None]
    missing = np.sum(2 / (length * k**2) * np.exp(-2 * tension * k**2 * ensemble.times), axis=0)
    exact = strength / tension * (length / 12 - missing)
    assert_sampled(widths.mean(0), widths.std(0) / np.sqrt(2000), exact, resolution=0.07)


def test_heat_with_geometric_noise():
    """du = A u_xx dt + bu dW has the path exp(bW − b²t/2 − At) sin x, by Itô's formula.

    Milstein's method follows it to first order in the step.
    """

    class Geometric(sldg.Problem):
        def initial(self, s):
            return ufl.sin(s.x[0])

        def diffusion(self, s):
            return 0.3

        def noise_coefficient(self, s):
            return 0.8 * s.u

    noise, grid = sldg.BrownianMotion(), sldg.Grid.uniform(12)
    options = {"degree": 3, "final_time": 1, "steps": 2000}
    integrator = sldg.IMEXMilsteinIntegrator(Geometric(), noise, grid, **options)
    x = np.linspace(0, 6, 13)
    for sample in range(5):
        amplitude = np.exp(0.8 * integrator.increments(sample=sample).sum() - 0.32 - 0.3)
        assert_close(integrator.solve(sample=sample)(x) / amplitude, np.sin(x), 2 / 2000)


@pytest.mark.parametrize(("calculus", "damping"), [("ito", 0.3 - 0.18), ("stratonovich", 0.3)])
def test_a_wave_in_a_white_wind(calculus, damping):
    """Transport noise b u_x dW shifts a wave: u = exp(−ct) sin(x + bW).

    Here c = A for Stratonovich and c = A − b²/2 for Itô. The mean decays at the rate c + b²/2.
    """

    class Wind(sldg.Problem):
        interpretation = calculus

        def initial(self, s):
            return ufl.sin(s.x[0])

        def diffusion(self, s):
            return 0.3

        def noise_coefficient(self, s):
            return 0.6 * s.grad_u[0]

    noise, grid = sldg.BrownianMotion(), sldg.Grid.uniform(12)
    options = {"degree": 3, "final_time": 1, "steps": 1000}
    integrator = sldg.IMEXMilsteinIntegrator(Wind(), noise, grid, **options)
    x = np.linspace(0, 6, 7)
    exact = np.exp(-damping) * np.sin(x + 0.6 * integrator.increments().sum())
    assert_close(integrator.solve()(x), exact, 1 / 1000)
    ensemble = sldg.run_ensemble(integrator, 2000)
    mean = np.exp(-damping - 0.18) * np.sin(x)
    assert_sampled(ensemble.mean(x), ensemble.mean_stderr(x), mean, resolution=0.07)


def test_a_plume_in_a_stream_of_uncertain_speed():
    """A Gaussian speed of variance σ² adds σ²t² to the variance of the mean plume."""

    class Plume(sldg.Problem):
        random_parameters = 1

        def initial(self, s):
            return ufl.exp(-(s.x[0] ** 2) / 2)

        def diffusion(self, s):
            return 0.1

        def convective_flux(self, s):
            return (1 + 0.4 * s.xi[0]) * s.u

    noise, grid = sldg.BrownianMotion(), sldg.Grid([np.linspace(-8, 12, 31)])
    options = {"degree": 2, "final_time": 2, "steps": 100}
    integrator = sldg.IMEXTrapezoidalIntegrator(Plume(), noise, grid, **options)
    ensemble = sldg.run_ensemble(integrator, 2000)
    x, variance = np.linspace(0.2, 3.8, 7), 1 + 2 * 0.1 * 2 + (0.4 * 2) ** 2
    exact = np.exp(-((x - 2) ** 2) / (2 * variance)) / np.sqrt(variance)
    assert_sampled(ensemble.mean(x), ensemble.mean_stderr(x), exact, resolution=0.05)


def test_seepage_through_a_lognormal_column():
    """Layers in series: a unit flux needs the head ∫ dx / K, whose mean is L exp(σ²/2) / K_g."""
    grid = interval(0, 1, 16)
    field = sldg.GaussianNoise(grid, variance=0.5, correlation_length=0.2, modes=21)

    class Column(sldg.Problem):
        random_fields = (field,)

        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return ufl.exp(s.Z[0])

        def boundary_conditions(self, s):
            return {"x-": sldg.Neumann(1), "x+": sldg.Dirichlet(0)}

    options = {"degree": 2, "final_time": 100, "steps": 10}
    integrator = sldg.IMEXEulerIntegrator(Column(), sldg.BrownianMotion(), grid, **options)
    ensemble = sldg.run_ensemble(integrator, 4000, quantities={"head": sldg.At(0.0)})
    assert_expectation(ensemble, "head", np.exp(0.25), resolution=0.04)
