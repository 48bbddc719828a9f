"""Time to a strong error of 1e-3 beside py-pde, for du = Δu dt + u dW on [0, 2π]².

The solution is exp(W - 5t/2) sin x sin y. py-pde's own Milstein solver needs a noise that is
independent in every cell, so it runs Euler-Maruyama, with and without a hand-written Milstein term.
"""

import importlib.util
import math
import time
from typing import Any

import numpy as np
import ufl

import sldg
from benchmarks.accuracy import ORDERS, Run, cheapest
from benchmarks.common import Reaction, against, heading, report

TARGET, SAMPLES = 1e-3, 512


class Linear(Reaction):
    def drift(self, s: sldg.State) -> Any:
        return 0.0

    def exact(self, s: sldg.State) -> Any:
        return ufl.exp(s.W - 2.5 * s.t) * self.initial(s)


def best_settings(milstein: bool) -> tuple[int, int]:
    """Return the cells and steps with the least work, from the closed form of py-pde's error.

    sin x sin y is an eigenvector of the five-point Laplacian, so each step multiplies by a number.
    """
    n, steps = np.arange(8, 200)[:, None], np.unique(np.geomspace(50, 1e5, 2000).astype(int))
    h, k = 2 * np.pi / n, 1 / steps
    decay, extra = 1 - 8 * k * np.sin(h / 2) ** 2 / h**2, k + milstein * k**2 / 2
    squares = (decay**2 + extra) ** steps - 2 * np.exp(-2) * (decay + extra) ** steps + np.exp(-3)
    work = np.where((squares / 4 <= TARGET**2) & (k <= h**2 / 4), n**2 * steps, np.inf)
    i, j = np.unravel_index(work.argmin(), work.shape)
    return int(n[i, 0]), int(steps[j])


def run_py_pde(milstein: bool) -> Run:
    """Run py-pde's compiled stepper directly, which leaves out its overhead per solve."""
    import numba
    import pde

    cells, steps = best_settings(milstein)
    root_k = math.sqrt(1 / steps)

    class Equation(pde.pdes.base.SDEBase):
        use_noise_variance, use_noise_realization = False, True

        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            return state.laplace("periodic")

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            laplace = state.grid.make_operator("laplace", bc="periodic", backend=backend)
            return lambda data, t: laplace(data)

        def make_noise_realization(self, state: Any, *, backend: Any) -> Any:
            def realization(data: np.ndarray, t: float) -> np.ndarray:
                z = np.random.standard_normal()  # noqa: NPY002 (Numba's own generator)
                return data * (z + milstein * root_k * (z * z - 1) / 2)

            return realization

    @numba.njit
    def final_noise(seed: int) -> float:
        """Return W at t = 1, and rewind the generator for the solver to draw the same path."""
        np.random.seed(seed)  # noqa: NPY002
        total = np.random.standard_normal(steps).sum()  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        return root_k * total

    grid = pde.CartesianGrid([[0, 2 * np.pi]] * 2, cells, periodic=True)
    start = pde.ScalarField.from_expression(grid, "sin(x) * sin(y)")
    stepper = pde.solvers.EulerSolver(Equation(), backend="numba").make_stepper(start, dt=1 / steps)
    squares, times = [], []
    for seed in range(SAMPLES):
        state, W = start.copy(), final_noise(seed)
        before = time.perf_counter()
        stepper(state, 0.0, 1.0)
        times.append(time.perf_counter() - before)
        squares.append(np.mean((state.data - np.exp(W - 2.5) * start.data) ** 2))
    error = np.sqrt(np.mean(squares))
    return Run(
        f"N = {cells}, {steps:,} steps",
        error,
        np.std(squares) / np.sqrt(SAMPLES) / (2 * error),
        float(np.quantile(times, 0.1)),
    )


def main() -> None:
    """Print the table."""
    if importlib.util.find_spec("pde") is None:
        raise SystemExit("The benchmark 'rival' needs py-pde: ./run pip install -e '.[benchmark]'")
    heading("An error of 1e-3 beside py-pde", "Program", "Best settings", "Error", "ms per sample")
    grids = [(1, 16), (2, 6), (2, 8), (3, 3), (3, 4), (3, 5), (4, 3), (4, 5)]
    runs = {
        "py-pde, Euler": run_py_pde(False),
        "py-pde, hand-written Milstein term": run_py_pde(True),
    }
    for method in ORDERS:
        runs[f"sldg, {method.__name__[4:-10]}"] = cheapest(
            method, Linear(), 2, grids, TARGET, 2 * SAMPLES
        )
    for name, run in runs.items():
        report(name, *run.cells())
    their_euler, their_milstein, euler, milstein = (run.seconds for run in runs.values())
    print(f"\nsldg's best against py-pde as it comes: {against(their_euler / milstein, 10)}")
    print(f"Euler against Euler: {their_euler / euler:.1f}×")
    print(f"Milstein against Milstein: {their_milstein / milstein:.1f}×")
