"""What the races share: one core for JAX, the stopwatch's entries, and the table."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import sldg
from benchmarks.common import against, heading, report, seconds


def load_jax() -> Any:
    """Return JAX in double precision, with this process held to one core."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


class Entry(NamedTuple):
    """One program at its best settings. `run` computes `samples` with random numbers of its own."""

    program: str
    settings: str
    error: float
    run: Callable[[], object]
    samples: int


def rms(errors: Any) -> float:
    """Return the root mean square over samples and points."""
    return float(np.sqrt(np.mean(np.square(errors))))


def ours(integrator: sldg.Integrator, error: float, samples: int, note: str = "") -> Entry:
    """Return the entry of an integrator, which is timed as an ensemble."""
    settings = f"N = {integrator.grid.cells[0]}, r = {integrator.degree}, {integrator.steps} steps"
    return Entry(
        f"sldg{note}", settings, error, lambda: sldg.run_ensemble(integrator, samples), samples
    )


def publish(
    title: str, tolerance: float, entries: Sequence[Entry], targets: Sequence[float | None]
) -> None:
    """Time the entries in turn, and compare the first with each of the others."""
    heading(
        f"{title}, to an error of {tolerance:.0e}",
        "Program",
        "Settings",
        "Error",
        "ms a sample",
        "Over sldg's",
    )
    for entry in entries:
        entry.run()
    times = seconds(*(entry.run for entry in entries))
    costs = [1e3 * time / entry.samples for time, entry in zip(times, entries, strict=True)]
    for entry, cost, target in zip(entries, costs, [None, *targets], strict=True):
        ratio = against(cost / costs[0], target) if target else f"{cost / costs[0]:.2f}×"
        error = f"{entry.error:.1e}" + " TOO LARGE" * (not entry.error <= tolerance)
        report(entry.program, entry.settings, error, f"{cost:.3g}", ratio)
