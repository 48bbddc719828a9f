"""Deciding how many samples each row gets.

Sizes come from a fixed model of the cost, so that a command gives the same figures on any machine.
"""

import itertools
import time
from dataclasses import dataclass, replace

from mpi4py import MPI

import sldg
from sldg._cli.paper import TABLES, Row, published

DEFAULT_SECONDS = 130.0  # of one core, for a table
_FEWEST_SAMPLES = 16
_FEWEST_WITH_LIMIT = 32


@dataclass(frozen=True)
class Job:
    """Rows that are computed as one study. No samples means that they are left out."""

    rows: tuple[Row, ...]
    samples: int
    nodal: bool

    @property
    def is_nested(self) -> bool:
        """Whether each row is measured against the next."""
        return TABLES[self.rows[0].table].step_refinement is not None

    @property
    def unknown_steps(self) -> int:
        """The size of one sample."""
        reference = self.rows[-1].unknown_steps(refined=True) if self.is_nested else 0
        return reference + sum(row.unknown_steps() for row in self.rows)

    @property
    def seconds_per_sample(self) -> float:
        """The modelled cost on one core."""
        return 1e-9 * TABLES[self.rows[0].table].nanoseconds * self.unknown_steps

    def within(self, seconds: float) -> "Job":
        """Return the job with no more samples than fit into `seconds`."""
        fit = int(seconds / self.seconds_per_sample)
        return self if fit >= self.samples else replace(self, samples=fit - fit % _FEWEST_SAMPLES)


def plan(
    table: int,
    *,
    full: bool,
    samples: int | None,
    limit: float | None,
    largest: int | None,
    nodal: bool = True,
) -> list[Job]:
    """Return the jobs of a table for the options of `sldg reproduce`."""
    jobs = []
    for _, series in itertools.groupby(published(table), key=lambda row: row.series):
        rows = tuple(series)
        kept = tuple(row for row in rows if largest is None or row.cells <= largest)
        groups = [kept] if kept and TABLES[table].step_refinement else [(row,) for row in kept]
        jobs += [Job(group, samples or group[0].samples, nodal) for group in groups]
        jobs += [Job((row,), 0, nodal) for row in rows[len(kept) :]]
    if limit is not None:
        return [_limited(job, 60 * limit) for job in jobs]
    if full:
        return jobs

    # Every job gets the same time at most: the longest that keeps the table within its budget.
    cap = DEFAULT_SECONDS
    while True:
        cut = [job.within(cap) for job in jobs]
        if samples:  # a count that the user chose is kept, or else the row is left out
            cut = [job if job.samples == samples else replace(job, samples=0) for job in cut]
        if sum(job.samples * job.seconds_per_sample for job in cut) <= DEFAULT_SECONDS:
            return cut
        cap *= 0.95


def _limited(job: Job, seconds: float) -> Job:
    if job.samples * job.seconds_per_sample <= seconds:
        return job
    return replace(
        job, samples=max(job.within(seconds / 8).samples, min(job.samples, _FEWEST_WITH_LIMIT))
    )


def estimate_seconds(jobs: list[Job], comm: MPI.Intracomm) -> float:
    """Time a few steps of the costliest job on this machine, and scale that to all `jobs`."""
    costliest = max(jobs, key=lambda job: job.samples * job.unknown_steps)
    row = costliest.rows[-1]
    shares = [min(size / row.unknown_steps(), whole) for size, whole in ((5e5, 0.25), (4e6, 1.0))]
    samples, measured = 16 * comm.size, []
    for share in shares:
        integrator = row.integrator(costliest.nodal, share=share)
        for _ in range(2):  # the first run compiles
            start = time.perf_counter()
            sldg.run_ensemble(integrator, samples, comm=comm)
        measured.append(
            (
                time.perf_counter() - start,
                samples * row.unknown_steps() * integrator.steps / row.steps,
            )
        )
    (short, small), (long, large) = measured
    rate = max(long - short, long / 4) / (large - small)
    return float(rate * sum(job.samples * job.unknown_steps for job in jobs))
