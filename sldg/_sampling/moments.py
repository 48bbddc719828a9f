"""The moments of the solution at every point, streamed over the samples.

In each cell the p-th power of u_h is a polynomial of degree p r. So sums of powers up to the
fourth, kept at 4r + 1 points per axis, give the variance and its standard error exactly at
any point.
"""

import functools
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._geometry.contract import Sites, Space
from sldg._geometry.rules import gauss_rule, interpolation
from sldg._kernels.cells import Cells
from sldg._support import native, parallel
from sldg._support.arrays import Flags, Floats, as_aligned


def moment_points(space: Space) -> int:
    """Return the number of points per axis at which the powers are kept."""
    return 4 * space.degree + 1


def moment_sites(space: Space, degree: int | None = None) -> Sites:
    """Return the points at which the powers are kept, by default with the space's `degree`."""
    fitted, count = space if degree is None else space.with_degree(degree), moment_points(space)
    if space.has_boxes or count == 1:
        return fitted.sites(gauss_rule(fitted.degree, count))
    # A lattice of a simplex has a fraction of the points of a quadrature that is as exact.
    return fitted.sites(interpolation(fitted.degree, np.linspace(0, 1, count)))


@dataclass(eq=False)
class Moments:
    """The statistics of `count` samples of one field."""

    space: Space
    count: int
    mean: Floats
    """The coefficients of the sample mean."""
    powers: Floats
    """Σ (u - mean)^p for p = 2, 3, 4: shape (cells, 3, points)."""

    def central(self, power: int) -> tuple[Space, Floats]:
        """Return the mean of (u - mean)^`power`, as a function of the space that holds it."""
        sites = moment_sites(self.space, power * self.space.degree)
        return sites.space, sites.from_points(self.powers[:, power - 2] / self.count)

    def variance_field(self) -> tuple[Space, Floats]:
        """Return the unbiased variance, and the space that holds it. It is NaN for one sample."""
        n, (space, second) = self.count, self.central(2)
        return space, second * (n / (n - 1) if n > 1 else np.nan)

    def variance(self, points: npt.ArrayLike) -> Floats:
        """Return the unbiased sample variance at `points`."""
        space, coefficients = self.variance_field()
        return np.maximum(space.evaluate(coefficients, points), 0)

    def variance_stderr(self, points: npt.ArrayLike) -> Floats:
        """Return the standard error of the variance at `points`, from the fourth moment."""
        n, (space, fourth) = self.count, self.central(4)
        spread = (
            space.evaluate(fourth, points) - (n - 3) / max(n - 1, 1) * self.variance(points) ** 2
        )
        return np.sqrt(np.maximum(spread, 0) / n)


def empty_moments(space: Space, *fields: int) -> dict[str, np.ndarray]:
    """Return the stored form of the statistics of no samples. `fields` counts times, components."""
    points = moment_sites(space).weights.size
    return {
        "counts": np.zeros(fields[0], dtype=np.int64),
        "mean": np.zeros((*fields, *space.shape)),
        "powers": np.zeros((*fields, space.shape[0], 3, points)),
    }


def unstack(space: Space, arrays: dict[str, np.ndarray]) -> list[list[Moments]]:
    """Return views of the stored form, for each time and component."""
    counts, mean, powers = arrays["counts"].tolist(), arrays["mean"], arrays["powers"]
    if mean.ndim == 3:  # a scalar problem's
        mean, powers = mean[:, None], powers[:, None]
    return [
        [Moments(space, count, *part) for part in zip(mean[i], powers[i], strict=True)]
        for i, count in enumerate(counts)
    ]


@functools.lru_cache(maxsize=1)
def _kernel(space: Space, lanes: int) -> tuple[Any, native.Struct]:
    cells = Cells(space, moment_sites(space).rule, lanes)
    return cells.library("_kernels/fields.c"), cells.grid


class MomentSums:
    """One rank's sums of powers about a fixed centre near the mean, which avoids cancellation."""

    def __init__(self, start: Moments) -> None:
        """Take over the arrays of `start`."""
        self._space, self._count = start.space, start.count
        self._centre, self._powers = start.mean, start.powers
        self._first = np.zeros(start.space.shape)

    def add(self, fields: Floats, component: int, used: Flags) -> None:
        """Add a component of the `used` samples of `fields`, (groups, components, …, lanes)."""
        if not self._count and used.any():
            self._centre = np.moveaxis(fields[:, component], 3, 1)[used].mean(axis=0)
        self._count += int(used.sum())
        lanes = fields.shape[-1]
        library, cells = _kernel(self._space, lanes)
        library.add_powers(
            cells.c,
            len(fields),
            native.pointer(as_aligned(used.astype(float))),
            native.pointer(fields.ravel()[component * self._space.size * lanes :]),
            fields[0].size // lanes,
            *map(native.pointer, (self._centre, self._first, self._powers)),
        )

    def total(self, comm: MPI.Intracomm, mean: Floats, powers: Floats) -> int:
        """Store the statistics of all ranks' samples, and return their number."""
        space, n = self._space, self._count
        count = comm.allreduce(n)
        mean[...] = (n * self._centre + self._first) / max(count, 1)
        parallel.add_up(comm, mean)
        # Σ (y + δ)^p by the binomial theorem, where y = u - centre and δ = centre - mean.
        sites = moment_sites(space)
        delta, s1 = (sites.by_cell(sites.at_points(f)) for f in (self._centre - mean, self._first))
        s2, s3, s4 = self._powers.transpose(1, 0, 2)
        with np.errstate(over="ignore", invalid="ignore"):
            powers[:, 0] = s2 + delta * (2 * s1 + n * delta)
            powers[:, 1] = s3 + delta * (3 * s2 + delta * (3 * s1 + n * delta))
            powers[:, 2] = s4 + delta * (4 * s3 + delta * (6 * s2 + delta * (4 * s1 + n * delta)))
        parallel.add_up(comm, powers)
        return int(count)
