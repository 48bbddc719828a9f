"""What each release computed and stored for a spread of problems, on both engines.

The figures in release_*.json are that version's own, so never regenerate them. Their settings hold
the hashes of the terms, without which its checkpoints would not resume.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import ufl
from helpers import ENGINES, few_modes, graded, points, problem
from release_cases import SECOND, second_figures

import sldg
from sldg import examples

pytestmark = pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")
EULER, MILSTEIN = sldg.IMEXEulerIntegrator, sldg.IMEXMilsteinIntegrator
COLOURED = sldg.QWienerNoise([1.0, 0.5, 0.25], lambda m, x: np.cos(m * x[0] + 1))


def wave(s):
    return ufl.sin(sum(s.x) + 0.3)


def stratonovich(**terms):
    equation = problem(**{"initial": wave} | terms)
    equation.interpretation = "stratonovich"
    return equation


def manufactured(s):
    return ufl.exp(-s.t) * ufl.tanh(ufl.sin(s.x[0] + s.W / 2)) / (2 + ufl.cos(s.x[0]))


def source(s):
    u = manufactured(s)
    return ufl.diff(u, s.t) + ufl.diff(ufl.diff(u, s.W), s.W) / 2 - ufl.div(ufl.grad(u))


def matrix(s):
    rotation = ufl.as_matrix([[0.8, -0.6], [0.6, 0.8]])
    return rotation * ufl.diag(ufl.as_vector([1 + s.u**2, 2 + ufl.sin(s.x[1])])) * rotation.T


def series(s):
    return 0.1 + sum(s.xi[m] * ufl.cos(m * s.x[0]) / (1 + m) ** 2 for m in range(40))


# The method, problem, grid, noise and options.
CASES = {
    "heat": (EULER, examples.Heat1D(), 9, None, {}),
    "coloured": (EULER, examples.AdvectionReaction1D(), graded(12), COLOURED, {"degree": 2}),
    "nonlinear": (EULER, examples.NonlinearTerms1D(), 8, None, {"implicit_drift": True}),
    "uneven": (EULER, examples.Heat2D(), (5, 4), None, {"times": [0, 0.02, 0.05, 0.1, 0.2]}),
    "plane": (EULER, examples.AdvectionReaction2D(), (6, 5), "Matérn", {}),
    "cube": (
        EULER,
        problem(initial=wave, drift=lambda s: -(s.u**3), noise_coefficient=lambda s: s.u),
        (3, 4, 3),
        None,
        {"initial_projection": "l2", "quadrature_points": 2},
    ),
    "matrix": (
        EULER,
        problem(
            initial=wave,
            diffusion=matrix,
            drift=lambda s: -ufl.dot(ufl.as_vector([0.5, 0.25]), s.grad_u),
            noise_coefficient=lambda s: 0.1 * ufl.sqrt(1 + s.grad_u**2),
        ),
        graded(4, 5),
        None,
        {},
    ),
    "random medium": (
        EULER,
        problem(40, initial=series, diffusion=lambda s: ufl.exp(series(s) / 2 + s.W / 4)),
        16,
        None,
        {"degree": 0},
    ),
    "switches": (
        EULER,
        problem(
            initial=lambda s: ufl.conditional(ufl.And(s.x[0] > 1, s.x[0] < 4), 1, 0),
            diffusion=lambda s: 0.5 + ufl.max_value(s.u, 0) ** 1.5,
            drift=lambda s: ufl.sign(s.t - 0.07) * abs(s.u) / 3 - ufl.min_value(s.u, 0.5) ** 2,
            noise_coefficient=lambda s: 2**s.u / 7,
        ),
        10,
        None,
        {},
    ),
    "manufactured": (
        MILSTEIN,
        problem(
            initial=manufactured,
            exact=manufactured,
            drift=source,
            noise_coefficient=lambda s: ufl.diff(manufactured(s), s.W),
        ),
        8,
        None,
        {"degree": 2},
    ),
    "Milstein, gradient": (MILSTEIN, examples.NonlinearTerms1D(b=0.7), 8, None, {"degree": 2}),
    "Milstein, coloured": (
        MILSTEIN,
        problem(initial=wave, noise_coefficient=lambda s: ufl.cos(s.u + s.W)),
        (5, 4),
        COLOURED,
        {},
    ),
    "Stratonovich": (
        EULER,
        stratonovich(noise_coefficient=lambda s: ufl.sqrt(1 + s.u**2) + ufl.tanh(s.W)),
        8,
        COLOURED,
        {},
    ),
    "Stratonovich, Matérn": (
        MILSTEIN,
        stratonovich(drift=lambda s: -s.u, noise_coefficient=lambda s: 0.5 * s.u),
        8,
        "Matérn",
        {"implicit_drift": True},
    ),
    "transport": (
        EULER,
        stratonovich(
            diffusion=0.3,
            noise_coefficient=lambda s: ufl.cos(s.x[0]) * s.grad_u[0] / 2 - s.grad_u[1] / 3,
        ),
        (6, 4),
        None,
        {},
    ),
}


def figures(name, engine):
    """Return the numbers and the settings of a path, an ensemble and two studies."""
    method, equation, grid, noise, options = CASES[name]
    grid = grid if isinstance(grid, sldg.Grid) else sldg.Grid.uniform(grid)
    if noise == "Matérn":
        noise = few_modes(sldg.MaternNoise, grid, correlation_length=1, modes=9, variance=0.5)
    options = options if "times" in options else {"final_time": 0.2, "steps": 6} | options
    integrator = method(equation, noise or sldg.BrownianMotion(), grid, engine=engine, **options)
    x = points(grid.dimension, 3)
    quantities = {"q": lambda s: s.u**2 + s.grad_u[0] * s.W + ufl.sin(s.x[0]).dx(0) * s.u}
    results = [
        path := integrator.solve(2**63 + 5, 11),
        ensemble := sldg.run_ensemble(integrator, 3, seed=4, quantities=quantities),
    ]
    numbers = [path(x), ensemble.mean(x), ensemble.variance(x), ensemble.quantities["q"]]
    if name in ("heat", "manufactured"):
        measures = ["max_l2", "final_sup", "gradient_l2", "variation"]
        finer = method(equation, integrator.noise, grid, **options | {"steps": 12, "degree": 3})
        for reference in ("exact", "next"):
            study = sldg.convergence_study(
                [integrator, finer], 2, measures=measures, reference=reference
            )
            results.append(study)
            numbers += map(study.per_sample, measures)
    return np.concatenate([n.ravel() for n in numbers]).tolist(), [r.settings for r in results]


def rounded(value):
    if isinstance(value, dict):
        return {key: rounded(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(rounded, value))
    return pytest.approx(value, rel=1e-12, abs=1e-14) if isinstance(value, float) else value


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("version", "name"), [("0_1_0", name) for name in CASES] + [("0_2_0", name) for name in SECOND]
)
def test_numbers_and_settings_are_those_of_the_release(version, name, engine):
    stored = json.loads(Path(__file__).with_name(f"release_{version}.json").read_text())[name]
    numbers, settings = (figures if version == "0_1_0" else second_figures)(name, engine)
    np.testing.assert_allclose(numbers, stored[engine], rtol=1e-9, atol=1e-10)
    assert settings == rounded(stored["settings"])
