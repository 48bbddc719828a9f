"""Picard's iteration, which finds a first guess for Newton's method where that fails.

At a steep front the term A'(u) ∇u of the Jacobian leads Newton's steps astray. Picard's leave it
out: each is a linear diffusion step with the A of the last iterate.
"""

import math
from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

_MOST_STEPS, _UNDAMPED, _HALVINGS = 500, 20, 40
_CLOSE = 1e-4  # the size of a step, relative to x, at which Newton's method takes over
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def approach(x: Any, find_step: Callable[[Any, Any], bool]) -> bool:
    """Move the PETSc vector `x` towards the solution, and tell whether it has come close.

    `find_step(x, step)` stores what to subtract from x, or returns False if there is no such step.
    """
    step, taken, last = x.duplicate(), x.duplicate(), math.inf
    for n in range(_MOST_STEPS):
        halvings = _HALVINGS if n else 0
        while not find_step(x, step):  # x is beyond a pole, or outside the domain of a term
            if (halvings := halvings - 1) < 0:
                return False
            taken.scale(0.5)
            x.axpy(1, taken)
        size = step.norm(PETSc.NormType.NORM_INFINITY)
        if size <= _CLOSE * x.norm(PETSc.NormType.NORM_INFINITY):
            return True
        step.copy(taken)
        if n > _UNDAMPED and size > last / 2:  # the steps can cycle for any fixed share
            taken.scale(1 - (n * _GOLDEN_RATIO % 1) ** 2)
        x.axpy(-1, taken)
        last = size
    return False
