"""Waves between walls that hold the normal velocity, or the pressure, and leave the rest free."""

import re
import warnings

import numpy as np
import pytest
import ufl
from helpers import ENGINES, error, mass, problem, quadrature, trapezoid

import sldg

FREE, HELD = sldg.Neumann(0), sldg.Dirichlet(0)


def closed(*cells, length=1):
    return sldg.Grid.uniform(cells, length, periodic=False)


def acoustics(walls, start, impedance=1):
    return problem(
        components=("p", "v"),
        initial=start,
        diffusion=[0, 0],
        convective_flux=lambda s: [impedance * s.u[1], s.u[0] / impedance],
        boundary_conditions=walls,
    )


@pytest.mark.parametrize("impedance", [1, 1.5e6])
@pytest.mark.parametrize(
    ("walls", "mode"),
    [([FREE, HELD], "cos"), ([HELD, FREE], "sin"), ([sldg.NoFlux(), HELD], "cos")],
)
def test_a_standing_wave_keeps_its_energy(walls, mode, impedance):
    """p = cos 2πx cos 2πt in a closed pipe, and sin 2πx cos 2πt in an open one."""
    pipe = acoustics(walls, lambda s: [getattr(ufl, mode)(2 * np.pi * s.x[0]), 0], impedance)
    path = trapezoid(pipe, closed(40), degree=2, final_time=20, steps=16000).solve()
    x, weights = quadrature(path.grid)
    p, v = path(x)
    assert weights @ (p**2 + (impedance * v) ** 2) == pytest.approx(0.5, rel=1e-4)
    assert error(path["p"], lambda x: getattr(np, mode)(2 * np.pi * x)) < 1e-4


@pytest.mark.parametrize("engine", ENGINES)
def test_a_piston_sends_a_wave(engine):
    """A wall that moves as sin² πt sends p = v = sin² π(t - x) into the gas at rest."""

    def walls(s):
        return [FREE, {"x-": sldg.Dirichlet(ufl.sin(np.pi * s.t) ** 2), "x+": HELD}]

    options = {"degree": 2, "final_time": 0.8, "steps": 200, "engine": engine}
    path = trapezoid(acoustics(walls, [0, 0]), closed(20), **options).solve()
    assert error(path, lambda x: np.sin(np.pi * (0.8 - x).clip(0)) ** 2).max() < 1e-3


def test_a_mode_of_a_room():
    """p = cos πx cos 2πy cos √5 πt, where each wall holds its normal velocity."""
    room = problem(
        components=("p", "vx", "vy"),
        initial=lambda s: [ufl.cos(np.pi * s.x[0]) * ufl.cos(2 * np.pi * s.x[1]), 0, 0],
        diffusion=[0, 0, 0],
        convective_flux=lambda s: [[s.u[1], s.u[2]], [s.u[0], 0], [0, s.u[0]]],
        boundary_conditions=[
            FREE,
            {"x-": HELD, "x+": HELD, "y-": FREE, "y+": FREE},
            {"x-": FREE, "x+": FREE, "y-": HELD, "y+": HELD},
        ],
    )
    path = trapezoid(room, closed(12, 12), degree=2, final_time=10 / 5**0.5, steps=2500).solve()
    assert error(path["p"], lambda x, y: np.cos(np.pi * x) * np.cos(2 * np.pi * y)) < 2e-3


@pytest.mark.parametrize("depth", [FREE, sldg.NoFlux()])
def test_water_sloshes_in_a_tank(depth):
    """A low wave in a tank of length L has the period 2 L / √(g H), and no water leaves."""
    g, H, L = 9.81, 0.5, 4.0
    tank = problem(
        components=("h", "q"),
        initial=lambda s: [H + 1e-3 * ufl.cos(np.pi * s.x[0] / L), 0],
        diffusion=[0, 0],
        convective_flux=lambda s: [s.u[1], s.u[1] ** 2 / s.u[0] + g * s.u[0] ** 2 / 2],
        boundary_conditions=[depth, HELD],
    )
    options = {"degree": 2, "final_time": 5 * L / np.sqrt(g * H), "steps": 2500}
    path = trapezoid(tank, closed(20, length=L), **options).solve()
    assert mass(path["h"]) == pytest.approx(H * L, rel=1e-12)
    x = np.linspace(0, L, 9)
    np.testing.assert_allclose(path["h"](x), H - 1e-3 * np.cos(np.pi * x / L), atol=3e-5)


@pytest.mark.parametrize("direction", [-1, 1])
def test_a_stream_that_hits_a_wall_sends_back_a_bore(direction):
    """Behind it the water rests at the depth h with (h - 1)² (h + 1) g / 2h = U²: here h = 2."""
    speed, wall, inflow = np.sqrt(0.75), *(("x+", "x-") if direction > 0 else ("x-", "x+"))
    stream = problem(
        components=("h", "q"),
        initial=[1, direction * speed],
        diffusion=[0, 0],
        convective_flux=lambda s: [s.u[1], s.u[1] ** 2 / s.u[0] + s.u[0] ** 2 / 2],
        boundary_conditions=[FREE, {wall: HELD, inflow: sldg.Dirichlet(direction * speed)}],
    )
    path = trapezoid(stream, closed(100), final_time=0.6, steps=500, limiter="minmod").solve()
    h = path["h"](0.5 + direction * np.array([0.3, -0.3]))
    assert h == pytest.approx([2, 1], rel=2e-3)


@pytest.mark.parametrize("wall", [FREE, sldg.NoFlux()])
def test_walls_that_hold_nothing_of_a_wave_are_reported(wall):
    pipe = acoustics(wall, lambda s: [ufl.cos(2 * np.pi * s.x[0]), 0])
    with pytest.warns(sldg.ConvectionWarning, match=r"Dirichlet\(0\) for the normal velocity"):
        trapezoid(pipe, closed(10), final_time=0.1, steps=20).solve()


def bar(ratio, wind=0):
    """A pulse runs towards a jump of impedance, from which (Z - 1) / (Z + 1) of it comes back."""
    density = sldg.Data.piecewise([0, 1, 2], [1, ratio])

    def pulse(s):
        return ufl.exp(-(((s.x[0] - 0.5) / 0.15) ** 2))

    def flux(s):
        return [wind * s.u[0] - s.u[1] / density(s.x[0]), -density(s.x[0]) * s.u[0]]

    return problem(
        components=("strain", "momentum"),
        initial=lambda s: [pulse(s), -pulse(s)],
        diffusion=[0, 0],
        convective_flux=flux,
        boundary_conditions=[FREE, HELD],
    )


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("ratio", [3, 3600, 1 / 3600])
def test_a_pulse_is_reflected_at_a_jump_of_impedance(ratio, degree):
    options = {"degree": degree, "final_time": 1, "steps": 400 * degree**2}
    path = trapezoid(bar(ratio), closed(200, length=2), **options).solve()
    expected = np.array([ratio - 1, 2]) / (ratio + 1)
    assert path["strain"]([0.5, 1.5]) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("ratio", [20, 0.01])
def test_other_systems_are_offered_a_step_that_bears_the_jump(ratio, degree):
    grid, options = closed(100, length=2), {"degree": degree, "final_time": 1}
    with warnings.catch_warnings(), pytest.raises(sldg.ConvectionWarning) as caught:
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".* jumps between cells")
        trapezoid(bar(ratio, 1e-9), grid, steps=200 * degree, **options).solve()
    steps = int(re.search(r"([\d,]+) steps", str(caught.value))[1].replace(",", ""))
    with pytest.warns(sldg.ConvectionWarning, match="jumps between cells"):
        path = trapezoid(bar(ratio, 1e-9), grid, steps=steps, **options).solve()
    assert path["strain"]([0.5]) == pytest.approx((ratio - 1) / (ratio + 1), rel=0.03)


def test_a_supercritical_flow_in_a_tank_raises_no_alarm_at_degree_0():
    """The bore's depth h has (h - 1)² (h + 1) g / 2h = U²: here h = 3."""
    flow = problem(
        components=("h", "q"),
        initial=[1, np.sqrt(8 / 3)],
        diffusion=[0, 0],
        convective_flux=lambda s: [s.u[1], s.u[1] ** 2 / s.u[0] + s.u[0] ** 2 / 2],
        boundary_conditions=[FREE, HELD],
    )
    path = trapezoid(flow, closed(400), final_time=0.2, steps=800, degree=0).solve()
    assert path["h"]([0.93]) == pytest.approx(3, rel=2e-3)
