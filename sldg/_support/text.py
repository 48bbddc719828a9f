"""Tables in plain text and in HTML."""

import abc
import html
import math
from collections.abc import Sequence

type Table = tuple[Sequence[str], Sequence[Sequence[str]]]
"""A header and rows."""


class Tabulated(abc.ABC):
    """A result that prints as a table, and that Jupyter shows as one."""

    @abc.abstractmethod
    def _summary(self) -> tuple[str, Table]:
        """Return a caption and the table."""

    def _ending(self) -> tuple[list["Tabulated"], str]:
        """Return the further tables that follow it, and a closing line."""
        return [], ""

    def __str__(self) -> str:
        (caption, table), (others, line) = self._summary(), self._ending()
        parts = [caption, aligned_table(*table), *(f"\n{other}" for other in others), line]
        return "\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        (caption, (header, rows)), (others, line) = self._summary(), self._ending()
        return (
            f"<p>{'<br>'.join(html.escape(caption).splitlines())}</p>"
            f"<table><thead>{row('th', header)}</thead>"
            f"<tbody>{''.join(row('td', cells) for cells in rows)}</tbody></table>"
            + "".join(other._repr_html_() for other in others)
            + f"<p>{'<br>'.join(html.escape(line).splitlines())}</p>" * bool(line)
        )


def aligned_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Lay out right-aligned columns under a ruled header."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)


def duration(seconds: float) -> str:
    """Return a time span in the unit that suits it."""
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.{int(seconds < 10 * size)}f} {unit}"
    return f"{seconds:.{int(seconds < 10)}f} s"


def rounded_down(value: float) -> float:
    """Keep three digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.floor(value / unit * (1 + 1e-12)) * unit
