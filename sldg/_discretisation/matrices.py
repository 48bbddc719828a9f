"""The implicit operator as a sparse matrix, with its coefficients frozen at typical values."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sldg._discretisation.implicit import Implicit
from sldg._discretisation.lifting import trace_matrix
from sldg._discretisation.operators import gradient_matrix, jump_matrix
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import held_values
from sldg._expressions import calculus, expression
from sldg._expressions.deltas import without_deltas
from sldg._expressions.evaluation import evaluate
from sldg._expressions.expression import ZERO, Node, solution
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.contract import Facets, Place, Sites, Space
from sldg._geometry.grid import side_of
from sldg._geometry.rules import Rule
from sldg._support.arrays import Flags, Floats


class Coefficients(NamedTuple):
    """The values of one block at the Gauss points. Each broadcasts to (cells or facets, points)."""

    diffusion: Sequence[Sequence[Floats]]
    walls: Mapping[Facets, Floats]
    """The factor of u in what leaves through each wall."""
    held: Collection[Facets]
    turned: Mapping[Facets, Flags] = {}
    penalties: Mapping[Facets, Floats] = {}
    """The factor of u⁻ - u in what crosses the turned facets."""
    mass: Floats = np.ones((1, 1))
    rate: Floats = np.zeros((1, 1))
    """The slope of the implicit drift."""


def typical_coefficients(scheme: Scheme, part: Implicit, column: int) -> Coefficients:
    """Return one block of a row, averaged over time and the initial range of u, without noise.

    A coefficient that does not depend on x has the shape (1, 1).
    """
    used, start = (
        expression.kinds_of([*part.coefficients, *part.reactions.values()]),
        scheme.typical_start,
    )
    times = np.linspace(0, scheme.times.final_time, 7)[1::2] if Kind.T in used else [0.0]
    states: Any = np.quantile(start[..., 0], [0.1, 0.5, 0.9], axis=1) if Kind.U in used else [[]]
    probes: list[dict[Kind | Symbol, Any]] = [
        {Kind.T: t, Kind.K: scheme.times.sizes[0], Kind.WHEN: 1.0}
        | {Symbol(Kind.U, c): value for c, value in enumerate(u)}
        for t in times
        for u in states
    ]
    inside = Snapshot(scheme, start)

    @functools.cache
    def mean(node: Node, place: Place = None) -> Floats:
        state = inside.at(place)
        some = probes if node.varies & ~Varies.SPACE else probes[:1]
        values = (np.nan_to_num(evaluate(node, state.values(p)), posinf=0, neginf=0) for p in some)
        total = np.asarray(sum(values) / len(some))
        return state.sites.by_cell(total) if total.ndim else total.reshape(1, 1)

    (mass, A), is_own = part.couplings.get(column, (ZERO, ())), column == part.component
    penalties = {facets: part.turn_penalty(facets, column) for facets in part.facets}
    leaks = part.wall_rates if is_own else part.leaks_by(column)
    least = 0 if len(part.couplings) == 1 else -np.inf
    return Coefficients(
        [list(map(mean, row)) for row in A],
        {side: np.maximum(mean(leak, side), least) for side, leak in leaks.items()},
        held_values(part.walls),
        part.turned,
        {f: np.maximum(mean(p, f), least) for f, p in penalties.items() if p is not ZERO},
        mean(mass),
        mean(calculus.partial(without_deltas(part.drift), solution(column))),
    )


def _squared(trace: sparse.csr_array, sites: Sites, values: Floats) -> sparse.csr_array:
    """Return <f T ψ, T φ> over some facets, where the `trace` T gives values at their points."""
    weights = values * sites.weights * sites.sizes[:, None]
    return sparse.csr_array(trace.T @ sparse.diags_array(weights.ravel()) @ trace)


def _weighted_mass(sites: Sites, values: Floats) -> sparse.csr_array:
    """Return (f ψ, φ) over the cells or the facets of `sites`, from a row of `values` for each."""
    space, cells, sizes = sites.space, sites.cells, sites.sizes
    if not sites.place and np.size(values) == 1:
        return sparse.diags_array(np.repeat(np.ravel(values) * sizes, space.shape[1]), format="csr")
    if (basis := sites.basis()).ndim > 2:
        return _squared(trace_matrix(sites), sites, values)
    weighted = sites.weights[:, None] * basis
    products = (weighted[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    values = np.broadcast_to(values, (cells.size, len(basis))) * sizes[:, None]
    starts = np.searchsorted(cells, np.arange(space.shape[0] + 1))
    blocks = (values @ products).reshape(cells.size, *[space.shape[1]] * 2)
    return sparse.bsr_array((blocks, cells, starts), shape=(space.size,) * 2).tocsr()


def stiffness_matrix(
    space: Space, block: Coefficients, rule: Rule, column: Coefficients | None = None
) -> sparse.csr_array:
    """Return K = Σ G_aᵀ (A_ab φ, φ) G_b + Σ <c φ, φ> + Σ <penalty [φ], [φ]>.

    For a block off the diagonal, G_b has the walls and the turns of the `column`.
    """
    d, stiffness = len(block.diffusion), sparse.csr_array((space.size, space.size))
    left = right = [gradient_matrix(space, a, block.held, block.turned) for a in range(d)]
    if column is not None and column is not block:
        right = [gradient_matrix(space, a, column.held, column.turned) for a in range(d)]
    for a, b in np.ndindex(d, d):
        if np.any(entry := block.diffusion[a][b]):
            stiffness += left[a].T @ (_weighted_mass(space.sites(rule), entry) @ right[b])
    for side, values in block.walls.items():
        stiffness += _weighted_mass(space.sites(rule, side), values)
    for facets, values in block.penalties.items():
        sites = space.sites(rule, facets)
        if space.has_boxes:
            jumps = jump_matrix(space, side_of(facets).axis)
            stiffness += jumps.T @ (_weighted_mass(sites, values) @ jumps)
        else:
            stiffness += _squared(trace_matrix(sites) - trace_matrix(sites, True), sites, values)
    return stiffness


def pinned(matrix: sparse.csr_array, space: Space, rows: Sequence[Implicit]) -> sparse.csr_array:
    """Return the matrix of some rows with a mass on one unknown of each row that floats.

    For a right side of mean zero, the solution is still one of the singular matrix.
    """
    if not any(part.floats for part in rows):
        return matrix
    added = np.zeros((len(rows), space.size))
    added[:, 0] = [part.floats * space.volumes.sum() for part in rows]
    return sparse.csr_array(matrix + sparse.diags_array(added.ravel()))


def block_matrix(
    space: Space, blocks: Sequence[Sequence[Coefficients]], rule: Rule, k: float
) -> sparse.csr_array:
    """Return the matrix of a solve, whose blocks are ((mass - k rate) ψ, φ) + k K."""

    def block(i: int, j: int) -> sparse.csr_array:
        its = blocks[i][j]
        mass = _weighted_mass(space.sites(rule), its.mass - k * its.rate)
        return mass + k * stiffness_matrix(space, its, rule, blocks[j][j])

    n = range(len(blocks))
    return sparse.block_array([[block(i, j) for j in n] for i in n], format="csr")
