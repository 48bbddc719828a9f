"""The manual's recipe for the random numbers gives those that sldg uses."""

import re

import numpy as np
import pytest
from helpers import ROOT, euler

import sldg


@pytest.mark.parametrize(
    ("seed", "sample"), [(1, 2), (2**63 + 1, 2), (7, 2**63 + 5), (2**64 - 1, 2**64 - 2)]
)
def test_the_recipe_gives_the_increments(seed, sample):
    manual, scope = (ROOT / "docs" / "noise.md").read_text(), {"np": np}
    exec(re.search(r"def normals\(.*?\n\n", manual, re.DOTALL)[0], scope)
    noise = sldg.QWienerNoise([1, 1, 1], lambda m, x: np.cos(m * x[0]))
    integrator = euler(sldg.examples.Heat1D(), noise=noise, final_time=7, steps=7)
    expected = [scope["normals"](seed, sample, 1, mode, 4)[:7] for mode in range(3)]
    np.testing.assert_allclose(integrator.increments(seed, sample).T, expected, atol=1e-13)
