"""The two engines give the same path, whatever the dimension, degree, grid, terms and noise."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, few_modes, graded, points, problem
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import sldg

# The grids are tiny, and the engines must agree on unresolved modes and downwind drifts too.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sldg.ResolutionWarning", "ignore::sldg.ConvectionWarning"
)


def full_matrix(s, diagonal, cross):
    d = len(s.x)
    return ufl.as_matrix(
        [[diagonal * (1 + a) if a == b else cross for b in range(d)] for a in range(d)]
    )


DIFFUSIONS = {
    "constant": lambda s: 0.7,
    "constant matrix": lambda s: full_matrix(s, 1.0, 0.3),
    "A(x)": lambda s: full_matrix(s, 1.5 + ufl.sin(s.x[0]), 0.2 * ufl.cos(sum(s.x))),
    "A(x, t)": lambda s: 1.05 + ufl.sin(s.x[0] - 5 * s.t),
    "A(ω)": lambda s: ufl.exp(0.5 * s.xi[0] + 0.3 * s.W),
    "A(u)": lambda s: full_matrix(s, 1 + s.u**2, 0.2 * ufl.sin(s.u)),
}
TERMS = {
    "linear": (lambda s: 0.5 * sum(s.grad_u) - s.u, lambda s: 0.2 * s.grad_u[0] + s.u),
    "nonlinear": (
        lambda s: ufl.sin(s.grad_u[len(s.x) - 1]) - s.u**3 + ufl.exp(ufl.sin(sum(s.x) * (1 + s.t))),
        lambda s: ufl.cos(s.u + s.W) + s.xi[1] * ufl.sin(s.x[0] + s.W + s.t),
    ),
}
NOISES = {
    "Brownian": lambda grid: sldg.BrownianMotion(),
    "Q-Wiener": lambda grid: sldg.QWienerNoise(
        [0.5, 0.2, 0.1], lambda m, x: np.cos(m * x[0] + x[-1])
    ),
    "Matérn": lambda grid: few_modes(
        sldg.MaternNoise,
        grid,
        correlation_length=0.7,
        modes=12 * 4 ** (grid.dimension - 1),
        variance=0.3,
    ),
}


def check(
    cells, degree, is_graded, diffusion, terms, noise, implicit_drift=False, uneven=False, seed=0
):
    grid = graded(*cells) if is_graded else sldg.Grid.uniform(cells)
    equation = problem(
        random_parameters=2,
        initial=lambda s: ufl.sin(s.x[0] + 0.1 * s.xi[1]) * ufl.cos(s.x[len(cells) - 1] + 1),
        diffusion=DIFFUSIONS[diffusion],
        drift=TERMS[terms][0],
        noise_coefficient=TERMS[terms][1],
    )
    times = 0.1 * np.linspace(0, 1, 7) ** (1.5 if uneven else 1)
    options = {"degree": degree, "times": times, "implicit_drift": implicit_drift}
    assembled, batched = (
        euler(equation, grid, NOISES[noise](grid), engine=e, **options) for e in ENGINES
    )
    x = points(len(cells))
    # Three samples fill some of the SIMD lanes, which one path alone would not.
    expected, actual = (sldg.run_ensemble(i, 3, seed=seed) for i in (assembled, batched))
    assert (expected.engine, actual.engine) == ("assembled", "batched")
    np.testing.assert_allclose(actual.mean(x), expected.mean(x), rtol=0, atol=1e-9)
    np.testing.assert_allclose(actual.variance(x), expected.variance(x), rtol=0, atol=1e-9)
    assert all(engine.fallbacks == 0 for engine in batched._runner._batched.values())


@settings(max_examples=16, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(
    shape=st.sampled_from([(1, 0), (1, 3), (2, 1), (2, 2), (3, 0), (3, 1)]),
    cells=st.lists(st.integers(3, 9), min_size=3, max_size=3),
    is_graded=st.booleans(),
    diffusion=st.sampled_from(list(DIFFUSIONS)),
    terms=st.sampled_from(list(TERMS)),
    noise=st.sampled_from(list(NOISES)),
    implicit_drift=st.booleans(),
    uneven=st.booleans(),
    seed=st.integers(0, 2**64 - 1),
)
def test_random_schemes(shape, cells, **choices):
    dimension, degree = shape
    check([min(n, 5) if dimension == 3 else n for n in cells[:dimension]], degree, **choices)


@pytest.mark.parametrize("diffusion", DIFFUSIONS)
def test_every_kind_of_diffusion(diffusion):
    check((6, 5), 1, False, diffusion, "linear", "Brownian")


@pytest.mark.parametrize("cells", [(3, 7), (16, 9), (22, 32), (49, 30), (67, 4)])
@pytest.mark.parametrize("uneven", [False, True])
def test_every_radix_of_the_transform(cells, uneven):
    check(cells, 1, False, "constant matrix", "linear", "Matérn", uneven=uneven)


@pytest.mark.parametrize(
    ("cells", "degree"), [((3,), 4), ((4, 3), 4), ((3, 4, 5), 1), ((3, 3, 4), 2)]
)
@pytest.mark.parametrize("is_graded", [False, True])
def test_direct_solvers_at_high_degree_and_in_3d(cells, degree, is_graded):
    check(cells, degree, is_graded, "constant matrix", "linear", "Matérn")
