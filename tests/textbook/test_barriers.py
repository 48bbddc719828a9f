"""Diffusion past regions where A is zero or tiny, whichever way they face."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, points, problem, quadrature, run, trapezoid

import sldg


def closed(*cells):
    return sldg.Grid.uniform(cells, 1, periodic=False)


def pixels(values):
    return sldg.Data.piecewise([np.linspace(0, 1, n + 1) for n in values.shape], values)


def crossed(barrier, is_mirrored=False, count=32, cells=32, factor=lambda s: 1, **options):
    """Return the share of the mass that has passed the diagonal."""
    i, j = np.indices((count, count))
    j = count - 1 - j if is_mirrored else j
    A, start = pixels(np.where(i == j, barrier, 1.0)), pixels(1.0 * (i > j))
    medium = problem(
        initial=lambda s: start(s.x),
        diffusion=lambda s: A(s.x) * factor(s),
        boundary_conditions=sldg.NoFlux(),
        random_parameters=1,
    )
    path = trapezoid(medium, closed(cells, cells), final_time=2, steps=20, **options).solve()
    x, weights = quadrature(path.grid, 4)
    return abs(weights @ (path(x) * (1 - start(*x.T)))) / (weights @ start(*x.T))


@pytest.mark.parametrize("is_mirrored", [False, True])
@pytest.mark.parametrize(("barrier", "most"), [(0, 1e-10), (1e-9, 1e-5)])
def test_nothing_crosses_a_diagonal_barrier(barrier, most, is_mirrored):
    assert crossed(barrier, is_mirrored) < most


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 0},
        {"degree": 3},
        {"cells": 16},
        {"engine": "assembled"},
        {"factor": lambda s: ufl.exp(s.xi[0] * s.x[0])},
        {"factor": lambda s: 1 + s.t},
        {"factor": lambda s: 1 + s.u**2},
        {"factor": lambda s: ufl.max_value(s.u, 0)},
    ],
)
def test_nor_with_other_settings(options):
    assert crossed(0, **{"count": 8, "cells": 8} | options) < 1e-8


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_region_without_diffusion_is_a_wall(axis, side):
    """cos 2πx decays as exp(-4π² t) in the half of the box that conducts."""

    def half(s):
        return ufl.conditional(side * (s.x[axis] - 0.5) > 0, 1, 0)

    body = problem(
        initial=lambda s: half(s) * (1 + ufl.cos(2 * np.pi * s.x[axis])),
        diffusion=half,
        boundary_conditions=sldg.NoFlux(),
    )
    path = trapezoid(body, closed(*[3] * axis, 16), degree=2, final_time=0.02, steps=50).solve()
    x = points(axis + 1, 100) / (2 * np.pi)
    exact = 1 + np.cos(2 * np.pi * x[:, axis]) * np.exp(-0.08 * np.pi**2)
    np.testing.assert_allclose(path(x), exact * (side * (x[:, axis] - 0.5) > 0), atol=5e-4)


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("layers", [(1, 1e-4, 1, 1), (1e-4, 1, 1e-4, 1e3)])
def test_layers_in_series(layers, degree):
    """The steady temperature is linear in the resistance ∫ dx / A."""
    A = pixels(np.array(layers))
    wall = problem(
        initial=0.0,
        diffusion=lambda s: A(s.x[0]),
        boundary_conditions={"x-": sldg.Dirichlet(0), "x+": sldg.Dirichlet(1)},
    )
    path = euler(
        wall, closed(20 if degree else 400), degree=degree, final_time=1e9, steps=2
    ).solve()
    resistance, x = np.r_[0, np.cumsum(1 / np.array(layers))], np.linspace(0.1, 0.9, 7)
    exact = np.interp(x, np.linspace(0, 1, 5), resistance / resistance[-1])
    np.testing.assert_allclose(path(x), exact, atol=1e-7 if degree else 0.01)


def rough_medium(engine):
    generator = np.random.default_rng(1)
    first, second = (pixels(10.0 ** generator.choice([-4, 0], (7, 5))) for _ in range(2))
    pair = problem(
        components=("a", "b"),
        initial=lambda s: [ufl.sin(5 * s.x[0]) + s.x[1], 1],
        diffusion=lambda s: [first(s.x) * ufl.exp(s.xi[0]), second(s.x) * (1 + s.u[1] ** 2)],
        drift=lambda s: [0, 0.1 * s.grad_u[0, 1]],
        noise_flux=lambda s: [[0.01 * first(s.x) * s.u[0], 0], 0],
        boundary_conditions=sldg.Dirichlet(0.5),
        random_parameters=1,
    )
    grid = sldg.Grid.uniform((7, 5), 1, periodic=(True, False))
    return trapezoid(pair, grid, degree=2, engine=engine).solve()(points(2) / (2 * np.pi))


def test_the_engines_agree_on_a_rough_medium():
    np.testing.assert_allclose(*map(rough_medium, ENGINES), atol=1e-8)


def test_on_a_split_mesh():
    script = "from test_barriers import *; print(np.allclose(*map(rough_medium, ENGINES), 0, 1e-8))"
    assert run("-c", script, ranks=2).stdout.count("True") == 2


def test_random_barriers_are_reported():
    medium = problem(
        initial=1.0,
        diffusion=lambda s: ufl.conditional(s.Z[0] > 0, 1, 1e-9),
        random_fields=[sldg.WhiteNoise()],
    )
    with pytest.warns(sldg.ResolutionWarning, match="touch at a corner"):
        euler(medium, (8, 8), degree=0).solve()
