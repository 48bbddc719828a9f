"""Watching the samples of a run for growth at the scale of the grid, and for mass that bounds move.

The watch looks at the end and at recorded times. It compares the energy of the finest modes with
that after an eighth of the run, when rough data and white noise have already left their mark.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._kernels.frames import Frames
from sldg._support.arrays import Flags, Floats
from sldg._support.errors import ResolutionWarning, warn

_FEWEST_STEPS_APART, _MOST_LOOKS = 32, 64  # a look costs about as much as the cheapest step
_DOMINANT = 0.2  # the share of the finest modes in the energy about the field's mean
_GROWTH, _GROWTH_IF_WHITE, _EXPLOSION = 1e2, 1e4, 1e24  # factors on their energy
_ROUND_OFF = 1e-8  # of the whole energy
_FEWEST_CELLS = 4  # that share the energy along an axis: a shock or a layer takes fewer
_MOVED = 0.01  # of the mass
_MOST_LISTED = 5


class Unstable(NamedTuple):
    """A sample whose field was dominated by growth at the scale of the grid."""

    sample: int
    time: float
    field: str
    """As a message names it."""
    size: float
    """The largest coefficient of the field."""
    run: str
    """The cells and steps."""


@dataclass
class Findings:
    """What the watch has seen in some samples."""

    unstable: list[Unstable] = field(default_factory=list)
    """The first few."""
    count: int = 0
    """Of all unstable samples."""
    masses: dict[tuple[str, float, str], Floats] = field(default_factory=dict)
    """By run, time and field: the sums of what bounds added and removed, and of the mass."""

    def add(self, other: "Findings") -> None:
        """Take in those of other samples."""
        self.unstable = sorted(self.unstable + other.unstable)[:_MOST_LISTED]
        self.count += other.count
        for key, sums in other.masses.items():
            self.masses[key] = self.masses.get(key, 0) + sums

    def until(self, time: float) -> "Findings":
        """Return those of one path up to `time`."""
        unstable = [entry for entry in self.unstable if entry.time <= time]
        masses = {key: sums for key, sums in self.masses.items() if key[1] <= time}
        return Findings(unstable, len(unstable), masses)

    def as_details(self) -> dict[str, Any]:
        """Return them as JSON values."""
        masses = [[*key, *sums.tolist()] for key, sums in self.masses.items()]
        return {"unstable": list(map(list, self.unstable)), "count": self.count, "masses": masses}

    @classmethod
    def from_details(cls, details: dict[str, Any] | None) -> "Findings":
        """Undo `as_details`. A file of an older release has none."""
        if not details:
            return cls()
        masses = {(run, t, c): np.array(sums) for run, t, c, *sums in details["masses"]}
        return cls([Unstable(*entry) for entry in details["unstable"]], details["count"], masses)

    def messages(self, seed: int) -> list[str]:
        """Return what to tell the user."""
        found = []
        if self.unstable:
            first, others = self.unstable[0], [str(its.sample) for its in self.unstable[1:]]
            others += ["…"] * (self.count > len(self.unstable))
            found.append(
                f"In sample {first.sample} of seed {seed}, {first.field} is dominated "
                f"by growth at the scale of the grid: it has reached {first.size:.2g} at t = "
                f"{first.time:.6g}, on {first.run}."
                + f" So it is in {self.count - 1:,} more: {', '.join(others)}."
                * bool(others)
                + " Such a sample is unstable, and spoils any mean. Take more steps, enough for "
                "the fastest sample; if that does not help, take more cells."
            )
        shares = {key: sums[:2] / sums[2] for key, sums in self.masses.items() if sums[2] > 0}
        if (
            shares
            and (worst := max(shares.items(), key=lambda item: item[1].max()))[1].max() > _MOVED
        ):
            (run, t, name), (added, removed) = worst
            found.append(
                f"The bounds have added {added:.1%} and removed {removed:.1%} of the mass of "
                f"{name} by t = {t:.6g}, on {run}. If the equation itself keeps u within "
                "them, that is an error of the step: take more steps, or set implicit_drift=True."
            )
        return found

    def warn(self, seed: int) -> bool:
        """Give a warning for each kind of finding, and tell whether there was any."""
        for message in (messages := self.messages(seed)):
            warn(message, ResolutionWarning)
        return bool(messages)


class Watch:
    """Looks at one batch after another of a scheme."""

    def __init__(self, scheme: Scheme) -> None:
        space, steps = scheme.space, scheme.times.steps
        self._space, self._steps, self._has_bounds = space, steps, bool(scheme.limits.bounds)
        self._run = f"{'×'.join(map(str, space.grid.cells))} cells with {steps:,} steps"
        self._names = [f"component {name!r}" for name in scheme.signature.names or ()] or ["u"]
        self._apart = max(_FEWEST_STEPS_APART, steps // _MOST_LOOKS)
        self._growth = _GROWTH_IF_WHITE if any(scheme.signature.white_noises) else _GROWTH
        orders = np.indices([space.degree + 1] * space.grid.dimension).reshape(-1, space.shape[1])
        self._is_finest = orders == space.degree  # for each axis and basis function

    def start(self, u: Floats, samples: np.ndarray) -> None:
        """Begin with the start `u` of a batch, whose `samples` have shape (groups, lanes)."""
        self.findings, self._samples = Findings(), samples
        self._next = -(-self._steps // 8)
        self._baseline: Floats | None = None
        self._is_found = np.zeros(samples.shape, bool)
        self._start_mass = self._mass(u) if self._has_bounds else 0.0

    def choose(self, first: int, is_wanted: Flags) -> Flags:
        """Tell which of the levels from `first` on to `look` at, given those that are recorded."""
        chosen, place = np.zeros(is_wanted.size, bool), max(self._next - first, 0)
        if self._baseline is None and place < chosen.size:
            chosen[place], place = True, place + 1
        wanted = np.flatnonzero(is_wanted)
        while (i := np.searchsorted(wanted, place)) < wanted.size:
            chosen[wanted[i]], place = True, wanted[i] + self._apart
        self._next = max(first + int(place), self._next)
        chosen[-1:] |= first + chosen.size > self._steps
        return chosen

    def look(self, frames: Frames, i: int, is_alive: Flags) -> None:
        """Judge the samples that are alive in frame `i`."""
        u, t = frames.u[i], float(frames.t[i])
        with np.errstate(all="ignore"):
            finest, varying, whole = self._energies(u)
            if self._baseline is None:
                self._baseline, self._whole_baseline = finest, whole
            is_suspect = finest > np.maximum(self._growth * self._baseline, _DOMINANT * varying)
            is_suspect &= finest > _ROUND_OFF * whole
            has_exploded = (finest > _EXPLOSION * self._whole_baseline) & (self._whole_baseline > 0)
            is_suspect |= ~np.isfinite(whole)
            for group, c, lane in np.argwhere(is_suspect & is_alive[:, None]).tolist():
                own = u[group, c, ..., lane]
                is_new, size = not self._is_found[group, lane], float(np.abs(own).max())
                if is_new and self._is_rough(own / size, has_exploded[group, c, lane]):
                    self._is_found[group, lane] = True
                    entry = Unstable(
                        int(self._samples[group, lane]), t, self._names[c], size, self._run
                    )
                    self.findings.add(Findings([entry], 1))
        if self._has_bounds:
            mass = np.maximum(self._start_mass, self._mass(u))[:, :, None]
            rows = np.concatenate([frames.tallies[i, :, :, :2], mass], axis=2)
            sums = np.moveaxis(rows, -1, 1)[is_alive].sum(axis=0)
            self.findings.masses |= {
                (self._run, t, name): own for name, own in zip(self._names, sums, strict=True)
            }

    def _mass(self, u: Floats) -> Floats:
        """Return ∫ |u| by the cell means, with the shape (groups, components, lanes)."""
        return np.asarray(self._space.volumes @ np.abs(u[..., 0, :]))

    def _energies(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the energy of the finest modes, that about the mean, and the whole energy.

        Every cell counts alike, since an instability sits in the smallest.
        """
        (groups, components, cells, _, lanes), space = u.shape, self._space
        rows = u.reshape(groups, components, cells, -1)
        by_mode = np.einsum("gcnk,gcnk->gck", rows, rows).reshape(groups, components, -1, lanes)
        whole, total = by_mode.sum(axis=2), np.einsum("gcnl->gcl", u[..., 0, :])
        finest = by_mode[:, :, self._is_finest.any(axis=0)].sum(axis=2)
        if not space.degree:  # a checkerboard has all its energy there
            boxed = u.reshape(groups, components, *space.grid.cells, lanes)
            jumps = (np.diff(boxed, axis=2 + a) for a in range(space.grid.dimension))
            jumps = (its.reshape(groups, components, -1, lanes) for its in jumps)
            finest = sum(np.einsum("gcnl,gcnl->gcl", its, its) for its in jumps) / 4
        return finest, whole - total**2 / cells, whole

    def _is_rough(self, u: Floats, has_exploded: bool) -> bool:
        """Tell whether the finest modes of one field dominate along an axis, and in several cells.

        In fewer they count only if the field `has_exploded`.
        """
        cells, varying = self._space.grid.cells, (u**2).sum() - u[:, 0].sum() ** 2 / len(u)
        for a, is_finest in enumerate(self._is_finest):
            energy = (u[:, is_finest] ** 2).sum(axis=1).reshape(cells)
            if not self._space.degree:
                energy = np.diff(u.reshape(cells), axis=a) ** 2 / 4
            along = np.moveaxis(energy, a, 0).reshape(energy.shape[a], -1)
            spread = (along.sum(axis=0) ** 2).sum() / (along**2).sum()  # the cells on each line
            is_spread = spread >= _FEWEST_CELLS * (1 if self._space.degree else 1.5)
            if energy.sum() > _DOMINANT / len(cells) * varying and (is_spread or has_exploded):
                return True
        return False
