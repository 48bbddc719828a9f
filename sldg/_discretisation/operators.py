"""The LDG operators of a tensor grid, built from the form L⁻ on one axis."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from sldg._discretisation import forms
from sldg._discretisation.compilation import compile_form
from sldg._geometry.basis import legendre
from sldg._geometry.grid import Grid, Side, neighbours, walls_of
from sldg._geometry.mesh import box_mesh, legendre_space, owned_cells
from sldg._geometry.rules import Rule, gauss_rule
from sldg._geometry.sites import Sites
from sldg._geometry.space import Space
from sldg._support.arrays import Flags, Floats, Ints


@functools.cache
def gradient_blocks(degree: int) -> tuple[Floats, Floats]:
    """Return `own` and `lower` such that, in 1D, h_i v_i = own u_i + lower u_(i-1)."""
    mesh = box_mesh(Grid.uniform(3, 3.0), MPI.COMM_SELF)
    V, Z = legendre_space(mesh, degree), legendre_space(mesh, degree, (1,))
    form = forms.gradient(
        ufl.TrialFunction(V), ufl.TestFunction(Z), *forms.measures(mesh, degree + 1)
    )
    matrix = dolfinx.fem.assemble_matrix(compile_form(form, MPI.COMM_SELF)).to_dense()
    left, right, _ = np.argsort(owned_cells(mesh))
    rows = matrix[Z.dofmap.list[right]]
    return rows[:, V.dofmap.list[right]], rows[:, V.dofmap.list[left]]


def _kron(factors: Sequence[Floats]) -> Floats:
    return np.kron(factors[0], _kron(factors[1:])) if len(factors) > 1 else factors[0]


def on_axis(block: Floats, axis: int, dimension: int) -> Floats:
    """Extend a matrix on the basis of one axis to the basis of a cell."""
    factors = [block if a == axis else np.eye(len(block)) for a in range(dimension)]
    return _kron(factors)


def end_values(degree: int) -> Floats:
    """Return the basis of one axis at its lower and its upper end."""
    return legendre(degree, np.array([0.0, 1.0]))


def _between(space: Space, rows: Ints, columns: Ints, scale: Floats, block: Floats) -> Any:
    """Return the matrix with `scale` × `block` from each of the cells `columns` to its row."""
    pattern = sparse.csr_array((scale[rows], (rows, columns)), shape=(space.shape[0],) * 2)
    return sparse.kron(pattern, sparse.csr_array(block), format="csr")


def wall_trace(space: Space, side: Side) -> sparse.csr_array:
    """Return M⁻¹ <f, r>, over a wall."""
    cells, end = Sites(space, gauss_rule(0, 1), side).cells, end_values(space.degree)[side.end]
    block = on_axis(np.outer(end, end), side.axis, space.grid.dimension)
    return _between(space, cells, cells, 1 / space.widths(side.axis), block)


def _jump_matrix(space: Space, axis: int) -> sparse.csr_array:
    """Return what takes u to u⁺ - u⁻ on the lower facet of each cell, as a function in it."""
    cells, first = np.arange(space.shape[0]), np.eye(space.degree + 1)[0]
    below, ones = neighbours(space.grid, axis, -1, cells), np.ones(cells.size)
    own, lower = (
        on_axis(np.outer(first, end), axis, space.grid.dimension)
        for end in end_values(space.degree)
    )
    inner = cells[below >= 0]
    return _between(space, inner, inner, ones, own) - _between(
        space, inner, below[inner], ones, lower
    )


def gradient_matrix(
    space: Space, axis: int, held: Collection[Side], turned: Flags | None = None
) -> sparse.csr_array:
    """Return G_axis, which takes u to v_axis. û is 0 on the walls `held`, else the inner u.

    On the lower facet of the cells that are `turned`, û comes from above.
    """
    grid, scale, cells = space.grid, 1 / space.widths(axis), np.arange(space.shape[0])
    own, lower = (on_axis(block, axis, grid.dimension) for block in gradient_blocks(space.degree))
    below = neighbours(grid, axis, -1, cells)
    G = _between(space, cells, cells, scale, own)
    G += _between(space, cells[below >= 0], below[below >= 0], scale, lower)
    # `own` has the inner u at the upper end of a cell, and nothing at the lower.
    for side in walls_of(grid.periodic):
        if side.axis == axis and (side in held) == side.end:
            G -= wall_trace(space, side)
    if turned is not None:
        jumps, n = _jump_matrix(space, axis), space.shape[1]
        on_turned = sparse.diags_array(np.repeat(1.0 * turned, n)) @ jumps
        G -= sparse.diags_array(np.repeat(scale, n)) @ jumps.T @ on_turned
    return G


def _weighted_mass(sites: Sites, values: Floats) -> sparse.csr_array:
    """Return (f ψ, φ) over the cells or the wall of `sites`, from a row of `values` a cell."""
    space, cells, basis = sites.space, sites.cells, sites.basis
    weighted = _kron([rule.weights for rule in sites.rules])[:, None] * basis
    products = (weighted[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    sizes = space.volumes / (1 if sites.across is None else space.widths(sites.across))
    values = np.broadcast_to(values, (cells.size, len(basis))) * sizes[cells, None]
    starts = np.searchsorted(cells, np.arange(space.shape[0] + 1))
    blocks = (values @ products).reshape(cells.size, *[space.shape[1]] * 2)
    return sparse.bsr_array((blocks, cells, starts), shape=(space.size,) * 2).tocsr()


class Coefficients(NamedTuple):
    """Those of a linear operator, at the Gauss points. Each broadcasts to (cells, points)."""

    diffusion: Sequence[Sequence[Floats]]
    walls: Mapping[Side, Floats]
    """The factor of u in what leaves through each wall."""
    held: Collection[Side]
    turned: Mapping[int, Flags] = {}
    """For each axis with turned facets, whether the lower facet of each cell is one."""
    penalties: Mapping[int, Floats] = {}
    """The factor of u⁻ - u⁺ in what crosses those facets."""


def stiffness_matrix(space: Space, coefficients: Coefficients, rule: Rule) -> sparse.csr_array:
    """Return K = Σ G_aᵀ (A_ab φ, φ) G_b + Σ <c φ, φ> + Σ <penalty [φ], [φ]>."""
    d, cells, turned = space.grid.dimension, Sites(space, rule), coefficients.turned
    gradients = [gradient_matrix(space, a, coefficients.held, turned.get(a)) for a in range(d)]
    stiffness = sparse.csr_array((space.size, space.size))
    for a, b in np.ndindex(d, d):
        if np.any(entry := coefficients.diffusion[a][b]):
            stiffness += gradients[a].T @ (_weighted_mass(cells, entry) @ gradients[b])
    for side, values in coefficients.walls.items():
        stiffness += _weighted_mass(Sites(space, rule, side), values)
    for a, values in coefficients.penalties.items():
        jumps = _jump_matrix(space, a)
        stiffness += jumps.T @ (_weighted_mass(Sites(space, rule, a), values) @ jumps)
    return stiffness
