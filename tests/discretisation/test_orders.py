"""Orders of convergence in space and time, against closed forms."""

import math

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, problem

import sldg
from benchmarks.beyond_the_paper import MANUFACTURED, space_levels, time_levels
from sldg import examples

K, STEPS = 0.05, 2


def semidiscrete(dimension):
    """Return an equation with the exact solution of its own Euler steps, so no time error.

    Each step divides the mode by 1 + d k, and additive Brownian noise is integrated exactly.
    """

    def exact(s):
        return (1 + dimension * K) ** (-s.t / K) * ufl.sin(sum(s.x)) + s.W

    return problem(initial=exact, exact=exact, noise_coefficient=1.0)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("dimension", "degree"), [*((d, r) for d in (1, 2) for r in range(4)), (1, 4), (3, 1)]
)
def test_order_in_space(dimension, degree, engine):
    sizes = {1: (16, 32), 2: (12, 24), 3: (6, 12)}[dimension]
    options = {"degree": degree, "final_time": K * STEPS, "steps": STEPS, "engine": engine}
    levels = [euler(semidiscrete(dimension), (n,) * dimension, **options) for n in sizes]
    study = sldg.convergence_study(levels, 1, measures="final_l2")
    assert study.rates().value[0] == pytest.approx(degree + 1, abs=0.1)
    assert study.error().value[-1] < 2 * levels[-1].grid.volume ** 0.5 * (
        levels[-1].grid.h / 2
    ) ** (degree + 1) / math.factorial(degree + 1)


def test_order_in_space_on_graded_grids_with_gradient_noise():
    levels = [euler(examples.Heat1D(), graded(n), degree=2, steps=16) for n in (16, 32, 64)]
    study = sldg.convergence_study(levels, 16, reference="next", measures=["max_l2", "gradient_l2"])
    assert study.rates("max_l2").value[0] == pytest.approx(3, abs=0.1)
    assert study.rates("gradient_l2").value[0] == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("uneven", [False, True])
def test_order_a_half_in_time_for_all_three_terms_of_the_theorem(uneven):
    grids = [np.linspace(0, 1, n + 1) ** (1.3 if uneven else 1) for n in (64, 256, 1024)]
    measures = ["max_l2", "gradient_l2", "variation"]
    study = sldg.convergence_study(
        [euler(examples.Heat1D(), 16, degree=3, times=t) for t in grids], 1000, measures=measures
    )
    for measure in measures:
        for moment in (2, 4):
            rates = study.rates(measure, moment)
            assert rates.stderr.max() < 0.05
            assert rates.value.mean() == pytest.approx(0.5, abs=0.06)
    assert study.error("max_l2").value[-1] < 0.05


def test_order_a_half_in_time_on_the_assembled_engine():
    levels = [euler(examples.Heat1D(), 8, degree=3, steps=n, engine="assembled") for n in (4, 64)]
    rates = sldg.convergence_study(levels, 100, measures="final_l2").rates()
    assert abs(rates.value[0] - 0.5) < 3 * rates.stderr[0] < 0.2


@pytest.mark.parametrize("name", MANUFACTURED)
def test_orders_of_the_manufactured_solutions(name):
    in_space = sldg.convergence_study(space_levels(name, small=True), 8, measures="final_l2")
    assert in_space.rates().value[-1] == pytest.approx(2, abs=0.15)
    in_time = sldg.convergence_study(
        time_levels(name, small=True), 512, measures="final_l2"
    ).rates()
    assert abs(in_time.value[-1] - 0.5) < 3 * in_time.stderr[-1] < 0.15


@pytest.mark.parametrize("engine", ENGINES)
def test_implicit_drift_is_backward_euler_on_uneven_steps(engine):
    times = np.array([0, 0.1, 0.15, 0.5, 2.0])
    equation = problem(initial=1.0, drift=lambda s: -100 * s.t * s.u)
    path = euler(equation, times=times, implicit_drift=True, engine=engine).solve()
    assert path([1.0]) == pytest.approx(
        np.prod(1 / (1 + 100 * times[1:] * np.diff(times))), rel=1e-9
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_diffusion_is_taken_at_the_end_of_the_step_and_the_rest_at_its_start(engine):
    equation = problem(
        random_parameters=1,
        initial=lambda s: ufl.sin(s.x[0]),
        diffusion=lambda s: s.t + s.W**2 + s.xi[0] ** 2,
        drift=lambda s: (s.t + s.W) * s.u,
        noise_coefficient=lambda s: (1 + s.W) * s.u,
    )
    integrator = euler(equation, 16, degree=4, engine=engine)
    xi = (
        sldg.run_ensemble(integrator, 1, quantities={"xi": lambda s: s.xi[0] / (2 * np.pi)})
        .quantities["xi"]
        .item()
    )
    t, dW = integrator.times, integrator.increments()[:, 0]
    W, k = np.r_[0, np.cumsum(dW)], t[1]
    factors = (1 + k * (t + W)[:-1] + (1 + W[:-1]) * dW) / (1 + k * (t + W**2 + xi**2)[1:])
    assert integrator.solve()([1.0]) == pytest.approx(factors.prod() * np.sin(1), abs=1e-6)
