"""Matplotlib plots of results.

Each function draws into `ax`, or else into a new figure that needs no screen, and returns the
figure. Save it with `.savefig(name)`.
"""

from typing import Any

import numpy as np

from sldg._geometry.basis import points_in_cells
from sldg._geometry.timegrid import find_recorded
from sldg._marching.path import Path
from sldg._output import loglog
from sldg._output.arrays import at_points, field_name, on_tensor_grid
from sldg._output.figures import axes_or_new, panels_or_new
from sldg._output.mesh_plots import draw_faces, small_triangles
from sldg._sampling.multilevel_result import MultilevelEstimate
from sldg._sampling.results import Ensemble
from sldg._sampling.statistics import Estimate
from sldg._sampling.study import ConvergenceStudy, Study
from sldg._support import checks
from sldg._support.arrays import Floats


def plot_field(
    result: Path | Ensemble, *, field: str | None = None, time: float | None = None, ax: Any = None
) -> Any:
    """Plot a field, named as in `to_numpy`, with its jumps.

    In 1D an ensemble's mean gets a band of one standard deviation. In 3D the plot is the slice
    through the middle of the last axis; on axes with `projection="3d"`, a mesh shows its surface.
    A system gets a panel for each component, for which `ax` may list the axes; in 1D they can share
    one.
    """
    name = field_name(result, field)
    t = result.times[find_recorded(result.times, time)]
    if not result.components:
        return _plot_scalar(result, name, t, axes_or_new(ax))
    panels = panels_or_new(ax, len(result.components), may_share=result.grid.dimension == 1)
    for component, panel in zip(result.components, panels, strict=True):
        _plot_scalar(result[component], name, t, panel)
        if panels.count(panel) > 1:
            panel.set_title(f"t = {t:g}")
            panel.legend()
    return panels[0].figure


def _plot_scalar(result: Path | Ensemble, name: str, t: float, ax: Any) -> Any:
    lattice = result._space.lattice()
    component = result.settings.get("levels", [result.settings])[0].get("component")
    label = name if not component else component if name == "u" else f"{name} of {component}"
    title = f"{label.replace('_stderr', ', standard error')} at t = {t:g}"
    if len(lattice) == 1:
        x = points_in_cells(lattice[0], np.linspace(0, 1, 4 * result.degree + 2))

        def by_cell(values: Any) -> Any:  # NaN lifts the pen between cells
            return np.column_stack([np.reshape(values, x.shape), np.full(len(x), np.nan)]).ravel()

        values = on_tensor_grid(result, name, [x.ravel()], t)
        (line,) = ax.plot(by_cell(x), by_cell(values), label=label)
        if isinstance(result, Ensemble) and name == "mean":
            spread = np.sqrt(result.variance(x.ravel(), t))
            ax.fill_between(
                x.ravel(),
                values - spread,
                values + spread,
                color=line.get_color(),
                alpha=0.25,
                linewidth=0,
                label="± 1 standard deviation",
            )
            ax.legend()
        ax.set(xlabel="x", title=title, xlim=lattice[0][[0, -1]])
        return ax.figure

    if not result._space.has_boxes and (len(lattice) == 2 or ax.name == "3d"):
        return _plot_on_triangles(result, name, t, ax, title)
    counts = [edges.size - 1 for edges in lattice[:2]]
    parts = max(1, 256 // max(counts)) if result.degree or not result._space.has_boxes else 1
    borders = [
        np.interp(np.arange(parts * n + 1) / parts, np.arange(n + 1), e)
        for n, e in zip(counts, lattice, strict=False)
    ]
    axes = [(border[:-1] + border[1:]) / 2 for border in borders]
    if len(lattice) == 3:
        axes.append(lattice[2][[0, -1]].mean(keepdims=True))
        title += f", z = {axes[2][0]:.3g}"
    values = on_tensor_grid(result, name, axes, t).reshape(axes[0].size, -1)
    image = ax.pcolormesh(*borders, values.T, rasterized=True, **_colours(values))
    ax.figure.colorbar(image, ax=ax)
    ax.set(xlabel="x", ylabel="y", title=title, aspect="equal")
    return ax.figure


def _colours(values: Floats) -> dict[str, Any]:
    """Return a colour map that is centred on zero, if the `values` have both signs."""
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    size = max(-low, high)
    return {"cmap": "RdBu_r", "vmin": -size, "vmax": size} if min(-low, high) > size / 5 else {}


def _plot_on_triangles(result: Path | Ensemble, name: str, t: float, ax: Any, title: str) -> Any:
    """Colour the parts of each cell of a plane mesh, or of the surface of a solid one."""
    from matplotlib.collections import PolyCollection

    faces = small_triangles(result._space.grid, result.degree)
    values = at_points(result, name, faces.mean(axis=1), t)
    colours = _colours(values)
    image = PolyCollection(list(faces[..., :2]), array=values, cmap=colours.get("cmap"))
    image.set(clim=(colours.get("vmin"), colours.get("vmax")), antialiased=False, rasterized=True)
    if faces.shape[2] == 3:
        draw_faces(ax, faces, image.to_rgba(values), linewidths=0.2)
    else:
        ax.add_collection(image)
        ax.margins(0)
        ax.autoscale_view()
        ax.set(xlabel="x", ylabel="y", aspect="equal")
    ax.figure.colorbar(image, ax=ax, **{"pad": 0.12, "shrink": 0.7} if faces.shape[2] == 3 else {})
    ax.set_title(title)
    return ax.figure


def plot_quantity(ensemble: Ensemble, quantity: str, *, ax: Any = None) -> Any:
    """Plot a quantity's mean over time with its 95% interval, and the middle 90% of the samples."""
    checks.instance("ensemble", ensemble, Ensemble, "the result of sldg.run_ensemble")
    mean, t = ensemble.expectation(quantity), ensemble.times
    ax = axes_or_new(ax)
    if np.isinf(mean.value).all():
        raise ValueError(
            f"The mean of {quantity!r} is infinite at every recorded time, as for a passage that "
            "has not always happened. Use plot_histogram."
        )
    mean = Estimate(*(np.where(np.isinf(mean.value), np.nan, x) for x in (mean.value, mean.stderr)))
    (line,) = ax.plot(
        t, mean.value, marker="o" if t.size < 30 else None, markersize=3, label="mean"
    )
    band = {"color": line.get_color(), "linewidth": 0 if t.size > 1 else 6}
    ax.fill_between(t, *mean.interval(), alpha=0.4, label="95% interval of the mean", **band)
    ax.fill_between(
        t[known := ~np.isnan(mean.value)],
        *np.nanquantile(ensemble.quantities[quantity][:, known], [0.05, 0.95], axis=0),
        alpha=0.12,
        label="90% of the samples",
        **band,
    )
    ax.set(xlabel="t", ylabel=quantity)
    ax.legend()
    return ax.figure


def plot_histogram(
    ensemble: Ensemble,
    quantity: str,
    *,
    time: float | None = None,
    bins: Any = "auto",
    ax: Any = None,
) -> Any:
    """Plot a quantity's density at a recorded time, with its median. `bins` are those of NumPy.

    Infinite values, such as passages that have not happened, count in the total but are not drawn.
    """
    checks.instance("ensemble", ensemble, Ensemble, "the result of sldg.run_ensemble")
    i, median = find_recorded(ensemble.times, time), ensemble.quantile(quantity, 0.5)
    values = ensemble._counted(quantity)[i]
    finite = values[np.isfinite(values)]
    drawn = finite
    if finite.size and np.ptp(finite) <= 1e-12 * np.abs(finite).max():  # a conserved quantity
        drawn = np.full(finite.size, finite[0])
    counts, edges = np.histogram(drawn, bins)
    ax, title = axes_or_new(ax), f"{values.size:,} samples at t = {ensemble.times[i]:g}"
    ax.stairs(counts / (values.size * np.diff(edges)), edges, fill=True, alpha=0.6)
    if np.isfinite(median.value[i]):
        ax.axvline(median.value[i], color="0.2", label="median, with its 95% interval")
        ends = np.clip([end[i] for end in median.interval()], edges[0], edges[-1])
        ax.axvspan(*ends, color="0.2", alpha=0.2, linewidth=0)
        ax.legend()
    if finite.size < values.size:
        title += f"\n{values.size - finite.size:,} of them not finite"
    ax.set(xlabel=quantity, ylabel="density", title=title)
    return ax.figure


def plot_study(study: Study, *, moment: float = 2, paths: int = 0, ax: Any = None) -> Any:
    """Plot a study's measures against h or k on log-log axes, with standard errors.

    A convergence study gets reference slopes at the half-integers nearest to its finest rates.
    `paths` adds that many single samples of the first measure, for pathwise rates.
    """
    checks.instance("study", study, Study, "the result of sldg.convergence_study")
    variable = study._refined
    sizes = [getattr(level, variable) for level in study.levels]
    curves, slopes = [], set()
    for measure in study.measures:
        figures, rates = study._figures(measure, moment)
        curves.append(loglog.Curve(measure, sizes, figures.value, figures.stderr))
        if rates is not None and rates.value.size and 0.25 < rates.value[-1] < 20:
            slopes.add(round(2 * rates.value[-1]) / 2)
    ax = axes_or_new(ax)
    for i, values in enumerate(study.per_sample()[: checks.integer("paths", paths, 0)]):
        ax.plot(sizes, values, color="0.75", linewidth=0.6, label=None if i else "single samples")
    p = f"{moment:g}"
    ylabel = (
        f"$E[e^{{{p}}}]^{{1/{p}}}$"
        if isinstance(study, ConvergenceStudy)
        else f"$E[\\|u_h\\|^{{{p}}}]$"
    )
    return loglog.draw(
        curves,
        sorted(slopes),
        variable=variable,
        ylabel=ylabel,
        title=f"{study.samples} samples",
        ax=ax,
    )


def plot_levels(estimate: MultilevelEstimate, *, ax: Any = None) -> Any:
    """Plot the mean and the spread of each level's correction, labelled with its sample count."""
    checks.instance("estimate", estimate, MultilevelEstimate, "the result of multilevel_estimate")
    ax = axes_or_new(ax)
    levels, spread = np.arange(len(estimate.levels)), np.sqrt(estimate.correction_variances)
    ax.errorbar(
        levels,
        np.abs(estimate.corrections),
        spread / np.sqrt(estimate.samples),
        marker="o",
        capsize=3,
        label="|mean| of the correction",
    )
    ax.plot(levels, spread, "s-", label="standard deviation of the correction")
    ax.plot(
        levels,
        np.sqrt(estimate.quantity_variances),
        "^:",
        label="standard deviation of the quantity",
    )
    ax.axhline(estimate.tolerance, color="0.35", linestyle="--", label="tolerance")
    ax.set_xticks(levels, [f"{level}\n{count:,}" for level, count in enumerate(estimate.samples)])
    ax.set(
        yscale="log",
        xlabel="level, and its samples",
        title=f"{estimate.value:.6g} ± {estimate.stderr:.2g}",
    )
    ax.legend(fontsize="small")
    return ax.figure
