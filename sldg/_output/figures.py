"""Figures that need no screen and leave pyplot's state alone."""

from typing import Any


def axes_or_new(ax: Any) -> Any:
    """Return the user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    from sldg._output.notebook import Figure  # here, since Matplotlib slows every import of sldg

    return Figure(figsize=(7, 4), dpi=110, layout="constrained").add_subplot()
