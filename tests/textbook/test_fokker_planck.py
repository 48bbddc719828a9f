"""Densities of diffusion processes. See Risken, The Fokker-Planck Equation."""

import numpy as np
import ufl
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import ndtr
from textbook import assert_close, interval, lattice, measure, solve

import sldg


def test_a_bead_relaxing_in_an_optical_trap():
    """Ornstein and Uhlenbeck's density: a Gaussian whose variance relaxes to kT/κ at twice the
    rate κ/γ of its mean."""
    thermal, stiffness, friction = 4.1e-21, 1e-6, 1e-8  # J, N/m, kg/s
    start, width, time = 2e-7, 3e-8, 0.01

    class Trap(sldg.Problem):
        def initial(self, s):
            return ufl.exp(-(((s.x[0] - start) / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)

        def diffusion(self, s):
            return thermal / friction

        def convective_flux(self, s):
            return -stiffness / friction * s.x[0] * s.u

        def boundary_conditions(self, s):
            return sldg.NoFlux()

    path = solve(Trap(), interval(-4e-7, 5e-7, 36), degree=3, final_time=time, steps=400)
    decay, x = np.exp(-stiffness / friction * time), np.linspace(-2e-7, 3e-7, 51)
    variance = (width * decay) ** 2 + thermal / stiffness * (1 - decay**2)
    exact = np.exp(-((x - start * decay) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    assert_close(path(x), exact, 1e-4 * exact.max())


def test_the_drift_down_a_tilted_washboard():
    """Stratonovich's formula for the mean speed in the potential V = −Fx − cos x.

    It is 2πD (1 − e^(−2πF/D)) / ∫∫ exp((V(x + y) − V(x)) / D), with x and y over one period.
    """
    tilt, diffusivity = 0.7, 0.4

    def force(s):
        return tilt - ufl.sin(s.x[0])

    class Washboard(sldg.Problem):
        def initial(self, s):
            return 1 / (2 * np.pi)

        def diffusion(self, s):
            return diffusivity

        def convective_flux(self, s):
            return force(s) * s.u

    grid, quantities = sldg.Grid.uniform(24), {"speed": lambda s: force(s) * s.u}
    options = {"degree": 3, "final_time": 30, "steps": 1500}
    speed = measure(Washboard(), grid, quantities, sldg.IMEXEulerIntegrator, **options)["speed"]

    def inner(y):  # the integral over x, divided by 2π
        return np.exp(-tilt * y / diffusivity) * np.i0(2 * np.sin(y / 2) / diffusivity)

    exact = -diffusivity * np.expm1(-2 * np.pi * tilt / diffusivity) / quad(inner, 0, 2 * np.pi)[0]
    assert_close(speed, exact, 1e-6)


def test_the_first_passage_of_a_drifting_particle():
    """The inverse Gaussian law: N((vt − a)/√(2Dt)) + e^(va/D) N(−(vt + a)/√(2Dt)) have arrived.

    The distance a to the absorbing wall is averaged over the Gaussian start.
    """
    speed, diffusivity, distance, width = 0.8, 0.25, 2.0, 0.25

    class Walker(sldg.Problem):
        def initial(self, s):
            return ufl.exp(-(((s.x[0] - distance) / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)

        def diffusion(self, s):
            return diffusivity

        def convective_flux(self, s):
            return -speed * s.u

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(0), "x+": sldg.NoFlux()}

    t = np.array([1.0, 2, 3, 4])
    options = {"degree": 3, "final_time": 4, "steps": 400, "record": t}
    result = measure(Walker(), interval(0, 8, 40), {"arrived": sldg.WallFlux("x-")}, **options)
    z, weights = np.polynomial.hermite_e.hermegauss(12)
    a, spread = distance + width * z[:, None], np.sqrt(2 * diffusivity * t)
    image = np.exp(speed * a / diffusivity) * ndtr(-(speed * t + a) / spread)
    exact = weights / weights.sum() @ (ndtr((speed * t - a) / spread) + image)
    assert_close(result["arrived"], exact, 0.01**2)


def test_a_damped_oscillator_in_phase_space():
    """Kramers's equation, which diffuses in the velocity alone.

    A shifted Maxwell-Boltzmann density keeps its shape, and its centre follows ẍ + γẋ + x = 0.
    """
    friction, time = 0.5, 2.0

    class Kramers(sldg.Problem):
        def initial(self, s):
            return ufl.exp(-((s.x[0] - 1.5) ** 2 + s.x[1] ** 2) / 2)

        def diffusion(self, s):
            return ufl.as_matrix([[0, 0], [0, friction]])

        def convective_flux(self, s):
            x, v = s.x
            return [v * s.u, -(x + friction * v) * s.u]

        def boundary_conditions(self, s):
            return sldg.Dirichlet(0)

    grid = sldg.Grid([np.linspace(-6, 6, 17)] * 2, periodic=False)
    path = solve(Kramers(), grid, degree=3, final_time=time, steps=500)
    centre = expm(time * np.array([[0, 1], [-1, -friction]])) @ [1.5, 0]
    points = lattice(*[np.linspace(-4, 4, 20)] * 2)
    assert_close(path(points), np.exp(-np.sum((points - centre) ** 2, axis=1) / 2), 0.75**4 / 100)


def test_the_loss_of_heterozygosity():
    """Wright and Fisher's drift, p_t = ½ (x (1 − x) p)_xx: the mean of 2x (1 − x) falls as e^(−t).

    The diffusion vanishes at both ends, where the flux carries fixed alleles out.
    """

    class Alleles(sldg.Problem):
        def initial(self, s):
            return 6 * s.x[0] * (1 - s.x[0])

        def diffusion(self, s):
            return s.x[0] * (1 - s.x[0]) / 2

        def convective_flux(self, s):
            return (s.x[0] - 0.5) * s.u

        def boundary_conditions(self, s):
            return sldg.Neumann(0)

    quantities = {"mixed": lambda s: 2 * s.x[0] * (1 - s.x[0]) * s.u}
    result = measure(Alleles(), interval(0, 1, 20), quantities, degree=2, final_time=1, steps=200)
    assert_close(result["mixed"], 0.4 / np.e, 1 / 200**2)
