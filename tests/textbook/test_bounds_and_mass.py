"""Bounds keep the mass that fluxes move, and create only what a source takes away."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, mass, problem, trapezoid

import sldg


def closed(*cells, length=1):
    return sldg.Grid.uniform(cells, length, periodic=False)


@pytest.mark.parametrize("decay", [0, 0.1])
@pytest.mark.parametrize("velocity", [-1, 1])
def test_settling_keeps_its_mass(velocity, decay):
    """Particles settle into a layer A / |b| thick, which is thinner than a cell."""
    settling = problem(
        initial=1.0,
        diffusion=0.005,
        convective_flux=lambda s: velocity * s.u,
        drift=lambda s: -decay * s.u,
        boundary_conditions=sldg.NoFlux(),
    )
    path = trapezoid(settling, closed(64), final_time=5, steps=2000, bounds=(0, None)).solve()
    assert mass(path) == pytest.approx(np.exp(-5 * decay), rel=1e-6 if decay else 1e-11)
    assert path.added_mass < 1e-12
    assert path([0.5 - 0.4 * velocity, 0.5 + 0.4 * velocity]) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_settling_into_a_corner_keeps_its_mass(engine):
    settling = problem(
        initial=1.0,
        diffusion=0.005,
        convective_flux=lambda s: [-s.u, -s.u / 2],
        boundary_conditions=sldg.NoFlux(),
    )
    options = {"final_time": 2.5, "steps": 150, "bounds": (0, None), "engine": engine}
    path = trapezoid(settling, closed(10, 10), **options).solve()
    assert mass(path) == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("velocity", [-1, 1])
def test_a_sediment_packs_at_its_upper_bound(velocity):
    """A suspension of fraction 0.3 that cannot pass 0.6 ends as a bed of half the height."""
    settling = problem(
        initial=0.3,
        diffusion=0,
        convective_flux=lambda s: velocity * s.u,
        boundary_conditions=sldg.NoFlux(),
    )
    path = trapezoid(settling, closed(50), final_time=2, steps=400, bounds=(0, 0.6)).solve()
    assert mass(path) == pytest.approx(0.3, rel=1e-11)
    assert path(0.5 + velocity * np.array([0.3, -0.3])) == pytest.approx([0.6, 0], abs=0.01)


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")
@pytest.mark.filterwarnings("ignore::sldg.ParabolicityWarning")
@pytest.mark.parametrize("method", [euler, trapezoid])
def test_dean_kawasaki_keeps_its_particles(method):
    """The density of 200 Brownian particles, with so few a cell that cells run empty."""
    particles = problem(initial=1.0, diffusion=0.5, noise_flux=lambda s: ufl.sqrt(s.u / 200))
    options = {"final_time": 0.02, "steps": 2000, "bounds": (0, None)}
    integrator = method(particles, sldg.Grid.uniform(64, 1), sldg.WhiteNoise(), **options)
    quantities = {"mass": lambda s: s.u, "least": sldg.Minimum()}
    ensemble = sldg.run_ensemble(integrator, 16, quantities=quantities)
    assert ensemble.quantities["least"].min() < 1e-9
    np.testing.assert_allclose(ensemble.quantities["mass"], 1, rtol=1e-11)


@pytest.mark.parametrize("implicit_drift", [False, True])
@pytest.mark.parametrize("method", [euler, trapezoid])
@pytest.mark.filterwarnings("ignore:The bounds have added")
def test_oxygen_is_consumed_only_where_there_is_some(method, implicit_drift):
    """u'' = 1 where u > 0, with u(0) = 1/8, has the steady state (1/2 - x)² / 2 up to x = 1/2."""
    tissue = problem(
        initial=0.0,
        drift=-1.0,
        boundary_conditions={"x-": sldg.Dirichlet(0.125), "x+": sldg.NoFlux()},
    )
    options = {"final_time": 0.5, "steps": 10000, "implicit_drift": implicit_drift}
    path = method(tissue, closed(40), bounds=(0, None), **options).solve()
    x = np.linspace(0, 1, 11)
    np.testing.assert_allclose(path(x), (0.5 - x).clip(0) ** 2 / 2, atol=5e-4)


def test_a_porous_medium_keeps_its_mass_at_the_front():
    """Barenblatt's solution of u_t = (u²)_xx, from t = 1 to 3."""

    def barenblatt(x, t, largest=np.maximum):
        return largest(0.3 - (x - 4) ** 2 / (12 * t ** (2 / 3)), 0) / t ** (1 / 3)

    medium = problem(
        initial=lambda s: barenblatt(s.x[0], 1, ufl.max_value), diffusion=lambda s: 2 * s.u
    )
    options = {"final_time": 2, "steps": 100, "bounds": (0, None)}
    path = trapezoid(medium, sldg.Grid.uniform(80, 8), **options).solve(record=0)
    assert mass(path) == pytest.approx(mass(path, 0), rel=1e-10)
    x = np.linspace(2, 6, 9)
    np.testing.assert_allclose(path(x), barenblatt(x, 3), atol=1e-3)
