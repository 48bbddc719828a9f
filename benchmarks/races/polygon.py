"""Allen-Cahn with multiplicative noise on a polygon with a hole, beside continuous elements.

    du = [∇·(A ∇u) + u - u³] dt + u dB / 2,    between closed walls.

Both programs take the same 100 IMEX-Euler steps, so the error is that of space alone.
"""

import functools
import math
from typing import Any

import basix
import numpy as np
import ufl
from matplotlib.tri import Triangulation
from scipy import sparse
from scipy.sparse import linalg
from scipy.spatial import Delaunay, KDTree

import sldg
from benchmarks.common import unknown_steps
from benchmarks.races.common import Entry, publish, rms

END, STEPS, SAMPLES, A = 1.0, 100, 8, 0.005
OUTER = np.array([[0, 0], [1.6, -0.1], [2, 0.7], [1.3, 1.4], [0.2, 1.1]])
HOLE = [0.9, 0.6] + 0.25 * np.exp(2j * np.pi * np.arange(8) / 8).view(float).reshape(-1, 2)
FIELD = sldg.MaternNoise(
    sldg.Grid([np.linspace(0, 2, 4), np.linspace(-0.1, 1.4, 4)], periodic=False),
    correlation_length=0.5,
    smoothness=2.5,
    modes=200,
)
# For a fixed and a random A: the tolerance, and each program's fastest h, degree and rule for it.
SETTINGS = {
    False: [(1e-3, (0.319, 4, True), (0.292, 4, True)), (1e-4, (0.097, 3, True), (0.25, 6, True))],
    True: [(1e-3, (0.212, 3, False), (0.269, 4, True)), (1e-4, (0.097, 3, False), (0.28, 7, True))],
}


def depth(x: np.ndarray, polygon: np.ndarray) -> np.ndarray:
    """Return how far some points are inside a convex polygon."""
    along = np.roll(polygon, -1, axis=0) - polygon
    inwards = along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1, keepdims=True)
    return ((x[:, None] - polygon) * inwards).sum(axis=2).min(axis=1)


def mesh_of(h: float) -> sldg.Mesh:
    """Return Delaunay's triangles for points about `h` apart, after some smoothing."""
    ends = (pair for p in (OUTER, HOLE) for pair in zip(p, np.roll(p, -1, axis=0), strict=True))
    rim = np.vstack([np.linspace(a, b, max(round(math.dist(a, b) / h), 1), False) for a, b in ends])
    i, j = np.indices((int(2.5 / h), int(2 / h))).reshape(2, -1)
    inner = h * np.column_stack([i + j % 2 / 2, j * 0.75**0.5]) - 0.2
    x = np.vstack([rim, inner[np.minimum(depth(inner, OUTER), -depth(inner, HOLE)) > 0.55 * h]])
    for _ in range(6):
        cells = Delaunay(x).simplices
        centres = x[cells].mean(axis=1)
        cells = cells[np.minimum(depth(centres, OUTER), -depth(centres, HOLE)) > 1e-9]
        sums = np.zeros_like(x)
        np.add.at(sums, cells, x[cells].mean(axis=1, keepdims=True))
        x[len(rim) :] = (sums / np.bincount(cells.ravel())[:, None])[len(rim) :]
    return sldg.Mesh(x, cells)


def initial(x: Any, y: Any, m: Any = np) -> Any:
    return 0.5 * m.sin(4 * x + y) * m.cos(3 * y)


class AllenCahn(sldg.Problem):
    """If it `is_random`, A is log-normal."""

    def __init__(self, is_random: bool = False) -> None:
        self.random_fields = [FIELD] * is_random

    def initial(self, s: sldg.State) -> Any:
        return initial(s.x[0], s.x[1], ufl)

    def diffusion(self, s: sldg.State) -> Any:
        return A * ufl.exp(s.Z[0]) if self.random_fields else A

    def drift(self, s: sldg.State) -> Any:
        return s.u - s.u**3

    def noise_coefficient(self, s: sldg.State) -> Any:
        return s.u / 2

    def boundary_conditions(self, s: sldg.State) -> Any:
        return sldg.NoFlux()


class Script:
    """Continuous elements with CHOLMOD. The reaction is interpolated at the nodes if `is_nodal`.

    A fixed A has one factor, and samples go in blocks. For a random one, a sparse matrix takes A at
    the quadrature points to the matrix's entries, and only the numerical factorisation is repeated.
    """

    def __init__(self, mesh: sldg.Mesh, degree: int, is_nodal: bool, is_random: bool) -> None:
        import cvxopt
        from cvxopt import cholmod

        self._cvxopt, self._cholmod, self._is_nodal, self._mesh = cvxopt, cholmod, is_nodal, mesh
        shape, nodes = basix.CellType.triangle, basix.LagrangeVariant.gll_warped
        self._element = element = basix.create_element(basix.ElementFamily.P, shape, degree, nodes)
        self._origins = origins = mesh.points[mesh.cells[:, :1]]
        self._spans = spans = mesh.points[mesh.cells[:, 1:]] - origins
        places = (origins + element.points @ spans).reshape(-1, 2)
        first = KDTree(places).query_ball_point(places, 1e-9, return_sorted=True)
        shared, dofs = np.unique([its[0] for its in first], return_inverse=True)
        self._dofs, size = dofs.reshape(len(spans), -1), shared.size

        reference, weights = basix.make_quadrature(shape, 2 * degree)
        values, *slopes = element.tabulate(1, reference)[..., 0].mT  # each (functions, points)
        x = (origins + reference @ spans).reshape(-1, 2).T
        dx, dofs = np.outer(np.abs(np.linalg.det(spans)), weights), self._dofs.T
        points = np.arange(dx.size).reshape(dx.shape)
        values, *where = map(
            np.ravel, np.broadcast_arrays(values[:, None], points, dofs[..., None])
        )
        self._values = sparse.csr_array((values, tuple(where)))
        self._moments = sparse.csr_array(self._values.T * dx.ravel())
        self._mass = self._moments @ self._values
        self._start = linalg.spsolve(self._mass, self._moments @ initial(*x))

        slopes = np.einsum("cak,kip->iacp", np.linalg.inv(spans), slopes)
        products = END / STEPS * A * np.einsum("iacp,jacp,cp->ijcp", slopes, slopes, dx)
        i, j, at = np.broadcast_arrays(dofs[:, None, :, None], dofs[..., None], points)
        is_lower = i >= j
        keys, entry = np.unique((j * size + i)[is_lower], return_inverse=True)
        columns, rows = np.divmod(keys, size)
        self._stiffness = sparse.csr_array((products[is_lower], (entry, at[is_lower])))
        self._masses = self._mass[rows, columns]
        self._modes = np.array([FIELD.mode(m, x) for m in range(FIELD.modes * is_random)])
        self._matrix = cvxopt.spmatrix(1.0, rows.tolist(), columns.tolist())
        cholmod.options["supernodal"] = 0  # the faster of its two kinds at these sizes
        self._factor = cholmod.symbolic(self._matrix)
        self._refactor(np.ones(x.shape[1]))

    def _refactor(self, coefficient: np.ndarray) -> None:
        self._matrix.V = self._cvxopt.matrix(self._masses + self._stiffness @ coefficient)
        self._cholmod.numeric(self._matrix, self._factor)

    def _march(self, dB: np.ndarray) -> np.ndarray:
        """Return the final fields, one a column, for increments of shape (steps, samples)."""
        solved = self._cvxopt.matrix(0.0, (self._start.size, dB.shape[1]))
        u, k = np.asarray(solved), END / STEPS
        u[...] = self._start[:, None]
        for growth in 1 + k + dB / 2:
            v = u if self._is_nodal else self._values @ u
            f = v * v
            f *= -k
            f += growth
            f *= v
            u[...] = (self._mass if self._is_nodal else self._moments) @ f
            self._cholmod.solve(self._factor, solved)
        return u.copy()

    def __call__(self, dB: np.ndarray, xi: np.ndarray) -> np.ndarray:
        if not self._modes.size:
            return self._march(dB)
        fields = []
        for coefficient, own in zip(np.exp(xi @ self._modes), dB.T, strict=True):
            self._refactor(coefficient)
            fields.append(self._march(own[:, None]))
        return np.hstack(fields)

    def at(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return some fields at the points `x`."""
        cells = Triangulation(*self._mesh.points.T, self._mesh.cells).get_trifinder()(*x.T)
        reference = (x[:, None] - self._origins[cells]) @ np.linalg.inv(self._spans[cells])
        basis = self._element.tabulate(0, reference[:, 0])[0, ..., 0]
        return np.einsum("pi,pis->ps", basis, u[self._dofs[cells]])


class Race:
    """The paths, and on them sldg's solutions on a fine mesh. The script's errors check those."""

    def __init__(self, is_random: bool) -> None:
        self._is_random = is_random
        x = np.random.default_rng(0).uniform([0, -0.1], [2, 1.4], (3000, 2))
        self._x = x[np.minimum(depth(x, OUTER), -depth(x, HOLE)) > 0]
        fine = self.integrator(0.04, 5, False)
        self._dB = np.hstack([fine.increments(sample=i) for i in range(SAMPLES)])
        self._xi = np.array([fine.xi(sample=i) for i in range(SAMPLES)])
        self._solutions = self._solved(fine)

    def integrator(self, h: float, degree: int, is_nodal: bool) -> sldg.Integrator:
        return sldg.IMEXEulerIntegrator(
            AllenCahn(self._is_random),
            sldg.BrownianMotion(),
            mesh_of(h),
            degree=degree,
            final_time=END,
            steps=STEPS,
            nodal=is_nodal,
            quadrature_points=degree + 1,
        )

    def _solved(self, integrator: sldg.Integrator) -> np.ndarray:
        return np.array([integrator.solve(sample=i)(self._x) for i in range(SAMPLES)])

    def ours(self, h: float, degree: int, is_nodal: bool) -> Entry:
        integrator = self.integrator(h, degree, is_nodal)
        samples = 32 * max(4_000_000 // unknown_steps(integrator), 1)
        run = functools.partial(sldg.run_ensemble, integrator, samples, check=False)
        error = rms(self._solved(integrator) - self._solutions)
        return Entry("sldg", _settings(integrator.grid, degree, is_nodal), error, run, samples)

    def theirs(self, h: float, degree: int, is_nodal: bool, block: int = 32) -> Entry:
        script = Script(mesh := mesh_of(h), degree, is_nodal, self._is_random)
        found = script.at(self._x, script(self._dB, self._xi))
        generator = np.random.default_rng(0)

        def run() -> None:
            for _ in range(64 // block):
                dB = generator.normal(0, math.sqrt(END / STEPS), (STEPS, block))
                script(dB, generator.normal(size=(block, self._xi.shape[1])))

        settings = _settings(mesh, degree, is_nodal) + f", blocks of {block}" * (
            not self._is_random
        )
        return Entry("CHOLMOD script", settings, rms(found.T - self._solutions), run, 64)


def _settings(mesh: Any, degree: int, is_nodal: bool) -> str:
    return f"{len(mesh.cells):,} triangles, r = {degree}" + ", nodal" * is_nodal


def main() -> None:
    """Print the tables."""
    for is_random, target in ((False, 2), (True, 1)):
        race, title = Race(is_random), "A polygon with a hole" + ", log-normal A" * is_random
        for tolerance, ours, theirs in SETTINGS[is_random]:
            publish(title, tolerance, [race.ours(*ours), race.theirs(*theirs)], [target])
