"""One Brownian path for each (seed, sample)."""

import numpy as np
import pytest
from helpers import euler, problem
from scipy import stats

import sldg
from sldg._geometry.timegrid import TimeGrid
from sldg._noise.brownian import BrownianStream, Draws


def increments(seed=0, sample=0, modes=1, **times):
    noise = sldg.QWienerNoise(np.ones(modes), lambda m, x: 1.0)
    return euler(problem(initial=0.0), noise=noise, **times).increments(seed, sample)


def documented_normals(seed, sample, stream, mode, count):
    """The mapping that docs/noise.md promises, from NumPy's bit generator."""
    key, counter = (
        np.array(words, dtype=np.uint64) for words in ([seed, sample], [0, mode, stream, 0])
    )
    words = np.random.Philox(key=key, counter=counter).random_raw(2 * count)
    first, second = (((words >> 12) + 0.5) / 2**52).reshape(-1, 2).T
    pairs = np.sqrt(-2 * np.log(first)) * np.exp(2j * np.pi * second)
    return np.column_stack([pairs.real, pairs.imag]).ravel()[:count]


@pytest.mark.parametrize(("seed", "sample"), [(0, 0), (2**64 - 1, 2**63 + 5)])
def test_seeds_keep_their_documented_meaning(seed, sample):
    walk, bridge = (documented_normals(seed, sample, stream, 2, 7) for stream in (1, 2))
    halves = np.column_stack([walk + bridge, walk - bridge]).ravel() / 2
    np.testing.assert_allclose(
        increments(seed, sample, 3, final_time=7, steps=14)[:, 2], halves, atol=1e-13
    )
    xi = Draws.of(seed, range(sample, sample + 1), 1).parameters(2)[0, 1, 0]
    assert xi == pytest.approx(documented_normals(seed, sample, 0, 1, 1)[0], abs=1e-13)


@pytest.mark.parametrize("power", [1, 2])
def test_halving_the_steps_refines_the_path_and_more_modes_leave_it_alone(power):
    times = np.linspace(0, 1.5, 41) ** power
    coarse, fine = increments(3, 4, 2, times=times[::4]), increments(3, 4, 5, times=times)
    np.testing.assert_allclose(fine.reshape(10, 4, 5).sum(axis=1)[:, :2], coarse, atol=1e-14)


def test_the_path_does_not_depend_on_how_it_is_streamed():
    times = TimeGrid(1.0, 96)
    whole = BrownianStream(Draws.of(1, range(5, 6), 1), [2], times).take(96)[1:, 0, :, 0]
    stream = BrownianStream(Draws.of(1, range(3, 12), 2), [2], times)
    pieces = np.concatenate([stream.take(n)[1:].copy() for n in (1, 30, 1, 33, 31)])
    np.testing.assert_allclose(pieces[:, 1, :, 0], whole, atol=1e-14)
    stream = BrownianStream(Draws.of(1, range(5, 6), 1), [2], times)
    stream.skip(70)
    np.testing.assert_array_equal(stream.take(26)[1:, 0, :, 0], whole[70:])


def test_increments_are_independent_normals_of_the_right_variance():
    times = np.linspace(0, 1, 13) ** 2
    B = BrownianStream(Draws.of(7, range(20_000), 2), [2], TimeGrid.through(times)).take(12)
    z = np.diff(B, axis=0) / np.sqrt(np.diff(times))[:, None, None, None]
    z = z.transpose(0, 2, 1, 3).reshape(24, -1)
    assert np.abs(z @ z.T / 20_000 - np.eye(24)).max() < 4.5 * np.sqrt(2 / 20_000)
    assert (
        stats.kstest(z.ravel(), "norm").pvalue
        > 1e-3
        > stats.kstest(1.02 * z.ravel(), "norm").pvalue
    )


def test_solve_follows_its_increments():
    integrator = euler(sldg.examples.Heat1D())
    given = integrator.solve(increments=integrator.increments(5, 6))([1.0])
    assert integrator.solve(5, 6)([1.0]) == pytest.approx(given, abs=1e-14)
    assert abs(integrator.solve(6, 5)([1.0]) - given) > 1e-3
