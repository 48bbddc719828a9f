"""Random media beside a SciPy finite-difference loop, and the cost of keeping trajectories.

Both programs take 100 implicit steps of u_t = ∇·(exp(Z) ∇u) on the unit box, with Var Z = 1, from
u = 0 with u = 1 on the lower wall in x and 0 on the upper, and no flux through the others.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from scipy import sparse
from scipy.sparse import linalg

import sldg
from benchmarks.common import Reaction, against, heading, report, scheme, seconds

STEPS, END, TERMS = 100, 0.1, 1000
WEIGHTS = math.sqrt(2 / (np.arange(1.0, TERMS + 1) ** -2).sum()) / np.arange(1, TERMS + 1)


class Medium(sldg.Problem):
    """Z is a random field, or without one a series."""

    def __init__(self, field: sldg.NoiseModel | None) -> None:
        self.random_fields, self.random_parameters = ([field], 0) if field else ([], TERMS)

    def initial(self, s: sldg.State) -> Any:
        return 0.0

    def diffusion(self, s: sldg.State) -> Any:
        if self.random_fields:
            return ufl.exp(s.Z[0])
        modes = (w * ufl.sin((m + 1) * math.pi * s.x[0]) for m, w in enumerate(WEIGHTS.tolist()))
        return ufl.exp(sum(s.xi[m] * mode for m, mode in enumerate(modes)))

    def boundary_conditions(self, s: sldg.State) -> Any:
        closed = dict.fromkeys(("y-", "y+") if len(s.x) > 1 else (), sldg.NoFlux())
        return {"x-": sldg.Dirichlet(1), "x+": sldg.Dirichlet(0)} | closed


def scipy_loop(field: sldg.NoiseModel | None, n: int, d: int) -> Callable[[np.ndarray], float]:
    """Return the function from a sample's normals to its final mass, on n cell centres an axis."""
    x = np.reshape(np.meshgrid(*[(np.arange(n) + 0.5) / n] * d, indexing="ij"), (d, -1))
    modes = np.column_stack(
        [field.mode(m, x) for m in range(field.modes)]
        if field
        else [w * np.sin((m + 1) * np.pi * x[0]) for m, w in enumerate(WEIGHTS)]
    )
    number, scale = np.arange(n**d).reshape([n] * d), END / STEPS * n**2
    pairs = [(np.delete(number, -1, a).ravel(), np.delete(number, 0, a).ravel()) for a in range(d)]
    i, j = np.concatenate(pairs, axis=1)
    every, low, high = number.ravel(), number[:1].ravel(), number[-1:].ravel()
    rows, columns = np.r_[i, j, every], np.r_[j, i, every]

    def run(normals: np.ndarray) -> float:
        A = scale * np.exp(modes @ normals)
        between = 2 * A[i] * A[j] / (A[i] + A[j])
        diagonal = 1 + np.bincount(i, between, A.size) + np.bincount(j, between, A.size)
        source, u = np.zeros((2, A.size))
        source[low] = 2 * A[low]
        diagonal[low] += 2 * A[low]
        diagonal[high] += 2 * A[high]
        matrix = sparse.csc_array((np.r_[-between, -between, diagonal], (rows, columns)))
        solve = linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A").solve
        for _ in range(STEPS):
            u = solve(u + source)
        return float(u.mean())

    return run


def _race(
    name: str, cells: tuple[int, ...], modes: int | None, samples: int, target: float
) -> None:
    grid = sldg.Grid.uniform(cells, 1, periodic=False)
    field = sldg.MaternNoise(grid, correlation_length=0.1, modes=modes) if modes else None
    integrator = sldg.IMEXEulerIntegrator(
        Medium(field),
        sldg.BrownianMotion(),
        grid,
        final_time=END,
        steps=STEPS,
    )
    theirs = scipy_loop(field, 2 * cells[0], len(cells))
    normals = [integrator.xi(sample=i) for i in range(max(samples // 8, 2))]
    masses: dict[str, Any] = {}

    def ours() -> None:
        ensemble = sldg.run_ensemble(integrator, samples, quantities={"mass": lambda s: s.u})
        masses["ours"] = ensemble.quantities["mass"][: len(normals), 0]

    ours()
    loop, total = seconds(lambda: masses.update(theirs=list(map(theirs, normals))), ours)
    loop, total = 1e3 * loop / len(normals), 1e3 * total / samples
    gap = np.abs(masses["ours"] / masses["theirs"] - 1).max()
    report(name, f"{loop:.3g}", f"{total:.3g}", against(loop / total, target), f"{gap:.0e}")


def main() -> None:
    """Print the tables."""
    heading(
        "Random media", "Case", "SciPy, ms a sample", "sldg, ms a sample", "Speed-up", "Difference"
    )
    _race("1D, 256 cells, a series of 1,000 terms", (256,), None, 512, 10)
    _race("1D, 256 cells, a Matérn field of 500 modes", (256,), 500, 512, 10)
    _race("2D, 64² cells, a Matérn field of 2,000 modes", (64, 64), 2000, 16, 1)

    heading(
        "1,000 trajectories of 51 times × 128 points",
        "Steps",
        "Ensemble, s",
        "`sample_fields`, s",
        "Ratio",
    )
    for steps in (50, 500):
        integrator, record = scheme(Reaction(), (64,), 1 / steps, steps), np.linspace(0, 1, 51)
        jobs = [
            lambda f=f, i=integrator, t=record: f(i, 1000, record=t)
            for f in (sldg.run_ensemble, sldg.sample_fields)
        ]
        ensemble, fields = seconds(*jobs, repeats=4)
        report(
            steps, f"{ensemble:.3f}", f"{fields:.3f}", against(fields / ensemble, 2, at_most=True)
        )
