"""The result of a resolution check: what halving the steps and the cells does to the means."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from sldg._sampling.statistics import Estimate
from sldg._support import checks
from sldg._support.archive import Record, Stored
from sldg._support.arrays import Flags, Floats
from sldg._support.text import Table, Tabulated

TOLERANCE = 0.05
_FALSE_ALARMS = 0.005  # the chance that sampling noise alone makes any change count
_WILD = 3.0  # a standard error of this many sizes comes from a sample that has blown up
_DIRECTIONS = {"time": "steps", "space": "cells"}


class _Row(NamedTuple):
    """The change of one component's mean field, or of a quantity, at the recorded times."""

    size: Floats
    own: Floats
    """The size without its floors, or 0 if that is round-off."""
    change: Floats
    stderr: Floats
    scatter: Floats
    """The standard error by which the change is told from none."""
    weight: Floats
    """The factor on the change, which is below 1 if that is confined to a shock."""

    @property
    def share(self) -> Floats:
        """The weighted change over the size. It is infinite if a run has overflowed."""
        with np.errstate(all="ignore"):
            share = np.where(self.change == 0, 0, self.weight * np.abs(self.change) / self.size)
        return np.nan_to_num(share, nan=np.inf, posinf=np.inf)


class Resolution(Stored, Tabulated):
    """How the means change when the step is halved, and when the cells are. Print it for a table.

    Each `Estimate` has one entry for each recorded time. For a quantity it is the finer mean minus
    the coarser. For "u" it is the L² norm of that difference of the mean fields, and a system has
    one row of those for each component. The error of the run is up to twice the change at order 1.
    """

    samples: int
    times: Floats
    """The recorded times."""
    time: dict[str, Estimate]
    """The changes from halving the step."""
    space: dict[str, Estimate]
    """The changes from halving the cells."""
    size: dict[str, Floats]
    """What each change is judged against, in the same shape."""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        stored = record.details["resolution"]
        self.samples, self.times = stored["samples"], np.array(record.settings["record"])
        self.size = {name: np.array(size) for name, size in stored["size"].items()}
        self.time, self.space = (
            {name: Estimate(*map(np.array, own[:2])) for name, own in stored[direction].items()}
            for direction in _DIRECTIONS
        )
        # A change that is confined to a share 3 / n of the samples can go unseen.
        self._rare = stored["has_tails"] * min(3 / self.samples, 1)
        self._averages_data = stored["averages_data"]
        self._fields = [f"u[{name}]" for name in stored["components"] or ()] or ["u"]
        self._rows: dict[tuple[str, str], _Row] = {}
        for (name, size), direction in itertools.product(self.size.items(), _DIRECTIONS):
            rows = np.array([size, stored["own"][name], *stored[direction][name]]).reshape(
                6, -1, self.times.size
            )
            for i, label in enumerate(self._fields if name == "u" else [name]):
                self._rows[label, direction] = _Row(*rows[:, i])

    def _noise(self, row: _Row, tolerance: float) -> Floats:
        """Return the change that sampling noise could fake, in any entry where it could matter."""
        noisy = sum((4 * its.scatter > tolerance * its.size).sum() for its in self._rows.values())
        chance = _FALSE_ALARMS / (2 * max(noisy, 1))
        return np.asarray(-special.stdtrit(max(self.samples - 1, 1), chance) * row.scatter)

    def _is_over(self, row: _Row, tolerance: float = TOLERANCE) -> Flags:
        is_sure = ~(np.abs(row.change) <= self._noise(row, tolerance))
        return np.asarray((is_sure & (row.share > tolerance)) | (row.stderr > _WILD * row.size))

    def is_resolved(self, tolerance: float = TOLERANCE) -> bool:
        """Tell whether no change exceeds both this share of its size and its sampling noise."""
        tolerance = checks.positive("tolerance", tolerance)
        return not any(self._is_over(row, tolerance).any() for row in self._rows.values())

    def _worst(self, counts: Callable[[_Row], Flags]) -> dict[str, str]:
        """Describe the largest of the changes that `counts` picks, in each direction with one."""
        found = [
            (row.share[i], direction, name, self.times[i])
            for (name, direction), row in self._rows.items()
            for i in np.flatnonzero(counts(row))
        ]
        return {
            _DIRECTIONS[direction]: f"the mean of {name} by {_percent(share)} at t = {t:g}"
            for share, direction, name, t in sorted(found)
        }

    @property
    def _doubt(self) -> float:
        """The largest share by which a change is likely over the tolerance, if none surely is."""
        likely = (row.share[_is_likely(row)].max(initial=0) for row in self._rows.values())
        return float(max(likely)) if self.is_resolved() else 0.0

    @property
    def _verdict(self) -> str:
        if worst := self._worst(self._is_over):
            faults = (f"halving the {what} changes {words}" for what, words in worst.items())
            return f"NOT RESOLVED: {', and '.join(faults)}. Take more {' and more '.join(worst)}."
        return " ".join([self._assent, *self._caveats()])

    @property
    def _assent(self) -> str:
        hedge = f"Resolved as far as {self.samples} samples can tell"
        if likely := self._worst(_is_likely):
            doubts = (f"halving the {what} may change {words}" for what, words in likely.items())
            return f"{hedge}, but {', and '.join(doubts)}. Check again with more samples."
        rows = (row._replace(change=self._noise(row, TOLERANCE)) for row in self._rows.values())
        if (unseen := max(self._rare, *(row.share.max() for row in rows))) > TOLERANCE:
            return f"{hedge}: they could miss a change of {_percent(unseen)}."
        return f"Resolved: no change is over {TOLERANCE:.0%}."

    def _caveats(self) -> Iterator[str]:
        """Yield what a verdict of "resolved" does not cover in this run."""
        plain = ((name, row._replace(size=row.own)) for (name, _), row in self._rows.items())
        small = (
            name
            for name, row in plain
            if (_is_likely(row) & (row.own > 0) & (row.own < self._rows[name, "time"].size)).any()
        )
        if names := ", ".join(dict.fromkeys(small)):
            yield (
                f"But {names} is at some time too near zero to be judged by its own size, and is "
                "uncertain there."
            )
        if self._averages_data:
            yield "What the data do within a step is not seen: both step sizes take their means."

    def __repr__(self) -> str:
        return f"<Resolution from {self._source}. {self._verdict}>"

    @property
    def _source(self) -> str:
        return f"{self.samples} coupled samples" if self.samples > 1 else "one path"

    def _summary(self) -> tuple[str, Table]:
        def cell(name: str, row: _Row, i: int) -> str:
            change = f"{row.change[i]:{'' if name in self._fields else '+'}.2g}"
            change += f" ± {row.stderr[i]:.1g}" * (self.samples > 1)
            return f"{change} ({_percent(row.share[i])}){' *' if self._is_over(row)[i] else '  '}"

        table = []
        for name in dict.fromkeys(name for name, _ in self._rows):
            rows = [self._rows[name, direction] for direction in _DIRECTIONS]
            counted = (np.where(self._is_over(row), 1 + row.share, 0) for row in rows)
            shown = {int(its.argmax()) for its in counted if its.any()} | {self.times.size - 1}
            table += [
                [name, f"{self.times[i]:g}", f"{rows[0].size[i]:.4g}"]
                + [cell(name, row, i) for row in rows]
                for i in sorted(shown)
            ]
        header = ["mean of", "t", "size", "steps halved  ", "cells halved  "]
        return f"Discretisation: the change on finer levels, from {self._source}", (header, table)

    def _ending(self) -> tuple[list[Tabulated], str]:
        return [], self._verdict


def _is_likely(row: _Row) -> Flags:
    return (row.share > TOLERANCE) & (np.abs(row.change) > 2 * row.scatter)


def _percent(share: float) -> str:
    if share < 1e-4:
        return "0%"
    return f"{share:.0%}" if 0.1 <= share < 1e3 else f"{100 * share:.2g}%"
