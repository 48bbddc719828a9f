"""The LDG operators of a tensor grid, built from the form L⁻ on one axis."""

import functools
from collections.abc import Sequence

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from sldg._discretisation import forms
from sldg._discretisation.compilation import compile_form
from sldg._discretisation.mesh import legendre_space, owned_cells, periodic_mesh
from sldg._discretisation.space import Space, gauss, legendre
from sldg._model.grid import Grid
from sldg._support.arrays import Floats


@functools.cache
def gradient_blocks(degree: int) -> tuple[Floats, Floats]:
    """Return `own` and `lower` such that, in 1D, h_i v_i = own u_i + lower u_(i-1)."""
    mesh = periodic_mesh(Grid.uniform(3, 3.0), MPI.COMM_SELF)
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


def gradient_matrix(space: Space, axis: int) -> sparse.csr_array:
    """Return G_axis, which takes the coefficients of u to those of v_axis."""
    grid = space.grid
    cells = np.arange(space.shape[0]).reshape(grid.cells)
    inverse_width = 1 / space.widths(axis)
    return sum(
        sparse.kron(
            sparse.csr_array((inverse_width, (cells.ravel(), np.roll(cells, shift, axis).ravel()))),
            sparse.csr_array(on_axis(block, axis, grid.dimension)),
            format="csr",
        )
        for shift, block in enumerate(gradient_blocks(space.degree))
    )


def stiffness_matrix(
    space: Space, diffusion: Sequence[Sequence[Floats]], points: int
) -> sparse.csr_array:
    """Return K = Σ G_aᵀ (A_ab φ, φ) G_b. Each A_ab broadcasts to (cells, Gauss points)."""
    d, (count, n) = space.grid.dimension, space.shape
    reference, weights = gauss(points)
    basis = _kron([legendre(space.degree, reference)] * d)
    weighted = _kron([weights] * d)[:, None] * basis
    products = (weighted[:, :, None] * basis[:, None, :]).reshape(len(basis), n * n)
    gradients = [gradient_matrix(space, a) for a in range(d)]
    stiffness = sparse.csr_array((space.size, space.size))
    for a, b in np.ndindex(d, d):
        if np.any(diffusion[a][b]):
            values = np.broadcast_to(diffusion[a][b], (count, len(basis))) * space.volumes[:, None]
            blocks = (values @ products).reshape(count, n, n)
            mass = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)))
            stiffness += gradients[a].T @ (mass.tocsr() @ gradients[b])
    return stiffness


def gradient(space: Space, coefficients: Floats) -> list[Floats]:
    """Return the LDG gradient of one function, a component for each axis."""
    grid, (own, lower) = space.grid, gradient_blocks(space.degree)
    u = coefficients.reshape(*grid.cells, -1)
    components = []
    for a in range(grid.dimension):
        hv = (
            u @ on_axis(own, a, grid.dimension).T
            + np.roll(u, 1, a) @ on_axis(lower, a, grid.dimension).T
        )
        width = np.diff(grid.edges[a]).reshape(-1, *[1] * (grid.dimension - a))
        components.append((hv / width).reshape(space.shape))
    return components
