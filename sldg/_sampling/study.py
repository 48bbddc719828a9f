"""The result of a study over several levels."""

import abc
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sldg._geometry.spaces import sizes_of
from sldg._sampling import statistics
from sldg._sampling.failures import SampledResult
from sldg._sampling.statistics import Estimate
from sldg._support import checks
from sldg._support.archive import Record
from sldg._support.arrays import Floats
from sldg._support.text import Table, Tabulated


@dataclass(frozen=True)
class Level:
    """The discretisation of one row of a study."""

    cells: tuple[int, ...]
    degree: int
    steps: int
    h: float
    """The longest side of a cell."""
    k: float
    """The longest step."""
    engine: str

    @classmethod
    def _described(cls, settings: dict[str, Any], engine: str) -> "Level":
        (cells, h), steps, times = sizes_of(settings), settings["steps"], settings["times"]
        k = settings["final_time"] / max(steps, 1) if times is None else float(np.diff(times).max())
        return cls(cells, settings["degree"], steps, h, k, engine)


class Study(SampledResult, Tabulated):
    """A value for each sample, level and measure, the same on every rank. Print it for a table."""

    levels: tuple[Level, ...]
    measures: tuple[str, ...]

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        values = record.arrays["values"]
        levels = map(Level._described, record.settings["levels"], record.details["engines"])
        self.levels, self.measures = (
            tuple(levels)[: values.shape[1]],
            tuple(record.settings["measures"]),
        )

    def per_sample(self, measure: str | None = None) -> Floats:
        """Return each sample's value: shape (samples, levels). The default is the first measure."""
        measure = self.measures[0] if measure is None else measure
        if measure not in self.measures:
            raise ValueError(
                f"The study did not compute the measure {measure!r}. It has {list(self.measures)}; "
                "ask for others with measures=[…]."
            )
        values = self._record.arrays["values"][:, :, self.measures.index(measure)]
        return (values[..., 0] if self.components else values).copy()

    def _arrays_of(self, component: int) -> dict[str, np.ndarray]:
        return {"values": self._record.arrays["values"][..., 1 + component]}

    def _counted(self, measure: str | None) -> Floats:
        return np.delete(self.per_sample(measure), self._dropped(), axis=0)

    @abc.abstractmethod
    def _figures(self, measure: str, moment: float) -> tuple[Estimate, Estimate | None]:
        """Return what a table shows of a measure, and its rates if it has any."""

    @abc.abstractmethod
    def _title(self) -> str:
        """Say what the printed table holds."""

    @property
    def _refined(self) -> str:
        same = np.allclose([level.h for level in self.levels], self.levels[0].h, 1e-9, 0)
        return "k" if same else "h"

    def _records(self, moment: float) -> list[dict[str, object]]:
        records: list[dict[str, object]] = [
            asdict(level)
            | {
                "cells": "x".join(map(str, level.cells)),
                "samples": self.samples - len(self._dropped()),
                "seed": self.seed,
                "moment": moment,
            }
            for level in self.levels
        ]
        for measure in self.measures:
            figures, rates = self._figures(measure, moment)
            for i, record in enumerate(records):
                record |= {measure: figures.value[i], f"{measure}_stderr": figures.stderr[i]}
                if rates is not None:
                    name = f"{measure}_rate_in_{self._refined}"
                    record[name] = rates.value[i - 1] if i else ""
                    record[f"{name}_stderr"] = rates.stderr[i - 1] if i else ""
        return records

    def _table(self, moment: float) -> tuple[list[str], list[list[str]]]:
        header = ["cells", "r", "steps"]
        rows = [
            ["×".join(map(str, level.cells)), str(level.degree), str(level.steps)]
            for level in self.levels
        ]
        for measure in self.measures:
            figures, rates = self._figures(measure, moment)
            header += [measure] if rates is None else [measure, f"rate in {self._refined}"]
            for i, row in enumerate(rows):
                row.append(f"{figures.value[i]:.3e} ± {figures.stderr[i]:.1e}")
                if rates is not None:
                    known = i and np.isfinite(rates.value[i - 1])
                    row.append(
                        f"{rates.value[i - 1]:.2f} ± {rates.stderr[i - 1]:.2f}" if known else ""
                    )
        return header, rows

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {len(self.levels)} levels, {self.samples} samples, seed "
            f"{self.seed}: {', '.join(self.measures)}>"
        )

    def _summary(self) -> tuple[str, Table]:
        engines = " and ".join(sorted({level.engine for level in self.levels}))
        run = f"{self.samples} samples, seed {self.seed}, {engines} engine"
        run += f", of {', '.join(self.components)} together" if self.components else ""
        return f"{self._title()}\n{run}{self._caveat()}", self.survivors()._table(2)


class ConvergenceStudy(Study):
    """The errors of a `convergence_study`.

    `levels` holds the levels that have an error: without an exact solution, the finest has none.
    """

    reference: str
    """What the errors are measured against: "exact", "next" or "finest"."""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.reference = record.settings["reference"]

    def error(self, measure: str | None = None, moment: float = 2) -> Estimate:
        """Return E[error^moment]^(1/moment), with one entry a level."""
        return statistics.moment_norm(self._counted(measure), checks.positive("moment", moment))

    def rates(
        self, measure: str | None = None, moment: float = 2, against: str | None = None
    ) -> Estimate:
        """Return the order of convergence between each two neighbouring levels.

        `against` is "h" or "k". The default is h, unless all levels have the same h.
        """
        name = self._refined if against is None else checks.choice("against", against, ("h", "k"))
        sizes = np.array([getattr(level, name) for level in self.levels])
        return statistics.rates(self._counted(measure), checks.positive("moment", moment), sizes)

    def _figures(self, measure: str, moment: float) -> tuple[Estimate, Estimate]:
        return self.error(measure, moment), self.rates(measure, moment)

    def _title(self) -> str:
        return f"Root-mean-square error ± standard error against the {self.reference} solution"


class StabilityStudy(Study):
    """The norms of the solution in a `stability_study`."""

    def moment(self, measure: str | None = None, order: float = 2) -> Estimate:
        """Return E[norm^order], with one entry a level. The theorem's q is half the `order`."""
        with np.errstate(over="ignore", invalid="ignore"):
            return statistics.mean(self._counted(measure) ** checks.positive("order", order))

    def _figures(self, measure: str, moment: float) -> tuple[Estimate, None]:
        return self.moment(measure, moment), None

    def _title(self) -> str:
        return "Second moments ± standard error of the solution's norms"
