"""What an engine does, in arrays that mean the same to both.

Samples are arranged as (groups, lanes), and the lanes are always the last axis. So the fields of a
batch have shape (groups, components, cells, basis functions, lanes), the same on every rank.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import numpy.typing as npt

from sldg._discretisation.scheme import Scheme
from sldg._support.arrays import Floats, Ints
from sldg._support.errors import NOT_FINITE as NOT_FINITE


@dataclass(frozen=True)
class Segment:
    """Consecutive steps of a batch of samples, from the time level `first`."""

    first: int
    t: Floats
    """The time levels: shape (steps + 1,)."""
    k: Floats
    """The step sizes: shape (steps,)."""
    brownian: Floats
    """The B_m at each time: shape (steps + 1, groups, modes, lanes)."""
    shifts: Floats
    """The noises' shifts before and after each step, if any: (steps, groups, 2 modes, lanes)."""
    xi: Floats
    """The fixed normals: shape (groups, normals, lanes)."""
    alive: npt.NDArray[np.bool_]
    """Which samples to advance: shape (groups, lanes). The engine clears those that fail."""
    tallies: Floats
    """Zeros for the engine's tallies of mass: shape (steps, groups, *`Scheme.tallies`, lanes)."""
    draw: int
    """Group i has the number `draw` + i, which no other group of samples has had."""

    def single(self, group: int, lane: int, step: int) -> "Segment":
        """Return one step of one sample."""
        return Segment(
            self.first + step,
            self.t[step : step + 2],
            self.k[step : step + 1],
            self.brownian[step : step + 2, group, None, :, lane, None],
            self.shifts[step, None, group, None, :, lane, None],
            self.xi[group, None, :, lane, None],
            np.ones((1, 1), dtype=bool),
            self.tallies[step, None, group, None, ..., lane, None],
            self.draw + group,
        )


class Failure(NamedTuple):
    """A step that could not be finished."""

    cause: str
    position: int
    """The sample's place in the batch: group × lanes + lane."""
    level: int
    """The time level from which the step started."""
    before: Floats | None = None
    """The field at that level, from which to find the cause."""


class Engine(Protocol):
    """Carries out the steps of one `Scheme`, and keeps nothing of a sample between calls."""

    name: str
    lanes: int

    @property
    def solver(self) -> str:
        """How the implicit part is solved."""

    def advance(self, u: Floats, segment: Segment, slots: Ints, snapshots: Floats) -> list[Failure]:
        """Take the fields `u` through `segment` in place. A sample that fails becomes NaN.

        The result of step i is also stored in `snapshots[slots[i]]`, unless that slot is -1.
        """

    def constrain(self, u: Floats, segment: Segment) -> list[Failure]:
        """Solve for the algebraic components of `u` in place, at the start of a `segment`."""


def describe_solvers(scheme: Scheme, by_component: Mapping[int, str]) -> str:
    """Join the descriptions of each component's solver."""
    solvers = [by_component[c] for c in sorted(by_component)]
    if len(set(solvers)) == 1:
        return solvers[0]
    names = scheme.signature.names or ()
    return "; ".join(f"{name}: {solver}" for name, solver in zip(names, solvers, strict=True))
