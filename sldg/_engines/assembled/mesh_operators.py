"""The LDG operators on triangles and tetrahedra, as PETSc matrices.

A simplex has several facets in one set, so a function on facets cannot stand for one in their own
cells, as it does on a grid. It is a vector of its values at the facets' points instead.
"""

import functools
import math
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from sldg._discretisation.lifting import lifted_gradient, lifting_matrix, trace_matrix
from sldg._engines.assembled.operators import Operators
from sldg._expressions.evaluation import evaluate
from sldg._geometry.contract import Facets, Sites
from sldg._geometry.rules import gauss_rule
from sldg._geometry.spaces import as_simplices
from sldg._support import parallel
from sldg._support.arrays import Floats, Ints


class MeshOperators(Operators):
    """The matrices of the UFL forms, and those between cells and the points of their facets."""

    @functools.cached_property
    def _numbers(self) -> Ints:
        """The unknown of the space that each row of a PETSc vector holds, on all ranks."""
        size, own = self.space.shape[1], np.empty(self.dofs.size, np.int64)
        own[self.dofs] = size * self.cells[:, None] + np.arange(size)
        return np.concatenate(parallel.gather(self.comm, own))

    def _as_petsc(self, rows: sparse.csr_array, own_columns: int) -> Any:
        rows.sort_indices()
        sizes = (rows.shape[0], None), (own_columns, rows.shape[1])
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm)

    def _assemble(self, name: str, axis: int, sign: int = 1) -> Any:
        # Basix's polynomials are orthonormal on the reference cell, and not in the mean over it.
        (matrix := super()._assemble(name, axis, sign)).scale(
            1 / math.factorial(self.space.dimension)
        )
        if name != "transport" and (space := as_simplices(self.space)).turned is not None:
            change = lifted_gradient(space, axis, ()) - lifted_gradient(space.plain, axis, ())
            change = self._masses @ change  # H⁺ is minus the transpose of L⁻
            matrix.axpy(1, self._square(change if name == "gradient" else -change.T))
        return matrix

    @functools.cached_property
    def _masses(self) -> sparse.dia_array:
        return sparse.diags_array(np.repeat(self.space.volumes, self.space.shape[1]))

    def _square(self, matrix: Any) -> Any:
        """Return a matrix between the unknowns of the space as a new one of PETSc's."""
        rows = sparse.csr_array(matrix)[self._numbers[slice(*self._in.getOwnershipRange())]]
        return self._as_petsc(rows[:, self._numbers], self.dofs.size)

    def _on_wall(self, side: Facets, axis: int) -> Any:
        sites = self.space.sites(gauss_rule(self.space.degree, self.space.degree + 1), side)
        lifting = lifting_matrix(sites, evaluate(side.normal[axis], sites.static))
        return self._square(self._masses @ lifting @ trace_matrix(sites))

    def trace(self, sites: Sites, rows: Ints, from_below: bool) -> Any:
        """Return a new matrix from a function to its values at some `rows` of facet points."""
        return self._as_petsc(
            trace_matrix(sites, from_below)[rows][:, self._numbers], self.dofs.size
        )

    def through(self, side: Facets, axis: int | None, moments: Floats) -> float:
        if axis is None:
            return float(moments.sum())
        if (key := ("through", side, axis)) not in self._matrices:
            self._matrices[key] = self._on_wall(side, axis)
        return float(self.apply(self._matrices[key], moments / self.mass)[self.dofs[:, 0]].sum())

    def apply(self, matrix: Any, values: Floats) -> Floats:
        if matrix is None:
            return values
        given, result = matrix.createVecs()
        given.array_w[:] = values
        matrix.mult(given, result)
        return result.array_r.copy()
