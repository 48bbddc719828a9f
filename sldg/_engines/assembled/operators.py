"""The LDG operators as PETSc matrices, on a mesh distributed by MPI.

The mass matrix M is diagonal. With the matrices of L⁻ and H⁺ on each axis a, G_a = M⁻¹ L_a gives
v_a = G_a u, and D_a = H_a M⁻¹ gives H⁺(w, r) from the moments (w_a, φ). Each matrix is assembled
when it is first asked for, which is collective.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from sldg._discretisation import forms
from sldg._discretisation.compilation import assemble_petsc_matrix, compile_form
from sldg._discretisation.functions import legendre_space, owned_cells
from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.contract import Facets, Place, Space
from sldg._geometry.grid import side_of
from sldg._support.arrays import Flags, Floats


class Operators:
    """The LDG matrices for one component's unknowns on this rank: the `dofs` of its `cells`."""

    def __init__(
        self, space: Space, comm: MPI.Intracomm, turned: Sequence[Mapping[Facets, Flags]]
    ) -> None:
        """`turned` has, for each component, the facets on which its fluxes are turned."""
        self.space, self._turned = space, turned
        self.mesh = mesh = space.dolfinx_mesh(comm)
        self.comm = mesh.comm  # a duplicate, which outlives the caller's
        self.V = legendre_space(mesh, space.degree)
        self.cells = owned_cells(mesh)
        self.dofs = self.V.dofmap.list[: self.cells.size]
        self._in, self._out, self._inverse_mass = (self.vector() for _ in range(3))
        self.mass = np.empty(self.dofs.size)
        self.mass[self.dofs] = space.volumes[self.cells, None]
        self._inverse_mass.array_w[:] = 1 / self.mass

        self._direction = dolfinx.fem.Constant(mesh, np.zeros(space.dimension))
        self._forms: dict[str, Any] = {}
        self._matrices: dict[tuple[object, ...], Any] = {}

    def _assemble(self, name: str, axis: int, sign: int = 1) -> Any:
        """Return a new matrix of one of the forms, for the direction of an axis."""
        if name not in self._forms:
            f, r, e = ufl.TrialFunction(self.V), ufl.TestFunction(self.V), self._direction
            dx, dS = forms.measures(self.mesh, self.space.degree + 1)
            ds = forms.wall_measure(self.mesh, self.space.degree + 1)
            stated = {
                "gradient": lambda: forms.gradient(f, r * e, dx, dS),
                "divergence": lambda: forms.divergence(f * e, r, dx, dS),
                "wall": lambda: forms.wall(f, r, e, ds),
                "transport": lambda: forms.transport(f * e, r, dx),
                "crossing": lambda: forms.crossing(f * e, r, dS),
                "below": lambda: forms.trace_from_below(f, r, e, dS),
            }
            self._forms[name] = compile_form(stated[name](), self.comm)
        self._direction.value = sign * np.eye(self.space.dimension)[axis]
        return assemble_compact(self._forms[name])

    def _on_wall(self, side: Facets, axis: int) -> Any:
        """Return a new matrix of <f, r n_axis> on a wall."""
        (matrix := self._assemble("wall", axis, n := side.normal[axis].value)).scale(n)
        return matrix

    def _matrix(self, name: str, axis: int, sign: int = 1, inner: Collection[Facets] = ()) -> Any:
        """Return a form's matrix with M⁻¹ on one side, and <f, r n> added on the `inner` walls."""
        key = (name, axis, sign, *(sides := [side for side in inner if axis in side.axes]))
        if key not in self._matrices:
            self._matrices[key] = matrix = self._assemble(name, axis, sign)
            for side in sides:
                matrix.axpy(1, self._on_wall(side, axis))
            scale = self._inverse_mass.copy()
            if name == "below":  # so that the result has the trace for its value on the facet
                widths = self.space.widths(axis)[self.cells, None]
                scale.array_w[self.dofs] *= widths / (self.space.degree + 1) ** 2
            matrix.diagonalScale(**{"L" if name in ("gradient", "below") else "R": scale})
        return self._matrices[key]

    def _with_turns(self, name: str, component: int, axis: int, inner: Collection[Facets]) -> Any:
        """Return G or D for a component. On its turned facets L⁻ gains <u⁺ - u⁻, [p·n]>."""
        plain = self._matrix(name, axis, inner=inner)
        turned = self._turned[component]
        if not turned or (mask := turned.get(self.space.facets[axis])) is None:
            return plain
        key = ("turned", name, component, axis, *(side for side in inner if axis in side.axes))
        if key not in self._matrices:
            weights = self.vector()
            weights.array_w[self.dofs] = (mask * self.space.volumes)[self.cells, None]
            jump = self._matrix("below", axis).copy()
            jump.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            jump.shift(-1)
            jump.diagonalScale(L=weights)
            change = self._matrix("crossing", axis).matMult(jump)
            change.diagonalScale(L=self._inverse_mass)
            self._matrices[key] = matrix = plain.copy()
            if name == "gradient":
                matrix.axpy(1, change)
            else:  # H⁺ is minus the transpose of L⁻
                matrix.axpy(-1, change.transpose())
        return self._matrices[key]

    def divergence(self, component: int, axis: int, held: Collection[Facets]) -> Any:
        """Return D_axis, which takes the inner flux at the walls that are `held`."""
        return self._with_turns("divergence", component, axis, held)

    def transport(self, axis: int) -> Any:
        """Return what takes (f, φ) to (f, ∂r/∂x_axis)."""
        return self._matrix("transport", axis)

    def on_facets(self, place: Facets) -> Any:
        """Return what takes (f, φ) to <f, r> on a wall, or to -<f⁺, [r n]> between cells."""
        axis, name = side_of(place).axis, "crossing" if place.wall is None else "wall"
        return self._matrix(name, axis, place.normal[axis].value)

    def through(self, side: Facets, axis: int | None, moments: Floats) -> float:
        """Return this rank's part of ∫ f over a wall, or of ∫ f n_axis, from the moments of f."""
        total = self.apply(self.on_facets(side), moments)[self.dofs[:, 0]].sum()
        return float(total * (1 if axis is None else side.normal[axis].value))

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

    def matrix(self, s: Symbol, held: Collection[Facets], place: Place) -> Any:
        """Return what takes a component to a symbol of it, if it is zero on the walls `held`."""
        if s.kind is Kind.U:
            return None
        if s.kind is Kind.BELOW and place:
            return self._matrix("below", side_of(place).axis)
        free = [side for side in self.space.walls if side not in held]
        return self._with_turns("gradient", s.component, s.axis, free)

    def opposite(self, component: int, axis: int, u: Floats) -> Floats:
        """Return the derivative by H⁺, with the inner value at every wall."""
        D = self.divergence(component, axis, self.space.walls)
        return self.apply(D, self.mass * u) / self.mass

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
    full = assemble_petsc_matrix(form)
    full.assemble()
    sizes, comm = full.getSizes(), full.getComm()
    starts, columns, values = full.getValuesCSR()
    cells = starts[:: form.function_spaces[0].dofmap.dof_layout.num_dofs]
    largest = np.maximum.reduceat(np.abs(np.r_[values, 0]), cells[:-1])  # rows may be empty
    keep = np.abs(values) > 1e-13 * np.repeat(largest, np.diff(cells))
    starts = np.r_[0, np.cumsum(keep)][starts].astype(starts.dtype)
    compact = PETSc.Mat().createAIJ(sizes, csr=(starts, columns[keep], values[keep]), comm=comm)
    full.destroy()
    return compact
