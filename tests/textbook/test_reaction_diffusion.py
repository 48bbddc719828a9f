"""Reaction and diffusion. See Murray, Mathematical Biology."""

import numpy as np
import pytest
import ufl
from helpers import euler, problem
from scipy.optimize import brentq
from textbook import assert_close, interval, measure, solve

import sldg


def test_the_advance_of_an_advantageous_gene():
    """Fisher's equation has Ablowitz and Zeppetella's wave u = (1 + exp(x/√6 − 5t/6))⁻²."""

    class Fisher(sldg.Problem):
        def initial(self, s):
            return (1 + ufl.exp(s.x[0] / np.sqrt(6))) ** -2

        def diffusion(self, s):
            return 1.0

        def drift(self, s):
            return s.u * (1 - s.u)

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(1), "x+": sldg.Dirichlet(0)}

    path = solve(Fisher(), interval(-40, 50, 45), degree=4, final_time=8, steps=400)
    x = np.linspace(-10, 35, 91)
    assert_close(path(x), (1 + np.exp(x / np.sqrt(6) - 5 * 8 / 6)) ** -2, 0.02**2)


def test_a_bistable_front():
    """Nagumo's equation, with ψ = u (1 − u) (u − a): a logistic front of speed (1 − 2a) / √2."""
    threshold = 0.2

    class Nagumo(sldg.Problem):  # the front runs to the left
        def initial(self, s):
            return 1 / (1 + ufl.exp(-s.x[0] / np.sqrt(2)))

        def diffusion(self, s):
            return 1.0

        def drift(self, s):
            return s.u * (1 - s.u) * (s.u - threshold)

        def boundary_conditions(self, s):
            return sldg.NoFlux()

    options = {"degree": 3, "final_time": 20, "steps": 400, "implicit_drift": True}
    path = solve(Nagumo(), interval(-30, 20, 50), **options)
    x, speed = np.linspace(-20, 10, 61), (1 - 2 * threshold) / np.sqrt(2)
    assert_close(path(x), 1 / (1 + np.exp(-(x + 20 * speed) / np.sqrt(2))), (0.05 * speed) ** 2 / 4)


def test_the_effectiveness_of_a_catalyst():
    """Thiele's slab works at tanh φ / φ of its full rate, with the modulus φ = L √(k/D)."""
    diffusivity, rate, half = 1e-6, 4.0, 2e-3  # m²/s, 1/s, m

    class Pellet(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return diffusivity

        def drift(self, s):
            return -rate * s.u

        def boundary_conditions(self, s):
            return {"x-": sldg.NoFlux(), "x+": sldg.Dirichlet(1)}

    grid, quantities = interval(0, half, 16), {"mean": lambda s: s.u / half}
    options = {"degree": 2, "final_time": 20, "steps": 10, "implicit_drift": True}
    result = measure(Pellet(), grid, quantities, sldg.IMEXEulerIntegrator, **options)
    modulus = half * np.sqrt(rate / diffusivity)
    assert_close(result["mean"] * modulus / np.tanh(modulus), 1, (modulus / 16) ** 4 / 100)


def test_a_reacting_slab_below_ignition():
    """Bratu and Frank-Kamenetskii: u″ + λeᵘ = 0 peaks at 2 ln cosh(θ/4), θ = √(2λ) cosh(θ/4)."""
    heating = 3.0  # it ignites from 3.514 on

    class Slab(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return 1.0

        def drift(self, s):
            return heating * ufl.exp(s.u)

        def boundary_conditions(self, s):
            return sldg.Dirichlet(0)

    grid = interval(0, 1, 9)
    path = solve(Slab(), grid, sldg.IMEXEulerIntegrator, degree=6, final_time=8, steps=400)
    theta = brentq(lambda z: z - np.sqrt(2 * heating) * np.cosh(z / 4), 0, 4.8)
    x = np.linspace(0, 1, 21)
    assert_close(path(x), 2 * np.log(np.cosh(theta / 4) / np.cosh((x - 0.5) * theta / 2)), 1e-8)


def test_the_growth_of_a_turing_pattern():
    """Schnakenberg's kinetics: a small wave k grows at the largest eigenvalue of J − k² D."""
    a, b, diffusivities, wave = 0.1, 0.9, [0.3, 12.0], 1

    class Schnakenberg(sldg.System):
        components = ("activator", "substrate")

        def initial(self, s):
            return [a + b + 1e-6 * ufl.cos(wave * s.x[0]), b / (a + b) ** 2]

        def diffusion(self, s):
            return diffusivities

        def drift(self, s):
            u, v = s.u
            return [a - u + u**2 * v, b - u**2 * v]

    options = {"degree": 3, "final_time": 10, "steps": 2000, "record": [5, 10]}
    path = solve(Schnakenberg(), sldg.Grid.uniform(12), **options)["activator"]
    early, late = (np.diff(path([np.pi, 0], time)) for time in (5, 10))
    jacobian = np.array([[(b - a) / (a + b), (a + b) ** 2], [-2 * b / (a + b), -((a + b) ** 2)]])
    rate = np.linalg.eigvals(jacobian - wave**2 * np.diag(diffusivities)).max()
    assert_close(np.log(late / early) / 5, rate, 1e-4)


def test_a_circle_shrinking_by_its_curvature():
    """Allen and Cahn: a grain loses area at the rate 2πD, up to terms in (width / radius)²."""
    width = 0.04

    class Grain(sldg.Problem):  # a quarter of it
        def initial(self, s):
            return ufl.tanh((0.7 - ufl.sqrt(ufl.dot(s.x, s.x))) / (np.sqrt(2) * width))

        def diffusion(self, s):
            return 1.0

        def drift(self, s):
            return (s.u - s.u**3) / width**2

        def boundary_conditions(self, s):
            return sldg.NoFlux()

    grid = sldg.Grid.uniform((20, 20), length=1, periodic=False)
    options = {"degree": 2, "final_time": 0.1, "steps": 1000, "record": [0.02, 0.1]}
    area = measure(Grain(), grid, {"area": lambda s: 2 * (1 + s.u)}, **options)["area"]
    assert_close(-np.diff(area) / (2 * np.pi * 0.08), 1, (width / 0.5) ** 2)


@pytest.mark.filterwarnings("ignore:The batched iteration")
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_gas_absorption_with_an_instantaneous_reaction(bounds):
    """a - b diffuses as if nothing reacted, so it holds all that has entered (Hatta's problem)."""
    film = problem(
        components=("a", "b"),
        initial=[0, 1],
        diffusion=[1, 1],
        drift=lambda s: [-1e4 * s.u[0] * s.u[1]] * 2,
        boundary_conditions=[{"x-": sldg.Dirichlet(1), "x+": sldg.NoFlux()}, sldg.NoFlux()],
    )
    options = {"final_time": 0.1, "steps": 20, "implicit_drift": True, "bounds": bounds}
    integrator = euler(film, sldg.Grid.uniform(100, 1, False), **options)
    quantities = {"left": sldg.WallFlux("x-", "a"), "held": lambda s: s.u[0] - s.u[1] + 1}
    left, held = sldg.run_ensemble(integrator, 2, quantities=quantities).quantities.values()
    assert -left == pytest.approx(held, rel=1e-8)
    assert held == pytest.approx(4 * np.sqrt(0.1 / np.pi), rel=0.02)
