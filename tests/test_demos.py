"""Every demo runs in serial and on two ranks, prints a right number and ends in a picture."""

import re

import numpy as np
import pytest
from helpers import ROOT, run

NUMBER = r"-?\d+\.?\d*(?:e[-+]\d+)?"


def last(text, pattern):
    """Return the numbers that stand for each # in the last match of `pattern`."""
    *_, match = re.finditer(pattern.replace("#", f"({NUMBER})"), text)
    return list(map(float, match.groups()))


def first_equation(text):
    # ∫ u(0) = π exp(-2) I_0(2). Logistic growth is slower than exponential.
    start, end = last(text, r"(?s)\n0 +# ±.*\n2 +# ±")
    return abs(start - np.pi * np.exp(-2) * np.i0(2)) < 1e-4 and 2 * start < end < np.exp(2) * start


def convergence(text):
    low, high = last(text, "confidence: # to #")
    return 0.4 < low < 0.5 < high < 0.6


def plume(text):
    # Before the outlet is reached, the mean total obeys m' = inflow - m / 5.
    total, stderr = last(text, r"\n *3 +# ± #")
    return abs(total - 0.5 * np.sqrt(np.pi) * (1 - np.exp(-0.6))) < 3.5 * stderr < 0.15


def patterns(text):
    return abs(last(text, "wave number: #")[0] - 1) < 0.1


def white_noise(text):
    energy, stderr, series = last(text, "Energy: # ± #, and the series has #")
    return series == 0.3489 and abs(energy - series) < 3.5 * stderr + 0.003 < 0.012


def nagumo(text):
    position, stderr = last(text, r"\n *20 +# ± #")
    return abs(position - 5 * np.sqrt(2 / 1.49)) < 3.5 * stderr < 0.5


def burgers(text):
    early, late, mass = last(text, r"(?s)0.25: #.*8: #.*mass: #")
    return abs(early - 1) < 3.5 * (2 / 8 / 500) ** 0.5 and late < 0.4 and mass < 1e-12


def aquifer(text):
    water, median = last(text, r"(?s)river: #.*arrival: # ±")
    gauge = np.trapezoid([0, 0.4, 2, 3, 1.5, 0.5, 0.2], [0, 0.1, 0.2, 0.4, 0.7, 1.2, 2])
    return abs(water - gauge) < 2e-4 and 0.4 < median < 0.8


def seepage(text):
    # A uniform medium of the geometric mean gives under 500 + 200 - 195. Variance raises that.
    value, stderr = last(text, r"\n# ± #")
    return 400 < value < 600 and stderr < 8 and "8 reached" in text


def spill(text):
    least, most, error = last(text, r"(?s)between # and #.*balance is # kg")
    return 0 <= least < most < 1e4 and error < 1e-7


def spinodal(text):
    early, late, mean, largest = last(text, r"(?s)= 20: wave number #.*number #, mean #, largest #")
    return abs(early - 0.5**0.5) < 0.06 and late < 0.5 and mean == 0 and abs(largest - 1) < 0.1


def turbulence(text):
    given, kept = last(text, "gives # of energy.\nIn these samples, # ±")
    return abs(kept / given - 1) < 0.4


def lake(text):
    total, stderr = last(text, r"\n *5 +# ± #")
    return abs(total - np.exp(-0.5)) < 3.5 * stderr < 0.2


def heat_sink(text):
    # A body at one temperature, with 60 W/(m² K) on its 105 cm², settles at 15.9 K.
    stored, lost, chip = last(text, r"(?s)J, # are stored and # have.*minutes: # K")
    return abs(stored + lost - 3000) < 0.02 and 15.9 < chip < 21


def phi4(text):
    return abs(last(text, "2 to 9: #")[0] - 1) < 3.5 * 8000**-0.5


def quasilinear(text):
    start, end = last(text, r"(?s)\n0 +# ±.*\n1 +# ±")
    return abs(start / (4 * np.pi * np.exp(-4) * np.i0(4)) ** 2 - 1) < 0.01 and end < start


def own_noise(text):
    # Each Fourier mode of each heater is an Ornstein-Uhlenbeck process.
    x, k = np.arange(64) * np.pi / 32, np.fft.fftfreq(64, 1 / 64)
    power, decay = np.abs(np.fft.fft(np.exp(8 * (np.cos(x) - 1))) / 64) ** 2, 1 + 0.05 * k**2
    exact = 2 * np.pi * (1 + 0.25 + 0.64) * power @ (-np.expm1(-4 * decay) / (2 * decay))
    energy, stderr = last(text, r"\n2 +# ± #")
    return abs(energy - exact) < 3.5 * stderr < 0.05


def milstein(text):
    euler, ours = last(text, r"(?s) 400 [^\n]*  # ± \S+\n.* 400 [^\n]*  # ±")
    return abs(euler - 0.5) < 0.1 and abs(ours - 1) < 0.1


def stratonovich(text):
    means = [last(text, name + ": # ± #") for name in ("Ito", "Stratonovich")]
    return all(
        abs(mean - np.exp(rate)) < 3.5 * stderr
        for (mean, stderr), rate in zip(means, (-0.2, 0.12), strict=True)
    )


def multilevel(text):
    value, _ = last(text, r"^# ± #")
    return abs(value - np.pi * np.exp(-0.875)) < 3 * 2e-3 and "0.002 reached" in text


@pytest.mark.parametrize("name", sorted(demo.stem for demo in (ROOT / "demos").glob("*.py")))
def test_demo(name, tmp_path):
    for ranks in (1, 2):
        done = run(ROOT / "demos" / f"{name}.py", ranks=ranks, cwd=tmp_path)
        assert globals()[name](done.stdout), done.stdout
        assert "Warning" not in done.stderr
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        (tmp_path / f"{name}.png").unlink()
