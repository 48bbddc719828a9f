"""The LDG operators of a tensor grid, built from the form L⁻ on one axis."""

import functools
from collections.abc import Collection, Mapping
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from sldg._discretisation import forms
from sldg._discretisation.compilation import compile_form
from sldg._discretisation.functions import legendre_space, owned_cells
from sldg._discretisation.lifting import lifted_gradient
from sldg._geometry.basis import legendre
from sldg._geometry.box_space import BoxSpace, as_box
from sldg._geometry.contract import Facets, Space
from sldg._geometry.grid import neighbours, side_of
from sldg._geometry.rules import gauss_rule
from sldg._geometry.spaces import interval
from sldg._support.arrays import Flags, Floats, Ints


@functools.cache
def gradient_blocks(degree: int) -> tuple[Floats, Floats]:
    """Return `own` and `lower` such that, in 1D, h_i v_i = own u_i + lower u_(i-1)."""
    mesh = interval(np.arange(4.0), True, degree).dolfinx_mesh(MPI.COMM_SELF)
    V, Z = legendre_space(mesh, degree), legendre_space(mesh, degree, (1,))
    form = forms.gradient(
        ufl.TrialFunction(V), ufl.TestFunction(Z), *forms.measures(mesh, degree + 1)
    )
    matrix = dolfinx.fem.assemble_matrix(compile_form(form, MPI.COMM_SELF)).to_dense()
    left, right, _ = np.argsort(owned_cells(mesh))
    rows = matrix[Z.dofmap.list[right]]
    return rows[:, V.dofmap.list[right]], rows[:, V.dofmap.list[left]]


def on_axis(block: Floats, axis: int, dimension: int) -> Floats:
    """Extend a matrix on the basis of one axis to the basis of a cell."""
    factors = [block if a == axis else np.eye(len(block)) for a in range(dimension)]
    return functools.reduce(np.kron, factors)


def end_values(degree: int) -> Floats:
    """Return the basis of one axis at its lower and its upper end."""
    return legendre(degree, np.array([0.0, 1.0]))


def _between(space: Space, rows: Ints, columns: Ints, scale: Floats, block: Floats) -> Any:
    """Return the matrix with `scale` × `block` from each of the cells `columns` to its row."""
    pattern = sparse.csr_array((scale[rows], (rows, columns)), shape=(space.shape[0],) * 2)
    return sparse.kron(pattern, sparse.csr_array(block), format="csr")


def wall_trace(space: Space, wall: Facets) -> sparse.csr_array:
    """Return M⁻¹ <f, r>, over a wall."""
    (axis, end), cells = side_of(wall), space.sites(gauss_rule(0, 1), wall).cells
    values = end_values(space.degree)[end]
    block = on_axis(np.outer(values, values), axis, space.dimension)
    return _between(space, cells, cells, 1 / space.widths(axis), block)


def jump_matrix(space: Space, axis: int) -> sparse.csr_array:
    """Return what takes u to u⁺ - u⁻ on the lower facet of each cell, as a function in it."""
    cells, first = np.arange(space.shape[0]), np.eye(space.degree + 1)[0]
    below, ones = neighbours(space.grid, axis, -1, cells), np.ones(cells.size)
    own, lower = (
        on_axis(np.outer(first, end), axis, space.dimension) for end in end_values(space.degree)
    )
    inner = cells[below >= 0]
    return _between(space, inner, inner, ones, own) - _between(
        space, inner, below[inner], ones, lower
    )


def gradient_matrix(
    space: Space, axis: int, held: Collection[Facets], turned: Mapping[Facets, Flags] | None = None
) -> sparse.csr_array:
    """Return G_axis, which takes u to v_axis. û is 0 on the walls `held`, else the inner u.

    On the facets that are `turned`, û comes from above.
    """
    if not isinstance(space, BoxSpace) and not turned:
        return lifted_gradient(space, axis, held)
    grid, scale, cells = as_box(space).grid, 1 / space.widths(axis), np.arange(space.shape[0])
    own, lower = (on_axis(block, axis, grid.dimension) for block in gradient_blocks(space.degree))
    below = neighbours(grid, axis, -1, cells)
    G = _between(space, cells, cells, scale, own)
    G += _between(space, cells[below >= 0], below[below >= 0], scale, lower)
    # `own` has the inner u at the upper end of a cell, and nothing at the lower.
    for wall in space.walls:
        if axis in wall.axes and (wall in held) == wall.is_upper:
            G -= wall_trace(space, wall)
    if (mask := (turned or {}).get(space.facets[axis])) is not None:
        jumps, n = jump_matrix(space, axis), space.shape[1]
        on_turned = sparse.diags_array(np.repeat(1.0 * mask, n)) @ jumps
        G -= sparse.diags_array(np.repeat(scale, n)) @ jumps.T @ on_turned
    return G
