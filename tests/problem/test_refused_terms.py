"""What storage coefficients, deltas, integrals and steady problems refuse or warn of."""

import numpy as np
import pytest
import ufl
from helpers import euler, problem

import sldg

ROD = sldg.Grid.uniform(8, 1, False)
SMOOTH = sldg.GaussianNoise(sldg.Grid.uniform(8), correlation_length=2, modes=5)
MILSTEIN = {"method": sldg.IMEXMilsteinIntegrator}


def in_one_half(s):
    return ufl.conditional(s.x[0] < np.pi, 0, 1)


REFUSED = [
    ({"storage_coefficient": lambda s: ufl.sin(s.x[0])}, {}, "finite and not negative, got -"),
    ({"storage_coefficient": 0}, {}, "use sldg.SteadySolver"),
    ({"storage_coefficient": lambda s: 1 + s.t}, {}, "may not depend on s.t"),
    ({"storage_coefficient": in_one_half, "noise_coefficient": 1}, {}, "a noise acts there"),
    ({"storage_coefficient": in_one_half, "diffusion": 0}, {}, "nothing sets u there"),
    ({"drift": lambda s: s.delta(1) * s.delta(1)}, {}, "must be linear in s.delta"),
    ({"drift": lambda s: s.delta(1) * s.grad_u[0]}, {}, "multiplies s.delta by s.grad_u"),
    ({"drift": lambda s: s.delta([1, 2])}, {}, "a point of 1 coordinates"),
    ({"diffusion": lambda s: s.delta(1)}, {}, "may not depend on s.delta"),
    (
        {"drift": lambda s: s.delta(2), "boundary_conditions": sldg.NoFlux()},
        {"grid": ROD},
        "In s.delta of drift: A point lies outside",
    ),
    ({"noise_coefficient": lambda s: s.delta(1)}, {"noise": sldg.WhiteNoise()}, "no value at a"),
    ({"noise_coefficient": lambda s: s.delta(1) * s.u}, MILSTEIN, "acts through s.delta"),
    (
        {"noise_coefficient": lambda s: s.delta(1) * s.u, "interpretation": "stratonovich"},
        {},
        "acts through s.delta",
    ),
    (
        {"noise_coefficient": lambda s: s.integral(s.u)},
        {"noise": SMOOTH, **MILSTEIN},
        "covariance of that noise",
    ),
    ({"drift": lambda s: s.integral(s.x)}, {}, "takes a scalar"),
    ({"initial": lambda s: s.integral(s.u)}, {}, "s.u under s.integral"),
    ({"boundary_conditions": lambda s: sldg.Dirichlet(s.u)}, {"grid": ROD}, "Neumann or Robin"),
]


@pytest.mark.parametrize(("terms", "options", "words"), REFUSED)
def test_a_mistake_is_refused_with_its_cause(terms, options, words):
    with pytest.raises(ValueError, match=words):
        euler(problem(**{"initial": 1} | terms), **options).solve()


WARNED = [
    ({"porosity": 0.3}, 8, "Rename it to storage_coefficient"),
    ({"drift": lambda s: -100 * s.integral(s.u)}, 8, "through s.integral .* step of 0.000795"),
    ({"drift": lambda s: -300 * s.u * s.delta(1)}, 8, "too stiff for the explicit step"),
    ({"drift": lambda s: -s.u * s.delta([1, 1])}, (4, 4), "does not converge"),
]


@pytest.mark.parametrize(("terms", "cells", "words"), WARNED)
def test_a_doubtful_term_gives_a_warning(terms, cells, words):
    with pytest.raises(UserWarning, match=words):
        euler(problem(initial=1, **terms), cells).solve()


def test_a_parameter_called_storage_coefficient_keeps_its_meaning():
    class Older(sldg.examples.Heat1D):
        storage_coefficient = 1e-4

    with pytest.warns(UserWarning, match="no function of the state"):
        older = euler(Older())
    assert older.solve()([1.0]) == euler(sldg.examples.Heat1D()).solve()([1.0])


def test_a_sample_with_a_negative_storage_fails():
    random = problem(1, initial=1, storage_coefficient=lambda s: 1 + s.xi[0])
    with pytest.raises(sldg.SolverError, match="storage_coefficient is negative"):
        euler(random).solve(xi=[-2])


def test_a_steady_problem_has_no_noise_and_no_passages():
    walls = {"initial": 0, "boundary_conditions": sldg.Dirichlet(0)}
    with pytest.raises(ValueError, match="A steady problem has no noise"):
        sldg.SteadySolver(problem(noise_coefficient=1, **walls), ROD)
    passage = {"when": sldg.FirstPassage(sldg.At(0.5), 1)}
    with pytest.raises(ValueError, match="has no time"):
        sldg.run_ensemble(sldg.SteadySolver(problem(**walls), ROD), 1, quantities=passage)


@pytest.mark.parametrize(
    "term",
    [
        {"storage_coefficient": 2},
        {"drift": lambda s: s.delta(2) - s.integral(s.u)},
        {"drift": lambda s: s.delta(1) - s.integral(s.u**3)},
    ],
)
def test_a_checkpoint_tells_the_new_terms_apart(term, tmp_path):
    terms, file = {"initial": 1, "drift": lambda s: s.delta(1) - s.integral(s.u)}, tmp_path / "a.h5"
    first = euler(problem(**terms)).solve(checkpoint=file)
    assert euler(problem(**terms)).solve(checkpoint=file)([1.0]) == first([1.0])
    with pytest.raises(ValueError, match="equation"):
        euler(problem(**terms | term)).solve(checkpoint=file)


def test_a_steady_ensemble_resumes_and_starts_a_run_in_time(tmp_path):
    terms = {"drift": lambda s: 8 + s.xi[0], "boundary_conditions": sldg.Dirichlet(0)}
    solver, file = (
        sldg.SteadySolver(problem(1, initial=0, **terms), ROD, degree=2),
        tmp_path / "a.h5",
    )
    sldg.run_ensemble(solver, 3, checkpoint=file)
    resumed = sldg.run_ensemble(solver, 9, checkpoint=file)
    np.testing.assert_allclose(resumed.mean([0.5]), sldg.run_ensemble(solver, 9).mean([0.5]))
    start = sldg.Data.from_result(solver.solve(xi=[0]))
    later = euler(problem(1, initial=lambda s: start(s.x), **terms), ROD, degree=2).solve(xi=[0])
    np.testing.assert_allclose(later([0.5]), 1)
