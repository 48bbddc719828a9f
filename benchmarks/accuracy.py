"""Time to a given strong error: Euler against Milstein on Table 1's equation with a = b = 1."""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

import sldg
from benchmarks.common import against, heading, report, seconds, unknown_steps
from sldg import examples

ORDERS = {sldg.IMEXEulerIntegrator: 0.5, sldg.IMEXMilsteinIntegrator: 1.0}
PLOT = Path(__file__).parent.parent / "docs" / "images" / "work_precision.png"


class Run(NamedTuple):
    """A discretisation, its measured error with a standard error, and its seconds per sample."""

    settings: str
    error: float
    stderr: float
    seconds: float

    def cells(self) -> list[str]:
        """Return the columns of a table."""
        return [self.settings, f"{self.error:.2e} ± {self.stderr:.0e}", f"{1e3 * self.seconds:.3g}"]


def _error(integrator: sldg.Integrator, samples: int) -> tuple[float, float]:
    """Return the root mean square over the samples and the domain at t = 1, as in Table 1."""
    error = sldg.convergence_study([integrator], samples, measures="final_l2").error()
    return error.value[0] / integrator.grid.volume**0.5, error.stderr[
        0
    ] / integrator.grid.volume**0.5


def _seconds_per_sample(integrator: sldg.Integrator) -> float:
    """Time enough samples that the cost of starting a run does not count."""
    samples = max(512 * round(2e7 / 512 / unknown_steps(integrator)), 128)
    return seconds(functools.partial(sldg.run_ensemble, integrator, samples))[0] / samples


def cheapest(
    method: type[sldg.Integrator],
    problem: sldg.Problem,
    dimension: int,
    grids: Sequence[tuple[int, int]],
    target: float,
    samples: int,
) -> Run:
    """Find the fastest of the (degree, cells) in `grids` that meets `target`, and run it.

    Pilot runs fit error² = (error in space)² + (c k^order)². The last of `grids` must be fine
    enough to show the error in time alone.
    """

    def integrator(grid: tuple[int, int], steps: int) -> sldg.Integrator:
        cells = sldg.Grid.uniform((grid[1],) * dimension)
        return method(
            problem, sldg.BrownianMotion(), cells, degree=grid[0], final_time=1, steps=steps
        )

    pilot, options = 256, []
    errors = [_error(integrator(grid, pilot), samples)[0] for grid in grids]
    for grid, error in zip(grids, errors, strict=True):
        if (left := target**2 - max(error**2 - errors[-1] ** 2, 0)) > 0:
            steps = math.ceil(pilot * (errors[-1] / math.sqrt(left)) ** (1 / ORDERS[method]))
            options.append((_seconds_per_sample(integrator(grid, pilot)) * steps, grid, steps))
    _, grid, steps = min(options)
    best = integrator(grid, steps)
    settings = f"r = {grid[0]}, N = {grid[1]}, {steps:,} steps"
    return Run(settings, *_error(best, samples), _seconds_per_sample(best))


def main() -> None:
    """Print the table, and redraw the work-precision plot of the manual."""
    grids = [
        (1, 16),
        (1, 32),
        (2, 6),
        (2, 8),
        (2, 12),
        (3, 4),
        (3, 5),
        (3, 6),
        (4, 3),
        (4, 4),
        (4, 12),
    ]
    runs = {
        method.__name__[4:-10]: [
            cheapest(method, examples.Heat1D(), 1, grids, target, 2048)
            for target in (1e-2, 3e-3, 1e-3)
        ]
        for method in ORDERS
    }
    heading(
        "An error of 1e-3 on the 1D heat equation",
        "Method",
        "Best settings",
        "Error",
        "ms per sample",
    )
    ax = Figure(figsize=(6, 4), dpi=110, layout="constrained").add_subplot()
    for name, points in runs.items():
        report(name, *points[-1].cells())
        _, error, stderr, time = zip(*points, strict=True)
        ax.errorbar(time, error, stderr, marker="o", markersize=4, capsize=3, label=name)
    ratio = runs["Euler"][-1].seconds / runs["Milstein"][-1].seconds
    print(f"\nMilstein is faster by {against(ratio, 20)}")
    ax.set(xscale="log", yscale="log", xlabel="seconds per sample", ylabel="root-mean-square error")
    ax.set_title("du = u_xx dt + u_x dW, each point on its best grid", fontsize="medium")
    ax.grid(alpha=0.3)
    ax.legend()
    ax.figure.savefig(PLOT)
