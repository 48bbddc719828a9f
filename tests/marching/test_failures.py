"""Steps that fail: raised, or recorded and never dropped silently."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem

import sldg

# u = W until W falls below -0.6, when the next step is not finite.
FRAGILE = problem(
    initial=0.0,
    drift=lambda s: 1e-30 * ufl.ln(0.6 + s.W),
    noise_coefficient=1.0,
    exact=lambda s: s.W + 1,
)


def first_failures(integrator, samples):
    W = np.array([integrator.increments(1, i).cumsum()[:-1] for i in range(samples)])
    return {i: int(np.argmax(w < -0.6)) + 2 for i, w in enumerate(W) if w.min() < -0.6}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_nan_names_the_seed_sample_step_and_time(engine):
    integrator = euler(FRAGILE, final_time=1, steps=8, engine=engine)
    with pytest.raises(sldg.SolverError, match="seed 1") as caught:
        sldg.run_ensemble(integrator, 20, seed=1)
    error = caught.value
    assert (error.step, error.time) == (
        first_failures(integrator, 20)[error.sample],
        error.step / 8,
    )
    with pytest.raises(sldg.SolverError) as replayed:
        integrator.solve(error.seed, error.sample)
    assert str(replayed.value) == str(error)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_overflow_raises(engine):
    with pytest.raises(sldg.SolverError, match="not finite"):
        euler(
            problem(initial=2.0, drift=lambda s: s.u**3), final_time=20, steps=20, engine=engine
        ).solve()


@pytest.mark.filterwarnings("ignore:The drift makes the start grow")
@pytest.mark.parametrize("engine", ENGINES)
def test_a_step_without_a_solution_raises(engine):
    # u = 1 + k u² has no real root for k > 1/4.
    with pytest.raises(sldg.SolverError, match=r"Step 1 .*Newton"):
        euler(
            problem(initial=1.0, drift=lambda s: s.u**2),
            final_time=1,
            steps=1,
            implicit_drift=True,
            engine=engine,
        ).solve()


def test_a_linear_solver_that_stops_early_raises():
    settings = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}
    with pytest.raises(sldg.SolverError, match="DIVERGED"):
        euler(sldg.examples.Heat1D(), petsc_options=settings).solve()


@pytest.mark.parametrize("engine", ENGINES)
def test_recorded_failures_are_never_dropped_silently(engine, tmp_path):
    integrator = euler(FRAGILE, final_time=1, steps=8, engine=engine)
    expected = first_failures(integrator, 20)
    options = {
        "seed": 1,
        "record": [0.125, 0.5, 1],
        "quantities": {"mean": lambda s: s.u / (2 * np.pi)},
        "checkpoint": tmp_path / "e.h5",
    }
    for samples in (11, 20):
        with pytest.warns(RuntimeWarning, match="samples failed"):
            sldg.run_ensemble(integrator, samples, on_failure="record", **options)
    ensemble = sldg.load(tmp_path / "e.h5")
    assert {f.sample: f.step for f in ensemble.failures} == expected and 2 < len(expected) < 18
    assert "FAILED" in str(ensemble)
    for statistic in (
        lambda e: e.mean([1.0]),
        lambda e: e.variance([1.0]),
        lambda e: e.expectation("mean"),
    ):
        with pytest.raises(ValueError, match="survivors"):
            statistic(ensemble)
    for column, step in enumerate([1, 4, 8]):
        alive = [i for i in range(20) if expected.get(i, 9) > step]
        W = [integrator.increments(1, i)[:step].sum() for i in alive]
        assert np.flatnonzero(np.isfinite(ensemble.quantities["mean"][:, column])).tolist() == alive
        assert ensemble.survivors().variance([1.0], step / 8) == pytest.approx(np.var(W, ddof=1))
        assert ensemble.survivors().expectation("mean").value[column] == pytest.approx(np.mean(W))
    assert np.isfinite(ensemble.mean([1.0], time=0.125))
    with pytest.raises(sldg.SolverError):
        sldg.run_ensemble(integrator, 20, **options)


def test_recorded_failures_in_a_study():
    with pytest.warns(RuntimeWarning):
        study = sldg.convergence_study(
            [euler(FRAGILE, final_time=1, steps=n) for n in (4, 8)], 20, seed=1, on_failure="record"
        )
    with pytest.raises(ValueError, match="survivors"):
        study.error()
    assert "FAILED" in str(study) and np.isnan(study.per_sample()).sum() == len(study.failures)
    np.testing.assert_allclose(study.survivors().error().value, np.sqrt(2 * np.pi))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_random_diffusion_that_turns_indefinite_fails_in_that_step(engine):
    equation = problem(initial=1.0, diffusion=lambda s: ufl.as_matrix([[1, s.W], [s.W, 1]]))
    integrator = euler(equation, (3, 3), final_time=1, steps=8, engine=engine)
    with pytest.warns(RuntimeWarning, match="not positive semidefinite"):
        ensemble = sldg.run_ensemble(integrator, 12, on_failure="record")
    beyond = np.abs([integrator.increments(0, i).cumsum() for i in range(12)]) > 1
    assert {f.sample: f.step for f in ensemble.failures} == {
        i: row.argmax() + 1 for i, row in enumerate(beyond) if row.any()
    }


def nan_at_the_start(s):
    return ufl.sqrt(s.xi[0] - 10)


ROOT_OF_U = {"initial": lambda s: ufl.sin(s.x[0]), "drift": lambda s: ufl.sqrt(s.u)}
CAUSES = {  # the terms, the settings, and what the message says
    "root": (ROOT_OF_U, {}, "root of a negative.*max_value"),
    "root, in place": (ROOT_OF_U, {"grid": (4, 4)}, "root of a negative.*max_value"),
    "root, implicit": (ROOT_OF_U, {"implicit_drift": True}, "root of a negative.*max_value"),
    "pole": ({"initial": 1.0, "drift": lambda s: 1 / s.t}, {}, "divides by zero"),
    "noise in space": (
        {"initial": 1.0, "drift": lambda s: ufl.ln(1 + s.W)},
        {"noise": sldg.QWienerNoise([400], lambda m, x: np.sin(x[0]))},
        "logarithm",
    ),
    "initial": ({"initial": nan_at_the_start, "random_parameters": 1}, {}, "initial value.*s.xi"),
    "indefinite": (
        {"initial": 1.0, "diffusion": lambda s: 1 - 1e4 * s.W**2},
        {},
        "because this sample's diffusion.*Keep A",
    ),
    "linear solver": (
        {"initial": lambda s: ufl.sin(s.x[0]), "diffusion": lambda s: 1 + s.u**2},
        {"engine": "assembled", "petsc_options": {"pc_type": "none", "ksp_max_it": 0}},
        "linear solver.*ksp_max_it",
    ),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CAUSES)
def test_more_steps_are_not_offered_where_they_cannot_help(name, engine):
    terms, settings, message = CAUSES[name]
    with pytest.raises(sldg.SolverError, match=message) as caught:
        euler(problem(**terms), **{"engine": engine} | settings).solve()
    assert "more steps" not in str(caught.value)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_blow_up_is_not_taken_for_an_undefined_term(engine):
    def drift(s):  # its root is undefined only in the branch that is not taken
        return ufl.conditional(s.u < 0, ufl.sqrt(-s.u), ufl.exp(s.u) / (2 + s.t))

    equation = problem(initial=2.0, drift=drift, diffusion=lambda s: ufl.exp(s.W))
    with pytest.raises(sldg.SolverError, match=r"overflowed.*more steps"):
        euler(equation, final_time=10, steps=10, engine=engine).solve()


@pytest.mark.parametrize(
    ("cause", "remedy"),
    [
        ("the solution is not finite", "terms are defined"),
        ("the solution is not finite, or this sample's diffusion is not positive", "Keep A"),
        ("the linear solver stopped with DIVERGED_ITS", "petsc_options"),
        ("Newton's method stopped with DIVERGED_LINE_SEARCH", "more steps"),
    ],
)
def test_causes_in_older_files_get_their_remedy(cause, remedy):
    message = str(sldg.SolverError(cause, 1, 2, 3, 0.5))
    assert cause in message and remedy in message
    assert ("more steps" in message) == (remedy == "more steps")
