"""Hyperbolic conservation laws. See Whitham, Linear and Nonlinear Waves.

Where the solution has a jump or a kink, the error is that of moving it by a share of a cell.
"""

import numpy as np
import pytest
import ufl
from helpers import problem, trapezoid
from scipy.optimize import brentq, newton
from scipy.special import ive
from textbook import assert_close, interval, solve

import sldg

GRAVITY = 9.81


def assert_within_cells(values, exact, cells, share):
    """Assert that the L¹ error is less than that of moving `exact` by `share` of a cell."""
    variation = np.abs(np.diff(exact)).sum()
    assert_close(np.mean(np.abs(values - exact)), 0, share * variation / cells)


class Burgers(sldg.Problem):
    def __init__(self, viscosity):
        self.viscosity = viscosity

    def initial(self, s):
        return ufl.sin(s.x[0])

    def diffusion(self, s):
        return self.viscosity

    def convective_flux(self, s):
        return s.u**2 / 2


def test_a_sine_wave_before_it_breaks():
    """Burgers's equation by characteristics: u = sin(x − ut) until t = 1."""
    path = solve(Burgers(0.0), sldg.Grid.uniform(48), degree=3, final_time=0.5, steps=200)
    x = np.linspace(0, 2 * np.pi, 100)
    assert_close(path(x), newton(lambda u: u - np.sin(x - 0.5 * u), np.sin(x)), 1e-4)


def test_a_sine_wave_after_it_breaks():
    """The sawtooth: a shock stands at π, and u = sin ξ on the characteristics ξ + t sin ξ = x."""
    path = solve(Burgers(0.0), sldg.Grid.uniform(101), final_time=3, steps=300, limiter="minmod")
    x = np.linspace(0, np.pi, 500, endpoint=False)
    feet = np.linspace(0, np.arccos(-1 / 3), 10000)
    u = np.interp(x, feet + 3 * np.sin(feet), np.sin(feet))
    assert_within_cells(path(np.r_[x, -x[::-1]]), np.r_[u, -u[::-1]], 101, share=0.5)


def test_a_sine_wave_with_viscosity():
    """Cole and Hopf: u = −2ν φ_x / φ, with φ = I₀(1/2ν) + 2 Σ I_n(1/2ν) exp(−νn²t) cos nx."""
    viscosity, time = 0.1, 2.0
    path = solve(Burgers(viscosity), sldg.Grid.uniform(48), degree=4, final_time=time, steps=400)
    x, n = np.linspace(0, 2 * np.pi, 100), np.arange(1, 40)[:, None]
    weights = 2 * ive(n, 0.5 / viscosity) * np.exp(-viscosity * n**2 * time)
    phi = ive(0, 0.5 / viscosity) + np.sum(weights * np.cos(n * x), axis=0)
    exact = 2 * viscosity * np.sum(n * weights * np.sin(n * x), axis=0) / phi
    assert_close(path(x), exact, 1e-4)


class Road(sldg.Problem):
    """Lighthill, Whitham and Richards's traffic, with Greenshields's speed. In km and hours."""

    free_speed, jam = 60.0, 150.0

    def __init__(self, behind, ahead):
        self.behind, self.ahead = behind, ahead

    def initial(self, s):
        return ufl.conditional(s.x[0] < 0, self.behind, self.ahead)

    def diffusion(self, s):
        return 0.0

    def convective_flux(self, s):
        return self.free_speed * s.u * (1 - s.u / self.jam)

    def boundary_conditions(self, s):
        return {"x-": sldg.Dirichlet(self.behind), "x+": sldg.Dirichlet(self.ahead)}


def test_the_tail_of_a_traffic_jam():
    """Rankine and Hugoniot: the tail moves at v (1 − (ρ₋ + ρ₊) / ρ_jam), here −16 km/h."""
    options = {"final_time": 1 / 30, "steps": 400, "limiter": "minmod"}
    x = np.linspace(-1, 1, 2000)
    density = solve(Road(50, 140), interval(-1, 1, 100), **options)(x)
    assert_within_cells(density, np.where(x < -16 / 30, 50, 140), 100, share=0.5)
    assert_close(density, 95, 45 + 1e-9)  # no overshoot


def test_a_traffic_light_turning_green():
    """A transonic fan: ρ = ½ ρ_jam (1 − x / vt), so cars pass the light at the road's capacity."""
    options = {"final_time": 1 / 80, "steps": 150, "limiter": "minmod"}
    x = np.linspace(-1, 1, 2000)
    density = solve(Road(150, 0), interval(-1, 1, 100), **options)(x)
    assert_within_cells(density, 75 * (1 - np.clip(x / 0.75, -1, 1)), 100, share=0.5)


def test_a_dam_breaking_onto_a_wet_bed():
    """Stoker, Water Waves: a fan with 3√(gh) = 2√(gh₀) − x/t, then a plateau, then a bore."""
    deep, shallow, time = 10.0, 2.0, 30.0  # m, m, s

    class Dam(sldg.System):
        components = ("depth", "discharge")

        def initial(self, s):
            return [ufl.conditional(s.x[0] < 0, deep, shallow), 0]

        def diffusion(self, s):
            return [0, 0]

        def convective_flux(self, s):
            h, q = s.u
            return [q, q**2 / h + GRAVITY * h**2 / 2]

        def boundary_conditions(self, s):
            ends = {"x-": sldg.Dirichlet(deep), "x+": sldg.Dirichlet(shallow)}
            return [ends, sldg.Dirichlet(0)]

    def behind_the_fan(h):
        return 2 * (np.sqrt(GRAVITY * deep) - np.sqrt(GRAVITY * h))

    def behind_the_bore(h):
        return (h - shallow) * np.sqrt(GRAVITY * (h + shallow) / (2 * h * shallow))

    path = solve(Dam(), interval(-500, 500, 200), final_time=time, steps=400, limiter="minmod")
    plateau = brentq(lambda h: behind_the_fan(h) - behind_the_bore(h), shallow, deep)
    bore = plateau * behind_the_bore(plateau) / (plateau - shallow)
    x = np.linspace(-500, 500, 4000)
    fan = np.clip((2 * np.sqrt(GRAVITY * deep) - x / time) ** 2 / (9 * GRAVITY), plateau, deep)
    assert_within_cells(path["depth"](x), np.where(x < bore * time, fan, shallow), 200, share=1)
    assert_close(path["discharge"]([100.0]) / (plateau * behind_the_fan(plateau)), 1, 1 / 200)


def test_a_pressure_pulse_in_water():
    """D'Alembert: a pulse at rest splits into halves that move at ±c, with the velocity ±p / ρc."""
    density, sound, time = 1000.0, 1480.0, 0.02  # kg/m³, m/s, s

    class Pipe(sldg.System):
        components = ("pressure", "velocity")

        def initial(self, s):
            return [1e5 * ufl.exp(-((s.x[0] / 8) ** 2)), 0]

        def diffusion(self, s):
            return [0, 0]

        def convective_flux(self, s):
            return [density * sound**2 * s.u[1], s.u[0] / density]

    path = solve(
        Pipe(), sldg.Grid([np.linspace(-80, 80, 41)]), degree=3, final_time=time, steps=300
    )
    x = np.linspace(-70, 70, 100)
    right, left = (5e4 * np.exp(-(((x - c * time) / 8) ** 2)) for c in (sound, -sound))
    assert_close(path["pressure"](x), right + left, 1e-3 * 5e4)
    assert_close(density * sound * path["velocity"](x), right - left, 1e-3 * 5e4)


def test_rain_running_off_a_slope():
    """The kinematic wave h_t + (αh^(5/3))_x = i: h = min(it, (ix/α)^(3/5)) on a dry plane."""
    conveyance, rain, time = 5.0, 1e-5, 400.0  # m^(1/3)/s, m/s, s

    class Slope(sldg.Problem):
        def initial(self, s):
            return 0.0

        def diffusion(self, s):
            return 0.0

        def convective_flux(self, s):
            return conveyance * ufl.max_value(s.u, 0) ** (5 / 3)

        def drift(self, s):
            return rain

        def boundary_conditions(self, s):
            return {"x-": sldg.Dirichlet(0), "x+": sldg.Neumann(0)}

    path = solve(Slope(), interval(0, 100, 50), final_time=time, steps=400)
    x = np.linspace(0, 100, 1000)
    exact = np.minimum(rain * time, (rain * x / conveyance) ** 0.6)
    assert_within_cells(path(x), exact, 50, share=0.1)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("power", [1, 2.5])
def test_a_queue_leaves_by_a_green_light_at_the_roads_capacity(power, sign, degree):
    """The fan at the exit has the sonic density, at which the flow u (1 - u^p) is largest."""
    exit_, entry = ("x+", "x-")[::sign]
    queue = problem(
        initial=1.0,
        diffusion=0.0,
        convective_flux=lambda s: sign * s.u * (1 - abs(s.u) ** power if power > 1 else 1 - s.u),
        boundary_conditions={entry: sldg.Dirichlet(1), exit_: sldg.Dirichlet(0)},
    )
    grid = sldg.Grid.uniform(50, 1, False)
    integrator = trapezoid(queue, grid, final_time=0.3, steps=600, degree=degree)
    left = sldg.run_ensemble(integrator, 1, quantities={"left": sldg.WallFlux(exit_)}).quantities
    sonic = (1 + power) ** (-1 / power)
    assert left["left"] / 0.3 == pytest.approx(sonic * (1 - sonic**power), rel=2e-3)
