"""Darcy's flow with a solute, drift in a field, and the vorticity equation."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, trapezoid
from meshes import shaken_box
from scipy import integrate, linalg, special
from textbook import assert_close, interval, lattice, measure, solve

import sldg
from sldg import Dirichlet, Neumann, NoFlux

SQUARE = sldg.Grid.uniform((8, 8), 1, False)
SIDES = {"y-": NoFlux(), "y+": NoFlux()}


def aquifer(start):
    """ln K has the variance 4, and a well pumps from the middle."""
    return problem(
        components=("head", "solute"),
        random_fields=[sldg.GaussianNoise(SQUARE, correlation_length=0.4, modes=40)],
        storage_coefficient=[0, 0.3],
        initial=[0, start],
        diffusion=lambda s: [ufl.exp(2 * s.Z[0]), 1e-2],
        convective_flux=lambda s: [0, s.u[1] * s.diffusive_flux[0, :]],
        drift=lambda s: [-0.1 * f * s.delta([0.53, 0.46]) for f in (1, s.u[1])],
        boundary_conditions=[
            {"x-": Dirichlet(1), "x+": Dirichlet(0), **SIDES},
            {"x-": Dirichlet(1), "x+": Dirichlet(1), **SIDES},
        ],
    )


@pytest.mark.parametrize(
    ("grid", "engine"), [(SQUARE, "assembled"), (SQUARE, "batched"), (shaken_box(2, 6), "batched")]
)
def test_in_a_random_medium_a_uniform_solute_stays_uniform_and_its_mass_balances(grid, engine):
    quantities = {
        "error": sldg.Maximum(lambda s: abs(s.u[1] - 1)),
        "mass": lambda s: 0.3 * s.u[1],
        "pumped": lambda s: 0.1 * s.u[1] * s.delta([0.53, 0.46]),
        **{
            f"{side} {c}": sldg.WallFlux(side, c)
            for side in ("x-", "x+")
            for c in ("head", "solute")
        },
    }
    options = {"final_time": 4e-4, "steps": 40, "engine": engine}
    found = sldg.run_ensemble(
        euler(aquifer(1), grid, **options), 4, quantities=quantities
    ).quantities
    assert found["error"].max() < 1e-9
    assert_close(found["x+ solute"] / found["x+ head"], 1, 1e-9)
    assert_close((found["x- head"] + found["x+ head"]) / 4e-4, -0.1, 1e-9)

    run = euler(aquifer(0.5), grid, **options)
    found = sldg.run_ensemble(run, 4, quantities=quantities, record=run.times).quantities
    gone = (
        found["x- solute"]
        + found["x+ solute"]
        + 1e-5 * (found["pumped"].cumsum(1) - found["pumped"])
    )
    assert_close(found["mass"] + gone, 0.15, 1e-14)
    assert np.ptp(found["mass"], axis=1).min() > 1e-4


def column(head):
    return problem(
        components=("solute", "head"),
        storage_coefficient=[0.5, 0],
        initial=lambda s: [ufl.exp(-(((s.x[0] - 0.5) / 0.1) ** 2)), 0],
        diffusion=[0, 2],
        convective_flux=lambda s: [s.u[0] * s.diffusive_flux[1, 0], 0],
        boundary_conditions=lambda s: [
            Dirichlet(0),
            {"x-": Dirichlet(head(s.t)), "x+": Dirichlet(0)},
        ],
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("head", "volume"),
    [
        (lambda t: ufl.cos(3 * t) / 10, 0.2 * np.sin(3) / 3),
        (sldg.Data.piecewise([0, 0.5, 1], [0.05, -0.1]), -0.05),
    ],
    ids=["tide", "switch"],
)
def test_a_head_that_changes_moves_a_slug_by_the_volume_that_has_passed(head, volume, engine):
    quantities = {
        "centre": lambda s: s.x[0] * s.u[0] / s.integral(s.u[0]),
        "water": sldg.WallFlux("x+", "head"),
    }
    options = {"degree": 2, "final_time": 1, "steps": 100, "engine": engine}
    found = measure(column(head), interval(0, 1, 20), quantities, **options)
    assert_close([found["centre"], found["water"]], [0.5 + 2 * volume, volume], 1e-4)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("is_timed", [False, True])
def test_a_dispersion_that_reads_the_flow_gives_ogata_and_banks_front(is_timed, engine):
    """A flow that speeds up only changes the clock, which at the end shows the same."""
    tracer = problem(
        components=("head", "solute"),
        storage_coefficient=[0, 0.25],
        initial=0,
        diffusion=lambda s: [1 / (0.5 + s.x[0]), 0.01 * abs(s.diffusive_flux[0, 0])],
        convective_flux=lambda s: [0, s.u[1] * s.diffusive_flux[0, :]],
        boundary_conditions=lambda s: [
            {"x-": Dirichlet(0.5 + 8 * s.t if is_timed else 1), "x+": Dirichlet(0)},
            {"x-": Dirichlet(1), "x+": Neumann(0)},
        ],
    )
    path = solve(tracer, interval(0, 1, 20), degree=2, final_time=0.125, steps=100, engine=engine)
    x, width = np.array([0.33, 0.49, 0.68]), np.sqrt(0.02)
    exact = special.erfc((x - 0.5) / width) + np.exp(100 * x) * special.erfc((x + 0.5) / width)
    assert_close(path["solute"](x), exact / 2, 2e-3)


def test_the_cfl_condition_is_judged_on_the_solved_velocity():
    with pytest.raises(sldg.ConvectionWarning, match="the flux crosses 4 cells a step"):
        solve(column(lambda t: 5), interval(0, 1, 20), final_time=1, steps=100)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("storage", [1, 0], ids=["parabolic", "elliptic"])
def test_a_keller_segel_wave_has_its_rate(storage, engine):
    chi, D, a = 3, 0.5, 1
    cells = problem(
        components=("u", "v"),
        storage_coefficient=[1, storage],
        initial=lambda s: [1 + 1e-6 * ufl.cos(s.x[0]), 1],
        diffusion=[1, D],
        drift=lambda s: [0, s.u[0] - a * s.u[1]],
        convective_flux=lambda s: [-chi / D * s.u[0] * s.diffusive_flux[1, 0], 0],
        boundary_conditions=NoFlux(),
    )
    exact = linalg.expm([[-1, chi], [1, -D - a]])[0, 0] if storage else np.exp(chi / (D + a) - 1)
    options = {"degree": 3, "final_time": 1, "engine": engine}
    coarse, fine = (
        (solve(cells, interval(0, np.pi, 10), steps=n, **options)([0.0])[0, 0] - 1) * 1e6 / exact
        - 1
        for n in (20, 40)
    )
    assert 3.5 < coarse / fine < 4.5
    assert abs(fine) < 1e-3


def electrolyte(walls, epsilon=5e-3):
    return problem(
        components=("p", "n", "phi"),
        storage_coefficient=[1, 1, 0],
        initial=[1, 1, 0],
        diffusion=[1, 1, epsilon],
        drift=lambda s: [0, 0, s.u[0] - s.u[1]],
        convective_flux=lambda s: [
            z * s.u[i] * s.diffusive_flux[2, 0] / epsilon for i, z in enumerate((1, -1, 0))
        ],
        boundary_conditions=[NoFlux(), NoFlux(), walls],
    )


def test_ions_between_blocking_electrodes_settle_to_the_poisson_boltzmann_layers():
    def equations(x, y, level):
        return np.vstack([y[1], 400 * level[0] * np.sinh(y[0]), level[0] * np.exp(-y[0])])

    def conditions(a, b, _):
        return [a[0] - 1, b[0] + 1, a[2], b[2] - 1]

    x = np.linspace(0, 1, 200)
    exact = integrate.solve_bvp(equations, conditions, x, np.zeros((3, x.size)), [1], tol=1e-6)
    cell, x = electrolyte({"x-": Dirichlet(1), "x+": Dirichlet(-1)}), np.array([0.02, 0.07, 0.3])
    path = solve(cell, interval(0, 1, 20), degree=3, final_time=1, steps=1000)
    assert_close(path["phi"](x), exact.sol(x)[0], 1e-3)
    assert_close(path["p"](x), exact.p * np.exp(-exact.sol(x)[0]), 1e-3)
    with pytest.raises(sldg.ResolutionWarning, match="too long for the explicit terms"):
        solve(cell, interval(0, 1, 20), degree=3, final_time=1, steps=50)


def vorticity(start, viscosity, force=lambda s: 0):
    return problem(
        components=("omega", "psi"),
        storage_coefficient=[1, 0],
        initial=lambda s: [start(s), 3],
        diffusion=[viscosity, 1],
        drift=lambda s: [force(s), s.u[0]],
        convective_flux=lambda s: [
            [-s.u[0] * s.diffusive_flux[1, 1], s.u[0] * s.diffusive_flux[1, 0]],
            0,
        ],
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_forced_mode_of_the_navier_stokes_equations(engine):
    def force(s):
        return 0.1 * (ufl.sin(2 * np.pi * sum(s.x)) + ufl.cos(2 * np.pi * sum(s.x)))

    flow, x = vorticity(lambda s: 0, 0.01, force), lattice([0.1, 0.43], [0.2, 0.7])
    path = solve(
        flow, sldg.Grid.uniform((8, 8), 1), degree=3, final_time=1, steps=20, engine=engine
    )
    rate, angle = 8 * np.pi**2, 2 * np.pi * x.sum(axis=1)
    omega = 0.1 * (np.sin(angle) + np.cos(angle)) * -np.expm1(-0.01 * rate) / (0.01 * rate)
    assert_close(path(x) * [[1], [rate]], [omega, omega], 1e-4)


def test_a_pair_of_vortices_turns_as_in_a_spectral_solver():
    """Both turn one way, so the mean of the vorticity has to be dropped."""

    def pair(x, y, of):
        return sum(3 * of.exp(4 * (of.cos(x - c) + of.cos(y - 3) - 2)) for c in (2.3, 3.9))

    x, k = np.arange(48) * np.pi / 24, np.fft.fftfreq(48, 1 / 48)
    kx, ky = np.ix_(k, k)
    inverse = np.divide(1, square := kx**2 + ky**2, out=np.zeros((48, 48)), where=square > 0)

    def rate(_, flat):
        w = np.fft.fft2(flat.reshape(48, 48))
        u, v, wx, wy, laplacian = (
            np.fft.ifft2(f * w).real
            for f in (1j * ky * inverse, -1j * kx * inverse, 1j * kx, 1j * ky, -square)
        )
        return (0.01 * laplacian - u * wx - v * wy).ravel()

    start = pair(*np.ix_(x, x), np).ravel()
    exact = integrate.solve_ivp(rate, (0, 3), start, rtol=1e-7, atol=1e-9).y[:, -1]
    flow = vorticity(lambda s: pair(*s.x, ufl), 0.01)
    path = solve(flow, sldg.Grid.uniform((24, 24)), degree=3, final_time=3, steps=300)
    assert np.abs(exact - start).max() > 1
    assert_close(path["omega"](lattice(x, x)), exact, 5e-3)
    assert_close(path["psi"](lattice(x + np.pi / 48, x + np.pi / 48)).mean(), 0, 1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_between_closed_walls_a_head_has_the_mean_zero_if_its_wells_balance(engine):
    def dipole(strength):
        return problem(
            components=("head", "clock"),
            storage_coefficient=[0, 1],
            initial=[7, 7],
            drift=lambda s: [s.delta([0]) - strength * s.u[1] / 7 * s.delta([1]), 0],
            boundary_conditions=Neumann(0),
        )

    grid = interval(0, 1, 8)
    for run in (
        euler(dipole(1), grid, engine=engine),
        sldg.SteadySolver(dipole(1), grid, engine=engine),
    ):
        assert_close(run.solve()["head"]([0.3, 0.6]), [0.2, -0.1], 1e-8)
    with pytest.raises(sldg.SolverError, match="do not add up to zero"):
        trapezoid(dipole(0.9), grid, engine=engine).solve()


def test_a_steady_solver_carries_a_solute_in_its_own_flow():
    decay = problem(
        components=("head", "solute"),
        initial=0,
        diffusion=[1e-6, 0],
        convective_flux=lambda s: [0, s.u[1] * s.diffusive_flux[0, 0]],
        drift=lambda s: [0, -1e-6 * s.u[1] ** 2],
        boundary_conditions=[
            {"x-": Dirichlet(0), "x+": Dirichlet(2)},
            {"x-": Neumann(0), "x+": Dirichlet(1)},
        ],
    )
    path = sldg.SteadySolver(decay, interval(0, 1, 8), degree=3).solve()
    assert_close(path["solute"]([0.2]), 1 / 1.4, 1e-6)


def sorbing(sign, isotherm, dispersion=0, decay=0, outlet=None):
    def walls(value):
        return dict(
            zip(("x-", "x+")[::sign], (Dirichlet(value), outlet or Neumann(0)), strict=True)
        )

    return problem(
        components=("total", "c"),
        storage_coefficient=[1, 0],
        initial=0,
        diffusion=0,
        cross_diffusion=[[0, dispersion], 0],
        convective_flux=lambda s: [sign * s.u[1], 0],
        drift=lambda s: [-decay * s.u[1], s.u[1] + isotherm(s.u[1]) - s.u[0]],
        boundary_conditions=[walls(2), walls(1)],
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_langmuir_front_is_upwinded_through_its_isotherm(sign):
    column, grid = sorbing(sign, lambda c: 2 * c / (1 + c)), interval(-0.5, 0.5, 50)
    path = solve(column, grid, final_time=1, steps=400, limiter="minmod")
    assert_close(path["c"](sign * np.array([-0.43, -0.25, -0.09, 0.09])), [1, 1, 1, 0], 2e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_steady_outlet_layer_leaves_a_sorbing_solute_alone_upstream(sign):
    reactor, x = sorbing(sign, lambda c: c, 1e-4, 1, Dirichlet(0)), np.linspace(0.01, 0.8, 9)
    path = sldg.SteadySolver(reactor, interval(-0.5, 0.5, 20)).solve()
    assert_close(path["c"](sign * (x - 0.5)), np.exp(-x), 1e-3)


def test_an_equation_of_state_gives_the_shock_of_its_formula():
    def gas(is_written_out):
        def flux(s):
            density, momentum, p = s.u
            p = density**2 / 2 + momentum**2 / 9 if is_written_out else p
            return [momentum, momentum**2 / density + p, 0]

        return problem(
            components=("density", "momentum", "p"),
            storage_coefficient=[1, 1, 0],
            initial=lambda s: [ufl.conditional(s.x[0] < np.pi, 2, 1), 0, 0],
            diffusion=0,
            convective_flux=flux,
            drift=lambda s: [0, 0, s.u[0] ** 2 / 2 + s.u[1] ** 2 / 9 - s.u[2]],
        )

    options = {"degree": 0, "final_time": 0.5, "steps": 20}
    assert_close(*(euler(gas(form), 40, **options).solve()([3.3, 3.7]) for form in (0, 1)), 1e-12)


def test_buoyancy_moves_nothing_in_a_closed_column():
    column = problem(
        components=("p", "T"),
        storage_coefficient=[0, 1],
        initial=lambda s: [0, 1 - s.x[0] + 0.3 * ufl.sin(np.pi * s.x[0])],
        convective_flux=lambda s: [30 * s.u[1], s.u[1] * (s.diffusive_flux[0, 0] + 30 * s.u[1])],
        boundary_conditions=[NoFlux(), {"x-": Dirichlet(1), "x+": Dirichlet(0)}],
    )
    path, x = (
        solve(column, interval(0, 1, 10), degree=2, final_time=0.1, steps=1500),
        np.r_[0.001, 0.51],
    )
    assert_close(path["T"](x), 1 - x + 0.3 * np.sin(np.pi * x) * np.exp(-0.1 * np.pi**2), 1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_steady_flow_has_the_inflow_of_its_solution_and_not_of_its_guess(sign):
    def column(rise):
        first, last = ("x-", "x+")[::sign]
        return problem(
            components=("head", "solute"),
            storage_coefficient=[0, 0.3],
            initial=0,
            diffusion=[1, 1e-2],
            convective_flux=lambda s: [0, s.u[1] * s.diffusive_flux[0, :]],
            drift=lambda s: [0, -s.u[1]],
            boundary_conditions=[
                {first: Dirichlet(1000), last: Dirichlet(1000 + rise)},
                {first: Dirichlet(1), last: Neumann(0)},
            ],
        )

    path = sldg.SteadySolver(column(-1), interval(0, 1, 20), degree=2).solve()
    assert_close(path["solute"]([0.5]), np.exp((1 - np.sqrt(1.04)) / 0.04), 1e-4)
    with pytest.warns(sldg.ConvectionWarning, match="enters at"):
        sldg.SteadySolver(column(1), interval(0, 1, 20), degree=2).solve()
