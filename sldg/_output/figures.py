"""Figures that need no screen and leave pyplot's state alone."""

from typing import Any

import numpy as np


def _new_figure(width: float, height: float) -> Any:
    from sldg._output.notebook import Figure  # here, since Matplotlib slows every import of sldg

    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def axes_or_new(ax: Any) -> Any:
    """Return the user's axes, or those of a new figure."""
    return _new_figure(7, 4).add_subplot() if ax is None else ax


def panels_or_new(ax: Any, count: int, may_share: bool) -> list[Any]:
    """Return `count` axes: the user's list of them, their one if it `may_share`, or new ones."""
    if ax is None:
        columns = min(count, 3)
        rows = -(-count // columns)
        figure = _new_figure(5 * columns, 4 * rows)
        return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    panels = list(np.array(ax).flat) if np.iterable(ax) else [ax] * (count if may_share else 1)
    if len(panels) != count:
        raise ValueError(
            f"ax must hold axes for each of the {count} components, got {len(panels)}. "
            "Pass a list of them, or plot one component, as in result[name]."
        )
    return panels


def solid_axes(count: int) -> list[Any]:
    """Return so many 3D axes, side by side in a new figure."""
    figure = _new_figure(5 * count + 1, 4.2)
    return [figure.add_subplot(1, count, i + 1, projection="3d") for i in range(count)]
