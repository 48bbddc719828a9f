"""Multilevel estimates of an expectation with a closed form."""

import numpy as np
import pytest
import ufl
from helpers import euler, problem

import sldg

# For du = u_xx dt + u dW / 2 from sin x, E ∫ u² = π exp(-2t + t/4).
EQUATION = problem(initial=lambda s: ufl.sin(s.x[0]), noise_coefficient=lambda s: s.u / 2)
EXACT = np.pi * np.exp(-1.75 * 0.5)


def energy(s):
    return s.u**2


def level(n, **options):
    return euler(EQUATION, 4 * 2**n, final_time=0.5, steps=4 * 2**n, **options)


def test_root_mean_square_error_over_fifty_seeds_meets_the_tolerance():
    coarsest, tolerance = level(0), 0.01
    estimates = [
        sldg.multilevel_estimate(coarsest, energy, tolerance, seed=seed) for seed in range(50)
    ]
    errors = np.array([estimate.value for estimate in estimates]) - EXACT
    assert all(estimate.converged for estimate in estimates)
    assert 0.4 * tolerance < np.sqrt(np.mean(errors**2)) < 1.25 * tolerance
    assert errors.std() / np.mean([e.stderr for e in estimates]) == pytest.approx(1, abs=0.35)
    assert abs(errors.mean()) < np.mean([e.bias for e in estimates]) + 3 * errors.std() / np.sqrt(
        50
    )


@pytest.mark.filterwarnings("ignore:The ensemble is NOT RESOLVED")
def test_levels_are_coupled_within_and_independent_between():
    estimate = sldg.multilevel_estimate(level, energy, 0.02, seed=1)
    assert estimate.value == pytest.approx(
        sldg.multilevel_estimate(level(0), energy, 0.02, seed=1).value, rel=1e-12
    )
    assert estimate.correction_variances[-1] < estimate.quantity_variances[-1] / 100
    first = sldg.run_ensemble(level(0), estimate.samples[0], seed=1, quantities={"q": energy})
    assert estimate.corrections[0] == pytest.approx(first.expectation("q").value[0], rel=1e-12)

    def total(integrator, sample):
        u = integrator.solve(1, sample)
        nodes = (
            np.arange(integrator.grid.cells[0])[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)
        ) * integrator.grid.h
        return 2 * np.pi * np.mean(u(nodes.ravel()) ** 2)

    coarse, fine = level(1), level(2)
    own = [
        total(fine, 2 * 2**48 + i) - total(coarse, 2 * 2**48 + i)
        for i in range(estimate.samples[2])
    ]
    assert estimate.corrections[2] == pytest.approx(np.mean(own), rel=1e-9)
    assert estimate.correction_variances[2] == pytest.approx(np.var(own, ddof=1), rel=1e-9)


def test_engines_agree():
    a, b = (
        sldg.multilevel_estimate(level(0, engine=e), energy, 0.2) for e in ("assembled", "batched")
    )
    assert (a.levels[-1].engine, b.levels[-1].engine) == ("assembled", "batched")
    assert a.value == pytest.approx(b.value, rel=1e-10)


@pytest.mark.parametrize("limit", [{"max_levels": 3}, {"max_cost": 1e6}])
def test_it_says_when_it_cannot_reach_the_tolerance(limit):
    with pytest.warns(RuntimeWarning, match=f"not reached.*{next(iter(limit))}"):
        estimate = sldg.multilevel_estimate(level(0), energy, 0.005, **limit)
    assert not estimate.converged and "NOT REACHED" in str(estimate)
    assert estimate.samples @ estimate.costs <= limit.get("max_cost", np.inf)


def test_levels_that_do_not_refine_and_quantities_that_are_nan_are_refused():
    with pytest.raises(ValueError, match="no finer"):
        sldg.multilevel_estimate(lambda n: level(0), energy, 0.1)
    with pytest.raises(ValueError, match="not finite"):
        sldg.multilevel_estimate(level, lambda s: ufl.ln(s.u), 0.1)


def test_a_hierarchy_that_leaves_the_step_alone_is_pointed_out():
    with pytest.warns(RuntimeWarning, match="never refine the steps"):
        sldg.multilevel_estimate(lambda n: euler(EQUATION, 4 * 2**n), energy, 0.1)


def test_corrections_that_grow_are_not_taken_for_convergence():
    """Euler's long steps damp an oscillation to almost nothing, and shorter ones ever less."""
    turning = problem(
        components=("a", "b"),
        initial=[1.0, 0.0],
        diffusion=[1, 1],
        drift=lambda s: [-10 * s.u[1], 10 * s.u[0]],
    )

    def estimate(**limits):
        def level(n):
            grid = sldg.Grid.uniform(3 * 2 ** min(n, 1), 1)
            return euler(turning, grid, final_time=1, steps=8 * 2**n, implicit_drift=True)

        return sldg.multilevel_estimate(level, lambda s: s.u[0] ** 2 + s.u[1] ** 2, 0.05, **limits)

    with pytest.warns(RuntimeWarning, match="corrections still grow"):
        assert estimate(max_levels=4).bias == np.inf
    assert estimate(max_levels=16).value == pytest.approx(1, abs=0.05)
