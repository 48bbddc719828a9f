"""The LDG operators as PETSc matrices, on a mesh distributed by MPI.

The mass matrix M is diagonal. With the matrices of L⁻ and H⁺ on each axis a, G_a = M⁻¹ L_a gives
v_a = G_a u, and D_a = H_a M⁻¹ gives H⁺(w, r) from the moments (w_a, φ).
"""

from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from sldg._discretisation import forms
from sldg._discretisation.compilation import compile_form
from sldg._discretisation.mesh import legendre_space, owned_cells, periodic_mesh
from sldg._discretisation.space import Space
from sldg._model.symbols import Kind, Symbol
from sldg._support.arrays import Floats


class Operators:
    """They act on one component's unknowns on this rank, which `dofs` lists for each of `cells`."""

    def __init__(self, space: Space, comm: MPI.Intracomm) -> None:
        self.space = space
        self.mesh = mesh = periodic_mesh(space.grid, comm)
        self.comm = mesh.comm  # a duplicate, which outlives the caller's
        self.V = legendre_space(mesh, space.degree)
        self.cells = owned_cells(mesh)
        self.dofs = self.V.dofmap.list[: self.cells.size]
        self._in, self._out, self._inverse_mass = (self.vector() for _ in range(3))
        self.mass = np.empty(self.dofs.size)
        self.mass[self.dofs] = space.volumes[self.cells, None]
        self._inverse_mass.array_w[:] = 1 / self.mass

        d = space.grid.dimension
        f, r = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        direction = dolfinx.fem.Constant(mesh, np.zeros(d))
        exact = forms.measures(mesh, space.degree + 1)
        L = compile_form(forms.gradient(f, r * direction, *exact), self.comm)
        H = compile_form(forms.divergence(f * direction, r, *exact), self.comm)
        self.gradient, self.divergence = [], []
        for a in range(d):
            direction.value = np.eye(d)[a]
            self.gradient.append(assemble_compact(L))
            self.gradient[a].diagonalScale(L=self._inverse_mass)
            self.divergence.append(assemble_compact(H))
            self.divergence[a].diagonalScale(R=self._inverse_mass)

    def vector(self, components: int = 1) -> Any:
        """Return a zero vector. On each rank its components follow each other."""
        sizes = components * self.dofs.size, components * self.space.size
        return PETSc.Vec().createMPI(sizes, comm=self.comm)

    def apply(self, matrix: Any, values: Floats) -> Floats:
        """Return `matrix` times `values`. No matrix means the identity."""
        if matrix is None:
            return values
        self._in.array_w[:] = values
        matrix.mult(self._in, self._out)
        return self._out.array_r.copy()

    def matrix(self, s: Symbol) -> Any:
        """Return what takes a component to a symbol that implicit terms may read."""
        return None if s.kind is Kind.U else self.gradient[s.axis]

    def read(self, s: Symbol, u: Floats) -> Floats:
        """Return the coefficients of a symbol of the component `u`."""
        if s.kind is Kind.OPPOSITE:
            return self.apply(self.divergence[s.axis], self.mass * u) / self.mass
        return self.apply(self.matrix(s), u)

    def selection(self, component: int, components: int) -> Any:
        """Return the matrix that takes one component from a `vector` of several."""
        n = self.dofs.size
        start = components * self._in.getOwnershipRange()[0] + component * n
        rows = np.arange(n + 1, dtype=PETSc.IntType)
        sizes = self._in.getSizes(), (components * n, components * self.space.size)
        return PETSc.Mat().createAIJ(
            sizes, csr=(rows, start + rows[:-1], np.ones(n)), comm=self.comm
        )

    def continuous_embedding(self) -> Any:
        """Return the matrix that writes a continuous Q¹ function in the basis of u."""
        element = basix.ufl.element("Lagrange", self.mesh.basix_cell(), 1)
        Q1 = dolfinx.fem.functionspace(self.mesh, element)
        dx = forms.measures(self.mesh, self.space.degree + 1)[0]
        mixed_mass = ufl.TrialFunction(Q1) * ufl.TestFunction(self.V) * dx
        embedding = assemble_compact(compile_form(mixed_mass, self.comm))
        embedding.diagonalScale(L=self._inverse_mass)
        return embedding


def assemble_compact(form: Any) -> Any:
    """Assemble a matrix without the entries that are zero but for round-off: most of them."""
    full = dolfinx.fem.petsc.assemble_matrix(form)
    full.assemble()
    sizes, comm = full.getSizes(), full.getComm()
    starts, columns, values = full.getValuesCSR()
    cells = starts[:: form.function_spaces[0].dofmap.dof_layout.num_dofs]
    largest = np.maximum.reduceat(np.abs(values), cells[:-1]) if values.size else values
    keep = np.abs(values) > 1e-13 * np.repeat(largest, np.diff(cells))
    starts = np.r_[0, np.cumsum(keep)][starts].astype(starts.dtype)
    compact = PETSc.Mat().createAIJ(sizes, csr=(starts, columns[keep], values[keep]), comm=comm)
    full.destroy()
    return compact
