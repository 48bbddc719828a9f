"""Plane waves at the points of a mesh, against the sum of their modes."""

import numpy as np
import pytest
from helpers import few_modes

import sldg
from sldg._geometry.contract import Points
from sldg._kernels import gridding


@pytest.mark.parametrize("window", gridding._WINDOWS)
@pytest.mark.parametrize("sides", [(1, 1), (300, 0.5), (1, 2, 0.7)])
def test_the_transform_gives_each_wave(sides, window, monkeypatch):
    monkeypatch.setattr(gridding, "_window_for", lambda *_: window)
    grid, rng = sldg.Grid.uniform([3] * len(sides), sides, False), np.random.default_rng(0)
    modes = few_modes(sldg.FourierNoise, grid, spectral_density=lambda k: 1.0, modes=400)._modes_on(
        grid, 1
    )
    x = np.vstack([np.zeros(len(sides)), sides, rng.random((300, len(sides))) * sides])
    points = Points(list(x.T - 7))
    synthesise, table = gridding.synthesis_at(modes, points), modes.table(points)
    for m in (0, 1, 77, modes.count - 2, modes.count - 1):
        found = synthesise(np.eye(modes.count)[m])
        np.testing.assert_allclose(found, table[:, m], atol=1e-8 * np.abs(table).max(), rtol=0)
