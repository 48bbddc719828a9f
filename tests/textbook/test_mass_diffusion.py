"""Diffusion of matter, pressure and momentum. See Crank, The Mathematics of Diffusion."""

import numpy as np
import ufl
from scipy.special import erf, erfc
from textbook import assert_close, interval, measure, solve

import sldg


def test_the_time_lag_of_a_membrane():
    """Daynes and Barrer's permeation: what has passed tends to (Dc/L) (t − L² / 6D)."""
    diffusivity, thickness, upstream = 2e-12, 50e-6, 40.0  # m²/s, m, mol/m³

    class Membrane(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return diffusivity

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(upstream), "x+": sldg.Dirichlet(0)}

    grid, quantities = interval(0, thickness, 10), {"passed": sldg.WallFlux("x+")}
    passed = measure(Membrane(), grid, quantities, degree=2, final_time=2500, steps=200)["passed"]
    lag = thickness**2 / (6 * diffusivity)
    assert_close(2500 - passed * thickness / (diffusivity * upstream), lag, lag / 200**2)


def test_the_charge_after_a_potential_step():
    """Cottrell's equation, integrated: an electrode has consumed 2c √(Dt/π) by the time t."""
    diffusivity, bulk = 7e-10, 1.0  # m²/s, mol/m³

    class Electrolyte(sldg.Problem):
        def initial(self, s):
            return bulk

        def diffusion(self, s):
            return diffusivity

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(0), "x+": sldg.Dirichlet(bulk)}

    grid = sldg.Grid([np.r_[0, np.geomspace(1e-6, 1e-3, 24)]], periodic=False)
    times = 10 * np.linspace(0, 1, 201) ** 2
    options = {"degree": 3, "times": times, "record": times[[100, 200]]}
    result = measure(Electrolyte(), grid, {"consumed": sldg.WallFlux("x-")}, **options)
    exact = 2 * bulk * np.sqrt(diffusivity * times[[100, 200]] / np.pi)
    assert_close(result["consumed"] / exact, 1, 1 / 100**2)


def test_a_couple_of_two_metals():
    """Two half-spaces in contact: the interface stays at √D₁ / (√D₁ + √D₂), with an erf a side."""
    left, right, time = 1e-14, 9e-14, 36000.0  # m²/s, s

    class Couple(sldg.Problem):
        def initial(self, s):
            return ufl.conditional(s.x[0] < 0, 1, 0)

        def diffusion(self, s):
            return ufl.conditional(s.x[0] < 0, left, right)

        def boundary_conditions(self, s):
            return sldg.NoFlux()

    edges = np.r_[np.linspace(-160e-6, 0, 17)[:-1], np.linspace(0, 480e-6, 17)]
    path = solve(Couple(), sldg.Grid([edges], periodic=False), degree=3, final_time=time, steps=100)
    x, contact = np.linspace(-100e-6, 300e-6, 41), 0.25
    z = np.abs(x) / (2 * np.sqrt(np.where(x < 0, left, right) * time))
    exact = np.where(x < 0, contact + (1 - contact) * erf(z), contact * erfc(z))
    assert_close(path(x), exact, 1 / 100**2)


def test_the_release_of_a_drug_from_a_sphere():
    """Crank's sphere, for u = rc: the share (6/π²) Σ exp(−n²π²Dt/R²) / n² remains."""
    diffusivity, radius, time = 1e-13, 1e-4, 7200.0  # m²/s, m, s

    class Bead(sldg.Problem):
        def initial(self, s):
            return s.x[0]

        def diffusion(self, s):
            return diffusivity

        def boundary_conditions(self, s):
            return sldg.Dirichlet(0)

    quantities = {"left": lambda s: 3 * s.x[0] * s.u / radius**3}
    options = {"degree": 3, "final_time": time, "steps": 100}
    result = measure(Bead(), interval(0, radius, 12), quantities, **options)
    modes = np.pi * np.arange(1, 30)
    exact = 6 * np.sum(np.exp(-(modes**2) * diffusivity * time / radius**2) / modes**2)
    assert_close(result["left"], exact, 1 / 100**2)


def test_the_consolidation_of_a_clay_layer():
    """Terzaghi's consolidation: half done at the time factor 0.197, and nine tenths at 0.848."""
    coefficient, depth, load = 3e-8, 4.0, 1e5  # m²/s, m, Pa

    class Clay(sldg.Problem):
        def initial(self, s):
            return load

        def diffusion(self, s):
            return coefficient

        def boundary_conditions(self, s):
            return {"x-": sldg.NoFlux(), "x+": sldg.Dirichlet(0)}

    def pressure(s):
        return s.u / (load * depth)

    quantities = {
        "half": sldg.FirstPassage(pressure, 0.5),
        "most": sldg.FirstPassage(pressure, 0.1),
    }
    unit = depth**2 / coefficient
    options = {"degree": 0, "final_time": unit, "steps": 10000}
    grid = interval(0, depth, 2000)
    result = measure(Clay(), grid, quantities, sldg.IMEXEulerIntegrator, **options)
    tolerance = 5e-4 + 1 / 2000  # the published rounding, and first order in h
    assert_close(result["half"] / unit, 0.197, tolerance)
    assert_close(result["most"] / unit, 0.848, tolerance)


def test_water_beside_an_oscillating_pressure_gradient():
    """Womersley's flow in a channel: u = Re[(G/iω) (1 − cosh κy / cosh κa) e^(iωt)], κ² = iω/ν."""
    viscosity, half, omega, gradient = 1e-6, 2e-3, 2 * np.pi, 0.5  # m²/s, m, 1/s, m/s²

    class Channel(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return viscosity

        def drift(self, s):
            return gradient * ufl.cos(omega * s.t)

        def boundary_conditions(self, s):
            return sldg.Dirichlet(0)

    path = solve(Channel(), interval(-half, half, 8), degree=5, final_time=20.2, steps=2020)
    y, kappa = np.linspace(-half, half, 21), np.sqrt(1j * omega / viscosity)
    amplitude = gradient / (1j * omega) * (1 - np.cosh(kappa * y) / np.cosh(kappa * half))
    exact = np.real(amplitude * np.exp(20.2j * omega))
    assert_close(path(y), exact, gradient / omega * (omega * 0.01) ** 2 / 6)
