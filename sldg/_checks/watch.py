"""Watching the samples of a run for growth at the scale of the grid, and for mass that bounds move.

The watch looks at the end and at recorded times. It compares the energy of the finest modes with
that after an eighth of the run, when rough data and white noise have already left their mark.
"""

import numpy as np

from sldg._checks.findings import Findings, Look, Tally, Unstable
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions.expression import ONE
from sldg._kernels.frames import Frames
from sldg._support.arrays import Flags, Floats

_FEWEST_STEPS_APART, _MOST_LOOKS = 32, 8  # a look costs about two of the cheapest steps
_DOMINANT = 0.2  # the share of the finest modes in the energy about the field's mean
_GROWTH, _GROWTH_IF_WHITE, _EXPLOSION = 1e2, 1e4, 1e24  # factors on their energy
_ROUND_OFF = 1e-8  # of the whole energy
_FEWEST_CELLS = 4  # that share the energy along an axis: a shock or a layer takes fewer


class Watch:
    """Looks at one batch after another of a scheme."""

    def __init__(self, scheme: Scheme) -> None:
        space, steps = scheme.space, scheme.times.steps
        self._space, self._steps, self._has_bounds = space, steps, bool(scheme.limits.bounds)
        self._run = f"{space.label} with {steps:,} steps"
        self._capacities = np.ones((scheme.signature.components, 1))
        if self._has_bounds and (scheme.units or set(scheme.masses) != {ONE}):
            means = Snapshot(scheme, np.zeros(0)).cell_means(scheme.masses, {}).T
            self._capacities = means * np.reshape(scheme.units or 1, (-1, 1))
        self._is_stored = np.array([not part.is_algebraic for part in scheme.step.implicit])
        self._apart = max(_FEWEST_STEPS_APART, steps // _MOST_LOOKS)
        self._growth = _GROWTH_IF_WHITE if any(scheme.signature.white_noises) else _GROWTH
        self._is_finest = space.orders == space.degree  # for each direction and basis function
        self._pairs = []  # at degree 0, the cells on both sides of each set of facets
        for facets in () if space.degree else space.facets:
            sites = space.sites(scheme.implicit_rule, facets)
            self._pairs.append((sites.cells, np.where(sites.below < 0, sites.cells, sites.below)))

    def start(self, u: Floats, samples: np.ndarray) -> None:
        """Begin with the start `u` of a batch, whose `samples` have shape (groups, lanes)."""
        self.findings, self._samples = Findings(), samples
        self._next = -(-self._steps // 8)
        self._baseline: Floats | None = None
        self._is_found = np.zeros(samples.shape, bool)
        self._start_mass = self._mass(u) if self._has_bounds else np.zeros(0)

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
            finest, whole = self.energies(u)
            if self._baseline is None:
                self._baseline, self._whole_baseline = finest, whole
            is_suspect = finest > np.maximum(self._growth * self._baseline, _ROUND_OFF * whole)
            if is_suspect.any():
                uniform = np.einsum("gcnl->gcl", u[..., 0, :]) ** 2 / u.shape[2]
                is_suspect &= finest > _DOMINANT * (whole - uniform)
            has_exploded = (finest > _EXPLOSION * self._whole_baseline) & (self._whole_baseline > 0)
            is_suspect |= ~np.isfinite(whole) & np.isfinite(self._whole_baseline)
            for group, c, lane in np.argwhere(
                is_suspect & is_alive[:, None] & self._is_stored[:, None]
            ).tolist():
                own = u[group, c, ..., lane]
                is_new, size = not self._is_found[group, lane], np.abs(own).max()
                if is_new and self._is_rough(own / size, has_exploded[group, c, lane]):
                    self._is_found[group, lane] = True
                    swing = np.abs(own - own[:, 0].mean() * np.eye(1, own.shape[1])).max()
                    energy = float(np.nan_to_num(finest[group, c, lane], nan=np.inf, posinf=np.inf))
                    entry = Unstable(
                        int(self._samples[group, lane]), t, c, float(swing), energy, self._run
                    )
                    self.findings.add(Findings([entry], 1, entry))
            norms = np.moveaxis(np.sqrt(whole), 1, 0)[:, is_alive]
        if not is_alive.any():
            return
        masses = np.zeros((len(norms), 4))
        if self._has_bounds:
            both = np.stack([self._start_mass, self._mass(u)], axis=2)
            rows = np.concatenate([frames.tallies[i, :, :, :2], both], axis=2)
            masses = np.moveaxis(rows, -1, 1)[is_alive].sum(axis=0)
        for c, own in enumerate(norms):
            sample = int(self._samples[is_alive][own.argmax()])
            tally = Tally._make([*masses[c].tolist(), float(own.sum()), float(own.max()), sample])
            self.findings.tallies[Look(self._run, t, c)] = tally

    def _mass(self, u: Floats) -> Floats:
        """Return ∫ S |u| by the cell means, with the shape (groups, components, lanes)."""
        return np.asarray(self._space.volumes @ np.abs(self._capacities[..., None] * u[..., 0, :]))

    def energies(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the energy of the finest modes, and the whole energy.

        Every cell counts alike, since an instability sits in the smallest.
        """
        (groups, components, cells, _, lanes), space = u.shape, self._space
        rows = u.reshape(groups, components, cells, -1)
        by_mode = (np.ones(cells) @ np.square(rows)).reshape(groups, components, -1, lanes)
        finest = by_mode[:, :, self._is_finest.any(axis=0)].sum(axis=2)
        if not space.degree:  # a checkerboard has all its energy there
            jumps = (rows[:, :, own] - rows[:, :, below] for own, below in self._pairs)
            finest = np.sum([np.ones(jump.shape[2]) @ np.square(jump) for jump in jumps], 0) / 4
        return finest, by_mode.sum(axis=2)

    def _is_rough(self, u: Floats, has_exploded: bool) -> bool:
        """Tell whether the finest modes of one field dominate along an axis, and in several cells.

        In fewer they count only if the field `has_exploded`.
        """
        varying, boxes = (u**2).sum() - u[:, 0].sum() ** 2 / len(u), self._space.boxes()
        energies = [np.bincount(i, (u[i, 0] - u[j, 0]) ** 2 / 4, len(u)) for i, j in self._pairs]
        energies = energies or [(u[:, is_finest] ** 2).sum(axis=1) for is_finest in self._is_finest]
        for a, energy in enumerate(energies):
            across = [i * (b != a) for b, i in enumerate(boxes)]
            lines = np.ravel_multi_index(across, [i.max() + 1 for i in across])
            spread = (np.bincount(lines, energy) ** 2).sum() / (energy**2).sum()  # cells in a line
            is_spread = spread >= _FEWEST_CELLS * (1 if self._space.degree else 1.5)
            if energy.sum() > _DOMINANT / len(energies) * varying and (is_spread or has_exploded):
                return True
        return False
