"""Space-time white noise: its law, its seeds, what converges, and what is warned of."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, points, problem, run

import sldg

WHITE = sldg.WhiteNoise()
NOISE_ALONE = problem(initial=0.0, diffusion=0.0, noise_coefficient=1.0)
TEXTBOOK = problem(
    initial=0.0, diffusion=0.1, noise_coefficient=1.0, boundary_conditions=sldg.Dirichlet(0)
)


def interval(cells, grading=0.0):
    x = np.linspace(0, 1, cells + 1)
    return sldg.Grid(x + grading * np.sin(2 * np.pi * x) / (2 * np.pi), periodic=False)


def energy(grid, steps):
    """Return E‖u‖² without sampling, by summing the responses to one increment of each mode."""
    from scipy import linalg

    from sldg._discretisation.matrices import stiffness_matrix, typical_coefficients

    scheme = euler(TEXTBOOK, grid, WHITE)._runner.scheme
    typical = typical_coefficients(scheme, scheme.step.implicit[0], 0)
    K = stiffness_matrix(scheme.space, typical, scheme.implicit_rule).toarray()
    mass = np.diag(np.repeat(scheme.space.volumes, scheme.space.shape[1]))
    k, rates = 0.1 / steps, linalg.eigvalsh(K, mass)
    return float((-np.expm1(-2 * steps * np.log1p(k * rates)) / (rates * (2 + k * rates))).sum())


@pytest.mark.parametrize("grading", [0.0, 0.6])
def test_the_textbook_energy_is_approached_at_twice_the_strong_orders(grading):
    def gap(cells, steps):
        return 0.34894 - energy(interval(cells, grading), steps)

    assert np.log2(gap(64, 10**9) / gap(128, 10**9)) == pytest.approx(1, abs=0.1)
    assert np.log(gap(512, 25) / gap(512, 100)) / np.log(4) == pytest.approx(0.5, abs=0.07)
    integrator = euler(TEXTBOOK, interval(32, grading), WHITE, final_time=0.1, steps=400)
    sampled = sldg.run_ensemble(integrator, 8000, quantities={"e": lambda s: s.u**2}).expectation(
        "e"
    )
    assert abs(sampled.value - energy(integrator.grid, 400)) < 3.5 * sampled.stderr < 0.01
    assert 0 < gap(32, 400) < 0.025


@pytest.mark.parametrize("grading", [0.0, 0.6])
def test_the_strong_orders_are_a_half_in_space_and_a_quarter_in_time(grading):
    def rate(*sizes):
        levels = [
            euler(TEXTBOOK, interval(n, grading), WHITE, final_time=0.1, steps=m) for n, m in sizes
        ]
        return sldg.convergence_study(levels, 200, measures="final_l2").rates().value.mean()

    assert rate((4, 2048), (8, 2048), (16, 2048), (32, 2048)) == pytest.approx(0.5, abs=0.08)
    assert rate((256, 4), (256, 8), (256, 16), (256, 32)) == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize("cells", [(5,), (3, 4), (3, 4, 3)])
def test_integrals_against_test_functions_have_the_covariance_of_their_products(cells):
    integrator = euler(NOISE_ALONE, graded(*cells), WHITE, final_time=2)
    tests = {"one": lambda s: s.u, "x": lambda s: s.u * (s.x[len(cells) - 1] - np.pi)}
    found = sldg.run_ensemble(integrator, 4000, quantities=tests).quantities
    sizes = np.sqrt(2 * integrator.grid.volume * np.array([1, np.pi**2 / 3]))
    z = np.hstack([found["one"], found["x"]]) / sizes
    assert np.abs(z.T @ z / 4000 - np.eye(2)).max() < 4 * np.sqrt(2 / 4000)


@pytest.mark.parametrize("power", [1, 2])
def test_halved_steps_refine_the_path_and_other_noises_leave_it_alone(power):
    def increments(times, noise=WHITE):
        return euler(problem(initial=0.0), 5, noise, times=times).increments(3, 4)

    times, B = np.linspace(0, 1.5, 49) ** power, sldg.BrownianMotion()
    fine = increments(times)
    np.testing.assert_allclose(
        fine.reshape(6, 8, 10).sum(axis=1), increments(times[::8]), atol=1e-14
    )
    mixed = increments(times, [WHITE, B, WHITE])
    np.testing.assert_array_equal(mixed[:, :10], fine)
    np.testing.assert_array_equal(mixed[:, 10], increments(times, [B, B])[:, 1])
    z = (
        euler(NOISE_ALONE, 4000, WHITE, times=times[::4]).increments()
        / np.sqrt(np.diff(times[::4]))[:, None]
    )
    assert np.abs(z @ z.T / 8000 - np.eye(12)).max() < 4.5 * np.sqrt(2 / 8000)


def test_seeds_keep_their_documented_meaning():
    def normals(stream, index):
        key, counter = np.array([7, 9], np.uint64), np.array([0, index, stream, 1], np.uint64)
        generator, start = np.random.SFC64(), np.random.Philox(key=key, counter=counter)
        generator.state |= {"state": {"state": start.random_raw(4)}}
        words = generator.random_raw(6)
        a, b = (((words >> 12) + 0.5) / 2**52).reshape(-1, 2).T
        return (np.sqrt(-2 * np.log(a)) * np.exp(2j * np.pi * b)).view(float)

    noises = [sldg.BrownianMotion(), WHITE]
    increments = euler(problem(initial=0.0), 3, noises, final_time=3, steps=6).increments(7, 9)
    np.testing.assert_allclose(increments[4, 1:], (normals(1, 2) + normals(2, 2)) / 2, atol=1e-13)


@pytest.mark.parametrize("stop", [3, 8, 13])
def test_a_path_resumes(stop, tmp_path, monkeypatch):
    monkeypatch.setattr(sldg._support.checkpoint, "_SOONEST", 0)
    monkeypatch.setattr(sldg._support.checkpoint, "_SHARE", 1e300)
    monkeypatch.setattr(sldg._support.checkpoint, "_LATEST", 0)
    monkeypatch.setattr(sldg._marching.marching, "_SNAPSHOT_VALUES", 1)
    integrator = euler(TEXTBOOK, interval(4), WHITE, steps=24)
    with pytest.raises(ZeroDivisionError):
        integrator.solve(callback=lambda p: 1 / (p.step - stop - 1), checkpoint=tmp_path / "p.h5")
    assert sldg.load(tmp_path / "p.h5").step == stop
    resumed = integrator.solve(checkpoint=tmp_path / "p.h5")
    np.testing.assert_allclose(resumed([0.3, 0.6]), integrator.solve()([0.3, 0.6]), rtol=1e-12)


@pytest.mark.parametrize("grids", [[(3, 4), (6, 12)], [(4, 3), (5, 7)]], ids=["nested", "not"])
def test_levels_share_the_projection_of_one_noise(grids):
    # u is the projection of the noise, so its mean is the same on all levels.
    def levels(coefficient):
        equation = problem(initial=0.0, diffusion=1e12, noise_coefficient=coefficient, exact=0.0)
        return [euler(equation, cells, WHITE, degree=r) for r, cells in enumerate(grids, 1)]

    monotone = sldg.convergence_study(levels(1.0), 5, measures="final_l2").per_sample()
    np.testing.assert_allclose(*monotone.T, rtol=1e-3)
    if grids[1] == (6, 12):  # the difference of two projections is orthogonal to the coarser
        pair = [euler(NOISE_ALONE, cells, WHITE, degree=r) for r, cells in enumerate(grids, 1)]
        norms = sldg.stability_study(pair, 5).per_sample("variation")
        gap = sldg.convergence_study(pair, 5, measures="variation").per_sample()
        np.testing.assert_allclose(np.hypot(norms[:, 0], gap[:, 0]), norms[:, 1], rtol=1e-12)


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")
@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ((7,), {"method": sldg.IMEXMilsteinIntegrator}),
        ((4, 3), {"nodal": True, "degree": 2}),
        ((3, 3, 4), {}),
    ],
)
def test_the_engines_agree(cells, options):
    equation = problem(
        initial=lambda s: ufl.sin(s.x[0]),
        noise_coefficient=lambda s: [s.u / 4, ufl.cos(s.u + s.W[1]) / 4],
    )
    noises = [sldg.BrownianMotion(), WHITE]
    if "method" in options:
        equation, noises = problem(initial=1.0, noise_coefficient=lambda s: ufl.sin(s.u)), WHITE
    a, b = (
        sldg.run_ensemble(euler(equation, graded(*cells), noises, engine=e, **options), 3)
        for e in ENGINES
    )
    np.testing.assert_allclose(
        a.variance(points(len(cells))), b.variance(points(len(cells))), atol=1e-10
    )


RANKS = """
from test_white_noise import *
from mpi4py import MPI
integrator, x = euler(TEXTBOOK, interval(5), WHITE), [0.1, 0.7]
runs = [{"comm": MPI.COMM_SELF}, {}, {"ranks_per_sample": 2}]
alone, *others = (sldg.run_ensemble(integrator, 11, **options).variance(x) for options in runs)
print(np.allclose(others, alone, 1e-10))
"""


def test_the_ranks_do_not_matter():
    assert run("-c", RANKS, ranks=2).stdout.count("True") == 2


def test_a_multilevel_estimate_of_a_smooth_functional():
    # E (∫ u)² = t on a periodic box, times its length.
    equation = problem(initial=1.0, diffusion=0.5, noise_coefficient=lambda s: s.u / 2)
    estimate = sldg.multilevel_estimate(euler(equation, 4, WHITE), lambda s: s.u, 0.01)
    assert abs(estimate.value - 2 * np.pi) < 3 * 0.01
    assert estimate.correction_variances[2] < estimate.quantity_variances[2] / 20


@pytest.mark.parametrize(
    ("cells", "terms", "message"),
    [
        ((4, 4), {"drift": lambda s: -(s.u**3)}, "in 2D"),
        ((3, 3, 3), {"noise_coefficient": lambda s: s.u}, "in 3D"),
        ((4,), {"drift": lambda s: s.grad_u[0] ** 2}, "its gradient"),
        (
            (4,),
            {"noise_coefficient": lambda s: s.u, "interpretation": "stratonovich"},
            "Stratonovich",
        ),
    ],
)
def test_what_depends_on_the_grid_is_warned_of(cells, terms, message):
    with pytest.raises(sldg.ResolutionWarning, match=message):
        euler(problem(**{"initial": 0.0, "noise_coefficient": 1.0} | terms), cells, WHITE).solve()


def test_mistakes():
    noisy_wall = problem(initial=0.0, boundary_conditions=lambda s: sldg.Neumann(s.W))
    with pytest.raises(ValueError, match="no value on a wall"):
        euler(noisy_wall, interval(4), WHITE)
    with pytest.raises(ValueError, match="on all or on none"):
        sldg.convergence_study([euler(NOISE_ALONE), euler(NOISE_ALONE, noise=WHITE)], 2)


def test_a_nonlinear_diffusion_is_warned_of():
    equation = problem(initial=0.0, diffusion=lambda s: ufl.exp(s.u), noise_coefficient=1.0)
    with pytest.raises(sldg.ResolutionWarning, match="carry mass one way"):
        euler(equation, 8, WHITE).solve()


def test_milstein_adds_no_false_variance():
    """For du = ½ u_xx dt + u dW on the unit circle, the renewal equation gives Var ∫ u = 0.2414."""
    equation = problem(initial=1.0, diffusion=0.5, noise_coefficient=lambda s: s.u)
    grid = sldg.Grid.uniform(256, length=1)
    integrator = euler(equation, grid, WHITE, sldg.IMEXMilsteinIntegrator, steps=100)
    mass = sldg.run_ensemble(integrator, 2000, quantities={"m": lambda s: s.u}).quantities["m"]
    squares = (mass - 1) ** 2
    assert abs(squares.mean() - 0.2414) < 3 * squares.std() / np.sqrt(mass.size) < 0.07
