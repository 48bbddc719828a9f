"""Showing and storing the outcomes of a table."""

import csv
from collections.abc import Sequence
from pathlib import Path

from sldg._cli.outcomes import Outcome
from sldg._cli.paper import TABLES, published
from sldg._output import loglog, tables


def _with_coarser(outcomes: Sequence[Outcome]) -> list[tuple[Outcome, Outcome | None]]:
    return list(zip(outcomes, [None, *outcomes], strict=False))


def readable(outcomes: Sequence[Outcome]) -> tuple[list[str], list[list[str]]]:
    """Return the header and the cells of the table that people read."""
    has_independent = not outcomes[0].nodal
    lines = []
    for outcome, coarser in _with_coarser(outcomes):
        row, rate = outcome.row, outcome.rate(coarser)
        ours = {name: "{:.2e} ± {:.0e}".format(*figure) for name, figure in outcome.figures.items()}
        line = [
            ("parameters", row.parameters),
            ("r", row.degree),
            ("N", row.cells),
            ("steps", row.steps),
        ]
        line += [("samples", outcome.samples), ("e2", ours["e2"]), ("paper", f"{row.e2:.2e}")]
        if has_independent:
            line.append(("independent", f"{row.independent[0]:.2e}" if row.independent else ""))
        line += [
            ("rate", "{:.2f} ± {:.2f}".format(*rate[0]) if rate else ""),
            ("paper", f"{rate[1]:.2f}" if rate else ""),
        ]
        line += [
            ("e4", ours["e4"]),
            ("paper", f"{row.e4:.2e}"),
            ("e_inf", ours["e_inf"]),
            ("paper", f"{row.e_inf:.2e}"),
        ]
        if "max_l2" in ours:
            line.append(("max_l2", ours["max_l2"]))
        lines.append([*line, ("verdict", outcome.verdict)])
    return [name for name, _ in lines[0]], [[str(cell) for _, cell in line] for line in lines]


def write_csv(outcomes: Sequence[Outcome], path: Path) -> None:
    """Store the outcomes at full precision."""
    records = []
    for outcome, coarser in _with_coarser(outcomes):
        row, rate = outcome.row, outcome.rate(coarser)
        record = {
            name: getattr(row, name)
            for name in ("table", "parameters", "degree", "cells", "steps", "final_time")
        }
        record |= {"samples": outcome.samples, "seed": outcome.seed, "engine": outcome.engine}
        for name, (value, stderr) in outcome.figures.items():
            record |= {name: value, f"{name}_stderr": stderr}
        rates = (*rate[0], rate[1]) if rate else ("",) * 3
        record |= dict(zip(("rate", "rate_stderr", "published_rate"), rates, strict=True))
        record |= {
            f"published_{name}": getattr(row, name) for name in ("samples", "e2", "e4", "e_inf")
        }
        records.append(
            record
            | {
                "independent_e2": row.independent[0] if row.independent else "",
                "verdict": outcome.verdict,
                "scheme": "nodal" if outcome.nodal else "galerkin",
            }
        )
    tables.save_csv(records, path)


def read_csv(path: Path) -> list[Outcome]:
    """Return the outcomes that `write_csv` stored."""
    outcomes = []
    for line in csv.DictReader(path.read_text(encoding="utf-8").splitlines()):
        key = (line["parameters"], int(line["degree"]), int(line["cells"]))
        (row,) = (row for row in published(int(line["table"])) if (*row.series, row.cells) == key)
        names = [name for name in ("e2", "e4", "e_inf", "max_l2") if name in line]
        figures = {name: (float(line[name]), float(line[f"{name}_stderr"])) for name in names}
        nodal = line.get("scheme") == "nodal"
        outcomes.append(
            Outcome(row, int(line["samples"]), int(line["seed"]), line["engine"], nodal, figures)
        )
    return outcomes


def write_plot(outcomes: Sequence[Outcome], path: Path) -> None:
    """Plot e2 against N, with the published figures beside ours."""
    number = outcomes[0].row.table
    curves, slopes = [], set()
    for series in dict.fromkeys(outcome.row.series for outcome in outcomes):
        some = [outcome for outcome in outcomes if outcome.row.series == series]
        values, stderrs = zip(*(outcome.figures["e2"] for outcome in some), strict=True)
        label = f"{series[0]}, r={series[1]}" + " (unstable)" * some[0].row.is_unstable
        curves.append(
            loglog.Curve(
                label, [o.row.cells for o in some], values, stderrs, [o.row.e2 for o in some]
            )
        )
        slopes.add(-0.5 if number % 2 else -(series[1] + 1.0))
    title = f"Table {number}: {TABLES[number].caption}"
    loglog.draw(curves, sorted(slopes), variable="N", ylabel="$e_2$", title=title).savefig(path)


def write_all(outcomes: Sequence[Outcome], folder: Path) -> None:
    """Write the CSV file, the LaTeX table and the plot."""
    stem = folder / f"table{outcomes[0].row.table}"
    write_csv(outcomes, stem.with_suffix(".csv"))
    tables.save_latex(*readable(outcomes), stem.with_suffix(".tex"))
    write_plot(outcomes, stem.with_suffix(".png"))
