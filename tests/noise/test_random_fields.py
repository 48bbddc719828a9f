"""Random fields, and what is done once for a sample."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, few_modes, graded, points, problem, trapezoid

import sldg

OWN = "each sample's own factorisation"


def matern(grid, **options):
    return sldg.MaternNoise(grid, **{"correlation_length": 1.5, "modes": 15} | options)


def test_the_covariance_is_the_models_and_fields_are_independent_of_all_else():
    grid = sldg.Grid.uniform((12, 8), periodic=(True, False))
    model = matern(grid, variance=2, modes=80)
    equation = problem(
        1, initial=lambda s: s.Z[0], random_fields=[model, model], boundary_conditions=sldg.NoFlux()
    )
    data = sldg.sample_fields(
        euler(equation, grid, model, final_time=1), 6000, shape=(4, 5), noise=True
    )
    x = np.stack(np.meshgrid(data.x, data.y, indexing="ij"), axis=-1).reshape(-1, 2)
    Z, others = (
        data.Z[:, 0].values.reshape(6000, -1),
        [data.Z[:, 1, 0, 0], data.W[:, 0, 0, 0], data.xi[:, 0]],
    )
    stderr = model.variance * (2 / 6000) ** 0.5
    np.testing.assert_allclose(Z.T @ Z[:, 0] / 6000, model.covariance(x - x[0]), atol=4 * stderr)
    np.testing.assert_allclose(np.array(others) @ Z[:, 0] / 6000, 0, atol=3 * stderr)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_field_is_the_sum_of_its_modes_on_every_level(engine):
    model = matern(sldg.Grid.uniform(3))
    equation = problem(
        2,
        random_fields=[sldg.BrownianMotion(), model],
        initial=lambda s: s.Z[1] + s.xi[1],
        diffusion=0,
        drift=lambda s: 5 * s.Z[0] * ufl.exp(s.Z[1] / 4),
    )
    x = points(1)
    for cells, degree in ((40, 5), (64, 6)):
        integrator = euler(equation, cells, degree=degree, engine=engine)
        xi = integrator.xi(seed=4, sample=9)
        Z = sum(z * model.mode(m, x.T) for m, z in enumerate(xi[3:]))
        expected = Z + xi[1] + xi[2] * np.exp(Z / 4)
        np.testing.assert_allclose(integrator.solve(seed=4, sample=9)(x), expected, atol=2e-6)
    np.testing.assert_array_equal(integrator.solve(xi=xi)(x), integrator.solve(4, 9)(x))


def test_xi_can_be_read_and_supplied():
    integrator = euler(problem(2, initial=lambda s: s.xi[0] + 10 * s.xi[1]))
    means = sldg.run_ensemble(integrator, 11, quantities={"u": sldg.At(1)}).quantities["u"][:, 0]
    np.testing.assert_allclose(means, [integrator.xi(sample=i) @ [1, 10] for i in range(11)])
    assert integrator.solve(xi=[3, 2])([1.0]) == pytest.approx(23)
    with pytest.raises(ValueError, match="xi must have 2 entries"):
        integrator.solve(xi=[1, 2, 3])


def test_levels_share_the_projection_of_a_white_field():
    equation = problem(initial=lambda s: s.Z[0], random_fields=sldg.WhiteNoise())
    levels = [euler(equation, n) for n in (8, 16, 32)]
    errors = sldg.convergence_study(levels, 16, measures="final_l2").error().value
    assert errors[1] < errors[0] < 0.3


def medium(grid, A):
    walls = {
        "x-": sldg.Dirichlet(1),
        "x+": sldg.Dirichlet(0.5),
        "y-": sldg.Robin(2, 1),
        "y+": sldg.NoFlux(),
        "z-": sldg.Neumann(1),
        "z+": sldg.Dirichlet(0),
    }
    walls = {
        side: c for side, c in walls.items() if not [*grid.periodic, 1, 1]["xyz".index(side[0])]
    }
    return problem(
        1,
        random_fields=[few_modes(sldg.MaternNoise, grid, modes=7, correlation_length=3)],
        initial=lambda s: ufl.sin(sum(s.x)),
        diffusion=A,
        noise_coefficient=lambda s: s.u,
        **({"boundary_conditions": walls} if walls else {}),
    )


def log_normal(s):
    return ufl.exp(s.Z[0] + s.xi[0] * ufl.sin(s.x[0]))


@pytest.mark.parametrize(
    ("cells", "periodic", "degree", "A"),
    [
        ((5,), True, 2, log_normal),
        ((10,), False, 0, log_normal),
        ((7, 4), (True, False), 1, lambda s: log_normal(s) * ufl.as_matrix([[2, 1], [1, 1]])),
        ((6, 8), True, 0, log_normal),
        ((5, 3), False, 2, log_normal),
        ((4, 3, 3), (True, True, False), 1, log_normal),
    ],
)
def test_a_frozen_random_diffusion_is_factored_in_the_lanes(cells, periodic, degree, A):
    grid = sldg.Grid(graded(*cells).edges, periodic)
    a, b = (trapezoid(medium(grid, A), grid, degree=degree, engine=e, steps=24) for e in ENGINES)
    quantity = {"u": sldg.At([1, 2, 3][: len(cells)])}
    values = sldg.run_ensemble(b, 19, quantities=quantity).quantities["u"]
    for sample in (0, 18):
        expected = a.solve(sample=sample)([[1, 2, 3][: len(cells)]])
        np.testing.assert_allclose(values[sample], expected, atol=1e-9)
    assert b.solve().solver == OWN


def test_it_is_factored_again_for_another_step_size():
    grid = sldg.Grid.uniform(9, periodic=False)
    a, b = (
        euler(medium(grid, log_normal), grid, times=[0, 0.1, 0.3, 0.4], engine=e).solve()
        for e in ENGINES
    )
    np.testing.assert_allclose(a(points(1)), b(points(1)), atol=1e-11)
    assert b.solver == OWN


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ((), "no random_fields"),
        ([sldg.WhiteNoise], "with the brackets"),
        (3, "must be a NoiseModel"),
    ],
)
def test_mistakes(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        euler(problem(initial=lambda s: s.Z[0], random_fields=fields))


@pytest.mark.parametrize("is_a_start", [False, True])
def test_a_long_series_is_its_sum(is_a_start):
    def series(xi, x, sin):
        return (
            1
            + sum(xi[m % 30] * 0.1 * sin(m * x[0] / 9) * sin(x[1]) for m in range(40))
            + xi[0] ** 2
        )

    terms = {
        "initial": 0.0,
        "initial" if is_a_start else "drift": lambda s: series(s.xi, s.x, ufl.sin) ** 2,
    }
    integrator = euler(problem(30, diffusion=0, **terms), (24, 8), degree=6, final_time=1)
    data = sldg.sample_fields(integrator, 17, shape=5).isel(sample=16, time=0)
    expected = series(data.xi.values, np.ix_(data.x, data.y), np.sin) ** 2
    np.testing.assert_allclose(data.u, expected, atol=1e-4)


def test_terms_and_quantities_that_read_one_series_each_see_their_own_sample():
    def series(s, first):
        return sum(s.xi[first + m] * ufl.cos(m * s.x[0]) for m in range(20))

    equation = problem(40, initial=0.0, diffusion=0, drift=lambda s: series(s, 0))
    integrator = trapezoid(equation, (21,), final_time=1, steps=2)  # no mode aliases to 0
    quantities = {
        "u": lambda s: s.u,
        "same": lambda s: series(s, 0),
        "other": lambda s: series(s, 20),
    }
    for seed in (0, 1):
        found = sldg.run_ensemble(integrator, 20, seed=seed, quantities=quantities, record=[0.5, 1])
        xi = np.array([integrator.xi(seed=seed, sample=i) for i in range(20)])
        for name, column, times in ("u", 0, [0.5, 1]), ("same", 0, [1, 1]), ("other", 20, [1, 1]):
            expected = 2 * np.pi * np.outer(xi[:, column], times)
            np.testing.assert_allclose(found.quantities[name], expected, atol=1e-8)
