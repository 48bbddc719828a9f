"""Interpolation at the Gauss-Lobatto nodes, and the errors measured there."""

import numpy as np
import pytest
import ufl
from helpers import euler, graded, points, problem
from test_reference import CASES, MODELS

import sldg
from sldg import examples

ENGINES = ["batched"]
LOBATTO = {
    1: ([0, 1], [1 / 2, 1 / 2]),
    2: ([0, 1 / 2, 1], [1 / 6, 2 / 3, 1 / 6]),
    3: ([0, (1 - 0.2**0.5) / 2, (1 + 0.2**0.5) / 2, 1], [1 / 12, 5 / 12, 5 / 12, 1 / 12]),
}


def nodes(grid, degree):
    """Return every cell's nodes, a hair inside it, and their weights."""
    reference, weights = map(np.array, LOBATTO[degree])
    reference = reference.clip(1e-12, 1 - 1e-12)
    xs = [(e[:-1, None] + np.diff(e)[:, None] * reference).ravel() for e in grid.edges]
    ws = [np.outer(np.diff(e), weights).ravel() for e in grid.edges]
    x = np.stack(np.meshgrid(*xs, indexing="ij"), axis=-1).reshape(-1, grid.dimension)
    return x, np.prod(np.meshgrid(*ws, indexing="ij"), axis=0).ravel()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CASES)
def test_single_path(name, engine):
    case, (equation, noise) = CASES[name], MODELS[name]
    options = {key: case[key] for key in ("degree", "quadrature_points", "final_time", "steps")}
    integrator = euler(equation, case["cells"], noise, engine=engine, nodal=True, **options)
    path = integrator.solve(increments=case["increments"])
    np.testing.assert_allclose(path(case["points"]), case["nodal_values"], rtol=0, atol=1e-10)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("cells", "degree"), [((6,), 3), ((4, 3, 3), 1)])
def test_without_diffusion_each_node_follows_its_own_equation(cells, degree, engine):
    """The start, the drift and the noise all jump at x = π, which is an edge."""

    def side(s):
        return ufl.conditional(s.x[0] < np.pi, 1, -2)

    equation = problem(
        initial=lambda s: side(s) * ufl.cos(sum(s.x)),
        diffusion=0,
        drift=lambda s: side(s) * ufl.sin(s.u) - 0.5 * s.u,
        noise_coefficient=lambda s: ufl.cos(s.u),
    )
    noise = sldg.QWienerNoise([1.0], lambda m, x: np.where(x[0] < np.pi, 1.0, 0.5))
    options = {"degree": degree, "final_time": 0.3, "steps": 3, "nodal": True, "engine": engine}
    integrator = sldg.IMEXMilsteinIntegrator(equation, noise, graded(*cells), **options)
    x = nodes(integrator.grid, degree)[0]
    sign, mode = np.where(x[:, 0] < np.pi, [[1], [1]], [[-2], [0.5]])
    u = sign * np.cos(x.sum(axis=1))
    for dW in integrator.increments() * mode:
        correction = -np.sin(u) * np.cos(u) * (dW**2 - 0.1 * mode**2) / 2
        u = u + 0.1 * (sign * np.sin(u) - 0.5 * u) + np.cos(u) * dW + correction
    np.testing.assert_allclose(integrator.solve()(x), u, rtol=0, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_milsteins_term_differentiates_the_interpolant_of_g(engine):
    """One step at degree 1 with g = sin(x) u_x, written out in the two end values of each cell."""
    equation = problem(
        initial=lambda s: ufl.cos(s.x[0]),
        diffusion=0,
        noise_coefficient=lambda s: ufl.sin(s.x[0]) * s.grad_u[0],
    )
    grid, k, dW = sldg.Grid.uniform(7), 0.1, 0.5
    integrator = sldg.IMEXMilsteinIntegrator(
        equation, sldg.BrownianMotion(), grid, final_time=k, steps=1, nodal=True, engine=engine
    )
    x = nodes(grid, 1)[0].reshape(-1, 2)
    u = np.cos(x)  # continuous, so its gradient has no part from jumps
    z = np.sin(x) * np.diff(u) / grid.h
    jump = np.roll(z[:, :1], -1) - z[:, 1:]
    y = (np.diff(z) + jump * [-2, 4]) / grid.h
    with pytest.warns(sldg.ParabolicityWarning):
        path = integrator.solve(increments=[[dW]])
    expected = u + z * dW + np.sin(x) * y * (dW**2 - k) / 2
    np.testing.assert_allclose(path(x.ravel()), expected.ravel(), rtol=0, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_implicit_terms_keep_their_gauss_points(engine):
    """The start lies in the space and the explicit term is linear, so no other thing differs."""
    equation = problem(
        initial=lambda s: abs(s.x[0] - np.pi),
        diffusion=lambda s: 2 + ufl.sin(3 * s.x[0] + s.u),
        drift=lambda s: ufl.cos(3 * s.u),
        noise_coefficient=lambda s: s.u + 0.3 * s.grad_u[0],
    )
    default, nodal = (
        euler(equation, implicit_drift=True, nodal=nodal, engine=engine).solve()(points(1))
        for nodal in (False, True)
    )
    np.testing.assert_allclose(nodal, default, rtol=0, atol=1e-9)


@pytest.mark.parametrize("reference", ["exact", "next"])
def test_measures_at_the_nodes(reference):
    equation = problem(
        initial=lambda s: ufl.sin(s.x[0] + s.x[1]),
        noise_coefficient=lambda s: s.u,
        exact=lambda s: ufl.sin(s.x[0] + s.x[1]) * ufl.exp(s.W - 2.5 * s.t),
    )
    coarse, fine = euler(equation, graded(3, 4)), euler(equation, graded(6, 8), degree=2, steps=8)
    study = sldg.convergence_study(
        [coarse, fine], 2, measures=["nodal_l2", "nodal_sup", "max_l2"], reference=reference
    )
    x, w = nodes(coarse.grid, 1) if reference == "exact" else nodes(fine.grid, 2)
    dB = fine.increments(sample=1)
    path = coarse.solve(increments=dB.reshape(4, 2).sum(axis=1))
    exact = np.sin(x.sum(axis=1)) * np.exp(dB.sum() - 0.5)
    e = path(x) - (exact if reference == "exact" else fine.solve(sample=1)(x))
    assert study.per_sample("nodal_l2")[1, 0] == pytest.approx(np.sqrt(w @ e**2), rel=1e-9)
    assert study.per_sample("nodal_sup")[1, 0] == pytest.approx(np.abs(e).max(), rel=1e-9)


def test_modes_that_only_the_nodes_miss_are_warned_of():
    equation = examples.AdvectionReaction1D()
    euler(equation, 10, equation.noise(5)).solve()
    with pytest.warns(sldg.ResolutionWarning, match="2 points per axis.*nodal=False"):
        euler(equation, 10, equation.noise(5), nodal=True).solve()


@pytest.mark.parametrize("nodal", [False, True])
def test_a_checkpoint_of_the_other_kind_is_refused(nodal, tmp_path):
    heat, file = examples.Heat1D(), tmp_path / "run.h5"
    sldg.run_ensemble(euler(heat, nodal=nodal), 2, checkpoint=file)
    before, now = ("True", "not set") if nodal else ("not set", "True")
    with pytest.raises(ValueError, match=f"nodal is {before} in the file and {now} now"):
        sldg.run_ensemble(euler(heat, nodal=not nodal), 4, checkpoint=file)
    assert sldg.run_ensemble(euler(heat, nodal=nodal), 4, checkpoint=file).samples == 4


def test_what_has_no_nodes_or_asks_for_two_starts_is_refused():
    heat = examples.Heat1D()
    with pytest.raises(ValueError, match="got degree=0"):
        euler(heat, degree=0, nodal=True)
    with pytest.raises(ValueError, match="got initial_projection='l2'"):
        euler(heat, initial_projection="l2", nodal=True)
    with pytest.raises(TypeError, match="nodal must be True or False"):
        euler(heat, nodal="yes")
    with pytest.raises(ValueError, match=r"'nodal_sup' needs a node.*degree 0"):
        sldg.convergence_study([euler(heat, degree=0)], 2, measures="nodal_sup")
