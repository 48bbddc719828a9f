"""Our figures for the paper's rows, and the rule by which they are judged."""

import math
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import sldg
from sldg._cli.paper import TABLES, Row
from sldg._cli.planning import Job

RULE = (
    "A row agrees if e2 is within 10% of the target, or within three standard errors of the "
    "difference. The target is the published e2, with the sampling error that our spread implies "
    "at the paper's count; in Tables 3-6 it is the independent e2 where there is one. A row of an "
    "unstable set is not judged: it blows up if e2 exceeds 1000."
)

type Figure = tuple[float, float]
"""A value and its standard error."""


@dataclass(frozen=True)
class Outcome:
    """What we computed for a row. `figures` has e2, e4, e_inf and perhaps max_l2."""

    row: Row
    samples: int
    seed: int
    engine: str
    figures: dict[str, Figure]

    @property
    def target(self) -> Figure:
        """The e2 to be matched, and its standard error."""
        if TABLES[self.row.table].step_refinement and self.row.independent:
            return self.row.independent
        return self.row.e2, self.figures["e2"][1] * math.sqrt(self.samples / self.row.samples)

    @property
    def verdict(self) -> str:
        """The outcome of `RULE`."""
        (ours, stderr), (target, its_stderr) = self.figures["e2"], self.target
        if self.row.is_unstable:
            return "unstable: blows up" if ours > 1000 else "unstable set"
        gap = abs(ours - target)
        return (
            "agrees"
            if gap <= 0.1 * target or gap <= 3 * math.hypot(stderr, its_stderr)
            else "differs"
        )

    def rate(self, coarser: "Outcome | None") -> tuple[Figure, float] | None:
        """Return our rate of e2 from the row before, and the published one.

        The standard error treats the rows as independent. They share paths, so it is generous.
        """
        if coarser is None or coarser.row.series != self.row.series:
            return None
        (a, da), (b, db) = coarser.figures["e2"], self.figures["e2"]
        run = math.log(self.row.cells / coarser.row.cells)
        return (math.log(a / b) / run, math.hypot(da / a, db / b) / run), math.log(
            coarser.row.e2 / self.row.e2
        ) / run


def compute(
    job: Job, seed: int, max_norm: bool, folder: Path | None, comm: MPI.Intracomm
) -> list[Outcome]:
    """Run a job, with the paper's conventions: final time, and norms divided by √|D|."""
    integrators = [row.integrator() for row in job.rows]
    if job.is_nested:
        integrators.append(job.rows[-1].integrator(refined=True))
    measures = ["final_l2", "final_sup", *["max_l2"] * max_norm]
    first, last = job.rows[0], job.rows[-1]
    parts = [
        f"table{first.table}",
        *first.parameters.split(),
        f"r={first.degree}",
        f"N={last.cells}",
        *["max"] * max_norm,
    ]
    checkpoint = folder and folder / f"{'_'.join(parts)}.h5"
    study = sldg.convergence_study(
        integrators, job.samples, seed=seed, measures=measures, comm=comm, checkpoint=checkpoint
    )
    root = math.sqrt(integrators[0].grid.volume)
    columns = {
        "e2": (study.error("final_l2", 2), root),
        "e4": (study.error("final_l2", 4), root),
        "e_inf": (study.error("final_sup", 1), 1.0),
    }
    if max_norm:
        columns["max_l2"] = (study.error("max_l2", 2), 1.0)
    return [
        Outcome(
            row,
            job.samples,
            seed,
            study.levels[i].engine,
            {
                name: (float(e.value[i] / scale), float(e.stderr[i] / scale))
                for name, (e, scale) in columns.items()
            },
        )
        for i, row in enumerate(job.rows)
    ]
