"""Results in which some samples failed."""

import copy
from collections.abc import Sequence
from typing import Any, Self

from sldg._marching.components import ByComponent
from sldg._support.archive import Record
from sldg._support.errors import SolverError


def as_details(failures: Sequence[SolverError]) -> list[dict[str, Any]]:
    """Return the failures as JSON values."""
    return [
        {name: getattr(f, name) for name in ("cause", "sample", "step", "time")} for f in failures
    ]


def from_details(record: Record) -> list[SolverError]:
    """Return the failures that a record holds."""
    return [SolverError(seed=record.seed, **entry) for entry in record.details["failures"]]


class SampledResult(ByComponent):
    """Statistics over samples, which refuse to leave out failed ones unless asked to."""

    samples: int
    """How many were run, failed ones included."""
    failures: list[SolverError]
    """The failures that `on_failure="record"` let pass, in the order of the samples."""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.samples, self.failures = len(record.arrays["values"]), from_details(record)
        self._drops_failures = False

    def survivors(self) -> Self:
        """Return a view whose statistics leave out the failed samples.

        They are then conditional on survival, and so biased: the samples that fail are extreme.
        """
        view = copy.copy(self)
        view._drops_failures = True
        return view

    def _like(self, record: Record) -> Self:
        view = type(self)(record)
        view._drops_failures = self._drops_failures
        return view

    def _dropped(self, time: float = float("inf")) -> list[int]:
        """Return the samples that had failed by `time`, if statistics may leave them out."""
        failed = sorted({failure.sample for failure in self.failures if failure.time <= time})
        if failed and not self._drops_failures:
            raise ValueError(
                f"{len(failed)} of {self.samples} samples failed, first sample {failed[0]}, and a "
                "statistic without them is biased. Look at .failures and mend the cause, or ask "
                "for it with .survivors()."
            )
        return failed

    def _caveat(self) -> str:
        """Return the line that a printed table needs if it leaves out failed samples."""
        failed = len({failure.sample for failure in self.failures})
        return (
            f"\n{failed} of {self.samples} samples FAILED and are left out, which is a bias."
            * bool(failed)
        )
