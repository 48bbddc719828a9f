"""Heat conduction, in SI units. See Carslaw and Jaeger, Conduction of Heat in Solids."""

import numpy as np
import ufl
from scipy.optimize import brentq
from scipy.special import erf, erfc
from textbook import assert_close, interval, lattice, measure, solve

import sldg


def cooled_slab(x, biot, fourier):
    """Return the excess temperature of the slab |x| < 1, as a share of that at the start."""
    roots = [
        brentq(lambda z: z * np.sin(z) - biot * np.cos(z), n * np.pi, (n + 0.5) * np.pi)
        for n in range(20)
    ]
    return sum(
        4 * np.sin(z) / (2 * z + np.sin(2 * z)) * np.exp(-(z**2) * fourier) * np.cos(z * x)
        for z in roots
    )


def test_a_thick_steel_block_whose_surface_is_suddenly_chilled():
    """The semi-infinite solid: T = T_s + (T₀ − T_s) erf(x / 2√(αt))."""
    alpha, hot, cold, time = 1.2e-5, 1100.0, 300.0, 60.0

    class Block(sldg.Problem):
        def initial(self, s):
            return hot

        def diffusion(self, s):
            return alpha

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(cold), "x+": sldg.NoFlux()}

    grid = sldg.Grid([0.3 * np.linspace(0, 1, 25) ** 2], periodic=False)
    path = solve(Block(), grid, degree=3, final_time=time, steps=200)
    x = np.linspace(0, 0.15, 31)
    exact = cold + (hot - cold) * erf(x / (2 * np.sqrt(alpha * time)))
    assert_close(path(x), exact, (hot - cold) / 200**2)


def test_copper_under_a_constant_heat_flux():
    """The semi-infinite solid with a given flux: T − T₀ = (2q√(αt) / k) ierfc(x / 2√(αt))."""
    conductivity, capacity, flux, time = 401.0, 8933 * 385.0, 3e5, 120.0
    alpha = conductivity / capacity

    class Copper(sldg.Problem):
        def initial(self, s):
            return 293.0

        def diffusion(self, s):
            return alpha

        def boundary_conditions(self, s):
            return {"x-": sldg.NoFlux(), "x+": sldg.Neumann(flux / capacity)}

    path = solve(Copper(), interval(-1, 0, 20), degree=4, final_time=time, steps=100)
    depth, length = np.linspace(0, 0.5, 21), 2 * np.sqrt(alpha * time)
    z = depth / length
    rise = flux * length / conductivity * (np.exp(-(z**2)) / np.sqrt(np.pi) - z * erfc(z))
    assert_close(path(-depth) - 293, rise, rise[0] / 100**2)


def test_a_plate_quenched_in_oil():
    """Heisler's slab: θ = Σ C_n exp(−ζ_n² Fo) cos(ζ_n x / L), with ζ tan ζ = Bi."""
    conductivity, capacity, film, half, time = 43.0, 3.6e6, 1500.0, 0.04, 50.0

    class Plate(sldg.Problem):
        def initial(self, s):
            return 850.0

        def diffusion(self, s):
            return conductivity / capacity

        def boundary_conditions(self, s):
            return sldg.Robin(film / capacity, 60 * film / capacity)

    path = solve(Plate(), interval(-half, half, 12), degree=3, final_time=time, steps=100)
    x = np.linspace(-1, 1, 21)
    share = cooled_slab(x, film * half / conductivity, conductivity / capacity * time / half**2)
    assert_close(path(half * x), 60 + 790 * share, 790 / 100**2)


def test_a_brick_cooling_in_air():
    """Newman's rule: the excess temperature of a box is the product of those of three slabs."""
    conductivity, capacity, film, time = 0.72, 1.6e6, 25.0, 1800.0
    halves = np.array([0.1, 0.05, 0.035])

    class Octant(sldg.Problem):
        def initial(self, s):
            return 1.0

        def diffusion(self, s):
            return conductivity / capacity

        def boundary_conditions(self, s):
            air, mirror = sldg.Robin(film / capacity, 0), sldg.NoFlux()
            return {"x-": mirror, "x+": air, "y-": air, "y+": mirror, "z-": mirror, "z+": air}

    edges = [np.linspace(0, 0.1, 6), np.linspace(-0.05, 0, 4), np.linspace(0, 0.035, 4)]
    path = solve(Octant(), sldg.Grid(edges, periodic=False), degree=3, final_time=time, steps=50)
    points = lattice([0, 0.5, 1], [-1, -0.5, 0], [0, 0.5, 1])
    slabs = [
        cooled_slab(x, film * half / conductivity, conductivity / capacity * time / half**2)
        for x, half in zip(points.T, halves, strict=True)
    ]
    assert_close(path(points * halves), np.prod(slabs, axis=0), 1 / 50**2)


def test_a_house_wall_of_three_layers():
    """Resistances in series: the steady flux is ΔT / (1/h_in + Σ L/k + 1/h_out).

    The heat capacity does not enter the steady state, and is taken as uniform. The profile is
    linear in each layer, so degree 1 holds it exactly.
    """
    faces, conductivities = np.array([0, 0.015, 0.115, 0.215]), np.array([0.22, 0.04, 0.72])
    capacity, inner, outer = 1e6, 8.0, 25.0
    layers = sldg.Data.piecewise(faces, conductivities)

    class Wall(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return layers(s.x[0]) / capacity

        def boundary_conditions(self, s):
            return {
                "x-": sldg.Robin(inner / capacity, 20 * inner / capacity),
                "x+": sldg.Robin(outer / capacity, -10 * outer / capacity),
            }

    grid = sldg.Grid([np.interp(np.arange(10), [0, 3, 6, 9], faces)], periodic=False)
    quantities = {"loss": sldg.WallFlux("x+"), "behind the plaster": sldg.At(0.015)}
    options = {"final_time": 4e6, "steps": 40, "record": [3e6, 4e6]}
    result = measure(Wall(), grid, quantities, sldg.IMEXEulerIntegrator, **options)
    flux = 30 / (1 / inner + np.sum(np.diff(faces) / conductivities) + 1 / outer)
    assert_close(capacity * np.diff(result["loss"]) / 1e6, flux, 1e-8)
    assert_close(result["behind the plaster"], 20 - flux * (1 / inner + 0.015 / 0.22), 1e-8)


def test_the_seasons_in_the_ground():
    """Fourier's cellar: T = T̄ + a exp(−x/d) cos(ωt − x/d), with d = √(2α/ω).

    The ground starts at the mean, and what that leaves after 20 years is below 0.002 K.
    """
    alpha, year = 5e-7, 365.25 * 86400
    omega = 2 * np.pi / year

    class Ground(sldg.Problem):
        def initial(self, s):
            return 10.0

        def diffusion(self, s):
            return alpha

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(10 + 12 * ufl.cos(omega * s.t)), "x+": sldg.Dirichlet(10)}

    grid = sldg.Grid([np.geomspace(2, 26, 17) - 2], periodic=False)
    path = solve(Ground(), grid, degree=3, final_time=20.125 * year, steps=161 * 20)
    x = np.linspace(0, 12, 25)
    z = x / np.sqrt(2 * alpha / omega)
    exact = 10 + 12 * np.exp(-z) * np.cos(np.pi / 4 - z)
    assert_close(path(x), exact, 0.002 + 12 * (2 * np.pi / 160) ** 2 / 8)


def test_a_furnace_that_ramps_and_then_holds():
    """Duhamel's principle: a surface at bt gives 4bt i²erfc(x / 2√(αt)), less its delayed copy."""
    alpha, rate = 8e-7, 0.25
    furnace = sldg.Data([0, 2400, 3600], [20, 620, 620])

    class Lining(sldg.Problem):
        def initial(self, s):
            return 20.0

        def diffusion(self, s):
            return alpha

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(furnace(s.t)), "x+": sldg.Dirichlet(20)}

    def ramp(x, t):
        z = x / (2 * np.sqrt(alpha * t))
        return rate * t * ((1 + 2 * z**2) * erfc(z) - 2 * z * np.exp(-(z**2)) / np.sqrt(np.pi))

    path = solve(Lining(), interval(0, 0.4, 20), degree=3, final_time=3600, steps=120)
    x = np.linspace(0, 0.25, 26)
    assert_close(path(x), 20 + ramp(x, 3600) - ramp(x, 1200), 600 / 120**2)


def test_an_aluminium_pin_fin():
    """The fin with an insulated tip: θ / θ_base = cosh m(L − x) / cosh mL, with m² = 4h / kd."""
    conductivity, capacity, film, diameter, length = 200.0, 2.4e6, 100.0, 0.005, 0.1

    class Fin(sldg.Problem):
        def initial(self, s):
            return 25.0

        def diffusion(self, s):
            return conductivity / capacity

        def drift(self, s):
            return -4 * film / (diameter * capacity) * (s.u - 25)

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(100), "x+": sldg.Neumann(0)}

    grid = interval(0, length, 10)
    path = solve(Fin(), grid, sldg.IMEXEulerIntegrator, degree=2, final_time=600, steps=100)
    x, m = np.linspace(0, length, 21), np.sqrt(4 * film / (conductivity * diameter))
    exact = 25 + 75 * np.cosh(m * (length - x)) / np.cosh(m * length)
    assert_close(path(x), exact, 75 * (m * grid.h) ** 3 / 30)


def test_a_square_bar_heated_from_within():
    """Poisson's equation on the unit square, which is also Saint-Venant's torsion of a bar.

    The centre is at 1/8 − (4/π³) Σ ± 1 / (n³ cosh(nπ/2)) = 0.07367, and the mean at
    1/12 − (16/π⁵) Σ tanh(nπ/2) / n⁵ = 0.03514, over odd n.
    """

    class Bar(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return 1.0

        def drift(self, s):
            return 1.0

        def boundary_conditions(self, s):
            return sldg.Dirichlet(0)

    grid = sldg.Grid.uniform((9, 9), length=1, periodic=False)
    quantities = {"centre": sldg.At([0.5, 0.5]), "mean": lambda s: s.u}
    options = {"degree": 3, "final_time": 3, "steps": 30}
    result = measure(Bar(), grid, quantities, sldg.IMEXEulerIntegrator, **options)
    n = np.arange(1, 200, 2.0)
    centre = 1 / 8 - 4 / np.pi**3 * np.sum(np.sin(n * np.pi / 2) / (n**3 * np.cosh(n * np.pi / 2)))
    mean = 1 / 12 - 16 / np.pi**5 * np.sum(np.tanh(n * np.pi / 2) / n**5)
    assert_close(result["centre"], centre, centre * grid.h**4)
    assert_close(result["mean"], mean, mean * grid.h**4)


def test_a_hot_spot_in_an_anisotropic_crystal():
    """The heat kernel of a tensor A: a Gaussian whose covariance grows by 2At."""
    tensor, width, time = np.array([[3e-6, -1e-6], [-1e-6, 1.5e-6]]), 2e-3, 1.0

    class Crystal(sldg.Problem):
        def initial(self, s):
            return ufl.exp(-ufl.dot(s.x, s.x) / (2 * width**2))

        def diffusion(self, s):
            return ufl.as_matrix(tensor.tolist())

    grid = sldg.Grid([np.linspace(-0.016, 0.016, 17)] * 2)
    path = solve(Crystal(), grid, degree=4, final_time=time, steps=50)
    points = lattice(*[np.linspace(-0.008, 0.008, 12)] * 2)
    covariance = width**2 * np.eye(2) + 2 * tensor * time
    exponent = np.sum(points @ np.linalg.inv(covariance) * points, axis=1) / 2
    exact = width**2 / np.sqrt(np.linalg.det(covariance)) * np.exp(-exponent)
    assert_close(path(points), exact, 1 / 50**2)
