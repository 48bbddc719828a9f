"""Stationary problems: Darcy's, Bratu's, Dupuit's and Fokker and Planck's, and their like."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, problem, trapezoid
from meshes import cut_box, shaken_box
from scipy import optimize
from textbook import assert_close, assert_sampled, interval

import sldg
from sldg import Dirichlet, Neumann, NoFlux, SteadySolver

X = np.linspace(0.05, 0.95, 7)
SQUARE = sldg.Grid.uniform((12, 12), 1, False)
ACROSS = {"x-": Dirichlet(1), "x+": Dirichlet(0), "y-": NoFlux(), "y+": NoFlux()}


def darcy(grid, walls):
    field = sldg.GaussianNoise(
        grid, correlation_length=0.3, modes=100 if grid.dimension > 1 else 20
    )
    return problem(
        random_fields=[field],
        initial=0,
        diffusion=lambda s: ufl.exp(s.Z[0]),
        boundary_conditions=walls,
    )


@pytest.mark.parametrize("grid", [SQUARE, cut_box([8, 8])], ids=["grid", "mesh"])
def test_the_logarithm_of_the_flux_through_a_log_normal_square_has_mean_zero(grid):
    quantities = {"in": sldg.WallFlux("x-"), "out": sldg.WallFlux("x+")}
    ensemble = sldg.run_ensemble(
        SteadySolver(darcy(grid, ACROSS), grid), 3000, quantities=quantities
    )
    logs = np.log(ensemble.quantities["out"])
    assert abs(logs.mean()) < 4 * logs.std() / np.sqrt(logs.size) < 0.06
    assert_close(ensemble.quantities["in"] / ensemble.quantities["out"], -1, 1e-10)
    assert ensemble.times.tolist() == [0]


@pytest.mark.parametrize("engine", ENGINES)
def test_in_one_dimension_the_flux_is_the_harmonic_mean(engine):
    grid = interval(0, 1, 16)
    solver = SteadySolver(
        darcy(grid, {"x-": Dirichlet(1), "x+": Dirichlet(0)}), grid, degree=3, engine=engine
    )
    quantities = {"flux": sldg.WallFlux("x+"), "resistance": lambda s: ufl.exp(-s.Z[0])}
    found = sldg.run_ensemble(solver, 5, quantities=quantities).quantities
    assert_close(found["flux"] * found["resistance"], 1, 1e-7)


def test_a_study_a_multilevel_estimate_and_the_fields_of_a_random_rod():
    rod = problem(
        1,
        initial=0,
        diffusion=lambda s: ufl.exp(s.xi[0] / 2),
        drift=lambda s: np.pi**2 * ufl.sin(np.pi * s.x[0]),
        exact=lambda s: ufl.exp(-s.xi[0] / 2) * ufl.sin(np.pi * s.x[0]),
        boundary_conditions=Dirichlet(0),
    )
    levels = [SteadySolver(rod, interval(0, 1, n)) for n in (4, 16, 32)]
    assert_close(sldg.convergence_study(levels[1:], 8).rates().value, 2, 0.05)
    estimate = sldg.multilevel_estimate(levels[0], lambda s: s.u**2, 0.005)
    assert_sampled(estimate.value, estimate.stderr, np.exp(0.5) / 2, resolution=0.02)
    fields = sldg.sample_fields(levels[2], 3, shape=9)
    assert_close(
        fields.u[:, 0].values, np.exp(-fields.xi.values / 2) * np.sin(np.pi * fields.x.values), 5e-3
    )
    assert sldg.check_resolution(levels[2]).is_resolved(0.01)


def bratu(strength):
    return problem(
        initial=0, drift=lambda s: strength * ufl.exp(s.u), boundary_conditions=Dirichlet(0)
    )


def bratu_solution(x):
    theta = optimize.brentq(lambda z: z - np.sqrt(6) * np.cosh(z / 4), 0, 4)
    return -2 * np.log(np.cosh((x - 0.5) * theta / 2) / np.cosh(theta / 4))


def ends(left, right):
    return {"x-": left, "x+": right}


ON_A_LINE = {
    "Bratu": (bratu(3), bratu_solution),
    "Dupuit": (
        problem(
            initial=0,
            diffusion=lambda s: 1e-5 * s.u,
            drift=1e-5,
            boundary_conditions=ends(Dirichlet(2), Dirichlet(1)),
        ),
        lambda x: np.sqrt(4 - 3 * x + x * (1 - x)),
    ),
    "Burgers": (
        problem(
            initial=lambda s: 1 - 2 * s.x[0],
            diffusion=0.1,
            convective_flux=lambda s: s.u**2 / 2,
            boundary_conditions=ends(Dirichlet(np.tanh(2.5)), Dirichlet(-np.tanh(2.5))),
        ),
        lambda x: np.tanh(5 * (0.5 - x)),
    ),
    "plug flow to the left": (
        problem(
            initial=0,
            diffusion=0,
            convective_flux=lambda s: -s.u,
            drift=lambda s: -(s.u**2),
            boundary_conditions=ends(Neumann(0), Dirichlet(1)),
        ),
        lambda x: 1 / (2 - x),
    ),
    "Thiele": (
        problem(
            initial=0, drift=lambda s: -9 * s.u, boundary_conditions=ends(NoFlux(), Dirichlet(1))
        ),
        lambda x: np.cosh(3 * x) / np.cosh(3),
    ),
    "Helmholtz": (
        problem(
            initial=0, drift=lambda s: 25 * s.u, boundary_conditions=ends(NoFlux(), Dirichlet(1))
        ),
        lambda x: np.cos(5 * x) / np.cos(5),
    ),
    "radiation alone": (
        problem(initial=0, drift=2, boundary_conditions=lambda s: Neumann(-s.u * abs(s.u) ** 3)),
        lambda x: 1 + x * (1 - x),
    ),
    "a free level": (
        problem(initial=3, drift=2, boundary_conditions=Neumann(-1)),
        lambda x: 3 - 1 / 6 + x * (1 - x),
    ),
    "Fokker and Planck": (
        problem(initial=1, convective_flux=lambda s: 4 * s.u, boundary_conditions=NoFlux()),
        lambda x: 4 * np.exp(4 * x) / np.expm1(4),
    ),
    "a random storage that weighs the mean": (
        problem(
            1,
            initial=lambda s: s.x[0],
            storage_coefficient=lambda s: (
                ufl.exp(s.xi[0]) * ufl.conditional(s.x[0] < 0.5, 0, s.x[0])
            ),
            boundary_conditions=NoFlux(),
        ),
        lambda x: 7 / 9,
    ),
    "non-local competition": (
        problem(
            initial=lambda s: 0.7 * ufl.sin(np.pi * s.x[0]),
            diffusion=0.05,
            drift=lambda s: s.u * (1 - s.integral(s.u)),
            boundary_conditions=Dirichlet(0),
        ),
        lambda x: (1 - 0.05 * np.pi**2) * np.pi / 2 * np.sin(np.pi * x),
    ),
    "two closed parts": (
        problem(
            initial=lambda s: s.x[0],
            diffusion=lambda s: ufl.conditional(abs(s.x[0] - 0.4) < 0.05, 0, 1),
            boundary_conditions=ends(Dirichlet(5), NoFlux()),
        ),
        lambda x: np.select([x < 0.35 - 1e-9, x < 0.45], [5, x], 0.725),
    ),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ON_A_LINE)
def test_a_closed_form_on_a_line(name, engine):
    equation, exact = ON_A_LINE[name]
    path = SteadySolver(equation, interval(0, 1, 20), degree=4, engine=engine).solve()
    assert_close(path(X + 0.01), exact(X + 0.01), 1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_reversible_reaction_keeps_the_total_of_its_guess(engine):
    def drift(s):
        rate = 50 * (s.u[0] ** 2 - s.u[1])
        return [-2 * rate, rate]

    dimer = problem(
        components=("a", "b"),
        initial=lambda s: [6 * s.x[0], 0],
        diffusion=[1, 0.1],
        drift=drift,
        boundary_conditions=NoFlux(),
    )
    assert_close(
        SteadySolver(dimer, shaken_box(2, 3), engine=engine).solve()([[0.3, 0.6]]), 1, 1e-8
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("equation", "words"),
    [
        (problem(initial=3, drift=2.02, boundary_conditions=Neumann(-1)), "must add up to zero"),
        (bratu(4), "There may be no steady state"),
    ],
)
def test_without_a_steady_state_the_solve_is_refused(equation, words, engine):
    with pytest.raises(sldg.SolverError, match=words):
        SteadySolver(equation, interval(0, 1, 8), engine=engine).solve()


@pytest.mark.parametrize("engine", ENGINES)
def test_gravel_between_clay_keeps_its_head_and_its_water(engine):
    """The conductivities differ by 1e9, and the round-off of a matrix would be as large as u."""

    def layers(walls):
        return problem(
            initial=100,
            storage_coefficient=1e-5,
            diffusion=lambda s: ufl.conditional(abs(s.x[0] - 50) < 25, 1e-2, 1e-11),
            boundary_conditions=walls,
        )

    grid = interval(0, 100, 400)
    path = SteadySolver(layers(ends(Dirichlet(110), Dirichlet(100))), grid, engine=engine).solve()
    assert_close(path([50.0]), 105, 1e-5)
    path = trapezoid(layers(NoFlux()), grid, final_time=3e9, steps=10, engine=engine).solve()
    assert_close(path([10.0, 50.0]), 100, 1e-6)


def chain(s):
    fast, slow = 1e8 * (s.u[0] - s.u[1]), 0.04 * (s.u[1] - s.u[2])
    return [-fast, fast - slow, slow]


CLOSED = {"components": ("a", "b", "c"), "initial": [1, 0, 0], "boundary_conditions": NoFlux()}
AT_THE_MIDDLE = {
    "a fast and a slow equilibrium": (problem(drift=chain, diffusion=[1e-3] * 3, **CLOSED), 1 / 3),
    "an irreversible reaction": (
        problem(drift=lambda s: [-s.u[0], s.u[0], 0], **CLOSED),
        [[0], [1], [0]],
    ),
    "a pipe with friction": (
        problem(
            components=("pressure", "velocity"),
            initial=0,
            diffusion=0,
            convective_flux=lambda s: [s.u[1], s.u[0]],
            drift=lambda s: [0, -s.u[1]],
            boundary_conditions=[ends(Dirichlet(2), Dirichlet(1)), Neumann(0)],
        ),
        [[1.5], [1]],
    ),
    "copper that radiates at 4 K": (
        problem(
            initial=3, diffusion=1e5, boundary_conditions=lambda s: Neumann(1e-9 * (4**4 - s.u**4))
        ),
        4,
    ),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", AT_THE_MIDDLE)
def test_rates_of_any_ratio_and_waves(name, engine):
    equation, exact = AT_THE_MIDDLE[name]
    assert_close(
        SteadySolver(equation, interval(0, 1, 20), engine=engine).solve()([0.5]), exact, 1e-6
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("guess", [0, 1e-3, 1])
@pytest.mark.parametrize("A", [1, 200])
def test_a_radiating_slab_from_a_cold_guess(A, guess, engine):
    slab = problem(
        initial=guess,
        diffusion=A,
        boundary_conditions=lambda s: ends(Neumann(1361), Neumann(5.67e-8 * (3**4 - s.u**4))),
    )
    found = SteadySolver(slab, interval(0, 0.1, 10), engine=engine).solve()([0.1])
    assert_close(found, (1361 / 5.67e-8 + 3**4) ** 0.25, 1e-6)


@pytest.mark.parametrize("place", [0.5, 0.512])
def test_a_mound_under_a_point_recharge_from_a_dry_guess(place):
    aquifer = problem(
        initial=0,
        diffusion=lambda s: 2 * ufl.max_value(s.u, 0),
        drift=lambda s: s.delta([place]),
        boundary_conditions=Dirichlet(0),
    )
    found = SteadySolver(aquifer, interval(0, 1, 20)).solve()([0.25])
    assert_close(found, np.sqrt(0.25 * (1 - place)), 2e-3)


@pytest.mark.parametrize("cells", [20, 33, 50])
def test_round_off_does_not_choose_the_sign_of_a_radiating_body(cells):
    body = problem(
        initial=1, diffusion=1e5, boundary_conditions=lambda s: Neumann(1e-9 * (4**4 - s.u**4))
    )
    assert_close(SteadySolver(body, interval(0, 1, cells)).solve()([0.5]), 4, 1e-5)


def sensor(s, u, x):
    return s.integral(u * s.delta([x]))


LOOPS = {  # each with its value in the middle
    "a finite bath": (
        problem(
            components=("slab", "bath"),
            initial=[0, 1],
            storage_coefficient=[1, 0.2],
            diffusion=[1, 0],
            drift=lambda s: [0, 3 * (sensor(s, s.u[0], 1) - s.u[1])],
            boundary_conditions=lambda s: [
                ends(NoFlux(), Neumann(3 * (s.integral(s.u[1]) - s.u[0]))),
                NoFlux(),
            ],
        ),
        1 / 6,
    ),
    "reinjection": (
        problem(
            initial=1,
            drift=lambda s: 10 * sensor(s, s.u, 1) * s.delta([0]),
            boundary_conditions=ends(NoFlux(), sldg.Robin(10, 0)),
        ),
        1,
    ),
    "plug flow": (
        problem(
            initial=lambda s: s.x[0],
            diffusion=0,
            convective_flux=lambda s: s.u,
            boundary_conditions=lambda s: ends(Dirichlet(sensor(s, s.u, 1)), Neumann(0)),
        ),
        0.5,
    ),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_through_a_sensor_keeps_the_total_of_its_guess(name, engine):
    loop, exact = LOOPS[name]
    assert_close(SteadySolver(loop, interval(0, 1, 20), engine=engine).solve()([0.5]), exact, 1e-6)


def double_well(D):
    return problem(
        initial=0.25,
        diffusion=D,
        convective_flux=lambda s: (s.x[0] - s.x[0] ** 3 - 0.02) * s.u,
        boundary_conditions=NoFlux(),
    )


def test_a_double_well_has_boltzmanns_weights_or_is_warned_of():
    grid, x = interval(-2, 2, 100), np.linspace(-2, 2, 40_000)
    solver = SteadySolver(double_well(0.02), grid, degree=2)
    right = {"right": lambda s: ufl.conditional(s.x[0] > 0, s.u, 0)}
    weights = np.exp(-(x**4 / 4 - x**2 / 2 + 0.02 * x) / 0.02)
    found = sldg.run_ensemble(solver, 1, quantities=right).quantities["right"]
    assert_close(found, weights[x > 0].sum() / weights.sum(), 1e-3)
    with pytest.warns(sldg.ResolutionWarning, match="traps u near x = 1"):
        SteadySolver(double_well(0.006), grid, degree=2).solve()
