"""The equation, linearised on the line of cells through one cell, as dense matrices.

The line spans the box, so it has the true walls and the longest waves. Cells far from the chosen
one are merged, which keeps the matrices small on any grid.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from sldg._discretisation.operators import gradient_matrix, wall_trace
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import held_values
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Node, solution
from sldg._expressions.symbols import Kind
from sldg._geometry.basis import legendre
from sldg._geometry.contract import Facets
from sldg._geometry.spaces import interval
from sldg._planning.probes import Probe
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats, Ints

_MOST_UNKNOWNS = 256


@dataclass(frozen=True, eq=False)
class Group:
    """Components that act on each other through their explicit terms. Matrices are row by row."""

    equation: Equation
    members: list[int]

    @classmethod
    def whole(cls, equation: Equation) -> "Group":
        """Return the group of all components."""
        return cls(equation, list(range(len(equation.components))))

    def _jacobian(self, terms: Sequence[Node], variables: Sequence[Node]) -> list[Node]:
        return [
            calculus.partial(terms[i], variables[j]) for i in self.members for j in self.members
        ]

    def _by(self, terms: Sequence[Node]) -> list[Node]:
        return self._jacobian(terms, [solution(c) for c in range(len(terms))])

    def reaction(self) -> list[Node]:
        """Return ∂ψ/∂u."""
        return self._by([its.drift for its in self.equation.components])

    def drift_velocity(self, a: int) -> list[Node]:
        """Return ∂ψ/∂v_a, where v is the gradient."""
        drifts = [its.drift for its in self.equation.components]
        slopes = [expression.symbol(Kind.GRADIENT, c, a) for c in range(len(drifts))]
        return self._jacobian(drifts, slopes)

    def flux_velocity(self, a: int) -> list[Node]:
        """Return ∂F_a/∂u."""
        return self._by([its.flux[a] for its in self.equation.components])

    def diffusion(self, a: int) -> list[Node]:
        """Return A_aa of each member."""
        return [self.equation.components[c].diffusion[a][a] for c in self.members]


def groups(equation: Equation, *jacobians: Sequence[Node]) -> Iterator[Group]:
    """Yield the components that act on each other, in any of the whole system's `jacobians`."""
    reads = np.array([[entry is not ZERO for entry in its] for its in jacobians]).any(axis=0)
    reads = reads.reshape(len(equation.components), -1)
    labels = csgraph.connected_components(reads, connection="strong")[1]
    for label in dict.fromkeys(labels):
        yield Group(equation, np.flatnonzero(labels == label).tolist())


def without_growth(matrices: Floats) -> Floats:
    """Return a stack of `matrices` with the positive real parts of their eigenvalues taken away."""
    if matrices.shape[-1] == 1:
        return np.minimum(matrices, 0)
    rates, modes = np.linalg.eig(matrices)
    return matrices - (modes * rates.real.clip(0)[..., None, :] @ np.linalg.pinv(modes)).real


class Window:
    """The line along `axis` through `cell`, with the coefficients that `probe` gives.

    The matrices act on coefficients in an orthonormal basis, one member of `group` after another.
    The explicit terms are evaluated on `explicit`, which is `state` at the points of their rule.
    """

    def __init__(
        self,
        state: Snapshot,
        explicit: Snapshot,
        group: Group,
        probe: Probe,
        cell: int,
        axis: int,
    ) -> None:
        self._state, self._explicit, self._group, self._probe = state, explicit, group, probe
        self._axis, self._n, degree = axis, len(group.members), state.scheme.space.degree
        self._cells = line = state.scheme.space.line(cell, axis)
        self._fine, centre = line.edges, int((line.cells == cell).argmax())
        most = max(_MOST_UNKNOWNS // (self._n * (degree + 1)), 12)
        self._kept = _kept_edges(line.cells.size, centre, not line.walls, most)
        self._space = interval(self._fine[self._kept], not line.walls, degree)
        self._ends = dict(zip(line.walls, self._space.walls, strict=True))

    @property
    def is_merged(self) -> bool:
        """Whether some of its cells stand for several of the grid's."""
        return self._kept.size < self._fine.size

    def _line(self, state: Snapshot, nodes: Sequence[Node]) -> Floats:
        """Return `nodes` on the line, averaged across it: shape (cells, points, nodes)."""
        values = state.sites.on_line(state.vector(nodes, self._probe), self._cells)
        return np.nan_to_num(values, posinf=0, neginf=0)

    def _matrices(self, nodes: Sequence[Node]) -> Floats:
        return square(self._line(self._explicit, nodes))

    @functools.cached_property
    def _embedding(self) -> Any:
        """The matrix that writes a function on the merged cells as one on the grid's."""
        rule, r, edges = self._state.sites.rule, self._space.degree, self._space.lattice()[0]
        owner = np.repeat(np.arange(edges.size - 1), np.diff(self._kept))
        h, H = np.diff(self._fine)[:, None], np.diff(edges)[owner, None]
        within = ((self._fine[:-1] - edges[owner])[:, None] + h * rule.points) / H
        basis = legendre(r, within.ravel()).reshape(*within.shape, r + 1)
        blocks = rule.matrix @ basis * np.sqrt(h / H)[..., None]
        return sparse.bsr_array((blocks, owner, np.arange(owner.size + 1))).tocsr()

    def _times(self, state: Snapshot, values: Floats) -> Floats:
        """Return the matrix of the product with a function that has `values` on the line."""
        if not values.any():
            return np.zeros((self._space.size,) * 2)
        rule, cells = state.sites.rule, np.arange(len(values) + 1)
        blocks = rule.matrix * values[:, None, :] @ legendre(self._space.degree, rule.points)
        product = sparse.bsr_array((blocks, cells[:-1], cells)).tocsr()
        return (self._embedding.T @ product @ self._embedding).toarray()

    def _product(self, matrices: Floats) -> Floats:
        n = range(self._n)
        return np.block([[self._times(self._explicit, matrices[..., i, j]) for j in n] for i in n])

    def _gradient(self, held: Sequence[Facets]) -> Floats:
        root = np.sqrt(np.repeat(self._space.volumes, self._space.degree + 1))
        return root[:, None] * gradient_matrix(self._space, 0, held).toarray() / root

    @functools.cached_property
    def _gradients(self) -> list[Floats]:
        walls = (self._group.equation.components[c].walls for c in self._group.members)
        held = ([self._ends[s] for s in held_values(its) if s in self._ends] for its in walls)
        return list(map(self._gradient, held))

    @functools.cached_property
    def _velocity(self) -> Floats:
        return self._matrices(self._group.drift_velocity(self._axis))

    def reaction(self) -> Floats:
        """Return the matrix of ∂ψ/∂u, less its true growth, which would hide that of errors."""
        return self._product(without_growth(self._matrices(self._group.reaction())))

    def growth(self) -> Floats:
        """Return the matrix of ∂ψ/∂u as it is."""
        return self._product(self._matrices(self._group.reaction()))

    def carriage(self) -> Floats:
        """Return the matrix of the drift's gradient terms."""
        return self._product(self._velocity) @ linalg.block_diag(*self._gradients)

    def convection(self) -> Floats:
        """Return the matrix of the flux, split after Lax and Friedrichs."""
        J = self._matrices(self._group.flux_velocity(self._axis))
        speed = spectral_radius(J)[..., None, None] * np.eye(self._n)
        G = np.kron(np.eye(self._n), self._gradient(self._space.walls[:1]))
        return G.T @ self._product((J - speed) / 2) - G @ self._product((J + speed) / 2)

    def diffusion(self) -> Floats:
        """Return the matrix of the diffusion, with the conditions on the walls."""
        a, r, space = self._axis, self._space.degree, self._space
        A = self._line(self._state, self._group.diffusion(a)).clip(0)
        # Merging must not raise the Péclet number to where a downwind drift is unstable.
        merged = np.repeat(space.volumes * (np.diff(self._kept) > 1), np.diff(self._kept))
        least = spectral_radius(self._velocity).max(axis=1) * merged / (r + 1) ** 1.5
        blocks = []
        for i, (c, G) in enumerate(zip(self._group.members, self._gradients, strict=True)):
            K = G.T @ self._times(self._state, np.maximum(A[..., i], least[:, None])) @ G
            for side, end in self._ends.items():
                wall = self._group.equation.components[c].walls[side]
                leak = side.is_upper * (r + 1) ** 2 * A[-1, -1, i] / space.volumes[-1]
                if wall.kind != "held":
                    leak = self._leak(side, wall.coefficient)
                K += leak * wall_trace(space, end).toarray()
            blocks.append(-K)
        return linalg.block_diag(*blocks)

    def _leak(self, side: Facets, coefficient: Node) -> float:
        """Return the mean Robin `coefficient` of a wall."""
        scalars = {s: value for s, value in self._probe.items() if not np.ndim(value)}
        there = self._state.at(side)
        return 0 if coefficient is ZERO else there.cell_means([coefficient], scalars).mean()


def square(values: Floats) -> Floats:
    """Return the matrices whose entries lie row by row along the last axis of `values`."""
    return values.reshape(*values.shape[:-1], *[math.isqrt(values.shape[-1])] * 2)


def spectral_radius(matrices: Floats) -> Floats:
    """Return the largest modulus of an eigenvalue, for each of a stack of `matrices`."""
    return np.abs(eigenvalues(matrices)).max(axis=-1)


def eigenvalues(matrices: Floats) -> Any:
    """Return the eigenvalues of many matrices: in closed form up to order 2, as LAPACK is slow."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0]
    if matrices.shape[-1] > 2:
        return np.linalg.eigvals(matrices)
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
    with np.errstate(all="ignore"):
        root = np.sqrt((a - d) ** 2 / 4 + b * c + 0j)
        return np.nan_to_num(np.stack([(a + d) / 2 + root, (a + d) / 2 - root], axis=-1))


def _kept_edges(cells: int, centre: int, is_periodic: bool, most: int) -> Ints:
    """Return the edges of about `most` cells, which widen with the distance from `centre`."""
    distance = np.abs(np.arange(cells) - centre)
    distance = np.minimum(distance, cells - distance) if is_periodic else distance
    core = float(most if cells > most else cells)
    while (density := core / np.maximum(distance, core)).sum() > most and core > 2:
        core *= 0.8
    counted = np.floor(np.r_[0, density.cumsum()] + 1e-9)
    return np.union1d(np.flatnonzero(np.diff(counted, prepend=-1)), cells)
