"""The implicit operator as blocks: both engines solve it, and its matrix gives the same step."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, points, problem
from scipy import linalg
from scipy.sparse import linalg as sparse_linalg

import sldg
from sldg._discretisation.implicit import Coupling
from sldg._discretisation.matrices import block_matrix, typical_coefficients
from sldg._expressions.expression import ZERO, number

RATES = np.array([[-1.0, 3.0], [-2.0, 0.5]])
OPERATORS = {  # the masses and the diffusions between two components
    "reactions alone": (np.eye(2), np.diag([1.0, 0.3])),
    "masses": (np.array([[2.0, 0.5], [0.0, 0.25]]), np.diag([1.0, 0.3])),
    "cross-diffusion": (np.eye(2), np.array([[1.0, -0.4], [0.2, 0.3]])),
}
STEP = 0.1


def one_step(name, grid, engine, degree, **terms):
    """Return an integrator whose step solves (S - k RATES) u - k ∇·(B ∇u) = u⁰."""
    pair = problem(
        components=("a", "b"),
        initial=lambda s: [ufl.sin(sum(s.x)), 2 * ufl.sin(sum(s.x))],
        diffusion=np.diag(OPERATORS[name][1]).tolist(),
        drift=lambda s: list(ufl.as_matrix(RATES) * s.u),
        **terms,
    )
    options = {"final_time": STEP, "steps": 1, "degree": degree, "engine": engine}
    integrator = euler(pair, grid, implicit_drift=True, **options)
    scheme, axes = integrator._runner.scheme, range(grid.dimension)

    def coupling(mass, A):
        rows = tuple(tuple(number(A) if a == b else ZERO for b in axes) for a in axes)
        return Coupling(number(mass), rows)

    rows = tuple(
        replace(part, couplings=dict(enumerate(map(coupling, masses, diffusions))))
        for part, masses, diffusions in zip(scheme.step.implicit, *OPERATORS[name], strict=True)
    )
    scheme = replace(scheme, step=replace(scheme.step, implicit=rows))
    integrator._runner = replace(integrator._runner, scheme=scheme)
    return integrator


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", OPERATORS)
def test_a_wave_takes_the_step_of_its_two_by_two_system(name, engine):
    (S, B), x = OPERATORS[name], points(1)
    amplitudes = linalg.solve(S + STEP * (B - RATES), [1, 2])
    found = one_step(name, graded(16), engine, 5).solve()(x)
    np.testing.assert_allclose(found, np.outer(amplitudes, np.sin(x)), atol=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", OPERATORS)
def test_one_direct_solve_gives_the_step_between_walls(name, engine):
    grid, walls = sldg.Grid(graded(4, 3).edges, False), [sldg.Dirichlet(0), sldg.Robin(2, 0)]
    integrator = one_step(name, grid, engine, 1, boundary_conditions=walls)
    scheme = integrator._runner.scheme
    (block,) = scheme.step.blocks
    values = [[typical_coefficients(scheme, p, e) for e in block.components] for p in block.parts]
    matrix = block_matrix(scheme.space, values, scheme.implicit_rule, STEP)
    u = sparse_linalg.spsolve(
        matrix, (scheme.typical_start * scheme.space.volumes[:, None]).ravel()
    )
    expected = scheme.space.evaluate(u.reshape(scheme.shape), points(2))
    np.testing.assert_allclose(integrator.solve()(points(2)), expected, atol=1e-9)
