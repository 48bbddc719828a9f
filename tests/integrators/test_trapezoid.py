"""The second-order integrator: its orders, its start and its invariant measure."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from helpers import ENGINES, error, euler, points, problem, trapezoid
from scipy import integrate

import sldg
from sldg._marching.marching import Batch
from sldg._noise.brownian import Draws


def exact(s):
    return ufl.sin(s.x[0] + 3 * s.t) + ufl.cos(2 * s.t)


def manufactured(A, walls=None):
    """Its drift reads the gradient, and it has a nonlinear flux."""

    def drift(s):
        u = exact(s)
        source = ufl.diff(u, s.t) - ufl.div(A(s, u) * ufl.grad(u)) + u * u.dx(0) / 10
        return source + ufl.sin(u) - ufl.sin(s.u) + (u.dx(0) - s.grad_u[0]) / 2

    def conditions(s):
        u = exact(s)
        upper = sldg.Robin(1 + s.t, A(s, u) * u.dx(0) + (1 + s.t) * u)
        return {"x-": sldg.Dirichlet(u), "x+": upper if walls == "Robin" else sldg.Dirichlet(u)}

    return problem(
        initial=exact,
        exact=exact,
        diffusion=lambda s: A(s, s.u),
        drift=drift,
        convective_flux=lambda s: s.u**2 / 20,
        **({"boundary_conditions": conditions} if walls else {}),
    )


@pytest.mark.parametrize(
    ("A", "walls", "options"),
    [
        (lambda s, u: 1, None, {}),
        (lambda s, u: 1, "Dirichlet", {}),
        (lambda s, u: 1 + s.t + u**2 / 4, "Robin", {}),
        (lambda s, u: 1 + s.t + u**2 / 4, "Dirichlet", {"engine": "assembled"}),
        (lambda s, u: 1, "Robin", {"implicit_drift": True}),
    ],
)
def test_order_two_without_noise(A, walls, options):
    grid = sldg.Grid.uniform(24, periodic=not walls)
    levels = [
        trapezoid(manufactured(A, walls), grid, degree=4, times=np.linspace(0, 1, n + 1), **options)
        for n in (32, 64)
    ]
    study = sldg.convergence_study(levels, 1, measures="final_l2")
    assert study.rates().value[0] == pytest.approx(2, abs=0.1)
    assert study.error().value[1] < 2e-3


def test_order_two_on_uneven_steps():
    levels = [
        trapezoid(manufactured(lambda s, u: 1), 24, degree=4, times=np.linspace(0, 1, n + 1) ** 1.5)
        for n in (32, 64)
    ]
    rate = sldg.convergence_study(levels, 1, measures="final_l2").rates().value[0]
    assert rate == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("drift", [0, lambda s: -s.u])
def test_a_rough_start_is_damped(drift):
    def exact(x):
        m = np.arange(1, 40, 2)[:, None]
        return (4 / np.pi / m * np.sin(m * x) * np.exp(-(m**2) - bool(drift))).sum(axis=0)

    step = problem(initial=lambda s: ufl.conditional(s.x[0] < np.pi, 1, -1), drift=drift)
    paths = (trapezoid(step, 400, degree=2, final_time=1, steps=n).solve() for n in (10, 20))
    coarse, fine = (error(path, exact) for path in paths)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2) and fine < 1.5e-3


def test_weak_order_two_for_additive_noise():
    equation = problem(
        initial=0.5, drift=lambda s: -ufl.sin(s.u), noise_coefficient=lambda s: 1 + s.t
    )
    n = np.arange(-30, 31)

    def backward(t, f):  # Kolmogorov's equation for E cos u, in Fourier modes
        return -(n**2) * f * (2 - t) ** 2 / 2 - (np.roll(n * f, 1) - np.roll(n * f, -1)) / 2

    modes = integrate.solve_ivp(
        backward, (0, 1), (abs(n) == 1) / 2, "Radau", rtol=1e-10, atol=1e-12
    )
    expected = modes.y[:, -1] @ np.cos(0.5 * n)

    def bias(method, steps):
        """With u uniform in space, a Gauss rule over the increments gives the scheme's mean."""
        integrator = method(equation, 3, degree=0, final_time=1, steps=steps)
        nodes, weights = np.polynomial.hermite_e.hermegauss(4)
        paths = np.indices([4] * steps).reshape(steps, -1)
        batch = Batch(
            integrator._runner.scheme, integrator._runner.engine(MPI.COMM_SELF, 1), np.isnan
        )
        batch.start(Draws.of(0, range(4**steps), 1), 4**steps, np.zeros((4**steps, 0, 1)))
        batch.advance(
            np.cumsum(nodes[paths], axis=0)[..., None, None] / steps**0.5, np.zeros(steps, bool)
        )
        return (
            np.average(np.cos(batch.u[:, 0, 0, 0, 0]), weights=weights[paths].prod(axis=0))
            - expected
        )

    second, first = (np.log2(bias(method, 4) / bias(method, 8)) for method in (trapezoid, euler))
    assert second == pytest.approx(2, abs=0.25) and first == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize(
    ("g", "u", "order"),
    [
        (lambda s: s.u, lambda s: ufl.exp(s.W - 1.5 * s.t) * ufl.sin(s.x[0]), 1),
        (lambda s: s.grad_u[0], lambda s: ufl.exp(-s.t / 2) * ufl.sin(s.x[0] + s.W), 0.5),
    ],
)
def test_strong_order_with_and_without_milsteins_term(g, u, order):
    equation = problem(initial=u, exact=u, noise_coefficient=g)
    levels = [trapezoid(equation, 8, degree=4, final_time=1, steps=n) for n in (32, 256)]
    rate = sldg.convergence_study(levels, 1000, measures="final_l2").rates()
    assert rate.value[0] == pytest.approx(order, abs=0.1)


def test_noises_that_do_not_commute_run_without_milsteins_term():
    equation = problem(initial=1.0, noise_coefficient=lambda s: [s.u, 1])
    integrator = trapezoid(equation, noise=[sldg.BrownianMotion()] * 2, steps=2)
    assert integrator.solve(increments=[[0.5, 0.25], [1, 2]])([0.0]) == pytest.approx(5.5)


def test_the_reference_problem_in_twenty_steps():
    equation = problem(
        initial=0.0, diffusion=0.1, noise_coefficient=1.0, boundary_conditions=sldg.Dirichlet(0)
    )
    grid, energy = sldg.Grid.uniform(128, 1, periodic=False), {"e": lambda s: s.u**2}
    ours, eulers = (
        sldg.run_ensemble(
            method(equation, grid, sldg.WhiteNoise(), final_time=0.1, steps=20),
            8000,
            quantities=energy,
        ).expectation("e")
        for method in (trapezoid, euler)
    )
    assert abs(ours.value - 0.3460) < 3.5 * ours.stderr < 0.01 < 0.3460 - eulers.value


@pytest.mark.parametrize("nodal", [False, True])
def test_the_engines_agree_on_a_system_with_walls(nodal):
    equation = problem(
        components=("a", "b"),
        initial=lambda s: [ufl.sin(s.x[0]), ufl.cos(s.x[1])],
        diffusion=lambda s: [1 + s.u[1] ** 2, 0.3],
        drift=lambda s: [s.u[0] * s.u[1], s.W - s.grad_u[0, 1]],
        convective_flux=lambda s: [[s.u[1], 0], 0],
        noise_coefficient=lambda s: [s.u[1], s.t],
        boundary_conditions=lambda s: [sldg.Dirichlet(s.W + s.t), sldg.Robin(1, s.t)],
    )
    grid = sldg.Grid.uniform((5, 4), periodic=(True, False))
    a, b = (trapezoid(equation, grid, nodal=nodal, engine=e).solve(record=[0.05]) for e in ENGINES)
    for time in (0.05, 0.2):
        np.testing.assert_allclose(a(points(2), time), b(points(2), time), atol=1e-10)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_failure_in_the_second_stage_has_its_cause(engine):
    equation = problem(initial=0.0, drift=lambda s: ufl.sqrt(1 + s.W))
    with pytest.raises(sldg.SolverError, match=r"Step 2 .*root of a negative"):
        trapezoid(equation, engine=engine).solve(increments=[0, -2, 0, 0])


ADDITIVE = problem(
    initial=lambda s: ufl.sin(s.x[0]),
    diffusion=0.1,
    drift=lambda s: s.u - s.u**3,
    noise_coefficient=lambda s: [0.3 * (1 + s.t), 0.2 * ufl.cos(s.x[0])],
)
NOISES = [
    sldg.GaussianNoise(sldg.Grid.uniform(3), correlation_length=1, modes=5),
    sldg.BrownianMotion(),
]


def test_substeps_divide_the_strong_error():
    levels = [
        trapezoid(ADDITIVE, 12, NOISES, final_time=1, steps=n, noise_substeps=m)
        for n, m in ((128, 1), (128, 2), (128, 4), (4096, 1))
    ]
    errors = (
        sldg.convergence_study(levels, 400, measures="final_l2", reference="finest").error().value
    )
    np.testing.assert_allclose(errors[:-1] / errors[1:], 2, rtol=0.12)


def test_substeps_refine_the_seeds_path_on_both_engines_and_in_pieces(monkeypatch):
    times, x = np.linspace(0, 1, 6) ** 2, points(1)
    a, b = (
        trapezoid(ADDITIVE, 12, NOISES, times=times, noise_substeps=4, engine=e) for e in ENGINES
    )
    plain, fine = trapezoid(ADDITIVE, 12, NOISES, times=times).increments(), b.increments()
    np.testing.assert_allclose(fine.reshape(5, 4, -1).sum(axis=1), plain, atol=1e-14)
    expected = b.solve()(x)
    np.testing.assert_allclose(a.solve(increments=fine)(x), expected, atol=1e-11)
    monkeypatch.setattr("sldg._marching.marching._SNAPSHOT_VALUES", 1)
    np.testing.assert_allclose(b.solve(record=times)(x), expected, atol=1e-14)


def test_substeps_give_a_quadratic_drift_its_exact_mean():
    """With du = dW and dv = u² dt, E v(1) = ½ after one step, if the shifts have the right size."""
    equation = problem(
        components=("u", "v"),
        initial=[0, 0],
        diffusion=0,
        drift=lambda s: [0, s.u[0] ** 2],
        noise_coefficient=[1, 0],
    )
    integrator = trapezoid(equation, 3, final_time=1, steps=1, noise_substeps=8)
    responses = [integrator.solve(increments=row)["v"]([1.0]) for row in np.eye(8) / 8**0.5]
    assert sum(responses) == pytest.approx(0.5, rel=1e-13)


@pytest.mark.parametrize(
    ("method", "terms", "options", "message"),
    [
        (euler, {}, {}, "use IMEXTrapezoidalIntegrator"),
        (trapezoid, {}, {"noise_substeps": 6}, "power of 2.*Use 8"),
        (trapezoid, {}, {"bounds": (0, 1)}, "no limiter or bounds"),
        (trapezoid, {}, {"noise": sldg.WhiteNoise()}, "is white"),
        (trapezoid, {"noise_coefficient": lambda s: s.u}, {}, "depends on the solution"),
        (trapezoid, {"noise_flux": 1}, {}, "noise_flux"),
        (trapezoid, {"drift": lambda s: s.W}, {}, "reads s.W"),
    ],
)
def test_substeps_are_refused_where_they_are_incomplete(method, terms, options, message):
    with pytest.raises(ValueError, match=message):
        method(problem(initial=0.0, **terms), **{"noise_substeps": 2} | options)


def test_substeps_need_a_noise_that_vanishes_on_a_dirichlet_wall():
    def solve(g):
        equation = problem(initial=0.0, noise_coefficient=g, boundary_conditions=sldg.Dirichlet(0))
        return trapezoid(equation, sldg.Grid.uniform(8, periodic=False), noise_substeps=2).solve()

    assert abs(solve(lambda s: ufl.sin(s.x[0] / 2))([0.0])) < 0.01
    with pytest.raises(ValueError, match="does not vanish there"):
        solve(1.0)


@pytest.mark.parametrize("substeps", [1, 2])
def test_an_implicit_drift_has_weak_order_2(substeps):
    """For da = dB and db = a² dt, b(1) is a quadratic form in ΔB, and its mean ½ is the trace."""
    equation = problem(
        components=("a", "b"),
        initial=[0, 0],
        diffusion=[0, 0],
        drift=lambda s: [0, s.u[0] ** 2],
        noise_coefficient=[1, 0],
    )
    for steps in (8, 32):
        options = {"steps": steps, "implicit_drift": True, "noise_substeps": substeps}
        integrator, n = trapezoid(equation, 3, final_time=1, **options), steps * substeps
        mean = sum(integrator.solve(increments=dB)["b"](1.0) for dB in np.eye(n) / np.sqrt(n))
        assert abs(mean - 0.5) < 0.5 / steps**2  # the midpoint alone gives 0.25 / steps


def test_a_nonlinear_diffusion_has_no_weak_error_of_order_1():
    """A ripple on u = B decays by exp(-∫ A(B) dt), whose mean Cameron and Martin give."""
    equation = problem(
        initial=lambda s: 1e-4 * ufl.sin(s.x[0]),
        diffusion=lambda s: 0.1 + s.u**2 / 2,
        noise_coefficient=1.0,
    )
    integrator = trapezoid(equation, 4, degree=3, final_time=1, steps=16)
    ripple = {"ripple": lambda s: 1e4 / np.pi * s.u * ufl.sin(s.x[0])}
    found = sldg.run_ensemble(integrator, 50_000, quantities=ripple).quantities["ripple"]
    bias = found.mean() - np.exp(-0.1) / np.sqrt(np.cosh(1))  # 0.005 with the midpoint alone
    assert abs(bias) < 4 * found.std() / np.sqrt(found.size) < 0.003
