"""Steady flow through a log-normal medium, against a finite-volume script, to equal error.

The head is 1 and 0 on two sides of the unit square, and ln A is a Matérn field of variance 1. The
error is the root mean square of the outflow's relative error, on the same media.
"""

import importlib.util
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import ufl
from scipy import sparse
from scipy.sparse import linalg

import sldg
from benchmarks.common import against, heading, report, seconds

CHECKED = 32  # samples on which errors are measured
CELLS = (4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192)
OUTFLOW = sldg.WallFlux("x+")


def square(cells: int) -> sldg.Grid:
    return sldg.Grid.uniform((cells, cells), length=1, periodic=False)


class Darcy(sldg.Problem):
    """The flow."""

    random_fields = (sldg.MaternNoise(square(8), correlation_length=0.3, modes=400),)

    def initial(self, s: sldg.State) -> Any:
        return 0.0

    def diffusion(self, s: sldg.State) -> Any:
        return ufl.exp(s.Z[0])

    def boundary_conditions(self, s: sldg.State) -> Any:
        closed = sldg.NoFlux()
        return {"x-": sldg.Dirichlet(1), "x+": sldg.Dirichlet(0), "y-": closed, "y+": closed}


class Script:
    """Two-point finite volumes. The modes, the pattern and the ordering are prepared once.

    A is read in the middle of each face, which is more accurate here than a harmonic mean.
    """

    def __init__(self, n: int, library: str) -> None:
        self._n, self._library, field = n, library, Darcy.random_fields[0]
        cells, middles, edges = (
            np.arange(n * n).reshape(n, n),
            (np.arange(n) + 0.5) / n,
            np.arange(n + 1) / n,
        )
        edges[[0, -1]] = 0.25 / n, 1 - 0.25 / n  # half way to the wall
        faces = [
            np.meshgrid(edges, middles, indexing="ij"),
            np.meshgrid(middles, edges[1:-1], indexing="ij"),
        ]
        x = np.hstack([np.reshape(its, (2, -1)) for its in faces])
        self._modes = np.array([field.mode(m, x) for m in range(field.modes)])
        wall = np.full((1, n), -1)
        lower = np.r_[np.vstack([wall, cells]).ravel(), cells[:, :-1].ravel()]
        upper = np.r_[np.vstack([cells, wall]).ravel(), cells[:, 1:].ravel()]
        weights, face = np.where(np.minimum(lower, upper) < 0, 2.0, 1.0), np.arange(lower.size)
        pairs = [(lower, lower, 1), (upper, upper, 1), (upper, lower, -1)]
        pairs += [(lower, upper, -1)] * (library == "splu")
        rows, columns, values, faces = np.hstack(
            [np.array([i, j, sign * weights, face])[:, (i >= 0) & (j >= 0)] for i, j, sign in pairs]
        ).astype(int)
        keys, entry = np.unique(columns * n * n + rows, return_inverse=True)
        self._assembly = sparse.csr_array((values.astype(float), (entry, faces)))
        columns, rows = np.divmod(keys, n * n)
        self._matrix: Any = sparse.csc_array((np.ones(keys.size), (rows, columns)))
        if library == "CHOLMOD":
            import cvxopt
            from cvxopt import cholmod

            self._cvxopt, self._cholmod = cvxopt, cholmod
            self._matrix = cvxopt.spmatrix(1.0, rows.tolist(), columns.tolist())
            cholmod.options["supernodal"] = 1  # by the size
            self._factor = cholmod.symbolic(self._matrix)

    def _solve(self, entries: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        if self._library == "splu":
            self._matrix.data, options = entries, {"SymmetricMode": True}
            return linalg.splu(self._matrix, "MMD_AT_PLUS_A", 0, options=options).solve(rhs)
        self._matrix.V, solved = self._cvxopt.matrix(entries), self._cvxopt.matrix(rhs)
        self._cholmod.numeric(self._matrix, self._factor)
        self._cholmod.solve(self._factor, solved)
        return np.ravel(solved)

    def outflows(self, xi: np.ndarray) -> np.ndarray:
        """Return the outflow for each row of normals."""
        n, A = self._n, np.exp(xi @ self._modes)
        found, rhs = np.empty(len(xi)), np.zeros(n * n)
        for i, entries in enumerate(np.ascontiguousarray((self._assembly @ A.T).T)):
            rhs[:n] = 2 * A[i, :n]
            found[i] = 2 * A[i, n * n : n * n + n] @ self._solve(entries, rhs)[-n:]
        return found

    def run(self, samples: int) -> None:
        """Draw and solve so many samples, in blocks."""
        generator = np.random.default_rng(0)
        for _ in range(samples // CHECKED):
            self.outflows(generator.normal(size=(CHECKED, len(self._modes))))


def outflows(solver: sldg.SteadySolver, samples: int) -> np.ndarray:
    ensemble = sldg.run_ensemble(solver, samples, quantities={"q": OUTFLOW}, check=False)
    return ensemble.quantities["q"].ravel()


def _ours(is_accurate: Callable[[np.ndarray], bool]) -> Iterator[sldg.SteadySolver]:
    """Yield the coarsest solver that is accurate enough, for each degree and quadrature."""
    for r, extra in itertools.product((1, 2, 3), (1, 2)):
        solvers = (
            sldg.SteadySolver(Darcy(), square(n), degree=r, quadrature_points=r + extra)
            for n in CELLS
        )
        yield next(solver for solver in solvers if is_accurate(outflows(solver, CHECKED)))


def _race(tolerance: float, xi: np.ndarray, exact: np.ndarray) -> sldg.SteadySolver:
    def is_accurate(values: np.ndarray) -> bool:
        return bool(np.sqrt(np.mean((values / exact - 1) ** 2)) <= tolerance)

    n = next(n for n in CELLS if is_accurate(Script(n, "CHOLMOD").outflows(xi)))
    scripts = {library: Script(n, library) for library in ("splu", "CHOLMOD")}
    solvers, samples = list(_ours(is_accurate)), CHECKED * max(min(round(8e3 / n**2), 24), 2)
    jobs = [lambda solver=solver: outflows(solver, 4 * samples) for solver in solvers]
    jobs += [lambda script=script: script.run(samples) for script in scripts.values()]
    *ours, by_lu, by_cholesky = 1e3 * np.array(seconds(*jobs)) / samples
    best = solvers[int(np.argmin(ours))]
    report(
        f"{tolerance:g}",
        f"{best.grid.cells[0]}² cells, r = {best.degree}",
        f"{min(ours) / 4:.3g}",
        f"{n}² cells",
        f"{by_lu:.3g}",
        f"{by_cholesky:.3g}",
        against(float(min(by_lu, by_cholesky) / (min(ours) / 4)), 3),
    )
    return best


def main() -> None:
    """Print the tables."""
    if not importlib.util.find_spec("cvxopt"):
        raise SystemExit("This needs the CHOLMOD in CVXOPT: ./run pip install -e '.[benchmark]'")
    fine = sldg.SteadySolver(Darcy(), square(24), degree=3)
    xi, exact = np.array([fine.xi(0, i) for i in range(CHECKED)]), outflows(fine, CHECKED)
    columns = "Error", "sldg", "ms a sample", "Script", "ms by splu", "ms by CHOLMOD", "Speed-up"
    heading("Steady flow through a log-normal medium", *columns)
    with warnings.catch_warnings():  # the search passes through grids that are too coarse
        warnings.filterwarnings("ignore", "The quadrature cannot resolve")
        for tolerance in (1e-2, 1e-3, 1e-4):
            _race(tolerance, xi, exact)
        heading(
            "Its mean outflow by multilevel Monte Carlo",
            "Tolerance",
            "Estimate",
            "Samples",
            "Seconds",
        )
        coarsest = sldg.SteadySolver(Darcy(), square(4))
        for tolerance in (1e-2, 2e-3):
            estimate = sldg.multilevel_estimate(coarsest, OUTFLOW, tolerance)
            (time,) = seconds(
                lambda t=tolerance: sldg.multilevel_estimate(coarsest, OUTFLOW, t), repeats=1
            )
            report(
                tolerance,
                f"{estimate.value:.4f}",
                ", ".join(map(str, estimate.samples)),
                f"{time:.2f}",
            )
