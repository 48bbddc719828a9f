"""The scheme in UFL, with v and w eliminated cell by cell.

The mass matrix M is diagonal. With the matrices of L⁻ and H⁺ on each axis a, G_a = M⁻¹ L_a gives
v_a = G_a u, and D_a = H_a M⁻¹ gives H⁺(w, r) from the moments (w_a, φ). So a step is

    F(u) = M u - k Σ_a D_a (Σ_b A_ab v_b, φ) - k (implicit, r) = (uⁿ + explicit, r).
"""

from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from sldg._discretisation import forms
from sldg._discretisation.compilation import compile_form
from sldg._discretisation.mesh import legendre_space, owned_cells, periodic_mesh
from sldg._discretisation.scheme import Scheme
from sldg._engines.assembled.inputs import NoiseInputs, with_data
from sldg._engines.assembled.products import Recipe, of_form, onto, product, total
from sldg._model.expression import ZERO
from sldg._support.arrays import Floats


class System:
    """The residual and Jacobian of a step, on a mesh distributed over `comm`."""

    def __init__(self, scheme: Scheme, comm: MPI.Intracomm) -> None:
        self._scheme = scheme
        self.mesh = mesh = periodic_mesh(scheme.space.grid, comm)
        self.comm = comm = mesh.comm  # a duplicate, which outlives the caller's
        self.V = V = legendre_space(mesh, scheme.space.degree)
        self.cells = owned_cells(mesh)
        self.dofs = V.dofmap.list[: self.cells.size]
        d, symbols = scheme.space.grid.dimension, scheme.symbols

        self.u = dolfinx.fem.Function(V)
        self._v = [dolfinx.fem.Function(V) for _ in range(d)]
        self._t, self._k = (dolfinx.fem.Constant(mesh, 0.0) for _ in range(2))
        self._xi = dolfinx.fem.Constant(mesh, np.zeros(symbols.xi.ufl_shape))
        self.noise = NoiseInputs(scheme, mesh, comm)
        data = {
            symbols.x: ufl.SpatialCoordinate(mesh),
            symbols.t: self._t,
            symbols.k: self._k,
            symbols.u: self.u,
            symbols.v: ufl.as_vector(self._v),
            symbols.W: self.noise.W,
            symbols.dW: self.noise.dW,
            symbols.q: self.noise.q,
            symbols.xi: self._xi,
        }
        if scheme.auxiliary:
            self._z, *self._y = (dolfinx.fem.Function(V) for _ in range(1 + d))
            data |= {symbols.z: self._z, symbols.y: ufl.as_vector(self._y)}
        given = (scheme.explicit, scheme.implicit, scheme.diffusion, scheme.auxiliary)
        explicit, implicit, A, auxiliary = with_data(
            [term.ufl if term else ufl.zero() for term in given], data
        )

        r = ufl.TestFunction(V)
        dx, _ = forms.measures(mesh, scheme.points)
        self.mass = self.vector()
        self.mass.array_w[self.dofs] = scheme.space.volumes[self.cells, None]
        self._inverse_mass = self.mass.copy()
        self._inverse_mass.reciprocal()
        self._gradient, self._divergence = self._operators()
        if scheme.auxiliary:
            self._auxiliary = compile_form(auxiliary * r * dx, comm)
        self._right_side = compile_form((self.u + explicit) * r * dx, comm)
        # F(u) = M u - k Σ left × form, where no left matrix means the identity.
        parts = [(None, implicit * r * dx)] if scheme.has_implicit_drift else []
        for a in range(d):
            used = [b for b in range(d) if scheme.diffusion.nodes[a * d + b] is not ZERO]
            if used:
                parts.append(
                    (self._divergence[a], sum(A[a, b] * self._v[b] for b in used) * r * dx)
                )
        self._parts = (
            [] if scheme.is_linear else [(left, compile_form(form, comm)) for left, form in parts]
        )

        self._derivative = self._linearise(parts)
        self.matrix = self._derivative()  # to fix its pattern
        self._moments = dolfinx.fem.Function(V)

    def _linearise(self, parts: list[tuple[Any, Any]]) -> Recipe:
        """Return Σ left (Σ_b ∂form/∂v_b G_b + ∂form/∂u): by the chain rule, (M - dF/du) / k."""
        terms, blocks = [], None
        for left, form in parts:
            partials = []
            for unknown, right in [*zip(self._v, self._gradient, strict=True), (self.u, None)]:
                partial = expand_derivatives(
                    ufl.derivative(form, unknown, ufl.TrialFunction(self.V))
                )
                if not partial.empty():
                    compiled = compile_form(partial, self.comm)
                    blocks = blocks or dolfinx.fem.petsc.create_matrix(compiled)
                    partials.append(product(None, of_form(compiled, blocks), right))
                    if right is None and partials[1:]:
                        partials[-2:] = [onto(*partials[-2:])]
            if partials:
                inner = total(partials, self.mass) if partials[1:] else partials[0]
                terms.append(product(left, inner, None))
        return total(terms, self.mass)

    def _operators(self) -> tuple[list[Any], list[Any]]:
        """Assemble G_a and D_a."""
        d, space = self.mesh.topology.dim, self._scheme.space
        f, r = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        direction = dolfinx.fem.Constant(self.mesh, np.zeros(d))
        exact = forms.measures(self.mesh, space.degree + 1)
        L = compile_form(forms.gradient(f, r * direction, *exact), self.comm)
        H = compile_form(forms.divergence(f * direction, r, *exact), self.comm)
        gradient, divergence = [], []
        for a in range(d):
            direction.value = np.eye(d)[a]
            gradient.append(assemble_compact(L))
            gradient[a].diagonalScale(L=self._inverse_mass)
            divergence.append(assemble_compact(H))
            divergence[a].diagonalScale(R=self._inverse_mass)
        return gradient, divergence

    def vector(self) -> Any:
        """Return a zero vector of the unknowns that this rank owns."""
        return PETSc.Vec().createMPI((self.dofs.size, self._scheme.space.size), comm=self.comm)

    def set_time(self, t: float, k: float, xi: Floats) -> None:
        """Set the scalars that the terms read."""
        self._t.value, self._k.value = t, k
        self._xi.value[: xi.size] = xi

    def _set_solution(self, u: Any, gradient: bool = True) -> None:
        self.u.x.array[: self.dofs.size] = u.array_r
        if gradient:
            for G, v in zip(self._gradient, self._v, strict=True):
                G.mult(u, v.x.petsc_vec)

    def _assemble(self, form: Any) -> Any:
        # Cell integrals touch owned unknowns alone, so there is nothing to send.
        self._moments.x.array[:] = 0
        dolfinx.fem.assemble_vector(self._moments.x.array, form)
        return self._moments.x.petsc_vec

    def right_side(self, u: Any, out: Any) -> None:
        """Store (uⁿ + explicit, r) in `out`."""
        self._set_solution(u, gradient=any(s[0] == "v" for s in self._scheme.known_symbols))
        if self._scheme.auxiliary:
            moments = self._assemble(self._auxiliary)
            self._z.x.petsc_vec.pointwiseMult(self._inverse_mass, moments)
            for D, y in zip(self._divergence, self._y, strict=True):
                D.mult(moments, out)
                y.x.petsc_vec.pointwiseMult(self._inverse_mass, out)
        self._assemble(self._right_side).copy(out)

    def residual(self, u: Any, k: float, out: Any) -> None:
        """Store F(u) in `out`."""
        self._set_solution(u)
        out.zeroEntries()
        for left, form in self._parts:
            if left is None:
                out.axpy(1.0, self._assemble(form))
            else:
                left.multAdd(self._assemble(form), out, out)
        out.array_w[:] = self.mass.array_r * u.array_r - k * out.array_r

    def jacobian(self, u: Any, k: float) -> Any:
        """Store dF/du in `matrix`, and return that."""
        self._set_solution(u)
        matrix = self._derivative()
        matrix.scale(-k)
        matrix.setDiagonal(self.mass, addv=PETSc.InsertMode.ADD_VALUES)
        return matrix

    def continuous_embedding(self) -> Any:
        """Return the matrix that writes a continuous Q¹ function in the basis of u."""
        Q1 = dolfinx.fem.functionspace(
            self.mesh, basix.ufl.element("Lagrange", self.mesh.basix_cell(), 1)
        )
        dx, _ = forms.measures(self.mesh, self._scheme.space.degree + 1)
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
