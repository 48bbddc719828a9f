"""Sums and products of matrices that are reassembled again and again in the same storage."""

from collections.abc import Callable, Sequence
from typing import Any

from petsc4py import PETSc

type Recipe = Callable[[], Any]
"""Returns a PETSc matrix for the present data, the same object on every call."""


def product(left: Any, middle: Recipe, right: Any) -> Recipe:
    """Return the recipe for `middle` with a fixed matrix on one side, and None on the other."""
    if left is None and right is None:
        return middle
    result = None

    def assemble() -> Any:
        nonlocal result
        first, second = (middle(), right) if left is None else (left, middle())
        result = first.matMult(second, result=result)
        return result

    return assemble


def total(terms: Sequence[Recipe], diagonal: Any) -> Recipe:
    """Return the recipe for a sum. It has room for a `diagonal`, a vector, to be added."""
    matrix = PETSc.Mat().createAIJ((diagonal.getSizes(),) * 2, nnz=1, comm=diagonal.getComm())
    matrix.setDiagonal(diagonal)
    matrix.assemble()
    pattern = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN

    def assemble() -> Any:
        nonlocal pattern
        matrix.zeroEntries()
        for term in terms:
            matrix.axpy(1.0, term(), structure=pattern)
        pattern = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
        return matrix

    return assemble


def onto(base: Recipe, extra: Recipe) -> Recipe:
    """Return the recipe for a sum in the storage of `base`, whose pattern holds the other."""

    def assemble() -> Any:
        matrix = base()
        matrix.axpy(1.0, extra(), structure=PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return matrix

    return assemble
