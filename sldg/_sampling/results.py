"""The result of an ensemble."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import numpy.typing as npt

from sldg._checks.findings import Findings
from sldg._geometry.contract import Space
from sldg._geometry.spaces import Domain, space_of
from sldg._geometry.timegrid import find_recorded
from sldg._sampling import statistics
from sldg._sampling.failures import SampledResult
from sldg._sampling.moments import Moments, unstack
from sldg._sampling.resolution import Resolution
from sldg._support import checks
from sldg._support.archive import Record
from sldg._support.arrays import Floats
from sldg._support.text import Table, Tabulated


class Ensemble(SampledResult, Tabulated):
    """Statistics over samples, the same on every rank. Its methods are not collective.

    The methods that take `points`, of shape (n, d), return shape (n,), or for a system one such
    row a component. Their `time` is one of the recorded `times`, by default the last.
    """

    grid: Domain
    degree: int
    engine: str
    """The engine that ran: "assembled" or "batched"."""
    times: Floats
    """The recorded times."""
    quantities: dict[str, Floats]
    """Each quantity's values: shape (samples, recorded times), NaN from a sample's failure on."""
    added_mass: Floats
    """The mass that `bounds` added: (samples, recorded times), or for a system one a component."""
    removed_mass: Floats
    """The mass that `bounds` removed by lowering cell means, shaped like `added_mass`."""
    resolution: Resolution | None
    """How the means change with half the step and half the cells, if that was checked."""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self._space = space = space_of(record.settings["levels"][0], record.mesh)
        self.grid, self.degree, self.engine = space.grid, space.degree, record.details["engines"][0]
        self.times = np.array(record.settings["record"])
        names = [quantity["name"] for quantity in record.settings["quantities"]]
        rows = record.arrays["values"].transpose(1, 0, 2)
        self.quantities = dict(zip(names, rows[: len(names)], strict=True))
        shape = (*record.arrays["mean"].shape[1:-2], 2, *rows.shape[1:])
        moved = (
            rows[len(names) :].reshape(shape)
            if len(rows) > len(names)
            else np.broadcast_to(0.0, shape)
        )
        self.added_mass, self.removed_mass = np.moveaxis(moved, -3, 0)
        self._moments = unstack(space, record.arrays)
        self.resolution = None
        if stored := record.details.get("resolution"):
            self.resolution = Resolution(
                replace(record, kind="resolution", details={"resolution": stored}, arrays={})
            )

    def _at(self, time: float | None) -> list[Moments]:
        index = find_recorded(self.times, time)
        if len(self._dropped(self.times[index])) == self.samples:
            raise ValueError(
                f"No sample survived until t = {self.times[index]:g}. Look at .failures."
            )
        return self._moments[index]

    def _fields(self, index: int) -> dict[str, tuple[Space, Floats]]:
        fields = {}
        prefixes = [f"{name}_" for name in self.components or ()] or [""]
        for prefix, moments in zip(prefixes, self._at(self.times[index]), strict=True):
            fields[f"{prefix}mean"] = moments.space, moments.mean
            fields[f"{prefix}variance"] = moments.variance_field()
        return fields

    def _arrays_of(self, component: int) -> dict[str, np.ndarray]:
        arrays, count = self._record.arrays, len(self.quantities)
        named, moved = np.split(arrays["values"], [count], axis=1)
        values = np.concatenate([named, moved[:, 2 * component : 2 * component + 2]], axis=1)
        return {name: arrays[name][:, component] for name in ("mean", "powers")} | {
            "values": values
        }

    def _each(self, statistic: Callable[[Moments], Floats], time: float | None) -> Floats:
        values = np.array([statistic(moments) for moments in self._at(time)])
        return values if self.components else values[0]

    def mean(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the sample mean of u_h."""
        return self._each(lambda moments: moments.space.evaluate(moments.mean, points), time)

    def variance(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the unbiased sample variance of u_h, which is NaN for one sample."""
        return self._each(lambda moments: moments.variance(points), time)

    def mean_stderr(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the standard error of `mean`."""
        return self._each(lambda moments: np.sqrt(moments.variance(points) / moments.count), time)

    def variance_stderr(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return the standard error of `variance`, from the fourth moment."""
        return self._each(lambda moments: moments.variance_stderr(points), time)

    def _counted(self, quantity: str) -> list[Floats]:
        """Return a quantity's values at each recorded time."""
        if not self.quantities:
            raise ValueError(
                f"No quantities were computed, got {quantity!r}. Pass quantities= to run_ensemble."
            )
        values = self.quantities[checks.choice("quantity", quantity, self.quantities)]
        return [np.delete(values[:, i], self._dropped(t)) for i, t in enumerate(self.times)]

    def expectation(self, quantity: str) -> statistics.Estimate:
        """Return the mean of a quantity, with one entry for each recorded time."""
        means = list(map(statistics.mean, self._counted(quantity)))
        return statistics.Estimate(
            np.array([m.value for m in means]), np.array([m.stderr for m in means])
        )

    def quantile(self, quantity: str, probability: float) -> statistics.Estimate:
        """Return at each recorded time the value that a quantity stays under with `probability`.

        Its `interval` holds for any distribution, and `stderr` is a quarter of that for 95%.
        """
        if checks.positive("probability", probability) >= 1:
            raise ValueError(f"probability must be below 1, got {probability}. For 95% pass 0.95.")
        self._at(None)
        return statistics.quantile(self._counted(quantity), probability)

    def exceedance(self, quantity: str, level: float) -> statistics.Estimate:
        """Return at each recorded time the probability that a quantity is above `level`.

        Its `interval` is the exact binomial one, which also holds for rare events.
        """
        if checks.finite_array("level", level).ndim:
            raise ValueError(f"level must be one number, got {level!r}. Ask for each in turn.")
        self._at(None)
        return statistics.exceedance(self._counted(quantity), level)

    def __repr__(self) -> str:
        failed = f" ({len(self.failures)} failed)" * bool(self.failures)
        return (
            f"<Ensemble of {self.samples} samples{failed}, seed {self.seed}, {self.engine} engine: "
            f"times {np.array2string(self.times, threshold=4, edgeitems=1, precision=4)}, "
            f"quantities {list(self.quantities)}>"
        )

    def __str__(self) -> str:
        return super().__str__() if self.quantities or any(self._ending()) else repr(self)

    def _ending(self) -> tuple[list[Tabulated], str]:
        findings = Findings.from_details(self._record.details.get("watch"))
        return [self.resolution] if self.resolution else [], "\n".join(
            findings.messages(self._record.details.get("watch", {}).get("components"), self.seed)
        )

    def _summary(self) -> tuple[str, Table]:
        view = self.survivors()
        run = f"{self.samples} samples, seed {self.seed}, {self.engine} engine{self._caveat()}"
        if not self.quantities:
            counts = [[f"{t:g}", str(self.samples - len(view._dropped(t)))] for t in self.times]
            return f"Mean and variance fields of {run}", (["t", "samples"], counts)
        columns = [str(view.expectation(name)).split(", ") for name in self.quantities]
        rows = list(zip((f"{t:g}" for t in self.times), *columns, strict=True))
        return f"Mean ± standard error of {run}", (["t", *self.quantities], rows)
