"""Multilevel Monte Carlo: E[Q_L] = E[Q_0] + Σ_l E[Q_l - Q_(l-1)], each term by its own samples."""

import math
from collections.abc import Callable, Iterator, Sequence

from mpi4py import MPI

import numpy as np

from sldg._integrators.base import Integrator, runner_of
from sldg._kernels.frames import Frames
from sldg._marching.marching import Batch
from sldg._marching.runner import Runner
from sldg._noise.brownian import LARGEST_SEED
from sldg._sampling.convergence import require_comparable
from sldg._sampling.driver import Observer, Sampler
from sldg._sampling.meters import Meters
from sldg._sampling.multilevel_result import MultilevelEstimate
from sldg._sampling.quantities import Quantity
from sldg._sampling.teams import Teams, form_teams
from sldg._support import checks, parallel
from sldg._support.archive import Record
from sldg._support.arrays import Flags, Floats, Ints
from sldg._support.errors import warn

# Level l takes the samples from l × 2⁴⁸ on, so that the levels are independent.
_SAMPLES_PER_LEVEL = 2**48
_FIRST_LEVELS = 3
_HOPELESS = 10  # times max_cost: beyond this need, the run stops at once
_NEGLIGIBLE = 1e-6  # of the tolerance: such corrections may be round-off
_FIRST_SAMPLES, _FEWEST_SAMPLES = 128, 32
_GROWING = "start from a finer level, since the corrections still grow"
_FEWEST_WITH_JUMPS = 2048  # where a correction is rarely anything but zero, and then large


def multilevel_estimate(
    integrator: Integrator | Callable[[int], Integrator],
    quantity: Quantity,
    tolerance: float,
    *,
    seed: int = 0,
    max_levels: int = 10,
    max_cost: float = 1e11,
    ranks_per_sample: int = 1,
    comm: MPI.Intracomm | None = None,
) -> MultilevelEstimate:
    """Estimate the mean of `quantity` at the final time, to a root-mean-square error.

    `quantity` is any of those of `run_ensemble`.

    `integrator` is the coarsest level, and each further level halves its cells and steps. For
    another hierarchy, pass a function from the level 0, 1, … to its integrator.

    The run adds levels and samples until it estimates the error to be within `tolerance`. It stops
    short, warns and sets `converged` to False if that needs more than `max_levels`, or more than
    `max_cost` unknowns × steps × samples in all; the default is some minutes of one core.
    """
    comm = parallel.communicator(comm)
    with parallel.together(comm):
        if not isinstance(integrator, Integrator) and not callable(integrator):
            checks.instance("integrator", integrator, Integrator, "the coarsest level's integrator")
        tolerance, max_cost = (
            checks.positive("tolerance", tolerance),
            checks.positive("max_cost", max_cost),
        )
        seed = checks.integer("seed", seed, 0, LARGEST_SEED)
        max_levels = checks.integer("max_levels", max_levels, _FIRST_LEVELS, 64)
    parallel.require_same(
        comm, tolerance=tolerance, seed=seed, max_levels=max_levels, max_cost=max_cost
    )
    with form_teams(comm, ranks_per_sample) as teams:
        hierarchy = _Hierarchy(integrator, quantity, seed, teams)
        obstacle = _adapt(hierarchy, tolerance, max_levels, max_cost)
        with parallel.together(comm):
            result = MultilevelEstimate(hierarchy.record(tolerance))
    first, last = result.levels[0], result.levels[-1]
    if (first.steps == last.steps > 0 or first.h == last.h) and comm.rank == 0:
        warn(
            "The levels never refine the "
            f"{'steps' if first.steps == last.steps > 0 else 'cells'}, so the estimated bias "
            "leaves out that error. Refine both, unless it is small.",
            RuntimeWarning,
        )
    if hierarchy.terms[0].has_jumps and not result.stderr and comm.rank == 0:
        warn(
            f"All {result.samples.sum():,} samples gave the same value. If the quantity counts a "
            "rare event, none was seen and the error is unknown: use run_ensemble and exceedance.",
            RuntimeWarning,
        )
    if not result.converged and comm.rank == 0:
        warn(
            f"The tolerance {tolerance:g} was not reached: the standard error is "
            f"{result.stderr:.2g} and the estimated bias {result.bias:.2g}. "
            f"Raise {obstacle}, or {'the tolerance' if result.bias < math.inf else _GROWING}.",
            RuntimeWarning,
        )
    return result


def _adapt(hierarchy: "_Hierarchy", tolerance: float, max_levels: int, max_cost: float) -> str:
    """Add samples and levels until done, and return the limit that may have stopped that.

    Every choice rests on the samples and on counted work, never on a clock, so that it is the
    same on any ranks.
    """
    for _ in range(_FIRST_LEVELS):
        hierarchy.add(hierarchy.next_term(), _FIRST_SAMPLES)
    while True:
        counts, costs, variances = (
            hierarchy.column("count"),
            hierarchy.column("cost"),
            hierarchy.variances(),
        )
        # Half of tolerance² goes to the variance Σ V_l / N_l, at the least cost Σ N_l C_l.
        best = 2 / tolerance**2 * np.sqrt(variances / costs) * np.sqrt(variances * costs).sum()
        more = np.where(best > counts, np.ceil(np.minimum(1.02 * best, 8 * counts)) - counts, 0)
        left = max_cost - float(counts @ costs)
        if best @ costs > _HOPELESS * max_cost:
            return f"max_cost from {max_cost:g} to about {best @ costs:.0e}"
        if more.any():
            share = min(max(left, 0) / float(more @ costs), 1)
            for term, count in zip(hierarchy.terms, share * more, strict=True):
                term.sample(int(count))
            if share < 1:
                return f"max_cost from {max_cost:g}"
        elif hierarchy.bias(tolerance) <= tolerance / math.sqrt(2) or len(counts) == max_levels:
            return f"max_levels from {max_levels}"
        elif (term := hierarchy.next_term()).cost * term.at_least(_FEWEST_SAMPLES) > left:
            return f"max_cost from {max_cost:g}"
        else:
            hierarchy.add(term, _FEWEST_SAMPLES)


class _Term(Observer):
    """One term of the sum: the quantity on a level, and its correction to the level before."""

    shape = (2,)

    def __init__(self, runners: list[Runner], quantity: Quantity) -> None:
        self.meters = [
            Meters(runner, {"quantity": quantity}, np.array([runner.scheme.times.steps]))
            for runner in require_comparable(runners)
        ]
        self.runners = [meters.runner for meters in self.meters]
        self.cost = float(sum(i.scheme.work for i in runners))
        self.has_jumps = self.meters[-1].has_jumps
        self.count = 0
        self.mean, self._squares = np.zeros(2), np.zeros(2)

    def wanted(self, level: int) -> Callable[[Ints], Flags]:
        return self.meters[level].wanted

    def prepare(self, lanes: int) -> None:
        for meters in self.meters:
            meters.prepare(lanes)

    def observe(self, batches: Sequence[Batch], frames: Iterator[list[Frames]]) -> Floats:
        values = np.empty((len(batches), batches[0].alive.size, 1, 1))
        for by_level in frames:
            for meters, some, own in zip(self.meters, by_level, values, strict=True):
                meters.measure(some, own)
        *coarse, fine = values[..., 0, 0]
        return np.column_stack([fine - sum(coarse), fine])

    def start(self, teams: Teams, seed: int, level: int) -> None:
        """Set up the engines."""
        lanes = teams.plan(self.runners, _SAMPLES_PER_LEVEL, self.footprint(0))
        with parallel.together(teams.comm):
            described = self.runners[-1].settings
        parallel.require_same(teams.comm, quantity=self.meters[-1].digests[0], **described)
        self.sampler, self._seed, self._first = (
            Sampler(teams, self, lanes),
            seed,
            level * _SAMPLES_PER_LEVEL,
        )

    def at_least(self, count: int) -> int:
        """Return how many samples to start with, where `count` would do for a smooth quantity."""
        return max(count, _FEWEST_WITH_JUMPS * bool(self.meters[-1].passages))

    def sample(self, count: int) -> None:
        """Run `count` more samples, and merge their mean and variance into the totals."""
        start = self._first + self.count
        for values, _ in self.sampler.run(self._seed, range(start, start + count)) if count else ():
            if not (finite := np.isfinite(values).all(axis=1)).all():
                sample = self._first + self.count + int(finite.argmin())
                remedy = "Look for a root or logarithm of a negative number"
                if self.meters[0].passages:
                    remedy = "A FirstPassage that may not happen needs otherwise=final_time"
                raise ValueError(
                    f"quantity is not finite for sample {sample} of {self.runners[-1]}. {remedy}."
                )
            n, shift = len(values), values.mean(axis=0) - self.mean
            self._squares += n * values.var(axis=0) + shift**2 * n * self.count / (n + self.count)
            self.count += n
            self.mean += shift * n / self.count

    @property
    def variance(self) -> Floats:
        """The variances of the level's correction, and of the quantity itself."""
        return self._squares / (self.count - 1)


class _Hierarchy:
    """The terms so far."""

    def __init__(
        self,
        source: Integrator | Callable[[int], Integrator],
        quantity: Quantity,
        seed: int,
        teams: Teams,
    ) -> None:
        self._source, self._quantity, self._seed, self._teams = source, quantity, seed, teams
        self.terms: list[_Term] = []

    def next_term(self) -> _Term:
        """Return the term that would come next. Nothing is compiled or run yet."""
        before = [term.runners[-1] for term in self.terms[-1:]]
        with parallel.together(self._teams.comm):
            if not isinstance(self._source, Integrator):
                level = runner_of("Each level", self._source(len(self.terms)))
            else:
                level = before[0].refined() if before else runner_of("integrator", self._source)
            term = _Term([*before, level], self._quantity)
            if before and not (
                level.scheme.space.grid.h <= before[0].scheme.space.grid.h
                and level.scheme.times.steps >= before[0].scheme.times.steps
                and _refinement(term) > 1
            ):
                raise ValueError(
                    f"Level {len(self.terms)} is no finer than the one before, got {level} after "
                    f"{before[0]}. Return more cells and more steps for each higher level."
                )
        return term

    def add(self, term: _Term, samples: int) -> None:
        """Append `term` with its first samples."""
        term.start(self._teams, self._seed, len(self.terms))
        term.sample(term.at_least(samples))
        self.terms.append(term)

    def column(self, name: str) -> Floats:
        """Return an attribute of every term."""
        return np.array([getattr(term, name) for term in self.terms])

    def variances(self) -> Floats:
        """Return the corrections' variances, not trusting a fall that few samples could fake."""
        variances = self.column("variance")[:, 0]
        for i in range(2, variances.size):
            if self.terms[i].count < _FIRST_SAMPLES:
                variances[i] = max(
                    variances[i], variances[i - 1] / (2 * _refinement(self.terms[i]) ** 2)
                )
        return variances

    def bias(self, tolerance: float) -> float:
        """Sum the corrections beyond the finest level as a geometric series.

        Their ratio is the one observed, but no better than the weak order 1 in time allows. The
        level before the last guards against a correction that is small by chance. A passage, seen
        only at the steps, has the order ½, and its corrections are too noisy to show a ratio.
        Corrections that surely grow give no bound, unless they are nothing beside `tolerance`.
        """
        if self.terms[-1].meters[-1].passages:
            ratio = math.sqrt(_refinement(self.terms[-1]))
            latest = np.abs(self.column("mean")[1:, 0])[::-1][:3]
            return float((latest / ratio ** np.arange(latest.size)).mean() / (ratio - 1))
        previous, last = np.abs(self.column("mean")[-2:, 0])
        before, stderr = (math.sqrt(term.variance[0] / term.count) for term in self.terms[-2:])
        expected = _refinement(self.terms[-1])
        ratio = min(max(previous / max(last - 2 * stderr, 1e-300), math.sqrt(expected)), expected)
        if (surely := last - 3 * stderr) > _NEGLIGIBLE * tolerance:
            ratio = min(ratio, (previous + 3 * before) / surely)
        return float(max(last, previous / expected) / (ratio - 1)) if ratio > 1 else math.inf

    def record(self, tolerance: float) -> Record:
        """Return the result in its stored form."""
        levels = [term.runners[-1] for term in self.terms]
        settings = {
            "levels": [level.settings for level in levels],
            "quantity": self.terms[0].meters[0].digests[0],
            "tolerance": tolerance,
        }
        details = {
            "engines": [term.sampler.engines[-1].name for term in self.terms],
            "bias": self.bias(tolerance),
        }
        arrays = {
            "samples": self.column("count"),
            "costs": self.column("cost"),
            "corrections": self.column("mean")[:, 0],
            "correction_variances": self.column("variance")[:, 0],
            "quantity_variances": self.column("variance")[:, 1],
        }
        return Record("multilevel", self._seed, settings, details, arrays)


def _refinement(term: _Term) -> float:
    """Return the factor by which the slowest part of the weak error should fall across a term."""
    coarse, fine = (runner.scheme for runner in term.runners)
    in_space = (coarse.space.grid.h / fine.space.grid.h) ** (coarse.space.degree + 1)
    factors = (fine.times.steps / max(coarse.times.steps, 1), in_space)
    return float(min((factor for factor in factors if factor > 1), default=1))
