"""The assembled engine on large grids: A(u) in 2D at k = h, with multigrid, on two ranks."""

import math
import time

from mpi4py import MPI

from benchmarks.common import Quasilinear, against, heading, in_new_processes, report, scheme
from sldg._engines.assembled import options


def two_steps(cells: int) -> tuple[str, float, float]:
    """Return the solver, its Krylov iterations per solve, and the seconds with set-up."""
    options._LARGEST_DIRECT[2] = 0  # so that the small grids use multigrid too
    integrator = scheme(Quasilinear(), (cells, cells), 2 * math.pi / cells, 2, engine="assembled")
    start = time.perf_counter()
    path = integrator.solve()
    petsc = integrator._runner.engine(MPI.COMM_WORLD, 1).solvers[0]
    return path.solver, petsc.iterations / petsc.solves, time.perf_counter() - start


def main() -> None:
    """Print the table."""
    heading(
        "Large grids",
        "N",
        "Unknowns",
        "Solver",
        "Iterations per solve",
        "Two steps and set-up, s",
        "Both ranks' peak, GB",
    )
    in_new_processes(two_steps, 8)  # compile
    counts = []
    for n in (64, 128, 256, 512):
        (solver, iterations, seconds), peak = in_new_processes(two_steps, n, ranks=2)
        counts.append(iterations)
        report(
            n, f"{4 * n * n:,}", solver, f"{iterations:.1f}", f"{seconds:.1f}", f"{peak / 1e9:.2f}"
        )
    print(f"\nGrowth of the iterations: {against(counts[-1] / counts[0], 1.5, at_most=True)}")
