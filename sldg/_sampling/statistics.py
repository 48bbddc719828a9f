"""Monte Carlo estimates with their standard errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from sldg._support import checks
from sldg._support.arrays import Floats


def _tail(confidence: float) -> float:
    """Return the probability beyond each end of an interval."""
    if checks.positive("confidence", confidence) >= 1:
        raise ValueError(f"confidence must be below 1, got {confidence}. For 95% pass 0.95.")
    return (1 - confidence) / 2


@dataclass(frozen=True, eq=False)
class Estimate:
    """Monte Carlo figures and their standard errors. With one sample, `stderr` is NaN."""

    value: Floats
    stderr: Floats

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Return the ends of the confidence interval that the central limit theorem gives."""
        half = special.ndtri(1 - _tail(confidence)) * self.stderr
        half = np.where(np.isinf(self.value), 0, half)
        return self.value - half, self.value + half

    def __str__(self) -> str:
        pairs = zip(np.ravel(self.value), np.ravel(self.stderr), strict=True)
        return ", ".join(f"{value:.6g} ± {stderr:.2g}" for value, stderr in pairs)


@dataclass(frozen=True, eq=False)
class _Exceedance(Estimate):
    counts: Floats

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Return Clopper and Pearson's interval, which also holds if no sample or all exceed."""
        tail, hits = _tail(confidence), np.rint(self.value * self.counts)
        misses = self.counts - hits
        low = special.betaincinv(np.maximum(hits, 1), misses + 1, tail)
        high = special.betaincinv(hits + 1, np.maximum(misses, 1), 1 - tail)
        return np.where(hits == 0, 0, low), np.where(misses == 0, 1, high)


def exceedance(columns: Sequence[Floats], level: float) -> Estimate:
    """Estimate P(z > `level`) from the samples in each column."""
    counts = np.array([column.size for column in columns])
    share = np.array([np.heaviside(column - level, 0).mean() for column in columns])
    return _Exceedance(share, np.sqrt(share * (1 - share) / counts), counts)


def _order_interval(columns: Sequence[Floats], share: float, tail: float) -> tuple[Floats, Floats]:
    """Return the order statistics that enclose a quantile, whatever the distribution."""
    ends = []
    for column in columns:
        below = special.bdtr(np.arange(column.size + 1), column.size, share)
        ranks = np.searchsorted(below, [tail, 1 - tail]) + np.array([0, 1])
        ends.append(np.r_[-np.inf, column, np.inf][ranks] + (np.nan if np.isnan(column[-1]) else 0))
    low, high = np.transpose(ends)
    return low, high


@dataclass(frozen=True, eq=False)
class _Quantile(Estimate):
    share: float
    columns: Sequence[Floats] = field(repr=False)

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Return the order statistics that enclose it. Too few samples give an infinite end."""
        return _order_interval(self.columns, self.share, _tail(confidence))


def quantile(columns: Sequence[Floats], share: float) -> Estimate:
    """Estimate a quantile from the samples in each column, some of which may be infinite."""
    columns = [np.sort(column) for column in columns]
    value = np.array([np.quantile(column, share, method="inverted_cdf") for column in columns])
    low, high = _order_interval(columns, share, special.ndtr(-2))
    with np.errstate(invalid="ignore"):
        return _Quantile(value, np.where(low == high, 0, (high - low) / 4), share, columns)


def standard_error(samples: Floats) -> Floats:
    """Return the standard error of the mean over the first axis."""
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    with np.errstate(over="ignore"):  # an unstable sample has had its own warning
        return samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def mean(samples: Floats) -> Estimate:
    """Estimate E[z] from samples along the first axis."""
    value = samples.mean(axis=0) if len(samples) else np.full(samples.shape[1:], np.nan)
    if np.isinf(value).all():  # as for a passage that has not always happened
        return Estimate(value, np.abs(value))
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
