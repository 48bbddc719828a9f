"""The dispersion relation of a system: its rates for plane waves, with the coefficients frozen.

Each term is linearised at a few cells and along a few directions. A derivative then becomes iξ for
the equation itself, or the matrix that the LDG gradient has on a uniform line for the scheme.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sldg._discretisation import fluxes
from sldg._discretisation.operators import gradient_blocks
from sldg._discretisation.rows import split_drift
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, expression, integrals
from sldg._expressions.deltas import without_deltas
from sldg._expressions.expression import ZERO, Node, Vector, solution
from sldg._planning.probes import Probe, start_of
from sldg._problem.equation import Equation
from sldg._problem.relations import paired
from sldg._support.arrays import Floats, Ints

_SPREAD_CELLS = 6  # beside those in which some coefficient is least or largest
_MOST_CELLS = 40
_UNDAMPED, _HARDLY_DAMPED = 1e-9, 1e-3  # the real part of a rate, over the largest rate


class Part(NamedTuple):
    """Linear terms along some lines, for cells of width 1. Each is (lines, rows, columns)."""

    diffusion: Floats
    reaction: Floats
    carriage: Floats
    """The factor of the gradient in the drift."""
    flux: Floats
    upwinding: Floats

    def symbol(self, G: Floats) -> Floats:
        """Return (lines, waves, unknowns, unknowns), given the gradient `G` of each wave."""
        H = -G.conj().mT
        factors = (
            (self.diffusion, H @ G),
            (self.reaction, np.broadcast_to(np.eye(G.shape[-1]), G.shape)),
            (self.carriage - (self.flux + self.upwinding) / 2, G),
            ((self.upwinding - self.flux) / 2, H),
        )
        whole = sum(np.einsum("pij,wab->pwiajb", matrix, wave) for matrix, wave in factors)
        size = self.flux.shape[-1] * G.shape[-1]
        return np.reshape(whole, (len(self.flux), len(G), size, size))


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The `members` of a system, linearised on lines through some `cells`."""

    members: list[int]
    is_algebraic: np.ndarray
    cells: Ints
    storage: Floats
    explicit: Part
    implicit: Part

    @classmethod
    def of(
        cls,
        state: Snapshot,
        equation: Equation,
        probe: Probe,
        carried: Sequence[int] | None = None,
    ) -> "Dispersion":
        """Linearise all components that move.

        Only those `carried`, if given, keep the slopes of F by the components with storage.
        """
        members = [c for c in range(len(equation.components)) if c not in equation.fixed]
        space, terms = state.scheme.space, _Terms(equation, members, carried)
        nodes = terms.nodes(state.scheme.implicit_drift)
        distinct = list(dict.fromkeys(expression.entries(nodes.values())))
        means = np.broadcast_to(state.cell_means(distinct, probe), (space.shape[0], len(distinct)))
        widths = np.stack([space.widths(a) for a in range(space.dimension)], axis=1)
        cells = _chosen_cells(np.hstack([means, means / widths.min(axis=1)[:, None] ** 2, widths]))
        directions = _directions(space.dimension)
        w = (directions / widths[cells, None]).reshape(-1, space.dimension)
        cells, n, d = np.repeat(cells, len(directions)), len(members), space.dimension
        column = {node: i for i, node in enumerate(distinct)}

        def values(name: str, *shape: int) -> Floats:
            return means[cells][:, [column[f] for f in nodes[name]]].reshape(len(cells), *shape)

        D = np.einsum("pijab,pb->pija", values("diffusion", n, n, d, d), w)  # -q of a unit slope
        own_D, nothing = np.einsum("pija,pa->pij", D, w), np.zeros((len(cells), n, n))
        by_flux = np.einsum("piakb,pa,pkjb->pij", values("flux by q", n, d, n, d), w, D)
        flux = np.einsum("piaj,pa->pij", values("flux", n, d, n), w)
        speeds = np.einsum("pia,pa,ij->pij", values("speed", n, d), np.abs(w), np.eye(n))
        speeds += np.einsum("piaj,pa->pij", values("relation", n, d, n), np.abs(w))
        is_algebraic = np.isin(members, list(equation.algebraic))

        def part(name: str, rows: np.ndarray, diffusion: Floats) -> Part:
            carriage = np.einsum("pija,pa->pij", values(f"{name} by v", n, n, d), w)
            carriage -= np.einsum("pikb,pkjb->pij", values(f"{name} by q", n, n, d), D)
            by_row = (rows[:, None] * f for f in (by_flux, flux, speeds))
            return Part(diffusion + next(by_row), values(name, n, n), carriage, *by_row)

        explicit, implicit = (
            part("explicit", ~is_algebraic, nothing),
            part("implicit", is_algebraic, own_D),
        )
        return cls(members, is_algebraic, cells, values("storage", n), explicit, implicit)

    def rates(self, G: Floats) -> tuple[Floats, Floats]:
        """Return the explicit and the implicit rates of the components with storage.

        They are zero on a line where the algebraic ones cannot be eliminated, or nothing is stored.
        """
        a = np.repeat(self.is_algebraic, G.shape[-1])
        E, L = self.explicit.symbol(G), self.implicit.symbol(G)
        (E_d, E_a), (L_d, L_a) = ((M[..., ~a, :], M[..., a, :]) for M in (E, L))
        S = np.repeat(self.storage[:, ~self.is_algebraic], G.shape[-1], axis=1)[:, None, :, None]
        explicit, implicit = E_d[..., ~a], L_d[..., ~a]
        is_known = np.broadcast_to((S > 0).all(axis=(-1, -2)), E.shape[:2])
        if a.any():
            is_known = is_known & ~is_singular(L_a[..., a])
            block = np.where(is_known[..., None, None], L_a[..., a], np.eye(a.sum()))
            by_explicit, by_implicit = (-np.linalg.solve(block, M[..., ~a]) for M in (E_a, L_a))
            explicit = (
                explicit + E_d[..., a] @ (by_explicit + by_implicit) + L_d[..., a] @ by_explicit
            )
            implicit = implicit + L_d[..., a] @ by_implicit
        weight = is_known[..., None, None] / np.where(S > 0, S, 1)
        return explicit * weight, implicit * weight


def is_singular(matrices: Floats) -> np.ndarray:
    """Tell which of a stack of matrices are singular, whatever the units of rows and columns."""
    for axis in (-1, -2):
        sizes = np.abs(matrices).max(axis=axis, keepdims=True)
        matrices = matrices / np.where(sizes > 0, sizes, 1)
    return np.asarray(np.linalg.svd(matrices, compute_uv=False)[..., -1] < 1e-13)


def exact_waves(numbers: Floats) -> Floats:
    """Return the true gradient of waves with so many radians in a cell."""
    return 1j * np.asarray(numbers)[:, None, None]


def discrete_waves(degree: int, angles: Floats) -> Floats:
    """Return the LDG gradient on cells of width 1, for waves that turn by `angles` in each."""
    own, lower = gradient_blocks(degree)
    return own + lower * np.exp(-1j * np.asarray(angles))[:, None, None]


def has_undamped_waves(scheme: Scheme, equation: Equation) -> bool:
    """Tell whether cross-diffusion makes waves, and no term damps the shortest."""
    stored = [its for c, its in enumerate(equation.components) if c not in equation.algebraic]
    diffusions = (expression.entries(its.diffusion) for its in stored)
    if not any(its.cross for its in stored) or not all(map(expression.are_zero, diffusions)):
        return False
    return _damping(scheme, equation, [1e8]) <= _HARDLY_DAMPED


def keeps_energy(scheme: Scheme, equation: Equation) -> bool:
    """Tell whether no long wave is damped either."""
    return _damping(scheme, equation, [0.1, 1.0]) <= _UNDAMPED


def _damping(scheme: Scheme, equation: Equation, numbers: list[float]) -> float:
    """Return the largest real part of the rates of some waves, over the largest rate."""
    with np.errstate(all="ignore"):
        its = Dispersion.of(start_of(scheme.coarsened()), equation, {})
        rates = finite_eigenvalues(np.add(*its.rates(exact_waves(np.array(numbers)))))
    return float(np.abs(rates.real).max() / np.abs(rates).max()) if rates.any() else 1.0


def finite_eigenvalues(matrices: Floats) -> Floats:
    """Return those of a stack of matrices, in which entries that are not finite count as 0."""
    return np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0))


class _Terms:
    """The graphs of a `Dispersion`'s coefficients."""

    def __init__(
        self, equation: Equation, members: list[int], carried: Sequence[int] | None
    ) -> None:
        self._equation, self._members = equation, members
        self._carried = members if carried is None else carried
        self._axes = range(equation.signature.dimension)

    def _by_values(self, f: Node, by_all: bool = True) -> list[Node]:
        by = self._members if by_all else self._equation.algebraic
        return [calculus.partial(f, solution(e)) if e in by else ZERO for e in self._members]

    def _by_relations(self, c: int, f: Node) -> list[Node]:
        """Return the factors of the jumps in `fluxes.upwinding_by_relations`."""
        slopes = paired(self._equation.components, self._equation.algebraic, c)
        return [
            fluxes.sign(slopes.get(e, ZERO)) * expression.apply("fabs", slope)
            for e, slope in zip(self._members, self._by_values(f), strict=True)
        ]

    def _by_slopes(self, f: Node) -> list[Node]:
        slopes = (v for e in self._members for v in expression.gradient(e, len(self._axes)))
        return [calculus.partial(f, v) for v in slopes]

    def _by_fluxes(self, f: Node) -> list[Node]:
        read = {(q.value.component, q.value.axis): q for q in integrals.fluxes_of([f])}
        places = itertools.product(self._members, self._axes)
        return [calculus.partial(f, read[p]) if p in read else ZERO for p in places]

    def nodes(self, implicit_drift: bool) -> dict[str, Vector]:
        """Return each coefficient's entries, in row-major order."""
        equation, members, axes, join = (
            self._equation,
            self._members,
            self._axes,
            expression.entries,
        )
        rows, zeros = [equation.components[c] for c in members], [[ZERO] * len(axes)] * len(axes)
        F = [f for its in rows for f in its.flux]
        is_carried = [c in self._carried for c in members for _ in axes]
        speeds = [
            fluxes.wave_speeds(tuple(its.flux[a] for its in equation.components)) for a in axes
        ]
        found = {
            "storage": tuple(its.storage for its in rows),
            "diffusion": join(
                join(its.diffusions(c).get(e, zeros))
                for c, its in zip(members, rows, strict=True)
                for e in members
            ),
            "flux": join(map(self._by_values, F, is_carried)),
            "relation": join(
                self._by_relations(c, f) for c in members for f in equation.components[c].flux
            ),
            "flux by q": join(map(self._by_fluxes, F)),
            "speed": tuple(
                speeds[a][c] if c in self._carried else ZERO for c in members for a in axes
            ),
        }
        splits = [split_drift(equation, c, implicit_drift) for c in members]
        for name, drifts in zip(("explicit", "implicit"), zip(*splits, strict=True), strict=True):
            drifts = tuple(map(without_deltas, drifts))
            found[name] = join(map(self._by_values, drifts))
            found[f"{name} by v"] = join(map(self._by_slopes, drifts))
            found[f"{name} by q"] = join(map(self._by_fluxes, drifts))
        return found


def _chosen_cells(values: Floats) -> Ints:
    """Return a few cells all over, and those in which a column of `values` is least or largest."""
    varying = values[:, np.ptp(values, axis=0) > 1e-9 * np.abs(values).max(axis=0)]
    if not varying.size:
        return np.zeros(1, np.int64)
    extremes = np.stack([varying.argmin(axis=0), varying.argmax(axis=0)], axis=1).ravel()
    spread = np.linspace(0, len(values) - 1, _SPREAD_CELLS).astype(np.int64)
    return np.array([*dict.fromkeys([*spread.tolist(), *extremes.tolist()])][:_MOST_CELLS])


@functools.cache
def _directions(dimension: int) -> Floats:
    """Return the axes, and the diagonals of the cell."""
    diagonals = [(1, *signs) for signs in itertools.product((1, -1), repeat=dimension - 1)]
    return np.unique(np.vstack([np.eye(dimension), diagonals]), axis=0)
