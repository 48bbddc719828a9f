"""Tables as CSV and LaTeX files."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from sldg._sampling.study import Study
from sldg._support import checks
from sldg._support.files import FileName, as_path, replacing


def write_csv(study: Study, path: FileName, *, moment: float = 2) -> None:
    """Write a study with one line a level, at full precision."""
    checks.instance("study", study, Study, "the result of sldg.convergence_study")
    records = study._records(moment)
    save_csv(records, as_path("path", path))


def write_latex(study: Study, path: FileName, *, moment: float = 2) -> None:
    """Write a study as a LaTeX `tabular` that needs no package."""
    checks.instance("study", study, Study, "the result of sldg.convergence_study")
    header, rows = study._table(moment)
    save_latex(header, rows, as_path("path", path))


def save_csv(records: Sequence[Mapping[str, object]], path: Path) -> None:
    """Write `records`, whose keys are the columns."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    with replacing(path) as temporary:
        temporary.write_text(text.getvalue(), encoding="utf-8")


def save_latex(header: Sequence[str], rows: Sequence[Sequence[str]], path: Path) -> None:
    """Write the cells of a plain-text table as a `tabular`."""
    top, *body = (" & ".join(map(_latex, line)) + r" \\" for line in [header, *rows])
    lines = [
        rf"\begin{{tabular}}{{{'r' * len(header)}}}",
        r"\hline",
        top,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        "",
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8")


def _latex(cell: str) -> str:
    if (
        not re.fullmatch(r"(?:[-+\d.e ±×]|nan|inf)*\d(?:[-+\d.e ±×]|nan|inf)*", cell)
        or cell[0] == "e"
    ):
        return re.sub(r"([_%&#])", r"\\\1", cell)
    cell = re.sub(r"e([-+]\d+)", lambda power: rf" \cdot 10^{{{int(power[1])}}}", cell)
    return "$" + cell.replace("±", r"\pm").replace("×", r" \times ") + "$"
