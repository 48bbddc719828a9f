"""Fourth-order equations, waves, and relations between two components."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, points, problem, trapezoid
from meshes import cut_box, shaken_box
from scipy import linalg, optimize, special
from textbook import assert_close, assert_sampled, interval, measure, solve

import sldg
from sldg import Dirichlet, Neumann, NoFlux

WITH_A_POTENTIAL = {"components": ("u", "w"), "storage_coefficient": [1, 0], "diffusion": 0}
SCHROEDINGER = {"components": ("u", "v"), "diffusion": 0, "cross_diffusion": [[0, -0.5], [0.5, 0]]}


def test_pfhubs_spinodal_decomposition_between_closed_walls():
    def start(s):
        x, y = s.x
        waves = (
            ufl.cos(0.105 * x) * ufl.cos(0.11 * y) + (ufl.cos(0.13 * x) * ufl.cos(0.087 * y)) ** 2
        )
        return [
            0.5 + (waves + ufl.cos(0.025 * x - 0.15 * y) * ufl.cos(0.07 * x - 0.02 * y)) / 100,
            0,
        ]

    def energy(s):
        return 5 * ((s.u[0] - 0.3) * (0.7 - s.u[0])) ** 2 + ufl.dot(s.grad_u[0, :], s.grad_u[0, :])

    alloy = problem(
        initial=start,
        cross_diffusion=[[0, 5], [-2, 0]],
        drift=lambda s: [0, 10 * (s.u[0] - 0.3) * (0.7 - s.u[0]) * (1 - 2 * s.u[0]) - s.u[1]],
        boundary_conditions=NoFlux(),
        **WITH_A_POTENTIAL,
    )
    grid, quantities = sldg.Grid.uniform((40, 40), 200, False), {"E": energy, "m": lambda s: s.u[0]}
    found = measure(alloy, grid, quantities, degree=2, final_time=100, steps=200, record=range(101))
    assert_close(
        found["E"][[0, 10, 20, 50, 100]] / [319.043, 304.13, 209.42, 166.68, 129.89], 1, 0.02
    )
    assert (np.diff(found["E"]) < 0).all()
    assert_close(found["m"] / found["m"][0], 1, 1e-12)
    with pytest.warns(sldg.ResolutionWarning, match="by the end of the run, and errors grow"):
        measure(alloy, grid, quantities, degree=2, final_time=100, steps=50)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("cells", [(12,), (8, 4)])
def test_a_swift_hohenberg_wave_has_its_rate_with_each_order(cells, engine):
    def wave(x, of):
        return 1e-6 * of.sin(2 * x[0] + sum(x[1:]))

    rolls = problem(
        initial=lambda s: [wave(list(s.x), ufl), 0],
        cross_diffusion=[[0, -0.1], [1, 0]],
        drift=lambda s: [0.3 * s.u[0] - s.u[0] ** 3 - 0.1 * s.u[1], s.u[0] - s.u[1]],
        **WITH_A_POTENTIAL,
    )
    x, symbol = points(len(cells)), -2 - len(cells)
    exact = np.exp(0.3 - 0.1 * symbol**2) * np.outer([1, symbol], wave(x.T, np))
    for method, order in ((euler, 1), (trapezoid, 2)):
        runs = (
            method(rolls, cells, degree=6, final_time=1, steps=n, engine=engine) for n in (20, 40)
        )
        coarse, fine = (np.abs(run.solve()(x) - exact).max(axis=1) for run in runs)
        assert_close(np.log2(coarse / fine), order, 0.2)
        assert fine[0] < 1e-6 / 40**order


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("options", [{}, {"implicit_drift": True}, {"bounds": (-0.6, None)}])
def test_a_recorded_potential_satisfies_its_equation(options, engine):
    """The mean of μ - f'(c) is that of -Δc, and so zero."""
    mixture = problem(
        initial=lambda s: [ufl.cos(s.x[0]) / 2 + ufl.sin(s.x[1]) / 20, 5],
        cross_diffusion=[[0, 1], [-0.1, 0]],
        drift=lambda s: [0, s.u[0] ** 3 - s.u[0] + s.t - s.u[1]],
        noise_coefficient=[0.01, 0],
        **WITH_A_POTENTIAL,
    )
    quantities = {
        "mean": lambda s: s.u[0] ** 3 - s.u[0] + s.t - s.u[1],
        "work": lambda s: (
            (s.u[0] ** 3 - s.u[0] + s.t - s.u[1]) * s.u[0]
            + 0.1 * ufl.dot(s.grad_u[0, :], s.grad_u[0, :])
        ),
    }
    run = trapezoid(mixture, (6, 3), final_time=0.08, steps=4, engine=engine, **options)
    found = sldg.run_ensemble(run, 1, quantities=quantities, record=[0, 0.04, 0.08]).quantities
    assert_close(list(found.values()), 0, 1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_clamped_beam_and_a_clamped_plate(engine):
    plate = problem(
        initial=0,
        cross_diffusion=[[0, -1], [1, 0]],
        drift=lambda s: [1, -s.u[1]],
        boundary_conditions=[Dirichlet(0), Neumann(0)],
        **WITH_A_POTENTIAL,
    )
    x, options = np.linspace(0, 1, 23), {"degree": 2, "engine": engine}
    beam = sldg.SteadySolver(plate, interval(0, 1, 20), **options).solve()
    assert_close(24 * beam["u"](x), x**2 * (1 - x) ** 2, 1e-5)
    path = solve(plate, shaken_box(2, 8), final_time=0.02, steps=20, **options)
    assert_close(path["u"]([[0.5, 0.5]]) / 0.00126532, 1, 5e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cantilever_needs_no_storage_coefficient(sign):
    held = [
        dict(zip(("x-", "x+")[::way], (Dirichlet(0), Neumann(0)), strict=True))
        for way in (sign, -sign)
    ]
    beam = problem(
        components=("u", "moment"),
        initial=0,
        diffusion=0,
        cross_diffusion=[[0, -1], [1, 0]],
        drift=lambda s: [1, -s.u[1]],
        boundary_conditions=held,
    )
    path, x = sldg.SteadySolver(beam, interval(0, 1, 20), degree=2).solve(), np.linspace(0, 1, 23)
    assert_close(24 * path["u"](x[::sign]), x**2 * (6 - 4 * x + x**2), 5e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_schroedingers_equation_on_a_mesh_has_order_two_and_keeps_its_norm(engine):
    box = problem(
        initial=lambda s: [ufl.sin(s.x[0]) * ufl.sin(s.x[1]), 0],
        drift=lambda s: [2 * s.u[1], -2 * s.u[0]],
        boundary_conditions=Dirichlet(0),
        **SCHROEDINGER,
    )
    quantities = {"norm": lambda s: ufl.dot(s.u, s.u), "u": sldg.At([1.5, 1.4], lambda s: s.u[0])}
    options = {"degree": 3, "final_time": 0.5, "record": [0, 0.5], "implicit_drift": True}
    mesh = cut_box([6, 6], (np.pi, np.pi))
    runs = [measure(box, mesh, quantities, steps=n, engine=engine, **options) for n in (4, 8)]
    coarse, fine = (run["u"][1] - np.cos(1.5) * np.sin(1.5) * np.sin(1.4) for run in runs)
    assert 3.7 < coarse / fine < 4.3
    assert_close(*runs[0]["norm"], 1e-11)


def test_planar_white_noise_gives_every_mode_of_a_complex_field_its_energy():
    """The fastest mode turns by 18 radians in a step."""
    field = problem(initial=0, noise_coefficient=(np.eye(2) / np.sqrt(2)).tolist(), **SCHROEDINGER)
    grid, noises = sldg.Grid.uniform((10, 10), 5), [sldg.WhiteNoise()] * 2
    run = trapezoid(field, grid, noises, final_time=1, steps=8)
    quantities = {"norm": lambda s: ufl.dot(s.u, s.u)}
    norms = sldg.run_ensemble(run, 200, quantities=quantities, record=[0.375, 1]).quantities["norm"]
    assert_sampled(norms.mean(0), norms.std(0) / np.sqrt(200), [150, 400], resolution=0.02)


@pytest.mark.parametrize("is_white", [False, True])
def test_the_energy_of_a_stochastic_wave_grows_by_half_the_trace_of_the_noise(is_white):
    string = problem(
        components=("u", "v"),
        initial=lambda s: [ufl.sin(s.x[0]), 0],
        diffusion=0,
        cross_diffusion=[[0, 0], [4, 0]],
        drift=lambda s: [s.u[1], 0],
        noise_coefficient=lambda s: [0, 1 if is_white else ufl.sin(2 * s.x[0])],
    )
    noise, trace = (sldg.WhiteNoise(), 36) if is_white else (sldg.BrownianMotion(), np.pi)
    run = trapezoid(string, 12, noise, degree=2, final_time=2, steps=80, implicit_drift=True)
    quantities = {"energy": lambda s: (s.u[1] ** 2 + 4 * s.grad_u[0, 0] ** 2) / 2}
    energy = sldg.run_ensemble(run, 3000, quantities=quantities).quantities["energy"]
    assert_sampled(energy.mean(), energy.std() / np.sqrt(3000), 2 * np.pi + trace, resolution=0.05)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("B", [[[0, 0.4], [-0.7, 0]], [[0, 0], [3, 0]]], ids=["mutual", "Soret"])
def test_a_linear_cross_diffusion_on_graded_cells(B, engine):
    pair = problem(
        components=("a", "b"),
        initial=lambda s: [ufl.sin(s.x[0]), 2 * ufl.sin(s.x[0])],
        storage_coefficient=[2, 1],
        diffusion=[1, 0.3],
        cross_diffusion=B,
    )
    x, rates = points(1), -(np.diag([1, 0.3]) + B) / [[2], [1]]
    path = solve(pair, graded(12), degree=4, final_time=1, steps=100, engine=engine)
    assert_close(path(x), np.outer(linalg.expm(rates) @ [1, 2], np.sin(x)), 2e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_stefans_problem_in_enthalpy_form(sign):
    def walls(value):
        return dict(zip(("x-", "x+")[::sign], (Dirichlet(value), NoFlux()), strict=True))

    ice = problem(
        initial=0,
        cross_diffusion=[[0, 1], [0, 0]],
        drift=lambda s: [0, ufl.min_value(s.u[0], 0) + ufl.max_value(s.u[0] - 1, 0) - s.u[1]],
        boundary_conditions=[walls(2), walls(1)],
        **WITH_A_POTENTIAL,
    )
    speed = optimize.brentq(lambda z: z * np.exp(z * z) * special.erf(z) - np.pi**-0.5, 0.1, 2)
    x, grid = np.array([0.1, 0.3, 0.5]), interval(-0.5, 0.5, 40)
    path = solve(ice, grid, final_time=0.25, steps=100)
    assert_close(path["w"](sign * (x - 0.5)), 1 - special.erf(x) / special.erf(speed), 3e-3)


@pytest.mark.parametrize("method", [euler, trapezoid])
@pytest.mark.parametrize("sign", [1, -1])
def test_richards_equation_settles_to_gardners_profile_and_keeps_its_water(sign, method):
    """K = θ = exp(h), over a water table, under a rain of 0.3."""

    def walls(top):
        return dict(zip(("x-", "x+")[::sign], (Dirichlet(0), top), strict=True))

    def flow(s):
        return ufl.exp(s.u[1])

    soil = problem(
        initial=lambda s: [ufl.exp(-2 - sign * s.x[0]), -2 - sign * s.x[0]],
        cross_diffusion=lambda s: [[0, flow(s)], [0, 0]],
        convective_flux=lambda s: [-sign * flow(s), 0],
        drift=lambda s: [0.3 * s.delta([2 * sign]), ufl.exp(s.u[1]) - s.u[0]],
        boundary_conditions=[walls(NoFlux()), walls(NoFlux())],
        **WITH_A_POTENTIAL,
    )
    quantities = {
        "water": lambda s: s.u[0],
        "drained": sldg.WallFlux(("x-", "x+")[::sign][0], "u"),
        "h": sldg.At(0.1 * sign, lambda s: s.u[1]),
    }
    run = method(soil, interval(-2, 2, 16), degree=2, final_time=20, steps=400)
    found = sldg.run_ensemble(run, 1, quantities=quantities, record=[0, 20]).quantities
    assert_close(np.diff(found["water"] + found["drained"]), 6, 1e-8)
    assert_close(found["h"][0, 1], np.log(0.3 + 0.7 * np.exp(-2.1)), 1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cantilever_swings_with_its_first_frequency(sign):
    def mode(z):
        ratio = (np.cosh(beta) + np.cos(beta)) / (np.sinh(beta) + np.sin(beta))
        return (ufl.cosh(z) - ufl.cos(z) - ratio * (ufl.sinh(z) - ufl.sin(z))) / 2

    def beam(*ways):
        conditions = (Dirichlet(0), Neumann(0))
        return problem(
            components=("w", "v", "moment"),
            storage_coefficient=[1, 1, 0],
            initial=lambda s: [mode(beta * (0.5 + sign * s.x[0])), 0, 0],
            diffusion=0,
            cross_diffusion=[0, [0, 0, -1], [1, 0, 0]],
            drift=lambda s: [s.u[1], 0, -s.u[2]],
            boundary_conditions=[
                dict(zip(("x-", "x+")[:: sign * way], conditions, strict=True)) for way in ways
            ],
        )

    beta, grid = (
        optimize.brentq(lambda z: 1 + np.cos(z) * np.cosh(z), 1, 2),
        interval(-0.5, 0.5, 20),
    )
    options = {"degree": 2, "final_time": np.pi / beta**2, "steps": 100, "implicit_drift": True}
    path = solve(beam(1, 1, -1), grid, **options)
    assert_close(path["w"](sign * np.array([-0.5, 0.5])), [0, -1], 1e-3)
    with pytest.raises(ValueError, match="To clamp a beam"):
        solve(beam(-1, 1, -1), grid, **options)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("cold", [0, 300])
def test_an_open_thermocouple_follows_the_temperature_from_a_uniform_start(cold, engine):
    rod = problem(
        components=("T", "V"),
        storage_coefficient=[1, 0],
        initial=[cold, 0],
        diffusion=[1, 1],
        cross_diffusion=[0, [0.2, 0]],
        boundary_conditions=[{"x-": Dirichlet(cold), "x+": Dirichlet(cold + 50)}, NoFlux()],
    )
    path, x = euler(rod, interval(0, 1, 10), engine=engine, final_time=3).solve(), np.array([0, 1])
    assert_close(path["V"](x), 5 - 10 * x, 1e-3)
