"""Terms with a pole in u: which have one, and what happens to a state that lands beyond it."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, trapezoid

import sldg
from sldg._expressions.expression import ZERO

pytestmark = pytest.mark.filterwarnings("error:The batched iteration")


def uptake(s):
    return -s.u / (s.u + 1e-3)


def has_poles(equation, **options):
    return euler(equation, **options)._runner.scheme.pole_test is not ZERO


@pytest.mark.parametrize(
    "drift",
    [
        uptake,
        lambda s: s.u / (s.u + 1e-9),
        lambda s: 1 / (s.u + 1) ** 2,
        lambda s: (s.u + 1) ** -11,
        lambda s: s.u**3 / (s.u**3 + 0.001),
        lambda s: s.u / (0.01 + s.u + s.u**2),
        lambda s: 1 / (ufl.exp(s.u) - 1),
        lambda s: ufl.tan(s.u / 2),
        lambda s: ufl.conditional(s.t > 0.19, 1, 0) * uptake(s),
        lambda s: s.W * s.u / (s.u + 2 + ufl.sin(s.x[0])),
    ],
)
def test_a_pole_is_found(drift):
    assert has_poles(problem(initial=lambda s: 1.5 + ufl.sin(s.x[0]), drift=drift))


@pytest.mark.parametrize(
    "drift",
    [
        lambda s: s.u / (ufl.exp(s.u) - 1),
        lambda s: 1 / s.u - 1 / (ufl.exp(s.u) - 1),
        lambda s: (0.1 * s.u + 4) / (1 - ufl.exp(-(s.u + 40) / 10)),
        lambda s: ufl.sin(s.u) / s.u,
        lambda s: s.u / abs(s.u),
        lambda s: 1 / ufl.sqrt(abs(s.u)),
        lambda s: s.u / (abs(s.u) + 1e-3),
        lambda s: s.u**2 / (s.u**2 + 1e-6),
        lambda s: ufl.min_value(1 / abs(s.u), 1e6),
        lambda s: ufl.conditional(abs(s.u) > 0.1, 1 / s.u, 0),
    ],
)
def test_a_term_without_a_pole_is_left_alone(drift):
    assert not has_poles(problem(initial=lambda s: 1.5 + ufl.sin(s.x[0]), drift=drift))


def test_bounds_take_a_pole_away():
    assert not has_poles(problem(initial=1.0, drift=uptake), bounds=(0, None))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("steps", [2, 4], ids=["last", "earlier"])
@pytest.mark.parametrize("method", [euler, trapezoid])
def test_a_state_beyond_a_pole_is_an_error(method, steps, engine):
    options = {"final_time": 0.8 * steps, "steps": steps, "engine": engine}
    integrator = method(problem(initial=1.0, drift=uptake), **options)
    with pytest.raises(sldg.SolverError, match=r"crossed a pole.*implicit_drift=True"):
        integrator.solve()


@pytest.mark.parametrize(
    "remedy", [{"implicit_drift": True}, {"steps": 4000}, {"bounds": (0, None)}]
)
@pytest.mark.filterwarnings("ignore:The bounds have added")
def test_each_remedy_works(remedy):
    options = {"final_time": 3.2, "steps": 4} | remedy
    path = euler(problem(initial=1.0, drift=uptake), **options).solve()
    assert path([1.0]) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_trapezoidal_rule_stays_before_the_pole_of_an_implicit_drift(engine):
    options = {"final_time": 3.2, "steps": 4, "implicit_drift": True, "engine": engine}
    path = trapezoid(problem(initial=1.0, drift=uptake), **options).solve()
    assert path([1.0]) == pytest.approx(0, abs=1e-6)


def test_a_pole_counts_only_where_its_term_is_switched_on():
    equation = problem(
        initial=1.0,
        diffusion=0.0,
        drift=lambda s: (
            ufl.conditional(s.x[0] < np.pi, 0.1, 0) * uptake(s)
            - ufl.conditional(s.x[0] < np.pi, 0, 10)
        ),
    )
    np.testing.assert_allclose(euler(equation).solve()([1.0, 5.0]), [0.98, -1], atol=1e-4)


def test_each_sample_keeps_to_the_side_on_which_it_starts():
    equation = problem(1, initial=lambda s: s.xi[0], drift=lambda s: 1 / s.u)
    integrator = euler(equation, steps=1, implicit_drift=True)
    starts = np.array([integrator.xi(sample=i)[0] for i in range(8)])
    ends = [integrator.solve(sample=i)([1.0])[0] for i in range(8)]
    assert starts.min() < 0 < starts.max()
    np.testing.assert_allclose(ends, starts / 2 + np.sign(starts) * np.sqrt(starts**2 / 4 + 0.2))


def test_only_the_samples_that_end_beyond_a_pole_fail():
    equation = problem(initial=0.3, drift=lambda s: 1e-9 / s.u, noise_coefficient=1.0)
    integrator = euler(equation, steps=1)
    with pytest.warns(RuntimeWarning, match="crossed a pole"):
        failures = sldg.run_ensemble(integrator, 20, on_failure="record").failures
    expected = [i for i in range(20) if integrator.increments(sample=i).item() < -0.3]
    assert expected and [failure.sample for failure in failures] == expected


@pytest.mark.filterwarnings("ignore:The drift makes the start grow")
def test_a_step_without_a_solution_before_the_pole_says_so():
    quenching = problem(initial=0.0, drift=lambda s: 1 / (1 - s.u))
    with pytest.raises(sldg.SolverError, match=r"this side of a pole.*bounds"):
        euler(quenching, 3, final_time=2, steps=1, implicit_drift=True).solve()
