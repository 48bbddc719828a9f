"""Stationary noises that do not wrap round, and series that are summed by a transform."""

import numpy as np
import pytest
from helpers import ENGINES, euler, graded, problem, quadrature

import sldg

pytestmark = pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")


def sum_of_modes(noise, grid):
    """Check W, as the engines have it at the Gauss points, against its modes one by one."""
    walls = {} if all(grid.periodic) else {"boundary_conditions": sldg.NoFlux()}
    equation = problem(initial=0.0, diffusion=0.0, noise_coefficient=1.0, **walls)
    x = quadrature(grid, 2)[0]
    for engine in ENGINES:
        integrator = euler(equation, grid, noise, engine=engine, quadrature_points=2, steps=1)
        expected = sum(b * noise.mode(m, x.T) for m, b in enumerate(integrator.increments()[0]))
        np.testing.assert_allclose(integrator.solve()(x), expected, atol=1e-10)
    return integrator._runner.scheme.noises[0].waves is not None


@pytest.mark.parametrize("length", [0.05, 0.3, 3])
def test_the_covariance_between_walls_is_the_true_one(length):
    noise = sldg.MaternNoise(sldg.Grid.uniform(8, 1, False), correlation_length=length, modes=4001)
    z = np.sqrt(3) * (r := np.linspace(0, 1, 21)) / length
    np.testing.assert_allclose(noise.covariance(r), (1 + z) * np.exp(-z), atol=3e-4)


def test_a_channel_wraps_round_along_its_periodic_axis_alone():
    grid = sldg.Grid.uniform((8, 8), 1, periodic=(True, False))
    noise = sldg.GaussianNoise(grid, correlation_length=0.1, modes=900)
    near = np.exp(-0.5)
    np.testing.assert_allclose(
        noise.covariance([[0.9, 0], [0, 0.9], [0, 0.1]]), [near, 0, near], atol=1e-4
    )
    with pytest.raises(ValueError, match="same walls"):
        euler(problem(initial=0.0), sldg.Grid.uniform((8, 8), 1), noise)


@pytest.mark.parametrize(
    ("cells", "periodic", "length"),
    [((16,), False, 0.1), ((13,), False, 0.3), ((10, 9), (False, True), 0.4), ((6, 7), False, 2)],
)
def test_stationary_noises_are_summed_rightly(cells, periodic, length):
    grid = sldg.Grid.uniform(cells, periodic=periodic)
    assert sum_of_modes(sldg.MaternNoise(grid, correlation_length=length, modes=900), grid)


SERIES = {
    "sines": (lambda m, x: np.sin((m + 1) * x[0] / 2), True),
    "cosines": (lambda m, x: np.cos(m * x[0] / 2), True),
    "quarter waves": (lambda m, x: np.sin((m + 0.5) * x[0] / 2 + 0.3), True),
    "masked": (lambda m, x: np.sin(m * x[0]) * (np.abs(x[0] - 0.13) > 1e-3), False),
    "detuned": (lambda m, x: np.sin(m * x[0] * (1 + 1e-9)), False),
}


@pytest.mark.parametrize("name", SERIES)
def test_series_in_1d(name):
    function, is_series = SERIES[name]
    noise = sldg.QWienerNoise(1 / np.arange(1, 301), function)
    assert sum_of_modes(noise, sldg.Grid.uniform(20, periodic=False)) == is_series


@pytest.mark.parametrize(
    "grid", [sldg.Grid.uniform((6, 10)), graded(5, 4), sldg.Grid.uniform((3, 4, 5))]
)
def test_products_of_sines_and_cosines_on_a_shifted_box(grid):
    grid = sldg.Grid([edges - 1 for edges in grid.edges], periodic=False)
    numbers = np.indices([12 if grid.dimension == 2 else 5] * grid.dimension).reshape(
        grid.dimension, -1
    )

    def eigenfunction(m, x):
        phases = numbers[:, m, None] * (x + 1) / 2
        return np.sin(phases[0]) * np.cos(phases[1:]).prod(axis=0)

    assert sum_of_modes(sldg.QWienerNoise(np.ones(numbers.shape[1]), eigenfunction), grid)


@pytest.mark.parametrize(("cells", "power"), [(8, 0), (8, 0.5), ((8, 8), 1)])
def test_a_spectrum_with_an_infinite_variance_reports_no_share_of_it(cells, power):
    grid = sldg.Grid.uniform(cells)
    flat = sldg.FourierNoise(grid, lambda k: (1 + (k**2).sum(axis=0)) ** -power, modes=127)
    assert flat.captured_variance == 0 and "%" not in repr(flat) and "without bound" in repr(flat)
