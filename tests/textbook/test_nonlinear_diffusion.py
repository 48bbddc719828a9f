"""Diffusion that depends on the solution. See Vázquez, The Porous Medium Equation."""

import numpy as np
import ufl
from textbook import assert_close, interval, lattice, solve

import sldg


class Gas(sldg.Problem):
    """u_t = Δu², from Barenblatt's solution at t = 1."""

    def initial(self, s):
        return ufl.max_value(1 - ufl.dot(s.x, s.x) / (4 * (len(s.x) + 2)), 0)

    def diffusion(self, s):
        return 2 * ufl.max_value(s.u, 0)


def test_gas_spreading_along_a_porous_rod():
    """Barenblatt in 1D: u = t^(−1/3) max(1 − x² / 12 t^(2/3), 0), with a kink at each front."""
    grid = sldg.Grid([np.linspace(-8, 8, 81)])
    x = np.linspace(-8, 8, 800)
    u = solve(Gas(), grid, final_time=4, steps=200)(x)
    exact = 5 ** (-1 / 3) * np.maximum(1 - x**2 / (12 * 5 ** (2 / 3)), 0)
    slope = 2 * exact.max() / (np.sqrt(12) * 5 ** (1 / 3))
    assert_close(u, exact, slope * grid.h / 2)
    assert_close(u[abs(x) < 5], exact[abs(x) < 5], exact.max() * (grid.h / 5) ** 2)


def test_gas_spreading_in_a_porous_layer():
    """Barenblatt in 2D: u = t^(−1/2) max(1 − r² / 16√t, 0)."""
    grid = sldg.Grid([np.linspace(-6, 6, 25)] * 2)
    points = lattice(*[np.linspace(-6, 6, 60)] * 2)
    u = solve(Gas(), grid, sldg.IMEXEulerIntegrator, final_time=1, steps=50)(points)
    squares = np.sum(points**2, axis=1)
    exact = np.maximum(1 - squares / (16 * np.sqrt(2)), 0) / np.sqrt(2)
    slope = 2 * exact.max() / (4 * 2**0.25)
    assert_close(u, exact, slope * 0.5 / 2)
    assert_close(u[squares < 9], exact[squares < 9], exact.max() * (0.5 / 4) ** 2)


def test_the_water_table_between_two_ditches():
    """Dupuit and Forchheimer: h² = h₀² + (h₁² − h₀²) x/L + (R/K) x (L − x). In metres and days."""
    conductivity, porosity, recharge, length = 5.0, 0.2, 0.004, 400.0

    class Aquifer(sldg.Problem):
        def initial(self, s):
            return 8 - 3 * s.x[0] / length

        def diffusion(self, s):
            return conductivity * s.u / porosity

        def drift(self, s):
            return recharge / porosity

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(8), "x+": sldg.Dirichlet(5)}

    grid = interval(0, length, 40)
    path = solve(Aquifer(), grid, sldg.IMEXEulerIntegrator, degree=3, final_time=3650, steps=40)
    x = np.linspace(0, length, 33)
    exact = np.sqrt(64 - 39 * x / length + recharge / conductivity * x * (length - x))
    assert_close(path(x), exact, 1e-4)


def test_a_silicon_wafer_whose_conductivity_falls_with_temperature():
    """Kirchhoff's transform: with k ∝ 1/T, it is ln T that is linear in the steady state."""
    thickness, capacity = 5e-4, 1.66e6  # m, J/m³K

    class Wafer(sldg.Problem):
        def initial(self, s):
            return 300.0

        def diffusion(self, s):
            return 148 * 300 / s.u / capacity

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(300), "x+": sldg.Dirichlet(600)}

    path = solve(Wafer(), interval(0, thickness, 10), degree=2, final_time=0.02, steps=200)
    x = np.linspace(0, 1, 21)
    assert_close(path(thickness * x), 300 * 2**x, 600 * (np.log(2) / 10) ** 3 / 30)
