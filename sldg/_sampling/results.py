"""The result of an ensemble."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from sldg._model.timegrid import find_recorded
from sldg._sampling import statistics
from sldg._sampling.moments import Moments
from sldg._support import checks
from sldg._support.arrays import Floats
from sldg._support.text import aligned_table


class Ensemble:
    """Statistics over samples, the same on every rank. Its methods are not collective.

    The methods that take `points`, of shape (n, d), return shape (n,). Their `time` is one of the
    recorded `times`, by default the last.
    """

    samples: int
    seed: int
    engine: str
    """The engine that ran: "assembled" or "batched"."""
    times: Floats
    """The recorded times."""
    quantities: dict[str, Floats]
    """Each quantity's integral: shape (samples, recorded times)."""

    def __init__(
        self,
        *,
        seed: int,
        engine: str,
        times: Floats,
        quantities: dict[str, Floats],
        moments: Sequence[Moments],
    ) -> None:
        self.seed, self.engine, self.times, self.quantities = seed, engine, times, quantities
        self._moments = moments
        self.samples = moments[0].count
        self.grid, self.degree = moments[0].space.grid, moments[0].space.degree

    def _at(self, time: float | None) -> Moments:
        return self._moments[find_recorded(self.times, time)]

    def mean(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the sample mean of u_h."""
        moments = self._at(time)
        return moments.space.evaluate(moments.mean, points)

    def variance(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the unbiased sample variance of u_h, which is NaN for one sample."""
        moments = self._at(time)
        n = moments.count
        return moments.central(2, points) * (n / (n - 1) if n > 1 else np.nan)

    def mean_stderr(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the standard error of `mean`."""
        return np.sqrt(self.variance(points, time) / self._at(time).count)

    def variance_stderr(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the standard error of `variance`, from the fourth moment."""
        moments = self._at(time)
        n = moments.count
        spread = (
            moments.central(4, points) - (n - 3) / max(n - 1, 1) * self.variance(points, time) ** 2
        )
        return np.sqrt(np.maximum(spread, 0) / n)

    def expectation(self, quantity: str) -> statistics.Estimate:
        """Return the mean of a quantity, with one entry for each recorded time."""
        if not self.quantities:
            raise ValueError(
                f"No quantities were computed, got {quantity!r}. Pass quantities= to run_ensemble."
            )
        return statistics.mean(
            self.quantities[checks.choice("quantity", quantity, self.quantities)]
        )

    def __repr__(self) -> str:
        return (
            f"<Ensemble of {self.samples} samples, seed {self.seed}, {self.engine} engine: "
            f"{self.times.size} recorded time{'s' * (self.times.size > 1)} up to {self.times[-1]:g}, "
            f"quantities {list(self.quantities)}>"
        )

    def __str__(self) -> str:
        if not self.quantities:
            return repr(self)
        columns = [str(self.expectation(name)).split(", ") for name in self.quantities]
        rows = list(zip((f"{t:g}" for t in self.times), *columns, strict=True))
        title = f"Mean ± standard error of {self.samples} samples, seed {self.seed}, {self.engine} engine"
        return f"{title}\n{aligned_table(['t', *self.quantities], rows)}"
