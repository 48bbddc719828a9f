"""Our figures for the paper's rows, and the rule by which they are judged."""

import math
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import sldg
from sldg._cli.paper import Row
from sldg._cli.planning import Job

RULE = (
    "A row agrees if e2 and e_inf are each within 5% of the published figure, or within three "
    "standard errors of the difference; the paper's share of these is what our spread implies at "
    "its sample count. A row below that count has too few samples to judge if it has under 32, or "
    "if a standard error exceeds 5% of its figure. A row of an unstable set is not judged: it "
    "blows up if e2 exceeds 1000."
)
AGREES, DIFFERS, TOO_FEW = "agrees", "differs", "too few samples"
_TOLERANCE = 0.05
_FEWEST_SAMPLES = 32

type Figure = tuple[float, float]
"""A value and its standard error."""


@dataclass(frozen=True)
class Outcome:
    """What we computed for a row. `figures` has e2, e4, e_inf and perhaps max_l2."""

    row: Row
    samples: int
    seed: int
    engine: str
    nodal: bool
    figures: dict[str, Figure]

    @property
    def verdict(self) -> str:
        """The outcome of `RULE`."""
        row, share = self.row, self.samples / self.row.samples
        if row.is_unstable:
            return "unstable: blows up" if self.figures["e2"][0] > 1000 else "unstable set"
        judged = [(*self.figures["e2"], row.e2), (*self.figures["e_inf"], row.e_inf)]
        is_rough = any(stderr > _TOLERANCE * ours for ours, stderr, _ in judged)
        if share < 1 and (is_rough or self.samples < _FEWEST_SAMPLES):
            return TOO_FEW
        agrees = all(
            abs(ours - theirs) <= max(_TOLERANCE * theirs, 3 * stderr * math.sqrt(1 + share))
            for ours, stderr, theirs in judged
        )
        return AGREES if agrees else DIFFERS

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
    integrators = [row.integrator(job.nodal) for row in job.rows]
    if job.is_nested:
        integrators.append(job.rows[-1].integrator(job.nodal, refined=True))
    l2, sup = ("nodal_l2", "nodal_sup") if job.nodal else ("final_l2", "final_sup")
    measures = [l2, sup, *["max_l2"] * max_norm]
    first, last = job.rows[0], job.rows[-1]
    parts = [
        f"table{first.table}",
        *first.parameters.split(),
        f"r={first.degree}",
        f"N={last.cells}",
        *["nodal"] * job.nodal,
        *["max"] * max_norm,
    ]
    checkpoint = folder and folder / f"{'_'.join(parts)}.h5"
    study = sldg.convergence_study(
        integrators, job.samples, seed=seed, measures=measures, comm=comm, checkpoint=checkpoint
    )
    root = math.sqrt(integrators[0].grid.volume)
    columns = {
        "e2": (study.error(l2, 2), root),
        "e4": (study.error(l2, 4), root),
        "e_inf": (study.error(sup, 1), 1.0),
    }
    if max_norm:
        columns["max_l2"] = (study.error("max_l2", 2), 1.0)
    return [
        Outcome(
            row,
            job.samples,
            seed,
            study.levels[i].engine,
            job.nodal,
            {
                name: (float(e.value[i] / scale), float(e.stderr[i] / scale))
                for name, (e, scale) in columns.items()
            },
        )
        for i, row in enumerate(job.rows)
    ]
