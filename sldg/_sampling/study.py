"""The result of a study over several levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sldg._sampling import statistics
from sldg._sampling.statistics import Estimate
from sldg._support import checks
from sldg._support.arrays import Floats
from sldg._support.text import aligned_table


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


class ConvergenceStudy:
    """The errors of each level and sample, the same on every rank. Print it for a table."""

    samples: int
    seed: int
    reference: str
    """What the errors are measured against: "exact", "next" or "finest"."""
    levels: tuple[Level, ...]
    """The levels that have an error. Without an exact solution, the finest has none."""
    measures: tuple[str, ...]

    def __init__(
        self, *, seed: int, reference: str, levels: Sequence[Level], values: dict[str, Floats]
    ) -> None:
        self.seed, self.reference, self.levels = seed, reference, tuple(levels)
        self._values, self.measures = values, tuple(values)
        self.samples = len(values[self.measures[0]])

    def per_sample(self, measure: str | None = None) -> Floats:
        """Return each sample's error: shape (samples, levels). The default is the first measure."""
        measure = self.measures[0] if measure is None else measure
        if measure not in self.measures:
            raise ValueError(
                f"The study did not compute the measure {measure!r}. It has {list(self.measures)}; "
                "ask for others with measures=[…]."
            )
        return self._values[measure].copy()

    def error(self, measure: str | None = None, moment: float = 2) -> Estimate:
        """Return E[error^moment]^(1/moment), with one entry a level."""
        return statistics.moment_norm(self.per_sample(measure), checks.positive("moment", moment))

    def rates(
        self, measure: str | None = None, moment: float = 2, against: str | None = None
    ) -> Estimate:
        """Return the order of convergence between each two neighbouring levels.

        `against` is "h" or "k". The default is h, unless all levels have the same h.
        """
        name = self._refined if against is None else checks.choice("against", against, ("h", "k"))
        sizes = np.array([getattr(level, name) for level in self.levels])
        return statistics.rates(self.per_sample(measure), checks.positive("moment", moment), sizes)

    @property
    def _refined(self) -> str:
        return (
            "k"
            if np.allclose([level.h for level in self.levels], self.levels[0].h, 1e-9, 0)
            else "h"
        )

    def __repr__(self) -> str:
        return (
            f"<ConvergenceStudy of {len(self.levels)} levels, {self.samples} samples, seed "
            f"{self.seed}: {', '.join(self.measures)} against the {self.reference} solution>"
        )

    def __str__(self) -> str:
        header = ["cells", "r", "steps"]
        rows = [
            ["×".join(map(str, level.cells)), str(level.degree), str(level.steps)]
            for level in self.levels
        ]
        for measure in self.measures:
            header += [measure, f"rate in {self._refined}"]
            error, rates = self.error(measure), self.rates(measure)
            for i, row in enumerate(rows):
                row.append(f"{error.value[i]:.3e} ± {error.stderr[i]:.1e}")
                has_rate = i and np.isfinite(rates.value[i - 1])
                row.append(
                    f"{rates.value[i - 1]:.2f} ± {rates.stderr[i - 1]:.2f}" if has_rate else ""
                )
        engines = " and ".join(sorted({level.engine for level in self.levels}))
        return (
            f"Root-mean-square error ± standard error against the {self.reference} solution\n"
            f"{self.samples} samples, seed {self.seed}, {engines} engine\n{aligned_table(header, rows)}"
        )
