"""Redraw the plots, and rewrite the tables of reproduction.md, from the files in results/."""

import itertools
from pathlib import Path

from sldg._cli import paper, report

DOCS = Path(__file__).parent
MARK = "<!-- The rest of this page is written by update_reproduction.py. -->\n"


def generated() -> str:
    """Return the generated part of the page."""
    summary = [
        "| Table | Rows | Samples | Agree | Differ | Too few samples | Unstable "
        "| Finest rates: ours (paper) |",
        "|---" * 8 + "|",
    ]
    sections = []
    for number, table in paper.TABLES.items():
        outcomes = report.read_csv(DOCS / "results" / f"table{number}.csv")
        verdicts = [outcome.verdict.split()[0].rstrip(":") for outcome in outcomes]
        counts = sorted({outcome.samples for outcome in outcomes})
        pairs = {
            b.row.series: b.rate(a)
            for a, b in itertools.pairwise(outcomes)
            if not b.row.is_unstable
        }
        cells = [
            number,
            len(outcomes),
            f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0],
            *(verdicts.count(verdict) for verdict in ("agrees", "differs", "too", "unstable")),
            ", ".join(f"{ours[0]:.2f} ({theirs:.2f})" for ours, theirs in pairs.values()),
        ]
        summary.append(f"| {' | '.join(map(str, cells))} |")
        header, rows = report.readable(outcomes)
        lines = [f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *rows]]
        picture = f"![e2 against N for Table {number}](images/table{number}.png)"
        sections += [f"### Table {number}: {table.caption}", picture, "\n".join(lines)]
    return "\n\n".join(["", "## Results", "\n".join(summary), *sections])[1:] + "\n"


if __name__ == "__main__":
    page = DOCS / "reproduction.md"
    prose = page.read_text(encoding="utf-8").partition(MARK)[0]
    page.write_text(prose + MARK + generated(), encoding="utf-8")
    for number in paper.TABLES:
        outcomes = report.read_csv(DOCS / "results" / f"table{number}.csv")
        report.write_plot(outcomes, DOCS / "images" / f"table{number}.png")
