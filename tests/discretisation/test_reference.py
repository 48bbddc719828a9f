"""Both engines against paths from an independent NumPy implementation of the scheme."""

import json
from pathlib import Path

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem

import sldg
from sldg import examples

CASES = json.loads(Path(__file__).with_name("single_paths.json").read_text())
QUASILINEAR = problem(
    initial=lambda s: ufl.sin(s.x[0]) * ufl.cos(s.x[1]),
    diffusion=lambda s: ufl.as_matrix([[1 + 0.5 * ufl.sin(s.u) ** 2, 0.25], [0.25, 1 + s.t]]),
    drift=lambda s: s.grad_u[1] + ufl.sin(s.u),
    noise_coefficient=lambda s: 0.3 * s.grad_u[0] + 0.5 * s.u,
)
MODELS = {
    "heat-1d": (examples.Heat1D(), sldg.BrownianMotion()),
    "coloured-1d": (examples.AdvectionReaction1D(), examples.AdvectionReaction1D().noise(3)),
    "quasilinear-2d": (QUASILINEAR, sldg.BrownianMotion()),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CASES)
def test_single_path(name, engine):
    case, (equation, noise) = CASES[name], MODELS[name]
    options = {key: case[key] for key in ("degree", "quadrature_points", "final_time", "steps")}
    path = euler(equation, case["cells"], noise, engine=engine, **options).solve(
        increments=case["increments"]
    )
    assert path.engine == engine
    np.testing.assert_allclose(path(case["points"]), case["values"], rtol=0, atol=1e-10)
