"""Monte Carlo estimates with their standard errors."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sldg._support import checks
from sldg._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """Monte Carlo figures and their standard errors. With one sample, `stderr` is NaN."""

    value: Floats
    stderr: Floats

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Return the ends of the confidence interval that the central limit theorem gives."""
        if checks.positive("confidence", confidence) >= 1:
            raise ValueError(f"confidence must be below 1, got {confidence}. For 95% pass 0.95.")
        half = special.ndtri((1 + confidence) / 2) * self.stderr
        return self.value - half, self.value + half

    def __str__(self) -> str:
        pairs = zip(np.ravel(self.value), np.ravel(self.stderr), strict=True)
        return ", ".join(f"{value:.6g} ± {stderr:.2g}" for value, stderr in pairs)


def standard_error(samples: Floats) -> Floats:
    """Return the standard error of the mean over the first axis."""
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    return samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def mean(samples: Floats) -> Estimate:
    """Estimate E[z] from samples along the first axis."""
    value = samples.mean(axis=0) if len(samples) else np.full(samples.shape[1:], np.nan)
    return Estimate(value, standard_error(samples))


def _norm_and_influence(samples: Floats, moment: float) -> tuple[Floats, Floats]:
    """Return E[z^p]^(1/p), and each sample's first-order share in its logarithm."""
    if not len(samples):
        return np.full(samples.shape[1:], np.nan), samples
    largest = samples.max(axis=0)  # scaling by it keeps the powers of a blow-up finite
    with np.errstate(invalid="ignore"):
        powers = (samples / np.where(largest == 0, 1, largest)) ** moment
        average = powers.mean(axis=0)
        return largest * average ** (1 / moment), powers / (
            moment * np.where(average == 0, 1, average)
        )


def moment_norm(samples: Floats, moment: float) -> Estimate:
    """Estimate E[z^p]^(1/p) for z ≥ 0, with the standard error of the delta method."""
    value, influence = _norm_and_influence(samples, moment)
    return Estimate(value, value * standard_error(influence))


def rates(samples: Floats, moment: float, sizes: Floats) -> Estimate:
    """Estimate the slopes of log E[z^p]^(1/p) against log `sizes` between neighbouring columns.

    The columns share their samples, and the standard errors allow for that correlation.
    """
    value, influence = _norm_and_influence(samples, moment)
    run = np.diff(np.log(sizes))
    run = np.where(np.abs(run) < 1e-9, np.nan, run)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Estimate(
            np.diff(np.log(value)) / run, standard_error(np.diff(influence)) / np.abs(run)
        )
