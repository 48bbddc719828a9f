"""The time levels 0 = t_0 < t_1 < … < t_N."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from sldg._geometry.grid import is_uniform
from sldg._support import checks
from sldg._support.arrays import Floats, Ints, with_midpoints


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """N steps up to `final_time`. Equal steps are not stored, so they cost no memory."""

    final_time: float
    steps: int
    uneven: Floats | None = None

    @classmethod
    def through(cls, times: npt.ArrayLike) -> "TimeGrid":
        """Return the grid with the given time levels."""
        levels = checks.increasing("times", times)
        if levels.size < 2 or levels[0] != 0:
            raise ValueError(
                f"times must start at 0 and hold at least one step, got {levels[:3].tolist()}"
                f"{'…' * (levels.size > 3)}. List every time level from 0 to the final time."
            )
        return cls(float(levels[-1]), levels.size - 1, None if is_uniform(levels) else levels)

    def halved(self) -> "TimeGrid":
        """Return the grid with every step halved."""
        uneven = None if self.uneven is None else with_midpoints(self.uneven)
        return TimeGrid(self.final_time, 2 * self.steps, uneven)

    def at(self, n: npt.ArrayLike) -> Floats:
        """Return t_n."""
        n = np.asarray(n)
        return self.final_time * (n / self.steps) if self.uneven is None else self.uneven[n]

    def time(self, n: int) -> float:
        """Return one t_n, more quickly."""
        return self.final_time * (n / self.steps) if self.uneven is None else float(self.uneven[n])

    def step(self, n: npt.ArrayLike) -> Floats:
        """Return t_(n+1) - t_n."""
        n = np.asarray(n)
        if self.uneven is None:
            return np.full(n.shape, self.final_time / self.steps)
        return self.uneven[n + 1] - self.uneven[n]

    @property
    def levels(self) -> Floats:
        """Every time level."""
        return self.at(np.arange(self.steps + 1))

    @functools.cached_property
    def sizes(self) -> Floats:
        """The step sizes that occur, in increasing order."""
        return np.unique(self.step([0]) if self.uneven is None else np.diff(self.uneven))

    def nearest(self, times: Floats) -> tuple[Ints, npt.NDArray[np.bool_]]:
        """Return the level nearest to each time, and whether it is that time up to round-off."""
        if self.uneven is None:
            position = np.clip(times / self.final_time, 0, 1) * self.steps
        else:
            position = np.interp(times, self.uneven, np.arange(self.steps + 1))
        n = np.rint(position).astype(np.int64)
        tolerance = max(1e-7 * self.sizes[0], 8 * np.spacing(self.final_time))
        return n, np.abs(self.at(n) - times) <= tolerance

    def shared(self, levels: Ints, coarse: "TimeGrid") -> npt.NDArray[np.bool_]:
        """Tell for each of these time `levels` whether a coarser time grid has it too."""
        theirs = coarse.nearest(self.at(levels))[0]
        return np.asarray(self.nearest(coarse.at(theirs))[0] == levels)

    def recorded(self, record: npt.ArrayLike | None) -> Ints:
        """Return the levels of the times that a user asks to `record`, by default the last."""
        if record is None:
            return np.array([self.steps])
        if isinstance(record, bool):
            raise TypeError(f"record lists times, got {record}. For all, pass integrator.times.")
        times = checks.increasing("record", np.atleast_1d(checks.finite_array("record", record)))
        levels, found = self.nearest(times)
        if not times.size:
            raise ValueError("record is empty. List at least one time, or leave it out.")
        if not found.all():
            i = found.argmin()
            raise ValueError(
                f"record holds a time that is not on the time grid, got {times[i]}; the nearest "
                f"is {self.at(levels[i])}. Take the times from integrator.times."
            )
        return np.unique(levels)

    def holds(self, other: "TimeGrid") -> bool:
        """Tell whether every level of `other` is one of these."""
        if self.uneven is None and other.uneven is None:
            return self.steps % other.steps == 0
        return bool(self.nearest(other.levels)[1].all())


@dataclass(frozen=True, eq=False)
class Timeless(TimeGrid):
    """The one time 0 of a steady problem, which is solved by steps in a pseudo-time."""

    final_time: float = 0.0
    steps: int = 0
    pseudo_steps: tuple[float, ...] = (1.0,)

    @functools.cached_property
    def sizes(self) -> Floats:
        return np.unique(self.pseudo_steps)

    def at(self, n: npt.ArrayLike) -> Floats:
        return np.zeros(np.shape(n))

    def time(self, n: int) -> float:
        return 0.0

    def step(self, n: npt.ArrayLike) -> Floats:
        return np.ones(np.shape(n))

    def halved(self) -> TimeGrid:
        return self

    def nearest(self, times: Floats) -> tuple[Ints, npt.NDArray[np.bool_]]:
        return np.zeros(np.shape(times), np.int64), np.equal(times, 0)

    def holds(self, other: TimeGrid) -> bool:
        return not other.steps


def common_refinement(grids: Sequence[TimeGrid]) -> TimeGrid:
    """Return the grid with the levels of all `grids`, which share their final time."""
    finest = max(grids, key=lambda grid: grid.steps)
    for grid in grids:
        if not finest.holds(grid):
            missing = grid.levels[~finest.nearest(grid.levels)[1]]
            finest = TimeGrid.through(np.union1d(finest.levels, missing))
    return finest


def find_recorded(recorded: Floats, time: float | None) -> int:
    """Return the place of `time` among the `recorded` times; None means the last."""
    if time is None:
        return recorded.size - 1
    wanted = checks.finite_array("time", time)
    if wanted.ndim == 0:
        i = int(np.abs(recorded - wanted).argmin())
        if abs(recorded[i] - wanted) <= 1e-9 * recorded[-1]:
            return i
    raise ValueError(
        f"time must be one of the recorded times {np.array2string(recorded, threshold=8)}, got "
        f"{time!r}. Choose one, or run again with it in record=."
    )
