"""A matrix that is a diagonal plus products of fixed matrices and reassembled forms."""

from typing import Any

import dolfinx.fem.petsc
from petsc4py import PETSc


class _Product:
    """left × form × right, where None stands for the identity."""

    def __init__(self, left: Any, form: Any, right: Any) -> None:
        self._left, self._form, self._right = left, form, right
        self._middle = dolfinx.fem.petsc.create_matrix(form)
        self._inner = self._outer = None

    def assemble(self) -> Any:
        result = self._middle
        result.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(result, self._form)
        result.assemble()
        if self._right is not None:
            result = self._inner = result.matMult(self._right, result=self._inner)
        if self._left is not None:
            result = self._outer = self._left.matMult(result, result=self._outer)
        return result


class SumOfProducts:
    """diagonal + factor × Σ left × form × right, reassembled in one sparsity pattern."""

    def __init__(self, diagonal: Any, products: list[tuple[Any, Any, Any]]) -> None:
        self._diagonal = diagonal
        self._products = [_Product(*product) for product in products]
        sizes = (diagonal.getSizes(),) * 2
        self._matrix = PETSc.Mat().createAIJ(sizes, nnz=1, comm=diagonal.getComm())
        self._matrix.setDiagonal(diagonal)
        self._matrix.assemble()
        self._pattern = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN

    def assemble(self, factor: float) -> Any:
        """Return the sum for the forms' present data."""
        self._matrix.zeroEntries()
        self._matrix.setDiagonal(self._diagonal)
        for product in self._products:
            self._matrix.axpy(factor, product.assemble(), structure=self._pattern)
        self._pattern = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
        return self._matrix
