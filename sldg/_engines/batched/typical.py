"""The solver of a whole block with its coefficients at typical values: by Fourier or by LU.

For constant coefficients on a uniform periodic grid it is exact. Otherwise it preconditions an
iteration, and spares the block a factorisation in every step.
"""

import math

import numpy as np

from sldg._discretisation.blocks import Block
from sldg._discretisation.matrices import block_matrix, pinned, typical_coefficients
from sldg._discretisation.scheme import Scheme, step_class
from sldg._engines.batched.fourier import block_fourier_solver
from sldg._engines.batched.joint import joint_factor_fits, joint_factors
from sldg._engines.batched.strategy import MILD_CONTRAST, MOST_FACTORS, has_quick_transform
from sldg._expressions import expression
from sldg._expressions.expression import ONE, Node, entries
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.box_space import as_box
from sldg._geometry.grid import is_uniform
from sldg._support import native


class TypicalBlock:
    """The linear solver of all components of a block, in the place of a `Strategy` for each."""

    per_round = 0

    def __init__(self, scheme: Scheme, block: Block, lanes: int) -> None:
        self._scheme, self._block, self._lanes = scheme, block, lanes
        self._steps = set(map(step_class, scheme.weights))
        self.is_exact = _is_constant(scheme, block) and len(self._steps) <= MOST_FACTORS
        self._typical = [
            [typical_coefficients(scheme, part, e) for e in block.components]
            for part in block.parts
        ]
        self._by_fourier = _is_periodic(scheme) and (
            _varies_little(block) or not joint_factor_fits(scheme, block)
        )
        self._solvers: dict[float, native.Struct] = {}

    def __str__(self) -> str:
        kind = "Fourier" if self._by_fourier else "a shared LU factorisation"
        return kind if self.is_exact else f"iteration preconditioned by {kind}"

    def relative_size(self) -> Node:
        """Return 1, since the solver takes no weights."""
        return ONE

    def solver(self, step: float) -> native.Struct:
        """Return the solver for a step of this size."""
        if len(self._steps) > MOST_FACTORS:
            step = 2.0 ** round(math.log2(step))
        if (key := step_class(step)) not in self._solvers:
            self._solvers[key] = (self._fourier if self._by_fourier else self._factor)(step)
        return self._solvers[key]

    def _fourier(self, k: float) -> native.Struct:
        space, n = as_box(self._scheme.space), len(self._typical)
        masses, diffusions = np.zeros((n, n)), np.zeros((n, n, space.dimension, space.dimension))
        for i, j in np.ndindex(n, n):
            its = self._typical[i][j]
            masses[i, j] = its.mass.mean() - k * its.rate.mean()
            diffusions[i, j] = [[k * A.mean() for A in row] for row in its.diffusion] or 0
        floats = np.array([part.floats for part in self._block.parts])
        return block_fourier_solver(space, masses, diffusions, floats, self._lanes)

    def _factor(self, k: float) -> native.Struct:
        scheme, block = self._scheme, self._block
        matrix = block_matrix(scheme.space, self._typical, scheme.implicit_rule, k)
        matrix = pinned(matrix, scheme.space, block.parts)
        return joint_factors(scheme, block, self._lanes).shared(matrix)


def _is_periodic(scheme: Scheme) -> bool:
    space = scheme.space
    is_plain = all(space.periodic) and not any(part.turns for part in scheme.step.implicit)
    return is_plain and all(map(is_uniform, space.lattice())) and has_quick_transform(as_box(space))


def _varies_little(block: Block) -> bool:
    """Tell whether no coefficient of a block's diffusion or mass reads x."""
    blocks = (entries([(mass,), *A]) for part in block.parts for mass, A in part.couplings.values())
    return Kind.X not in expression.kinds_of(entries(blocks))


def _is_constant(scheme: Scheme, block: Block) -> bool:
    """Tell whether a block is linear and the same in every cell, and has only even derivatives."""
    is_even = not block.has_convection and _is_periodic(scheme)
    return is_even and block.is_affine and not block.variation(frozenset())


def typical_block_pays(scheme: Scheme, block: Block) -> bool:
    """Tell whether to use one, for a block with cross-diffusion or without storage."""
    diffusions = entries(entries(A) for part in block.parts for _, A in part.couplings.values())
    if not block.is_crossed or scheme.is_steady or expression.are_zero(diffusions):
        return False
    if scheme.space.dimension == 1 or any(part.needs_jacobian for part in block.parts):
        return False
    if _is_constant(scheme, block):
        return True
    if block.is_linear or scheme.is_constraining:
        return False
    if not joint_factor_fits(scheme, block):
        return _is_periodic(scheme)
    # A relation without a derivative, as in Richards' or Stefan's problem, has slopes of any size.
    is_steep = any(
        part.contrast > MILD_CONTRAST or (part.is_algebraic and len(part.couplings) == 1)
        for part in block.parts
    )
    is_moving = Varies.TIME in block.variation(scheme.step.fixed)
    return is_moving and not is_steep and not block.has_convection
