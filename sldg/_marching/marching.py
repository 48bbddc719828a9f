"""Taking a batch of samples through time, on one level or on several in step."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from sldg._checks.causes import explain
from sldg._checks.watch import Watch
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.shifts import shift_weights
from sldg._engines.contract import NOT_FINITE, Engine, Failure, Segment
from sldg._geometry.timegrid import TimeGrid, common_refinement
from sldg._kernels.frames import Frames
from sldg._marching.last_state import LastState
from sldg._marching.settling import settle
from sldg._marching.starting import Starter, first_step, next_draw
from sldg._noise.brownian import Draws
from sldg._noise.streams import NoiseStream, Share, shared_noises
from sldg._support.arrays import Flags, Floats, Ints, Scratch, aligned, as_aligned
from sldg._support.errors import AT_THE_START, BEYOND_POLE, UNBALANCED_ALGEBRA, SolverError

# Bounds on what one call to an engine handles. They keep memory flat in the number of steps,
# snapshots in the cache, and Ctrl-C prompt.
_NOISE_VALUES, _FEWEST_NOISE_STEPS = 1 << 17, 16
_WHITE_VALUES, _FEWEST_WHITE_STEPS = 1 << 20, 4
_SNAPSHOT_VALUES = 1 << 19
_UNKNOWN_STEPS = {"batched": 1 << 24, "assembled": 1 << 16}


class NoiseSource(Protocol):
    """Where the Brownian motions come from."""

    def take(self, count: int) -> Floats:
        """Return B_m now and at the next `count` levels: (count + 1, groups, modes, lanes)."""

    def skip(self, count: int) -> None:
        """Pass over `count` time levels."""


class Batch:
    """The samples now under way on one scheme. `start` loads the next ones."""

    def __init__(self, scheme: Scheme, engine: Engine, wanted: Callable[[Ints], Flags]) -> None:
        """`wanted` tells which time levels to return as frames."""
        self.scheme, self.engine, self.wanted = scheme, engine, wanted
        self._fields, self._snapshots, self._brownian = Scratch(), Scratch(), Scratch()
        self._starter = Starter(scheme, engine.lanes)
        self._last_state = LastState(scheme, engine.lanes)
        self.watch, self.level = Watch(scheme), 0

    def start(self, draws: Draws, count: int, xi: Floats) -> None:
        """Put the first `count` samples of `draws`, whose fixed normals are `xi`, at time 0."""
        scheme, (groups, lanes) = self.scheme, draws.samples.shape
        self.draws, self._draw = draws, next_draw()
        self.level = 0
        self.failures: list[SolverError] = []
        self.alive = np.arange(groups * lanes).reshape(groups, lanes) < count
        # The level from which each place holds no sample: where it failed, or 0 for padding.
        self.lost_at = np.where(self.alive, scheme.times.steps + 1, 0)
        self.xi = xi
        self.brownian = aligned(groups, scheme.noises.modes, lanes)
        self.u = self._fields.take(groups, *scheme.shape, lanes)
        self._pending = aligned(0, *self.brownian.shape)  # substeps of a step that has not ended
        self.tallies = aligned(groups, *scheme.tallies, lanes)
        self._starter.fill(self._frame())
        if scheme.constraints:
            self._constrain()
        self.watch.start(self.u, draws.samples)

    def _frame(self) -> Frames:
        levels, B = np.array([self.level]), self.brownian[None]
        k = self.scheme.times.step(np.maximum(levels - 1, 0))
        t, still = self.scheme.times.at(levels), aligned(*B.shape)
        return Frames(levels, t, k, self.u[None], B, still, self.xi, self.tallies[None], self._draw)

    def _constrain(self) -> None:
        """Solve the algebraic equations at the start."""
        step = first_step(self.scheme, 0.0, self.xi, self.alive, self._draw)
        for failure in self.engine.constrain(self.u, step):
            cause, (group, lane) = failure.cause, divmod(failure.position, self.alive.shape[1])
            if cause != UNBALANCED_ALGEBRA:
                reason = explain(self.scheme, failure, step.single(group, lane, 0))
                cause = f"{AT_THE_START}, since {reason}"
            self.lost_at[group, lane], sample = 0, int(self.draws.samples[group, lane])
            self.failures.append(SolverError(cause, self.draws.seed, sample, 0, 0.0))

    def _settle(self) -> None:
        """Solve a steady problem, whose tallies are then rates."""
        B, tallies = aligned(2, *self.brownian.shape), self.tallies[None]
        step = Segment(
            0, np.zeros(2), np.ones(1), B, B[:1, :, :0], self.xi, self.alive, tallies, self._draw
        )
        with np.errstate(all="ignore"):
            failures = settle(self.scheme, self.engine, self._frame(), step)
        self.scheme.in_true_units(tallies)
        self._report(failures, step)

    def _report(self, failures: list[Failure], segment: Segment) -> None:
        """Find the cause of each failure in a segment, and keep it as an error."""
        for failure in failures:
            position, level = failure.position, failure.level + (not self.scheme.is_steady)
            sample, time = int(self.draws.samples.flat[position]), self.scheme.times.time(level)
            group, lane = divmod(position, self.alive.shape[1])
            cause = explain(
                self.scheme, failure, segment.single(group, lane, failure.level - segment.first)
            )
            self.lost_at.flat[position] = level
            self.failures.append(SolverError(cause, self.draws.seed, sample, level, time))

    def present(self) -> Frames:
        """Return the present state, or no frame if its level is not wanted.

        A steady problem is solved now.
        """
        if self.scheme.is_steady:
            self._settle()
        return self._frame()[self.wanted(np.array([self.level]))]

    def _whole_steps(self, brownian: Floats) -> tuple[Floats, Floats]:
        """Return the B_m at the end of each step, and their shifts."""
        if (count := self.scheme.substeps) == 1:
            return brownian, brownian[:, :, :0]
        rows = np.concatenate([self._pending, brownian]) if len(self._pending) else brownian
        rows, rest = np.split(rows, [len(rows) - len(rows) % count])
        self._pending, ends = rest.copy(), rows[count - 1 :: count]
        groups, modes, lanes = self.brownian.shape
        weights, shifts = shift_weights(count), aligned(len(ends), groups, 2, modes * lanes)
        by_step = rows.reshape(len(ends), count, groups, modes * lanes).swapaxes(1, 2)
        np.matmul(weights[:, 1:], by_step, out=shifts)
        starts = np.concatenate([self.brownian[None], ends])[:-1]
        shifts += weights[:, :1] * starts.reshape(len(ends), groups, 1, modes * lanes)
        return ends, shifts.reshape(len(ends), groups, 2 * modes, lanes)

    def advance(self, brownian: Floats, keep: Flags, has_start: bool = False) -> Frames:
        """Take the steps that the rows of `brownian`, one a substep, bring to an end.

        Return those of them that `keep` marks. If it `has_start`, the present comes first.
        """
        ends, shifts = self._whole_steps(brownian[has_start:])
        times, levels = self.scheme.times, np.arange(self.level, self.level + keep.size + 1)
        if has_start and self.scheme.substeps == 1:
            B = as_aligned(brownian)
        else:
            B = self._brownian.take(levels.size, *self.brownian.shape)
            B[0], B[1:] = self.brownian, ends
        tallies = aligned(keep.size, *self.tallies.shape)
        segment = Segment(
            self.level,
            times.at(levels),
            times.step(levels[:-1]),
            B,
            shifts,
            self.xi,
            self.alive,
            tallies,
            self._draw,
        )
        is_watched = self.watch.choose(self.level + 1, keep)
        kept = np.flatnonzero(keep | is_watched)
        slots = np.full(keep.size, -1)
        slots[kept] = np.arange(kept.size)
        snapshots = self._snapshots.take(kept.size, *self.u.shape)
        failures = self.engine.advance(self.u, segment, slots, snapshots) if keep.size else []
        self.level, self.brownian = int(levels[-1]), B[-1].copy()
        self.scheme.in_true_units(tallies)
        tallies = np.cumsum(np.concatenate([self.tallies[None], tallies]), axis=0)
        self.tallies = tallies[-1]

        if self.level == times.steps:  # engines notice an overflow in the step after it
            lost = self.alive & ~np.isfinite(self.u).all(axis=(1, 2, 3))
            failures += [
                Failure(NOT_FINITE, i, self.level - 1) for i in np.flatnonzero(lost).tolist()
            ]
            self.alive &= ~lost
            lost = self.alive & self._last_state.is_beyond(self._frame())
            failures += [
                Failure(BEYOND_POLE, i, self.level - 1) for i in np.flatnonzero(lost).tolist()
            ]
            self.alive &= ~lost
        self._report(failures, segment)
        ends = B[kept + 1]
        frames = Frames(
            levels[kept + 1],
            segment.t[kept + 1],
            segment.k[kept],
            snapshots,
            as_aligned(ends),
            as_aligned(ends - B[kept]),
            self.xi,
            tallies[kept + 1],
            self._draw,
        )
        for i in np.flatnonzero(is_watched[kept]).tolist():
            self.watch.look(frames, i, frames.levels[i] < self.lost_at)
        return frames[keep[kept]]


def march(batches: Sequence[Batch], source: NoiseSource | None = None) -> Iterator[list[Frames]]:
    """Take started batches to the final time on one noise path, yielding the frames of each.

    The frames yielded together cover the same span of time. By default the path is that of the
    batches' seed, on the common refinement of their time grids.
    """
    master = common_refinement([batch.scheme.noise_times for batch in batches])
    noises, shares = shared_noises([batch.scheme.noises for batch in batches])
    yield [batch.present() for batch in batches]
    if not master.steps:
        return
    source = source or NoiseStream(batches[0].draws, noises, master)
    values = sum(noise.count for noise in noises) * batches[0].alive.size
    length = max(_NOISE_VALUES // values, _FEWEST_NOISE_STEPS)
    if any(noise.is_white for noise in noises):
        length = max(_WHITE_VALUES // values, _FEWEST_WHITE_STEPS)
    length += -length % (2 * min(batch.scheme.substeps for batch in batches))  # whole steps
    for first in range(batches[0].level * batches[0].scheme.substeps, master.steps, length):
        count = min(length, master.steps - first)
        yield from _march_through(batches, master, first, source.take(count), shares)


def _march_through(
    batches: Sequence[Batch],
    master: TimeGrid,
    first: int,
    brownian: Floats,
    shares: Sequence[Share],
) -> Iterator[list[Frames]]:
    numbers = np.arange(first + 1, first + len(brownian))
    t = master.at(numbers)
    plans, load = [], np.zeros(t.size)
    for batch in batches:
        steps_here = master.shared(numbers, batch.scheme.times)
        keep = steps_here & batch.wanted(batch.scheme.times.nearest(t)[0])
        rows = (
            steps_here
            if batch.scheme.substeps == 1
            else master.shared(numbers, batch.scheme.noise_times)
        )
        plans.append((rows, steps_here, keep))
        load += batch.u.size * (
            keep / _SNAPSHOT_VALUES + steps_here / _UNKNOWN_STEPS[batch.engine.name]
        )
    cuts = np.flatnonzero(np.diff(np.cumsum(load).astype(int))) + 1
    for piece in map(slice, [0, *cuts], [*cuts, t.size]):
        span, frames = brownian[piece.start : piece.stop + 1], []
        for batch, share, (rows, steps_here, keep) in zip(batches, shares, plans, strict=True):
            has_all = batch.scheme.noise_times.steps == master.steps
            own = share(span if has_all else span[1:][rows[piece]])
            frames.append(batch.advance(own, keep[piece][steps_here[piece]], has_all))
        yield frames


def raise_first_failure(batches: Sequence[Batch]) -> None:
    """Raise the earliest failure among `batches`, if there is one."""
    if failures := [failure for batch in batches for failure in batch.failures]:
        raise min(failures, key=lambda failure: (failure.time, failure.sample))


class GivenIncrements:
    """A `NoiseSource` for one sample whose increments the user supplies."""

    def __init__(self, increments: Floats) -> None:
        self._rest = np.cumsum(np.pad(increments, [(1, 0), (0, 0)]), axis=0)[:, None, :, None]

    def take(self, count: int) -> Floats:
        """Return B_m now and at the next `count` time levels."""
        values, self._rest = self._rest[: count + 1], self._rest[count:]
        return values

    def skip(self, count: int) -> None:
        """Pass over `count` time levels."""
        self.take(count)
