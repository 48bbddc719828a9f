"""The LDG operator on triangles and tetrahedra: its orders, its null space and its spectrum."""

import numpy as np
import pytest
from helpers import graded
from meshes import cut_box, shaken_box
from scipy.sparse import linalg

import sldg
from sldg._discretisation import fluxes
from sldg._discretisation.lifting import lifted_gradient
from sldg._discretisation.matrices import Coefficients, block_matrix
from sldg._discretisation.operators import gradient_matrix
from sldg._expressions.evaluation import evaluate
from sldg._expressions.expression import ONE, ZERO
from sldg._geometry.rules import gauss_rule
from sldg._geometry.simplex_space import SimplexSpace
from sldg._geometry.spaces import space_on


def laplacian(space, is_held, mass=0.0):
    """Return the matrix of `mass` u - Δu, with u = 0 or no flux on all walls."""
    d, rule = space.dimension, gauss_rule(space.degree, space.degree + 2)
    A, held = [[ONE if a == b else ZERO for b in range(d)] for a in range(d)], space.walls * is_held
    penalties = {
        wall: evaluate(fluxes.wall_penalty(0, A, wall, ZERO), space.sites(rule, wall).static)
        for wall in held
    }
    block = Coefficients(np.eye(d)[..., None, None], penalties, held, mass=np.full((1, 1), mass))
    return block_matrix(space, [[block]], rule, 1.0).tocsc()


def error(space, is_held):
    """Solve u - Δu = f for a product of sines or cosines."""
    sites = space.sites(gauss_rule(space.degree, space.degree + 3))
    exact = np.prod((np.sin if is_held else np.cos)(np.pi * np.array(sites.points.coordinates)), 0)
    f = (1 + space.dimension * np.pi**2) * sites.from_points(exact) * space.volumes[:, None]
    u = linalg.spsolve(laplacian(space, is_held, 1.0), f.ravel()).reshape(space.shape)
    return np.sqrt(space.volumes @ (sites.at_points(u) - exact) ** 2 @ sites.weights)


@pytest.mark.parametrize("is_held", [False, True])
@pytest.mark.parametrize(("d", "cells", "degree"), [(2, 6, 1), (2, 5, 2), (2, 3, 6), (3, 3, 1)])
def test_the_order_is_the_degree_plus_one(d, cells, degree, is_held):
    coarse = SimplexSpace(shaken_box(d, cells), degree)
    errors = [error(space, is_held) for space in (coarse, coarse.halved())]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.3)
    assert errors[1] < (0.75 / cells) ** (degree + 1)


@pytest.mark.parametrize(("d", "degree"), [(2, 1), (2, 4), (3, 1), (3, 2)])
def test_only_constants_have_no_energy_and_only_between_closed_walls(d, degree):
    space = SimplexSpace(shaken_box(d, 4 if degree == 1 else 3), degree)
    root = np.sqrt(np.repeat(space.volumes, space.shape[1]))
    for is_held, lowest in ((False, [0, np.pi**2]), (True, [d * np.pi**2])):
        K = laplacian(space, is_held).toarray() / root / root[:, None]
        np.testing.assert_allclose(K, K.T, atol=1e-8)
        assert np.linalg.eigvalsh(K)[: len(lowest)] == pytest.approx(lowest, rel=0.1, abs=1e-8)


def test_the_slowest_decay_of_the_l_shape_is_approached_at_order_four_thirds():
    mask = np.kron([[1, 1], [1, 0]], np.ones((4, 4)))
    coarse, gaps = SimplexSpace(cut_box([8, 8], 2.0, mask), 2), []
    for space in (coarse, coarse.halved()):
        mass = laplacian(space, True, 1.0) - (K := laplacian(space, True))
        gaps.append(abs(linalg.eigsh(K, 1, mass, sigma=0)[0][0] - 9.6397238))
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(4 / 3, abs=0.15) and gaps[1] < 0.02


@pytest.mark.parametrize("degree", [0, 2])
def test_on_a_grid_the_lifted_gradient_is_that_of_the_form(degree):
    space = space_on(sldg.Grid(graded(4, 3, 3).edges, (False, True, False)), degree)
    for a in range(3):
        found, expected = (
            f(space, a, space.walls[1:3]) for f in (lifted_gradient, gradient_matrix)
        )
        np.testing.assert_allclose(found.toarray(), expected.toarray(), atol=1e-12)
