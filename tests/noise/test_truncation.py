"""Stationary noises: the warning of too few modes, and a correlation length for each axis."""

import re

import numpy as np
import pytest
from helpers import ENGINES, euler, few_modes, points, problem, quadrature

import sldg
from sldg._noise import waves

BOX = sldg.Grid.uniform((8, 8), 10)
CHANNEL = sldg.Grid.uniform((8, 8), (2000, 400), periodic=(True, False))
NOISES = {
    "Matérn": lambda n: sldg.MaternNoise(BOX, correlation_length=0.1, modes=n),
    "Gaussian": lambda n: sldg.GaussianNoise(BOX, correlation_length=0.1, modes=n, variance=5),
    "layers": lambda n: sldg.MaternNoise(CHANNEL, correlation_length=(50, 10), modes=n),
    "Fourier": lambda n: sldg.FourierNoise(BOX, lambda k: (99 + (k**2).sum(axis=0)) ** -2, modes=n),
    "band": lambda n: sldg.FourierNoise(BOX, lambda k: abs(np.hypot(*k) - 9) < 1, modes=n),
}


@pytest.mark.parametrize("name", NOISES)
def test_too_few_modes_warn_and_the_number_named_is_the_least_that_does(name):
    with pytest.warns(sldg.ResolutionWarning, match="carry only .* of its variance") as caught:
        NOISES[name](100)
    assert [warning.filename for warning in caught] == [__file__]
    needed = int(re.search(r"modes=(\d+)", str(caught[0].message))[1])
    enough = NOISES[name](needed)
    assert enough.modes == needed and 0.8 <= enough.captured_variance < 0.85
    with pytest.warns(sldg.ResolutionWarning):
        NOISES[name](needed - 48)  # no shell of equally long waves here has that many modes


def test_more_modes_than_can_be_counted(monkeypatch):
    monkeypatch.setattr(waves, "MOST_TERMS", 1 << 16)
    with pytest.warns(sldg.ResolutionWarning, match="takes more than .* use WhiteNoise"):
        sldg.MaternNoise(BOX, correlation_length=1e-3, modes=9)


@pytest.mark.parametrize(
    "density",
    [
        lambda k: 1.0,
        lambda k: 0.0,
        lambda k: abs(k[0]) < 4.5,
        lambda k: 1 / np.exp(k[0] ** 2),
        lambda k: np.array([5, 4, 3, 2, 1])[np.rint(abs(k[0])).astype(int)],
    ],
    ids=["flat", "zero", "cut off", "overflowing", "a table"],
)
def test_no_warning_where_nothing_is_known_to_be_missing(density):
    assert sldg.FourierNoise(sldg.Grid.uniform(8), density, modes=9).modes == 9


@pytest.mark.parametrize(
    ("kind", "correlation"),
    [
        (sldg.GaussianNoise, lambda r: np.exp(-(r**2) / 2)),
        (sldg.MaternNoise, lambda r: (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r)),
    ],
)
def test_the_covariance_with_a_length_for_each_axis(kind, correlation):
    noise = kind(CHANNEL, correlation_length=(100, 25), modes=20_000, variance=2)
    lags = np.r_[[[100, 0], [0, 25], [25, 0], [0, 400]], points(2) * [40, 10]]
    missing = 2 * (1 - noise.captured_variance)
    assert missing < 5e-3
    expected = 2 * correlation(np.linalg.norm(lags / [100, 25], axis=1))
    np.testing.assert_allclose(noise.covariance(lags), expected, atol=missing + 2e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_length_for_each_axis_is_one_length_on_a_stretched_box(engine):
    def field(sides, length):
        grid = sldg.Grid.uniform((9, 8), sides, periodic=(True, False))
        noise = sldg.MaternNoise(grid, correlation_length=length, modes=30)
        equation = problem(
            random_fields=[noise],
            initial=lambda s: s.Z[0],
            diffusion=0,
            noise_coefficient=1.0,
            boundary_conditions=sldg.NoFlux(),
        )
        return euler(equation, grid, noise, engine=engine).solve(3)(quadrature(grid, 2)[0])

    np.testing.assert_allclose(field((800, 150), (200, 50)), field((4, 3), 1), atol=1e-12)


def test_equal_lengths_are_one_length():
    one, both = (
        few_modes(sldg.MaternNoise, CHANNEL, correlation_length=length, modes=40)
        for length in (30, np.array([30, 30]))
    )
    for m in range(one.modes):
        np.testing.assert_array_equal(one.mode(m, points(2).T), both.mode(m, points(2).T))


@pytest.mark.parametrize(
    ("length", "message"),
    [((1, 2, 3), "one for each axis"), ((1, 0), "out of range"), ([[1, 2]], "must be a number")],
)
def test_mistaken_lengths(length, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sldg.GaussianNoise(BOX, correlation_length=length, modes=9)
