"""Capacities, porosities and radial weights: Carslaw and Jaeger's problems, and their like."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, trapezoid
from meshes import cut_box
from scipy import optimize
from textbook import assert_close, assert_sampled, interval, measure, solve

import sldg


def by_layer(s, left, right):
    return ufl.conditional(s.x[0] < 0.5, left, right)


def two_layers(unit=1.0):
    return problem(
        initial=lambda s: by_layer(s, 1, 0),
        storage_coefficient=lambda s: unit * by_layer(s, 1, 4),
        diffusion=lambda s: unit * by_layer(s, 1, 2),
        boundary_conditions=sldg.NoFlux(),
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("unit", "on_a_mesh"), [(1, False), (4e6, False), (1e-12, True)])
def test_a_wall_of_two_layers(engine, unit, on_a_mesh):
    grid, point = (cut_box([20, 3]), [[0.25, 0.5]]) if on_a_mesh else (interval(0, 1, 20), [0.25])
    times = np.r_[np.linspace(0, 0.1, 41), np.linspace(0.2, 10, 50)]
    path = solve(two_layers(unit), grid, degree=2, times=times, record=[0.1], engine=engine)
    assert_close(path(point, 0.1), 0.507, 1e-3)
    assert_close(path(point), 0.2, 1e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("nodal", [False, True])
def test_a_sphere_has_order_two_and_loses_what_its_wall_tallies(engine, nodal):
    sphere = problem(
        initial=lambda s: ufl.conditional(s.x[0] > 0, ufl.sin(s.x[0]) / s.x[0], 1),
        storage_coefficient=lambda s: 5 * s.x[0] ** 2,
        diffusion=lambda s: 5 * s.x[0] ** 2,
        boundary_conditions=lambda s: {
            "x-": sldg.NoFlux(),
            "x+": sldg.Dirichlet(ufl.exp(-s.t) * np.sin(1)),
        },
    )
    quantities = {
        "centre": sldg.At([0.0]),
        "heat": lambda s: 5 * s.x[0] ** 2 * s.u,
        "lost": sldg.WallFlux("x+"),
    }
    options = {"degree": 3, "final_time": 1, "record": [0, 1], "engine": engine, "nodal": nodal}
    runs = [measure(sphere, interval(0, 1, 10), quantities, steps=n, **options) for n in (20, 40)]
    coarse, fine = (abs(run["centre"][1] - np.exp(-1)) for run in runs)
    assert 3.5 < coarse / fine < 4.5
    assert fine < 2e-5
    assert_close(runs[0]["heat"][1] + runs[0]["lost"][1], runs[0]["heat"][0], 1e-10)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("limits", [{"bounds": (0, 1)}, {"limiter": "minmod"}])
def test_the_limits_keep_the_mass_in_a_random_porosity(engine, limits):
    def porosity(s):
        return 0.3 * ufl.exp(ufl.sin(s.x[0] + s.xi[0]))

    slug = problem(
        1,
        initial=lambda s: ufl.conditional(abs(s.x[0] - np.pi) < np.pi / 4, 1, 0),
        storage_coefficient=porosity,
        diffusion=0,
        convective_flux=lambda s: s.u,
    )
    integrator = trapezoid(slug, 32, final_time=0.5, steps=200, engine=engine, **limits)
    quantities = {"mass": lambda s: porosity(s) * s.u, "least": sldg.Minimum()}
    found = sldg.run_ensemble(integrator, 3, quantities=quantities, record=[0, 0.5]).quantities
    assert_close(found["mass"][:, 1], found["mass"][:, 0], 1e-12)
    assert found["least"].min() >= -1e-14


def test_a_retarded_front_is_judged_by_its_own_speed():
    def column(retardation):
        return problem(
            initial=lambda s: ufl.sin(s.x[0]),
            storage_coefficient=retardation,
            diffusion=0,
            convective_flux=lambda s: s.u,
        )

    options, x = {"degree": 2, "final_time": 50, "steps": 100}, np.linspace(0, 6, 13)
    assert_close(solve(column(50), sldg.Grid.uniform(20), **options)(x), np.sin(x - 1), 1e-3)
    with pytest.raises(sldg.ConvectionWarning, match="beyond the convective limit"):
        solve(column(0.01), sldg.Grid.uniform(20), degree=2, final_time=0.1, steps=4)


def test_sound_is_reflected_where_the_density_jumps():
    """With the impedances 1 and 3, half of the pressure comes back and 3/2 goes on."""

    def pulse(x):
        return ufl.exp(-(((x - 0.25) / 0.04) ** 2))

    sound = problem(
        components=("pressure", "velocity"),
        initial=lambda s: [pulse(s.x[0])] * 2,
        storage_coefficient=lambda s: [1, by_layer(s, 1, 9)],
        diffusion=0,
        convective_flux=lambda s: [s.u[1], s.u[0]],
        boundary_conditions=[sldg.Neumann(0), sldg.Dirichlet(0)],
    )
    path = solve(sound, interval(0, 1, 100), degree=3, final_time=0.5, steps=1000)
    assert_close(path["pressure"]([0.25, 0.5 + 0.25 / 3]), [0.5, 1.5], 3e-3)


@pytest.mark.parametrize("method", [sldg.IMEXMilsteinIntegrator, sldg.IMEXTrapezoidalIntegrator])
def test_stratonovich_noise_moves_u_by_g_over_the_storage(method):
    def storage(s):
        return 3 + ufl.sin(s.x[0])

    growth = problem(
        interpretation="stratonovich",
        initial=1,
        storage_coefficient=storage,
        diffusion=0,
        noise_coefficient=lambda s: s.u,
        exact=lambda s: ufl.exp(s.W / storage(s)),
    )
    levels = [euler(growth, 12, None, method, degree=4, final_time=1, steps=n) for n in (20, 40)]
    study = sldg.convergence_study(levels, 10_000, measures="final_l2")
    assert_sampled(study.rates().value, study.rates().stderr, 1, resolution=0.15)
    assert study.error().value[1] < 5e-3


def test_white_noise_equilibrates_to_a_variance_of_one_over_the_storage():
    """For S du = -u dt + √2 dW without diffusion, E u² = 1 / S for each unknown."""
    bath = problem(
        initial=0,
        storage_coefficient=lambda s: by_layer(s, 0.5, 2),
        diffusion=0,
        drift=lambda s: -s.u,
        noise_coefficient=np.sqrt(2),
        boundary_conditions=sldg.NoFlux(),
    )
    options = {"degree": 0, "final_time": 12, "steps": 60, "implicit_drift": True}
    integrator = trapezoid(bath, interval(0, 1, 4), sldg.WhiteNoise(), **options)
    ensemble, x = sldg.run_ensemble(integrator, 4000), [0.1, 0.9]
    assert_sampled(ensemble.variance(x), ensemble.variance_stderr(x), [8, 2], resolution=0.1)


@pytest.mark.parametrize("steps", [100, 101])
@pytest.mark.parametrize("small", [0, 1e-4])
def test_an_explicit_loss_does_not_ring_in_a_layer_without_storage(small, steps):
    rod = problem(
        initial=1,
        storage_coefficient=lambda s: by_layer(s, 1, small),
        drift=lambda s: -s.u,
        boundary_conditions={"x-": sldg.NoFlux(), "x+": sldg.Dirichlet(0)},
    )
    m = optimize.brentq(lambda m: m * np.tan(m / 2) - 1 / np.tanh(0.5), 0.1, 3)
    first_mode = 2 * np.sin(m) / (m + np.sin(m)) * np.exp(-0.3 * (m * m + 1))
    found = solve(rod, interval(0, 1, 20), final_time=0.3, steps=steps)([0.75])
    assert_close(found, first_mode * np.sinh(0.25) / np.sinh(0.5), 3e-4)


@pytest.mark.parametrize("steps", [50, 51])
def test_a_layer_without_storage_follows_its_source_at_once(steps):
    rod = problem(
        initial=0,
        storage_coefficient=lambda s: by_layer(s, 1e6, 0),
        diffusion=lambda s: by_layer(s, 1e6, 1),
        drift=lambda s: by_layer(s, 0, 1) * ufl.cos(5 * s.t),
        boundary_conditions=sldg.Dirichlet(0),
    )
    found = solve(rod, interval(0, 1, 20), degree=2, final_time=1, steps=steps)([0.75])
    assert_close(found, np.cos(5) / 32, 2e-4)
