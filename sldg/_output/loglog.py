"""Log-log plots of errors, with error bars and reference slopes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from sldg._output.figures import axes_or_new

# A blow-up leaves the frame rather than flatten the other curves.
_HEADROOM = 1e3


class Curve(NamedTuple):
    """Errors against a size, and perhaps the published ones."""

    label: str
    x: npt.ArrayLike
    value: npt.ArrayLike
    stderr: npt.ArrayLike
    published: npt.ArrayLike | None = None


def draw(
    curves: Sequence[Curve],
    slopes: Sequence[float],
    *,
    variable: str,
    ylabel: str,
    title: str,
    ax: Any = None,
) -> Any:
    """Draw the curves and a dashed line for each slope, and return the figure."""
    ax = axes_or_new(ax)
    for curve in curves:
        bars = ax.errorbar(
            curve.x,
            curve.value,
            curve.stderr,
            marker="o",
            markersize=3,
            capsize=3,
            label=curve.label,
        )
        if curve.published is not None:
            ax.plot(
                curve.x,
                curve.published,
                "s",
                markersize=7,
                fillstyle="none",
                color=bars[0].get_color(),
            )
    if any(curve.published is not None for curve in curves):
        ax.plot([], [], "ks", markersize=7, fillstyle="none", label="published")

    x = np.concatenate([np.asarray(curve.x, dtype=float) for curve in curves])
    y = np.concatenate([np.asarray(curve.value, dtype=float) for curve in curves])
    ticks, shown = np.unique(x), (y > 0) & np.isfinite(y)
    for slope, dashes in zip(slopes, ["--", ":", "-."] * len(slopes), strict=False):
        if ticks.size > 1 and shown.any():
            # Just under the curve whose last slope is nearest, so that the eye can compare them.
            nearest = min(curves, key=lambda curve: abs(_last_slope(curve) - slope))
            u, v = np.asarray(nearest.x, dtype=float), np.asarray(nearest.value, dtype=float)
            ax.plot(
                u,
                0.6 * (v / u**slope).min() * u**slope,
                dashes,
                color="0.35",
                label=f"${variable}^{{{slope:g}}}$",
            )
    ax.set(
        xscale="log",
        yscale="log" if shown.any() else "linear",
        xlabel=f"${variable}$",
        ylabel=ylabel,
    )
    ax.set_title(title, fontsize="medium")
    ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ceiling = max(float(np.asarray(curve.value)[0]) for curve in curves)
    if shown.any() and y[shown].max() > _HEADROOM * ceiling > 0:
        ax.set_ylim(y[shown].min() / 3, 10 * ceiling)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0)
    return ax.figure


def _last_slope(curve: Curve) -> float:
    x, y = np.asarray(curve.x, dtype=float)[-2:], np.asarray(curve.value, dtype=float)[-2:]
    return (
        float(np.log(y[1] / y[0]) / np.log(x[1] / x[0]))
        if x.size > 1 and y.all() and x[0] != x[1]
        else np.inf
    )
