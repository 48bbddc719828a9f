"""`sldg reproduce`: the paper's tables, beside the published figures."""

import argparse
import textwrap
import time
import warnings

from mpi4py import MPI

import sldg
from sldg._cli import outcomes, planning, report
from sldg._cli.paper import TABLES, TITLE
from sldg._support import parallel
from sldg._support.text import aligned_table, duration

_CONVENTIONS = (
    "As in the published figures, e2 and e4 are moments of the L² error at the final time, divided "
    "by √|D|, and e_inf is the mean over samples of the largest error. ± is one standard error."
)
_NODAL = (
    "The start, the drift and the noise are interpolated at the Gauss-Lobatto nodes, and errors "
    "are measured there. --galerkin follows the paper's text instead."
)
_GALERKIN = (
    "This is the scheme of the paper's text, in true norms. The published figures are nodal, so "
    "they differ where the error in space dominates. The column 'independent' is this scheme's e2 "
    "from a separate NumPy code."
)


def _say(text: str = "", wrap: bool = True) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(textwrap.fill(text, 100) if wrap else text, flush=True)


def reproduce(options: argparse.Namespace) -> None:
    """Compute, print and store the chosen tables."""
    comm = MPI.COMM_WORLD
    warnings.simplefilter("ignore", sldg.ParabolicityWarning)  # the tables label those rows
    warnings.simplefilter("ignore", sldg.ResolutionWarning)  # the paper fixes 25 modes for every N
    with parallel.together(comm):
        if options.output and comm.rank == 0:
            options.output.mkdir(parents=True, exist_ok=True)
    plans = {
        number: planning.plan(
            number,
            full=options.full,
            samples=options.samples,
            limit=options.limit,
            largest=options.max_cells,
            nodal=not options.galerkin,
        )
        for number in options.tables or TABLES
    }
    _say(TITLE)
    _say(_GALERKIN if options.galerkin else _NODAL)
    _say(
        _CONVENTIONS
        + " max_l2 is the theorem's norm, over all steps and not divided." * options.max_norm
    )
    _say(outcomes.RULE)
    if options.full or options.limit:
        _say()
        for number, jobs in plans.items():
            time_needed = duration(planning.estimate_seconds(jobs, comm))
            _say(f"Table {number} will take about {time_needed} on {comm.size} rank(s).")
    for number, jobs in plans.items():
        _table(number, jobs, options, comm)


def _table(
    number: int, jobs: list[planning.Job], options: argparse.Namespace, comm: MPI.Intracomm
) -> None:
    _say(f"\nTable {number}: {TABLES[number].caption}", wrap=False)
    start = time.perf_counter()
    done: list[outcomes.Outcome] = []
    for job in jobs:
        if job.samples:
            done += outcomes.compute(job, options.seed, options.max_norm, options.checkpoint, comm)
            with parallel.together(comm):
                if options.output and comm.rank == 0:
                    report.write_all(done, options.output)
    if done:
        _say(aligned_table(*report.readable(done)), wrap=False)
        verdicts = [outcome.verdict for outcome in done if not outcome.row.is_unstable]
        unjudged = verdicts.count(outcomes.TOO_FEW)
        took = duration(time.perf_counter() - start)
        _say(
            f"{verdicts.count(outcomes.AGREES)} of {len(verdicts)} stable rows agree"
            + f"; too few samples to judge {unjudged}" * bool(unjudged)
            + f". Seed {options.seed}, {done[0].engine} engine, {took}."
        )
    if fewer := sum(outcome.samples < outcome.row.samples for outcome in done):
        _say(
            f"{fewer} rows have fewer samples than the paper's {done[0].row.samples}; "
            "--full runs them all."
        )
    if missing := [row for job in jobs if not job.samples for row in job.rows]:
        names = "; ".join(f"{row.parameters}, r={row.degree}, N={row.cells}" for row in missing)
        _say(f"Left out: {names}. --full without --max-cells runs every row.")
