"""Terms that are extreme, steep, undefined in places, or very large."""

import cProfile
import math
import pstats

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, points, problem
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import sldg
from sldg._expressions import calculus, expression
from sldg._expressions.evaluation import evaluate

MILSTEIN = sldg.IMEXMilsteinIntegrator


def sine(s):
    return ufl.sin(s.x[0])


def outcome(engine, **terms):
    """Return the path's values, or the step that fails."""
    try:
        return euler(problem(initial=sine, **terms), 40, engine=engine).solve()(points(1))
    except sldg.SolverError as error:
        return error.step


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "drift",
    [
        lambda s: (1e20 * s.u) / 10**20,
        lambda s: (2**70 * s.u) * 2.0**-70,
        lambda s: 1e-10 * (1e-300 * s.u) / 1e-310,
        lambda s: ufl.min_value(s.u, math.inf),
        lambda s: ufl.max_value(-math.inf, s.u),
        lambda s: ufl.conditional(s.u < math.inf, s.u, math.nan),
    ],
)
def test_extreme_literals_that_leave_u(drift, engine):
    expected = outcome(engine, drift=lambda s: s.u)
    np.testing.assert_allclose(outcome(engine, drift=drift), expected, atol=1e-11)


@pytest.mark.parametrize("engine", ENGINES)
def test_no_maximum_hides_an_undefined_value(engine):
    equation = problem(initial=sine, drift=lambda s: ufl.max_value(ufl.sqrt(s.u), 0))
    with pytest.raises(sldg.SolverError, match=r"Step 1 .*root of a negative"):
        euler(equation, 40, engine=engine).solve()


LITERALS = [0, 3, -0.5, 10**20, -(2**63), 1e-320, 1e300, math.inf, -math.inf, math.nan]
LEAVES = [lambda s: s.u, lambda s: s.x[0] - 3, lambda s: ufl.sqrt(s.u), lambda s: ufl.ln(s.u + s.W)]
JOINS = [
    ufl.min_value,
    ufl.max_value,
    ufl.atan2,
    lambda a, b: a * b,
    lambda a, b: ufl.conditional(a < b, b, 2),
    lambda a, b: ufl.conditional(a >= b, a, 7) / 2,
    lambda a, b: b / a,
]


@settings(max_examples=20, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(
    st.sampled_from(LEAVES),
    st.lists(st.tuples(st.sampled_from(JOINS), st.sampled_from(LITERALS)), min_size=1, max_size=2),
)
def test_the_engines_agree_on_extreme_literals_and_undefined_values(leaf, joins):
    def drift(s):
        value = leaf(s)
        for join, literal in joins:
            value = join(value + 0.25 * ufl.cos(s.u), literal)
        return ufl.atan(value)

    a, b = (outcome(engine, drift=drift) for engine in ENGINES)
    assert np.shape(a) == np.shape(b)
    np.testing.assert_allclose(a, b, atol=1e-10)


def test_a_cosine_of_one_fails_no_sample():
    equation = problem(
        initial=sine,
        drift=lambda s: -20 * s.u - ufl.sqrt(1 - ufl.cos(s.u)),
        noise_coefficient=lambda s: s.u,
    )
    integrator = euler(equation, 40, final_time=2, steps=200)
    size = sldg.run_ensemble(integrator, 64, quantities={"u": lambda s: abs(s.u)}).quantities["u"]
    assert size.max() < np.sqrt(np.finfo(float).eps)  # the root of the cosine's round-off


@pytest.mark.parametrize("op", [op for op in expression.OPERATIONS if op.isalnum()])
def test_every_derivative_against_differences(op):
    u = expression.solution(0)
    a, b = u * u + expression.number(0.1), expression.apply("sin", u)
    operands = {"jn": (expression.ONE, a), "yn": (expression.ZERO, a)}
    operands |= dict.fromkeys(("min", "max", "pow", "atan2"), (a, b))
    operands["within"] = (a, expression.ZERO, expression.ONE)
    operands["choose"] = (expression.apply("<", u, expression.HALF), a, b)
    f, x = expression.apply(op, *operands.get(op, [a])), np.array([0.05, 0.3, 0.7])
    differences = (evaluate(f, lambda _: x + 1e-6) - evaluate(f, lambda _: x - 1e-6)) / 2e-6
    np.testing.assert_allclose(evaluate(calculus.partial(f, u), lambda _: x), differences, 1e-7)


STEEP = {
    "tanh": lambda u: ufl.tanh(u / 1e-3),
    "logistic": lambda u: 2 / (1 + ufl.exp(-u / 5e-4)) - 1,
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("shape", STEEP)
@pytest.mark.parametrize("interpretation", ["ito", "stratonovich"])
@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")  # one step, far too long
def test_a_steep_noise_has_the_correction_of_its_closed_form(interpretation, shape, engine):
    # Away from zero it is flat. The value -0.353 overflows the logistic's slope but not its value.
    for start in (1.0, 5e-4, -0.353, -1.0):
        equation = problem(
            initial=start,
            interpretation=interpretation,
            noise_coefficient=lambda s: 0.3 * STEEP[shape](s.u),
        )
        path = euler(equation, 3, method=MILSTEIN, steps=1, engine=engine).solve(increments=[0.1])
        g = 0.3 * np.tanh(start / 1e-3)
        excess = 0.1**2 - 0.2 * (interpretation == "ito")
        expected = start + 0.1 * g + g * (0.3 - g**2 / 0.3) / 1e-3 * excess / 2
        assert path([1.0]) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "diffusion",
    [
        lambda s: 1 + ufl.tanh(s.u / 1e-3) / 2,
        lambda s: 0.1 + ufl.sqrt(ufl.max_value(s.u, 0)),
        lambda s: 0.1 + ufl.max_value(0, s.u) ** 0.75,
    ],
)
def test_newtons_method_takes_a_steep_or_kinked_diffusion(diffusion):
    a, b = (outcome(engine, diffusion=diffusion) for engine in ENGINES)
    assert np.shape(a) == np.shape(b) == (40,)
    np.testing.assert_allclose(a, b, atol=1e-8)


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")  # the peak is not resolved
def test_the_users_own_derivative_of_a_steep_front():
    equation = problem(initial=0.0, diffusion=0.0, drift=lambda s: STEEP["tanh"](s.x[0] - 3).dx(0))
    assert euler(equation).solve()([1.0, 5.0]) == pytest.approx(0, abs=1e-12)


def series(count):
    return lambda s: sum(ufl.cos(m * s.u + s.t) / m**2 for m in range(1, count + 1))


def calendar(count):
    def term(s):
        value = 0.0
        for day in range(count):  # nested in the one branch and in the other by turns
            late, today = s.t + s.u > day / count, math.sin(day)
            flipped = ufl.conditional(ufl.Not(late), value, today)
            value = flipped if day % 2 else ufl.conditional(late, today, value)
        return value

    return term


def waves(s):
    velocity = sum(ufl.as_vector([ufl.cos(m * s.u)]) / m**2 for m in range(1, 1001))
    return (2 * velocity)[0] / 2


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("drift", "expected"),
    [
        (series(1000), sum(math.cos(0.7 * m) / m**2 for m in range(1, 1001))),
        (waves, sum(math.cos(0.7 * m) / m**2 for m in range(1, 1001))),
        (calendar(365), math.sin(255)),
        (calendar(3001), math.sin(2100)),
    ],
)
@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")  # one step spans many days
def test_very_long_terms(drift, expected, engine):
    path = euler(problem(initial=0.7, drift=drift), 4, steps=1, engine=engine).solve()
    assert path([1.0]) == pytest.approx(0.7 + 0.2 * expected, rel=1e-12)


@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")  # one step spans many days
def test_a_long_term_can_be_differentiated_and_converted():
    equation = problem(initial=0.7, noise_coefficient=calendar(365), interpretation="stratonovich")
    path = euler(equation, 4, steps=1, method=MILSTEIN).solve(increments=[0.5])
    assert path([1.0]) == pytest.approx(0.7 + 0.5 * math.sin(255), rel=1e-12)


@pytest.mark.parametrize("term", [series, calendar])
def test_reading_a_term_takes_calls_in_proportion_to_its_size(term):
    def calls(count):
        with cProfile.Profile() as profile:
            euler(problem(initial=0.0, drift=term(count)))
        return pstats.Stats(profile).total_calls

    assert calls(800) < 4.5 * calls(200)


def test_an_endless_sum_is_refused_with_the_limit():
    with pytest.raises(ValueError, match=r"drift.*more than 20,000 operations deep"):
        euler(problem(initial=0.0, drift=series(10**9)))
