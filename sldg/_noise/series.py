"""Recognising a noise whose modes are sines and cosines of the box, to sum it by a transform."""

import itertools
from dataclasses import replace

import numpy as np

from sldg._geometry.grid import Grid, is_uniform
from sldg._noise.modes import Modes, PlaneWaves
from sldg._support.arrays import Floats

_FEWEST_MODES = 64  # below it, a table is as fast
_BOXES = 4  # the longest period: that of sin((m + ½) π x / L)
_TOLERANCE = 1e-10
# Every mode must fit at a few points, and a few modes at many, where a mask would show.
_FEW_POINTS, _FEW_MODES, _MANY_POINTS = 128, 8, 1 << 16
_NUDGE = 2.0**-15  # of the box, to find a frequency


def scattered_points(grid: Grid, count: int) -> Floats:
    """Return irregular points that fill the box evenly: shape (d, count)."""
    fractions = np.arange(1, count + 1) * np.sqrt([[2], [3], [5]])[: grid.dimension] % 1
    return np.array([e[0] + f * (e[-1] - e[0]) for e, f in zip(grid.edges, fractions, strict=True)])


def with_waves(noise: Modes, grid: Grid) -> Modes:
    """Return `noise` with its `waves`, if each mode has one wave number an axis and that pays."""
    if not noise.needs_table or noise.count < _FEWEST_MODES:
        return noise
    period, d = _BOXES * np.array(grid.length), grid.dimension
    few, many = scattered_points(grid, _FEW_POINTS), scattered_points(grid, _MANY_POINTS)
    nudges = _NUDGE * np.diag(grid.length)
    signs = np.array([(*s, 1) for s in itertools.product((1, -1), repeat=d - 1)])
    closely = set(np.linspace(0, noise.count - 1, _FEW_MODES).astype(int).tolist())
    terms = []
    for m in range(noise.count):
        x = many if m in closely else few
        values = noise.values(m, x)
        if (size := np.abs(values).max()) < 1e-290:
            continue
        numbers = np.unique(signs * _wave_numbers(noise, m, few[:, :16], nudges, size), axis=0)
        phases = 2 * np.pi * (numbers / period) @ x
        basis = np.concatenate([np.cos(phases), -np.sin(phases)]).T
        fit = np.linalg.lstsq(basis, values / size, rcond=1e-8)[0]
        if not np.abs(basis @ fit - values / size).max() < _TOLERANCE:
            return noise
        weights = size * (fit[: len(numbers)] + 1j * fit[len(numbers) :])
        terms += [(n, m, w) for n, w in zip(numbers, weights, strict=True)]
    if not terms:
        return noise
    numbers, modes, weights = map(np.array, zip(*terms, strict=True))
    shorter = np.gcd(np.gcd.reduce(numbers), _BOXES)
    numbers //= shorter
    highest = np.abs(numbers).max(axis=0)
    is_dense = np.prod(highest + 1.0) <= 16 * noise.count
    is_quick = is_uniform(grid.edges[-1]) or 8 * highest[-1] <= noise.count
    waves = PlaneWaves(period / shorter, numbers, modes, weights)
    return replace(noise, waves=waves) if is_dense and is_quick else noise


def _wave_numbers(noise: Modes, m: int, x: Floats, nudges: Floats, size: float) -> Floats:
    """Return the wave numbers of mode m, if it is a wave: f(x + δ) + f(x - δ) = 2 cos(k·δ) f(x)."""
    middle = x + nudges.sum(axis=1)[:, None] * np.sign(x.mean(axis=1, keepdims=True) - x)
    shifts = np.concatenate([0 * nudges[:1], nudges, -nudges])
    points = (middle[:, None, :] + shifts.T[:, :, None]).reshape(len(x), -1)
    centre, *beside = noise.values(m, points).reshape(len(shifts), -1) / size
    curvature = np.reshape(beside, (2, len(x), -1)).sum(axis=0) - 2 * centre
    half_sine = np.sqrt(np.clip(-(curvature @ centre) / (4 * centre @ centre + 1e-300), 0, 1))
    return np.rint(np.arcsin(half_sine) * _BOXES / (np.pi * _NUDGE)).astype(np.int64)
