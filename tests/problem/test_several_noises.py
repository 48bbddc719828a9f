"""Lists of noises: their paths, and their sums in Stratonovich's and Milstein's corrections."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, points, problem

import sldg

MILSTEIN, B = sldg.IMEXMilsteinIntegrator, sldg.BrownianMotion()


def coloured(modes):
    return sldg.QWienerNoise(0.5 ** np.arange(modes), lambda m, x: np.cos(m * x[0] + 1))


def sine(s):
    return ufl.sin(s.x[0])


def test_the_first_noise_keeps_its_path_and_the_others_are_independent_of_it():
    def increments(noise, steps=6):
        return euler(problem(initial=0.0), noise=noise, steps=steps).increments(5, 2)

    three = coloured(3)
    both = increments([three, three])
    np.testing.assert_array_equal(both[:, :3], increments(three))
    np.testing.assert_array_equal(increments([three, three, B])[:, :6], both)
    np.testing.assert_array_equal(increments([B, three])[:, 1:], both[:, 3:])
    np.testing.assert_allclose(increments([three, three], 12).reshape(6, 2, 6).sum(axis=1), both)
    z = increments([B] * 4, 20_001) / np.sqrt(0.2 / 20_001)
    assert np.abs(z.T @ z / len(z) - np.eye(4)).max() < 4.5 * np.sqrt(2 / len(z))


def test_later_noises_follow_the_documented_recipe():
    key, counter = np.array([5, 2], np.uint64), np.array([0, 1, 1, 2], np.uint64)
    a, b = ((np.random.Philox(key=key, counter=counter).random_raw(2) >> 12) + 0.5) / 2**52
    integrator = euler(problem(initial=0.0), noise=[B, B, coloured(2)], final_time=1, steps=1)
    expected = np.sqrt(-2 * np.log(a)) * np.cos(2 * np.pi * b)
    assert integrator.increments(5, 2)[0, 3] == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_noise_takes_its_own_columns_of_the_increments(engine):
    grid = sldg.Grid.uniform(16)
    noises = [coloured(2), B, sldg.GaussianNoise(grid, correlation_length=1, modes=3)]
    equation = problem(initial=0.0, diffusion=0.0, noise_coefficient=[1, 2, 3])
    integrator, x = euler(equation, grid, noises, degree=6, engine=engine), points(1)
    modes = [(j + 1) * n.mode(m, x.T) for j, n in enumerate(noises) for m in range(n.modes)]
    assert integrator.noise == noises
    np.testing.assert_allclose(
        integrator.solve()(x), integrator.increments().sum(0) @ modes, atol=1e-9
    )


def test_levels_with_different_numbers_of_modes_share_each_noise():
    equation = problem(initial=sine, noise_coefficient=lambda s: [0, s.u])
    study = sldg.convergence_study([euler(equation, noise=[coloured(m), B]) for m in (1, 3)], 3)
    assert study.per_sample().max() < 1e-14


def test_parabolicity_and_the_noise_constant_sum_over_the_noises():
    equation = problem(initial=sine, noise_coefficient=lambda s: [s.grad_u[0]] * 3)
    integrator = euler(equation, noise=[B] * 3)
    assert (integrator.parabolicity_margin(), integrator.noise_constant()) == (2 - 3, 3)
    with pytest.warns(sldg.ParabolicityWarning):
        integrator.solve()


def test_transport_by_a_hundred_brownian_motions_diffuses_the_mean():
    # Σ σ_j σ_jᵀ = 0.2 I and ∇·σ_j = 0. With the last noise, E u = exp((0.125 - 0.1) t) sin x.
    def noise_coefficient(s):
        x, y = s.x
        waves = [(f, m) for f in (ufl.sin, ufl.cos) for m in range(25)]
        shears = [f(m % 3 * y + m) * s.grad_u[0] for f, m in waves]
        shears += [f(m % 3 * x + m) * s.grad_u[1] for f, m in waves]
        return [np.sqrt(0.2 / 25) * g for g in shears] + [0.5 * s.u]

    equation = problem(
        initial=sine,
        diffusion=0.0,
        noise_coefficient=noise_coefficient,
        interpretation="stratonovich",
    )
    integrator = euler(equation, (8, 8), [B] * 101, degree=2, final_time=1, steps=50)
    assert integrator.parabolicity_margin() == pytest.approx(0, abs=1e-12)
    # Without increments, a linear Itô equation follows its mean.
    mean = integrator.solve(increments=np.zeros((50, 101)))([[np.pi / 2, 1]])
    assert mean == pytest.approx(np.exp(0.025), rel=3e-3)
    ensemble = sldg.run_ensemble(integrator, 400, quantities={"a": lambda s: s.u * sine(s)})
    amplitude = ensemble.expectation("a")
    assert abs(amplitude.value - 2 * np.pi**2 * np.exp(0.025)) < 3.5 * amplitude.stderr < 2


def turned(s):
    angle = s.W[0] + s.W[1] / 2
    return [sine(s) * ufl.cos(angle), sine(s) * ufl.sin(angle)]


# Stratonovich equations that ordinary calculus solves, since their noises commute.
SOLVED = {
    "shift and growth": (
        lambda s: ufl.sin(s.x[0] + s.W[0] / 2 - s.W[2] / 3) * ufl.exp(s.W[1] / 2 - s.t),
        lambda s: [s.grad_u[0] / 2, s.u / 2, -s.grad_u[0] / 3],
        [B] * 3,
        {"diffusion": 1.0},
    ),
    "multiples of one function": (
        lambda s: ufl.sinh(sine(s) + s.W[0] / 2 + ufl.cos(s.x[0]) * s.W[1] / 2),
        lambda s: [ufl.sqrt(1 + s.u**2) / 2, ufl.cos(s.x[0]) * ufl.sqrt(1 + s.u**2) / 2],
        [coloured(2), B],
        {"diffusion": 0.0},
    ),
    "rotation of a pair": (
        turned,
        lambda s: [[-s.u[1], -s.u[1] / 2], [s.u[0], s.u[0] / 2]],
        [coloured(2), B],
        {"diffusion": 0, "components": ("re", "im")},
    ),
    "a product of noises": (
        lambda s: s.W[0] * s.W[1],
        lambda s: [s.W[1], s.W[0]],
        [B, coloured(2)],
        {"diffusion": 0.0},
    ),
}


@pytest.mark.parametrize("case", SOLVED)
def test_stratonovich_with_euler_and_milstein_has_their_orders(case):
    exact, g, noises, terms = SOLVED[case]
    equation = problem(
        initial=exact, exact=exact, noise_coefficient=g, interpretation="stratonovich", **terms
    )

    def study(method):
        levels = [euler(equation, 24, noises, method, degree=4, steps=n) for n in (16, 64)]
        return sldg.convergence_study(levels, 200, measures="final_l2")

    plain, better = study(sldg.IMEXEulerIntegrator), study(MILSTEIN)
    assert plain.rates().value[0] == pytest.approx(0.5, abs=0.12)
    if case == "a product of noises":
        assert better.error().value.max() < 1e-6
    else:
        assert better.rates().value[0] == pytest.approx(1, abs=0.12)
    a, b = (euler(equation, 8, noises, MILSTEIN, engine=e).solve()(points(1)) for e in ENGINES)
    np.testing.assert_allclose(a, b, atol=1e-11)


@pytest.mark.parametrize(
    ("g", "noises"),
    [
        (lambda s: [s.u, 1], [B, B]),
        (lambda s: [ufl.sin(s.u), ufl.cos(s.u)], [B, B]),
        (lambda s: [s.W[1], 1], [B, B]),
        (lambda s: [s.u, s.u + ufl.max_value(s.u - 1e6, 0)], [B, B]),
        (lambda s: [s.grad_u[0], sine(s) * s.grad_u[0]], [B, B]),
        (lambda s: [s.grad_u[0], sine(s)], [B, B]),
        (lambda s: [s.grad_u[0], s.u], [B, coloured(2)]),
    ],
)
def test_milstein_refuses_noises_that_do_not_commute(g, noises):
    with pytest.raises(ValueError, match="Lévy areas"):
        euler(problem(initial=sine, noise_coefficient=g), noise=noises, method=MILSTEIN)


def test_a_cross_diffusion_from_stratonovich_noise_is_refused():
    equation = problem(
        components=("u", "v"),
        initial=[0, 0],
        noise_coefficient=lambda s: [s.grad_u[1, 0], 0],
        interpretation="stratonovich",
    )
    with pytest.raises(ValueError, match=r"of 'u'.*cross-diffusion"):
        euler(equation)


@pytest.mark.parametrize(
    ("g", "noise", "message"),
    [
        (lambda s: s.u, [B, B], "one entry for each of the 2 noises, got a single"),
        (lambda s: [s.u], [B, B], "got 1 entries"),
        (lambda s: [s.u, s.u], B, "wrong shape"),
        (lambda s: [ufl.sin(s.W), 0], [B, B], "s.W with a list"),
        (1.0, [B, sldg.BrownianMotion], r"noise\[1\].*with the brackets"),
    ],
)
def test_mistakes(g, noise, message):
    with pytest.raises((TypeError, ValueError), match=message):
        euler(problem(initial=sine, noise_coefficient=g), noise=noise)
