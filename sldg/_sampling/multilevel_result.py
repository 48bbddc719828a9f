"""The result of a multilevel estimate."""

import numpy as np

from sldg._sampling.study import Level
from sldg._support.archive import Record, Stored
from sldg._support.arrays import Floats, Ints
from sldg._support.text import Table, Tabulated


class MultilevelEstimate(Stored, Tabulated):
    """An expectation with its statistical and discretisation errors. Print it for a table.

    The arrays have one entry a level. A level's correction is its quantity minus that of the level
    before on the same path; for the first level it is the quantity itself.
    """

    value: float
    stderr: float
    bias: float
    """The finest level's estimated discretisation error. It is infinite if corrections grow."""
    tolerance: float
    converged: bool
    """Whether stderr² + bias² ≤ tolerance²."""
    levels: tuple[Level, ...]
    samples: Ints
    corrections: Floats
    """The mean of the correction."""
    correction_variances: Floats
    quantity_variances: Floats
    """The variance of the quantity itself, which plain Monte Carlo would face."""
    costs: Floats
    """Unknowns × steps for one sample of the correction."""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        arrays = record.arrays
        self.levels = tuple(
            map(Level._described, record.settings["levels"], record.details["engines"])
        )
        self.samples, self.corrections, self.costs = (
            arrays["samples"],
            arrays["corrections"],
            arrays["costs"],
        )
        self.correction_variances = arrays["correction_variances"]
        self.quantity_variances = arrays["quantity_variances"]
        self.value = float(self.corrections.sum())
        self.stderr = float(np.sqrt((self.correction_variances / self.samples).sum()))
        self.bias, self.tolerance = record.details["bias"], record.settings["tolerance"]
        self.converged = bool(np.hypot(self.stderr, self.bias) <= self.tolerance)

    def __repr__(self) -> str:
        return (
            f"<MultilevelEstimate {self.value:.6g} ± {self.stderr:.2g}, bias {self.bias:.2g}, from "
            f"{len(self.levels)} levels: tolerance {self.tolerance:g} {self._verdict}>"
        )

    @property
    def _verdict(self) -> str:
        return "reached" if self.converged else "NOT REACHED"

    def _summary(self) -> tuple[str, Table]:
        stderrs = np.sqrt(self.correction_variances / self.samples)
        work = self.samples * self.costs
        rows = [
            [
                "×".join(map(str, level.cells)),
                str(level.steps),
                str(self.samples[i]),
                f"{self.corrections[i]:.3e} ± {stderrs[i]:.1e}",
                f"{self.correction_variances[i]:.2e}",
                f"{work[i] / work.sum():.0%}",
            ]
            for i, level in enumerate(self.levels)
        ]
        return (
            f"{self.value:.6g} ± {self.stderr:.2g} (standard error), estimated bias "
            f"{self.bias:.2g}: tolerance {self.tolerance:g} {self._verdict}",
            (["cells", "steps", "samples", "correction", "variance", "work"], rows),
        )
