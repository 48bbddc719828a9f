"""Transport by a given flow, with dispersion or without."""

import numpy as np
import pytest
import ufl
from scipy.special import erfc, erfcx
from textbook import assert_close, interval, lattice, measure, solve

import sldg


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tracer_entering_a_sand_column(sign):
    """Ogata and Banks: 2c = erfc((x − vt) / 2√(Dt)) + exp(vx/D) erfc((x + vt) / 2√(Dt))."""
    speed, dispersion, time = 1e-5, 1e-7, 4e4  # m/s, m²/s, s
    inlet, outlet = ("x-", "x+")[::sign]

    class Column(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return dispersion

        def convective_flux(self, s):
            return sign * speed * s.u

        def boundary_conditions(self, s):
            return {inlet: sldg.Dirichlet(1), outlet: sldg.Neumann(0)}

    grid = interval(*sorted([0, sign]), 50)
    path = solve(Column(), grid, degree=2, final_time=time, steps=400)
    x, width = np.linspace(0, 0.9, 46), 2 * np.sqrt(dispersion * time)
    behind, ahead = (x - speed * time) / width, (x + speed * time) / width
    exact = (erfc(behind) + np.exp(-(behind**2)) * erfcx(ahead)) / 2
    assert_close(path(sign * x), exact, (grid.h / width) ** 3 / 4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_the_boundary_layer_at_an_outflow(axis, sign):
    """Steady convection and diffusion: u = (exp(Pe x) − 1) / (exp(Pe) − 1), along each axis."""
    peclet, name = 20.0, "xyz"[axis]

    class Layer(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return 1 / peclet

        def convective_flux(self, s):
            return [sign * s.u if a == axis else 0 for a in range(3)]

        def boundary_conditions(self, s):
            inlet, outlet = (name + "-", name + "+")[::sign]
            return {inlet: sldg.Dirichlet(0), outlet: sldg.Dirichlet(1)}

    along = np.sort(sign * (1.1 - np.geomspace(0.1, 1.1, 13)))
    edges = [along if a == axis else np.linspace(0, 1, 4) for a in range(3)]
    grid = sldg.Grid(edges, periodic=[a != axis for a in range(3)])
    path = solve(Layer(), grid, sldg.IMEXEulerIntegrator, degree=2, final_time=2, steps=200)
    x, points = np.linspace(0.01, 0.99, 50), np.full((50, 3), 0.4)
    points[:, axis] = sign * x
    exact = np.expm1(peclet * x) / np.expm1(peclet)
    assert_close(path(points), exact, (peclet * np.diff(along).min()) ** 3 / 30)


def test_a_tubular_reactor_with_axial_dispersion():
    """Danckwerts's reactor: 4a e^(Pe/2) / ((1 + a)² e^(a Pe/2) − (1 − a)² e^(−a Pe/2)) leaves it.

    Here a = √(1 + 4 Da/Pe), and the inlet has vc − Dc′ = v.
    """
    speed, dispersion, rate, length = 0.1, 0.04, 0.1, 2.0  # m/s, m²/s, 1/s, m

    class Reactor(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return dispersion

        def convective_flux(self, s):
            return speed * s.u

        def drift(self, s):
            return -rate * s.u

        def boundary_conditions(self, s):
            return {"x-": sldg.Robin(speed, speed), "x+": sldg.Neumann(0)}

    path = solve(Reactor(), interval(0, length, 16), degree=3, final_time=120, steps=1200)
    peclet = speed * length / dispersion
    a = np.sqrt(1 + 4 * rate * dispersion / speed**2)
    modes = (1 + a) ** 2 * np.exp(a * peclet / 2) - (1 - a) ** 2 * np.exp(-a * peclet / 2)
    assert_close(path([length]), 4 * a * np.exp(peclet / 2) / modes, 1 / 16**4)


def test_the_oxygen_sag_below_an_outfall():
    """Streeter and Phelps: at the age τ, the deficit is aL (e^(−aτ) − e^(−bτ)) / (b − a)."""
    speed, decay, aeration, load = 20.0, 0.35, 0.7, 15.0  # km/day, 1/day, 1/day, mg/l

    class River(sldg.System):
        components = ("demand", "deficit")

        def initial(self, s):
            return [0, 0]

        def diffusion(self, s):
            return [0, 0]

        def convective_flux(self, s):
            return [speed * s.u[0], speed * s.u[1]]

        def drift(self, s):
            demand, deficit = s.u
            return [-decay * demand, decay * demand - aeration * deficit]

        def boundary_conditions(self, s):
            return [{"x-": sldg.Dirichlet(value), "x+": sldg.Neumann(0)} for value in (load, 0)]

    path = solve(River(), interval(0, 160, 40), final_time=16, steps=400)
    age = np.linspace(0.1, 7.9, 40)
    exact = decay * load * (np.exp(-decay * age) - np.exp(-aeration * age)) / (aeration - decay)
    assert_close(path["deficit"](speed * age), exact, load * (aeration * 4 / speed) ** 2 / 12)


def test_a_decaying_puff_in_an_oblique_wind():
    """The Gaussian puff: its centre moves by vt, its variance grows by 2Kt, its mass decays.

    The wind is written as a drift −v·∇c, at a cell Péclet number of 4.
    """
    wind, eddy, decay, width, time = np.array([-2.0, 1.0]), 50.0, 1e-3, 100.0, 200.0  # SI

    class Puff(sldg.Problem):
        def initial(self, s):
            return ufl.exp(-ufl.dot(s.x, s.x) / (2 * width**2))

        def diffusion(self, s):
            return eddy

        def drift(self, s):
            return -wind[0] * s.grad_u[0] - wind[1] * s.grad_u[1] - decay * s.u

    grid = sldg.Grid([np.linspace(-1200, 800, 21), np.linspace(-800, 1200, 21)])
    path = solve(Puff(), grid, degree=3, final_time=time, steps=100)
    offsets, variance = lattice(*[np.linspace(-400, 400, 15)] * 2), width**2 + 2 * eddy * time
    peak = width**2 / variance * np.exp(-decay * time)
    exact = peak * np.exp(-np.sum(offsets**2, axis=1) / (2 * variance))
    assert_close(path(wind * time + offsets), exact, 2e-3 * peak)


def test_a_hill_in_solid_body_rotation():
    """Molenkamp and Crowley's test: without diffusion, a quarter turn only moves the hill."""

    class Rotation(sldg.Problem):
        def initial(self, s):
            return ufl.exp(-((s.x[0] - 0.4) ** 2 + s.x[1] ** 2) / (2 * 0.12**2))

        def diffusion(self, s):
            return 0.0

        def convective_flux(self, s):
            return [-s.x[1] * s.u, s.x[0] * s.u]

        def boundary_conditions(self, s):
            return sldg.Dirichlet(0)

    grid = sldg.Grid([np.linspace(-1, 1, 25)] * 2, periodic=False)
    path = solve(Rotation(), grid, degree=3, final_time=np.pi / 2, steps=600)
    points = lattice(*[np.linspace(-0.9, 0.9, 30)] * 2)
    exact = np.exp(-(points[:, 0] ** 2 + (points[:, 1] - 0.4) ** 2) / (2 * 0.12**2))
    assert_close(path(points), exact, (2 / 24 / 0.12) ** 4 / 100)


def test_shear_dispersion_between_two_plates():
    """Taylor and Aris: a cloud's variance grows at 2D (1 + Pe² / 210), with Pe = Ū gap / D."""
    peclet = 20.0

    class Slit(sldg.Problem):  # in the frame of the mean flow
        def initial(self, s):
            return ufl.exp(-(s.x[0] ** 2) / 8) / np.sqrt(8 * np.pi)

        def diffusion(self, s):
            return 1.0

        def convective_flux(self, s):
            return [peclet * (6 * s.x[1] * (1 - s.x[1]) - 1) * s.u, 0]

        def boundary_conditions(self, s):
            return sldg.NoFlux()

    grid = sldg.Grid([np.linspace(-24, 24, 25), np.linspace(0, 1, 5)], periodic=(True, False))
    options = {"degree": 3, "final_time": 1, "steps": 400, "record": [0.5, 1]}
    result = measure(Slit(), grid, {"variance": lambda s: s.x[0] ** 2 * s.u}, **options)
    assert_close(np.diff(result["variance"]), 1 + peclet**2 / 210, 1e-3)


def test_the_nusselt_number_between_isothermal_plates():
    """Graetz's problem: far from the inlet Nu = 7.541 (Shah and London, Laminar Flow Forced
    Convection in Ducts), so the excess temperature falls as exp(−Nu α x / Ū gap²)."""
    alpha = 0.05

    class Duct(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):  # Graetz neglects conduction along the flow
            return ufl.as_matrix([[0, 0], [0, alpha]])

        def convective_flux(self, s):
            return [6 * s.x[1] * (1 - s.x[1]) * s.u, 0]

        def boundary_conditions(self, s):
            cold = sldg.Dirichlet(0)
            return {"x-": sldg.Dirichlet(1), "x+": sldg.Neumann(0), "y-": cold, "y+": cold}

    grid = sldg.Grid.uniform((12, 6), length=(6, 1), periodic=False)
    path = solve(Duct(), grid, degree=3, final_time=20, steps=1500)
    near, far = path([[3.25, 0.5], [5.25, 0.5]])
    assert_close(np.log(near / far) / (2 * alpha), 7.541, 2e-3)
