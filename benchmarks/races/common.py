"""What the races share: the paths, the stopwatch's entries and the table."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import sldg
from benchmarks.common import against, heading, report, seconds, unknown_steps


def load_jax() -> Any:
    """Return JAX in double precision."""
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


class SharedPaths:
    """Brownian paths at many time levels, and straight between them."""

    def __init__(self, fine: sldg.Integrator, samples: int) -> None:
        dB = np.stack([fine.increments(sample=i) for i in range(samples)], axis=1)
        self._levels = np.cumsum(np.pad(dB, [(1, 0), (0, 0), (0, 0)]), axis=0)

    def increments(self, steps: int) -> np.ndarray:
        """Return shape (steps, samples, modes)."""
        B, at = self._levels, np.linspace(0, len(self._levels) - 1, steps + 1)
        left = np.minimum(at.astype(int), len(B) - 2)
        return np.diff(B[left] + (at - left)[:, None, None] * (B[left + 1] - B[left]), axis=0)

    def fields(self, integrator: sldg.Integrator, points: int) -> np.ndarray:
        """Return sldg's solution on each path, at the centres of equal boxes."""
        paths = self.increments(len(integrator.increments())).swapaxes(0, 1)
        return np.array([sldg.to_numpy(integrator.solve(increments=dB), points)[1] for dB in paths])


def trapezoidal(
    problem: sldg.Problem,
    noise: sldg.NoiseModel,
    grid: sldg.Grid,
    end: float,
    settings: Sequence[int],
) -> sldg.Integrator:
    """Return sldg's integrator for the `settings`: the degree, the steps and the substeps."""
    degree, steps, substeps = settings
    return sldg.IMEXTrapezoidalIntegrator(
        problem,
        noise,
        grid,
        degree=degree,
        final_time=end,
        steps=steps,
        noise_substeps=substeps,
        initial_projection="l2",
        quadrature_points=degree + 1,
    )


def ours(integrator: sldg.Integrator, paths: SharedPaths, solutions: np.ndarray) -> Entry:
    """Return the entry of an integrator, which is timed as an ensemble."""
    settings = f"N = {integrator.grid.cells[0]}, r = {integrator.degree}, {integrator.steps} steps"
    if (substeps := len(integrator.increments()) // integrator.steps) > 1:
        settings += f", `noise_substeps={substeps}`"
    error = rms(paths.fields(integrator, solutions.shape[1]) - solutions)
    samples = 16 * max(2_000_000 // unknown_steps(integrator), 1)
    return Entry("sldg", settings, error, lambda: sldg.run_ensemble(integrator, samples), samples)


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
        error = f"{entry.error:.2e}" + " TOO LARGE" * (not entry.error <= tolerance)
        report(entry.program, entry.settings, error, f"{cost:.3g}", ratio)
