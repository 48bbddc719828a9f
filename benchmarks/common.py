"""The equations and the stopwatch that the benchmarks share."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import ufl

import sldg


class FullMatrix(sldg.examples.Heat2D):
    """A varying A(x) with cross terms, and gradient noise."""

    def diffusion(self, s: sldg.State) -> Any:
        cross = 0.3 * ufl.sin(s.x[0] + s.x[1])
        return ufl.as_matrix(
            [[2 + 0.5 * ufl.sin(s.x[0]), cross], [cross, 2 + 0.5 * ufl.cos(s.x[1])]]
        )

    def exact(self, s: sldg.State) -> None:
        return None


class Reaction(sldg.Problem):
    """du = (Δu + sin u) dt + u dW in any dimension."""

    def initial(self, s: sldg.State) -> Any:
        return math.prod(ufl.sin(x) for x in s.x)

    def diffusion(self, s: sldg.State) -> Any:
        return 1.0

    def drift(self, s: sldg.State) -> Any:
        return ufl.sin(s.u)

    def noise_coefficient(self, s: sldg.State) -> Any:
        return s.u


class Quasilinear(Reaction):
    """The same with A = 1 + sin²(u) / 2."""

    def diffusion(self, s: sldg.State) -> Any:
        return 1 + ufl.sin(s.u) ** 2 / 2


def scheme(
    problem: sldg.Problem,
    cells: Sequence[int],
    k: float,
    steps: int,
    noise: sldg.NoiseModel | None = None,
    method: type[sldg.Integrator] = sldg.IMEXEulerIntegrator,
    periodic: bool | Sequence[bool] = True,
    **options: Any,
) -> sldg.Integrator:
    """Return `steps` steps of size `k`, of degree 1 unless `options` say otherwise."""
    grid = (
        sldg.Grid.uniform(cells)
        if periodic is True
        else sldg.Grid.uniform(cells, periodic=periodic)
    )
    return method(
        problem, noise or sldg.BrownianMotion(), grid, final_time=k * steps, steps=steps, **options
    )


def unknown_steps(integrator: sldg.Integrator) -> int:
    """Return the size of one sample."""
    grid, r = integrator.grid, integrator.degree
    if hasattr(grid, "edges"):
        size = math.prod(n * (r + 1) for n in grid.cells)
    else:
        size = len(grid.cells) * math.comb(r + grid.dimension, r)
    return size * len(getattr(integrator.problem, "components", "u")) * integrator.steps


def seconds(*jobs: Callable[[], object], repeats: int = 3) -> list[float]:
    """Return the best time of each job. They take turns, so that a busy spell hits them alike."""
    best = [math.inf] * len(jobs)
    for _ in range(repeats):
        for i, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def nanoseconds(*runs: tuple[sldg.Integrator, int]) -> list[float]:
    """Return the cost per unknown, step and sample of warm ensembles of (integrator, samples)."""
    jobs = [lambda run=run: sldg.run_ensemble(*run) for run in runs]
    return [
        1e9 * t / unknown_steps(i) / n
        for t, (i, n) in zip(seconds(*jobs, repeats=7), runs, strict=True)
    ]


def report(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(title: str, *columns: str) -> None:
    """Start a Markdown table."""
    print(f"\n## {title}\n")
    report(*columns)
    report(*["---"] * len(columns))


def compare(
    name: str, plain: sldg.Integrator, other: sldg.Integrator, samples: int, most: float | None
) -> None:
    """Print the row of a table with the cost of both, and their ratio against its target."""
    first, second = nanoseconds((plain, samples), (other, samples))
    ratio = against(second / first, most, at_most=True) if most else f"{second / first:.2f}×"
    report(name, f"{first:.2f}", f"{second:.2f}", ratio)


def in_new_processes(function: Callable[..., Any], *arguments: object, ranks: int = 1) -> Any:
    """Return what rank 0 gets from `function` under mpiexec, and the ranks' peak bytes in all."""
    code = (
        f"import json, resource, {function.__module__} as m; "
        "from mpi4py.MPI import COMM_WORLD as c; "
        f"result = m.{function.__name__}(*{arguments!r}); "
        "peak = c.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss); "
        "c.rank or print(json.dumps([result, peak]))"
    )
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-c", code]
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_", "PMI_"))}
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, env=clean, check=True
    )
    return json.loads(done.stdout)


def against(value: float, target: float, at_most: bool = False) -> str:
    """Return a ratio with its target, and say so if it misses."""
    missed = value > target if at_most else value < target
    bound = f"{'≤' if at_most else '≥'} {target:g}×{', MISSED' * missed}"
    return f"{value:,.{2 * (value < 20)}f}× (target {bound})"
