"""Stationary noises on a box, given by a spectral density or a covariance."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import numpy.typing as npt
from scipy import special

from sldg._geometry.grid import Grid
from sldg._geometry.spaces import Domain, bounding_grid
from sldg._noise.modes import Modes, PlaneWaves
from sldg._noise.noise import NoiseModel
from sldg._noise.truncation import warn_of_truncation
from sldg._noise.waves import MOST_TERMS, modes_for, shortest_waves
from sldg._support import checks
from sldg._support.arrays import Floats, Ints

type Lengths = float | Sequence[float]

_WRAPPED = 1e-4  # the most correlation that may wrap round from one wall to the other


class FourierNoise(NoiseModel):
    """A stationary noise with the covariance E[W_t(x) W_t(y)] = t Σ_k S(k) cos(k·(x - y)) / |D|.

    The sum runs over the wave vectors k of the box of `grid`, and the noise serves every grid on a
    box of that size. `spectral_density(k)` is NumPy: `k` has shape (d, waves), and S(k) = S(-k) is
    the eigenvalue of the covariance operator there. Along an axis with walls the box counts as
    twice as long, so that the noise does not wrap round. The box of a `Mesh` is its bounding box.

    The modes are the constant and then a cosine and a sine for each pair ±k, by increasing |k|.
    `modes` is rounded up so that all wave vectors of equal length are in or out together. If they
    carry less than 80% of a finite variance, a `ResolutionWarning` says how many are needed.
    """

    def __init__(
        self, grid: Domain, spectral_density: Callable[[Floats], npt.ArrayLike], *, modes: int
    ) -> None:
        self._set_box(grid)
        if not callable(spectral_density):
            raise TypeError(
                f"spectral_density must be callable, got {spectral_density!r:.200}. "
                "Pass for example lambda k: (1 + (k**2).sum(axis=0)) ** -2."
            )
        self._density = spectral_density
        self._waves = shortest_waves(self._sides(), checks.integer("modes", modes, 1))
        self.modes = 2 * len(self._waves) - 1
        self._amplitudes = np.sqrt(self._variances(self._waves))
        warn_of_truncation(
            type(self).__name__, self.modes, self.variance, self._total_variance, self._modes_for
        )

    def _set_box(self, grid: Domain) -> None:
        grid = checks.instance("grid", bounding_grid(grid), Grid, "Grid.uniform(cells)")
        self._box, self._periodic = grid.length, grid.periodic
        self._length = np.array(self._box)
        if not all(grid.periodic):
            self._length *= 1 + np.where(grid.periodic, 0, self._padding())

    @property
    def variance(self) -> float:
        """The variance of W_1(x) with the modes kept, the same at every x."""
        return float((self._amplitudes**2).sum())

    @functools.cached_property
    def captured_variance(self) -> float:
        """The share of the variance of the untruncated noise that the modes kept carry.

        It is 0 if that variance is infinite, as with a flat spectrum.
        """
        total = self._total_variance(self.modes)
        return min(self.variance / total, 1.0) if total else 1.0

    def covariance(self, lags: npt.ArrayLike) -> Floats:
        """Return E[W_1(x + lag) W_1(x)] with the modes kept, for `lags` of shape (n, d)."""
        r = checks.finite_array("lags", lags)
        r = r.reshape(-1, 1) if self._length.size == 1 and r.ndim < 2 else r
        if r.ndim != 2 or r.shape[1] != self._length.size:
            raise ValueError(
                f"lags must have shape (n, {self._length.size}), got {r.shape}. Give one a row."
            )
        return np.cos(r @ self._vectors(self._waves).T) @ self._amplitudes**2

    def mode(self, m: int, x: Floats) -> Floats:
        """Return √γ_m e_m(x)."""
        j = (m + 1) // 2
        wave = np.cos if m % 2 or m == 0 else np.sin
        return self._amplitudes[j] * wave(self._vectors(self._waves[j]) @ x)

    def __repr__(self) -> str:
        share = f"which carry {self.captured_variance:.2%} of the variance"
        if self.variance and not self.captured_variance:
            share = f"with the variance {self.variance:.4g}, which grows without bound with them"
        return f"<{type(self).__name__} of {self.modes} modes, {share}>"

    def _vectors(self, waves: Ints) -> Floats:
        return 2 * np.pi * waves / self._length

    def _variances(self, waves: Ints) -> Floats:
        """Return what each pair ±k, and k = 0, adds to the variance."""
        k = self._vectors(waves).T
        here, opposite = (
            checks.finite_array("spectral_density(k)", self._density(side * k)) for side in (1, -1)
        )
        if here.shape not in ((), (len(waves),), (1, len(waves))):
            raise ValueError(
                f"spectral_density(k) has the wrong shape, got {here.shape} for k of shape "
                f"{k.shape}. Return one value for each column of k."
            )
        if here.min() < 0 or not np.allclose(here, opposite, rtol=1e-10, atol=0):
            raise ValueError(
                f"spectral_density must be even and not negative, got values from {here.min():.3g} "
                f"and S(k) - S(-k) up to {np.abs(here - opposite).max():.3g}. Correct the formula."
            )
        return np.where(waves.any(axis=1), 2, 1) * here.ravel() / self._length.prod()

    def _sides(self) -> Floats:
        """Return the sides of the waves' period, in the units in which they are ordered."""
        return self._length

    def _modes_for(self, variance: float) -> int | None:
        return modes_for(variance, self._sides(), self._variances)

    def _total_variance(self, modes: int) -> float:
        """Sum the density over far more wave vectors than `modes`, if that sum settles."""
        terms = max(min(4096 * modes, MOST_TERMS // 4), 4 * modes)
        variances = self._variances(shortest_waves(self._length, terms))
        quarter, total = len(variances) // 4, float(variances.sum())
        earlier, later = variances[quarter : 2 * quarter].sum(), variances[2 * quarter :].sum()
        return math.inf if later > max(0.99 * earlier, 1e-6 * total) else total

    def _padding(self) -> float | Floats:
        """Return the share of a side by which the waves' period exceeds it between walls."""
        return 1.0

    def _modes_on(self, grid: Grid, degree: int) -> Modes:
        name = type(self).__name__
        if grid.dimension != len(self._box) or not np.allclose(grid.length, self._box, 1e-12, 0):
            raise ValueError(
                f"{name} was made for a box of sides {list(self._box)}, got "
                f"one of {list(grid.length)}. Make the noise from a grid on the same box."
            )
        if grid.periodic != self._periodic:
            raise ValueError(
                f"{name} was made for a box with periodic={self._periodic}, got one with "
                f"periodic={grid.periodic}. Make the noise from a grid with the same walls."
            )
        modes = super()._modes_on(grid, degree)
        if type(self).mode is not FourierNoise.mode:  # a subclass has changed the waves
            return modes
        m = np.arange(modes.count)
        j, is_sine = (m + 1) // 2, (m > 0) & (m % 2 == 0)
        weights = self._amplitudes[j] * np.where(is_sine, -1j, 1)
        waves = PlaneWaves(self._length, self._waves[j], m, weights)
        return replace(modes, uniform_variance=self.variance, waves=waves)


class _IsotropicNoise(FourierNoise):
    """A correlation function of distance, summed over the periodic images of the box."""

    def __init__(
        self, grid: Domain, variance: float, correlation_length: Lengths, modes: int
    ) -> None:
        self._full_variance = checks.positive("variance", variance)
        grid = checks.instance("grid", bounding_grid(grid), Grid, "Grid.uniform(cells)")
        self._ell = ell = _correlation_lengths(correlation_length, grid.dimension)
        self._set_box(grid)
        images = self._sum_over_images(self._length / ell)
        volume = ell**grid.dimension if isinstance(ell, float) else ell.prod()
        self._scale = self._full_variance / images * volume
        super().__init__(grid, self._spectral_density, modes=modes)

    def _spectral_density(self, k: Floats) -> Floats:
        ell = self._ell
        squares = ell**2 * (k**2).sum(axis=0) if isinstance(ell, float) else ell**2 @ k**2
        return self._scale * self._transform(squares, len(k))

    def _sides(self) -> Floats:
        # In correlation lengths, the strongest waves come first. This fixes what a seed means.
        return self._length if isinstance(self._ell, float) else self._length / self._ell

    def _correlation(self, r: Floats) -> Floats:
        """Return the correlation at a distance of `r` > 0 correlation lengths."""
        raise NotImplementedError

    def _transform(self, k_squared: Floats, d: int) -> Floats:
        """Return the Fourier transform of `_correlation` in d dimensions."""
        raise NotImplementedError

    def _total_variance(self, modes: int) -> float:
        return self._full_variance

    def _reach(self, correlation: float) -> float:
        """Return a distance, in correlation lengths, beyond which the correlation is below this."""
        reach = 1.0
        while self._correlation(np.array(reach)) > correlation:
            reach *= 1.2
        return reach

    def _padding(self) -> Floats:
        # Whole quarters keep the transforms short. This fixes what a seed means.
        return np.ceil(4 * self._reach(_WRAPPED) * self._ell / np.array(self._box)) / 4

    def _sum_over_images(self, sides: Floats) -> float:
        counts = (self._reach(1e-15) / sides).astype(int) + 1
        if counts.astype(float).prod() > MOST_TERMS:
            raise ValueError(
                f"correlation_length is far beyond the box, got {1 / sides.min():.3g} times its "
                "side. Such a noise is all but uniform along that side: shorten it, or use "
                "BrownianMotion."
            )
        images = np.indices(counts).reshape(sides.size, -1).T[1:]
        copies = 2.0 ** np.count_nonzero(images, axis=1)
        return 1 + float(copies @ self._correlation(np.linalg.norm(images * sides, axis=1)))


class MaternNoise(_IsotropicNoise):
    """A noise with the Matérn correlation 2^(1-ν) z^ν K_ν(z) / Γ(ν), where z = √(2ν) r / ℓ.

    ν is the `smoothness` and ℓ the `correlation_length`. The correlation is made periodic along
    the periodic axes of `grid`, and scaled so that W_1(x), with all its modes, has the given
    `variance`. Between walls it does not wrap round.

    With a tuple of one ℓ for each axis, r / ℓ is the length of the vector of the r_a / ℓ_a. If the
    `modes` carry less than 80% of the variance, a `ResolutionWarning` says how many are needed.
    """

    def __init__(
        self,
        grid: Domain,
        *,
        correlation_length: Lengths,
        modes: int,
        variance: float = 1.0,
        smoothness: float = 1.5,
    ) -> None:
        self._nu = checks.positive("smoothness", smoothness)
        if self._nu > 50:
            raise ValueError(
                f"smoothness is too large, got {smoothness}. Above 50 use GaussianNoise, its limit."
            )
        super().__init__(grid, variance, correlation_length, modes)

    def _correlation(self, r: Floats) -> Floats:
        nu, z = self._nu, math.sqrt(2 * self._nu) * r
        return 2 * np.exp(nu * np.log(z / 2) - z - math.lgamma(nu)) * special.kve(nu, z)

    def _transform(self, k_squared: Floats, d: int) -> Floats:
        nu = self._nu
        at_zero = (2 * np.pi / nu) ** (d / 2) * special.poch(nu, d / 2)
        return at_zero * (1 + k_squared / (2 * nu)) ** -(nu + d / 2)


class GaussianNoise(_IsotropicNoise):
    """A noise with the Gaussian correlation exp(-r² / 2ℓ²), otherwise as `MaternNoise`."""

    def __init__(
        self, grid: Domain, *, correlation_length: Lengths, modes: int, variance: float = 1.0
    ) -> None:
        super().__init__(grid, variance, correlation_length, modes)

    def _correlation(self, r: Floats) -> Floats:
        return np.exp(-(r**2) / 2)

    def _transform(self, k_squared: Floats, d: int) -> Floats:
        return (2 * np.pi) ** (d / 2) * np.exp(-k_squared / 2)


def _correlation_lengths(given: Lengths, dimension: int) -> float | Floats:
    """Return one for each axis, or a single one if they are all the same."""
    if isinstance(given, str) or not np.iterable(given):
        return checks.positive("correlation_length", given)
    lengths = [checks.positive("correlation_length", ell) for ell in given]
    if len(lengths) != dimension:
        raise ValueError(
            f"correlation_length must be one number, or {dimension}, one for each axis, got "
            f"{given!r}. List them in the order x, y, z."
        )
    return lengths[0] if len(set(lengths)) == 1 else np.array(lengths)
