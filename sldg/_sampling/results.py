"""The result of an ensemble."""

import numpy as np
import numpy.typing as npt

from sldg._discretisation.space import Space
from sldg._integrators.settings import space_of
from sldg._model.grid import Grid
from sldg._model.timegrid import find_recorded
from sldg._sampling import statistics
from sldg._sampling.failures import SampledResult
from sldg._sampling.moments import Moments, unstack
from sldg._support import checks
from sldg._support.archive import Record
from sldg._support.arrays import Floats
from sldg._support.text import Table, Tabulated


class Ensemble(SampledResult, Tabulated):
    """Statistics over samples, the same on every rank. Its methods are not collective.

    The methods that take `points`, of shape (n, d), return shape (n,). Their `time` is one of the
    recorded `times`, by default the last.
    """

    grid: Grid
    degree: int
    engine: str
    """The engine that ran: "assembled" or "batched"."""
    times: Floats
    """The recorded times."""
    quantities: dict[str, Floats]
    """Each quantity's integral: shape (samples, recorded times), NaN from a sample's failure on."""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        space = space_of(record.settings["levels"][0])
        self.grid, self.degree, self.engine = space.grid, space.degree, record.details["engines"][0]
        self.times = np.array(record.settings["record"])
        names = [quantity["name"] for quantity in record.settings["quantities"]]
        self.quantities = dict(zip(names, record.arrays["values"].transpose(1, 0, 2), strict=True))
        self._moments = unstack(space, record.arrays)

    def _at(self, time: float | None) -> Moments:
        index = find_recorded(self.times, time)
        if len(self._dropped(self.times[index])) == self.samples:
            raise ValueError(
                f"No sample survived until t = {self.times[index]:g}. Look at .failures."
            )
        return self._moments[index]

    def _fields(self, index: int) -> dict[str, tuple[Space, Floats]]:
        moments = self._at(self.times[index])
        return {"mean": (moments.space, moments.mean), "variance": _variance(moments)}

    def mean(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the sample mean of u_h."""
        moments = self._at(time)
        return moments.space.evaluate(moments.mean, points)

    def variance(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the unbiased sample variance of u_h, which is NaN for one sample."""
        space, coefficients = _variance(self._at(time))
        return np.maximum(space.evaluate(coefficients, points), 0)

    def mean_stderr(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the standard error of `mean`."""
        return np.sqrt(self.variance(points, time) / self._at(time).count)

    def variance_stderr(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the standard error of `variance`, from the fourth moment."""
        moments = self._at(time)
        n, (space, fourth) = moments.count, moments.central(4)
        spread = (
            space.evaluate(fourth, points)
            - (n - 3) / max(n - 1, 1) * self.variance(points, time) ** 2
        )
        return np.sqrt(np.maximum(spread, 0) / n)

    def expectation(self, quantity: str) -> statistics.Estimate:
        """Return the mean of a quantity, with one entry for each recorded time."""
        if not self.quantities:
            raise ValueError(
                f"No quantities were computed, got {quantity!r}. Pass quantities= to run_ensemble."
            )
        values = self.quantities[checks.choice("quantity", quantity, self.quantities)]
        means = [
            statistics.mean(np.delete(values[:, i], self._dropped(t)))
            for i, t in enumerate(self.times)
        ]
        return statistics.Estimate(
            np.array([m.value for m in means]), np.array([m.stderr for m in means])
        )

    def __repr__(self) -> str:
        failed = f" ({len(self.failures)} failed)" * bool(self.failures)
        return (
            f"<Ensemble of {self.samples} samples{failed}, seed {self.seed}, {self.engine} engine: "
            f"times {np.array2string(self.times, threshold=4, edgeitems=1, precision=4)}, "
            f"quantities {list(self.quantities)}>"
        )

    def __str__(self) -> str:
        return super().__str__() if self.quantities else repr(self)

    def _summary(self) -> tuple[str, Table]:
        view = self.survivors()
        run = f"{self.samples} samples, seed {self.seed}, {self.engine} engine{self._caveat()}"
        if not self.quantities:
            counts = [[f"{t:g}", str(self.samples - len(view._dropped(t)))] for t in self.times]
            return f"Mean and variance fields of {run}", (["t", "samples"], counts)
        columns = [str(view.expectation(name)).split(", ") for name in self.quantities]
        rows = list(zip((f"{t:g}" for t in self.times), *columns, strict=True))
        return f"Mean ± standard error of {run}", (["t", *self.quantities], rows)


def _variance(moments: Moments) -> tuple[Space, Floats]:
    n, (space, second) = moments.count, moments.central(2)
    return space, second * (n / (n - 1) if n > 1 else np.nan)
