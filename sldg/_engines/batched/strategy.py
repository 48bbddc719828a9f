"""Choosing the implicit solve from the structure of A."""

import functools
import math
from typing import Any

import numpy as np
from scipy import sparse

from sldg._discretisation.operators import stiffness_matrix
from sldg._discretisation.scheme import Scheme, step_class
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.step import Implicit
from sldg._engines.batched.cyclic import cyclic_solver
from sldg._engines.batched.diagonal import diagonal_solver
from sldg._engines.batched.factor import factor_entries, factor_solver
from sldg._engines.batched.fourier import fourier_solver
from sldg._kernels.fft import radices
from sldg._model import expression
from sldg._model.evaluation import evaluate
from sldg._model.grid import is_uniform
from sldg._model.symbols import Kind, Symbol
from sldg._support import native
from sldg._support.arrays import Floats

_LARGEST_FACTOR = 2.5e7  # entries; factoring needs about 60 bytes for each
_MOST_FACTORS = 4  # for different step sizes
_LARGEST_RADIX = 61  # beyond it a transform is slower than the factor
_MILD_CONTRAST = 8  # up to it, more iterations with Fourier beat fewer with the factor


class Strategy:
    """One component's linear solver for each step: exact, or the preconditioner of an iteration.

    A preconditioner depends on the scheme alone and never on the samples in a batch.
    """

    def __init__(self, scheme: Scheme, part: Implicit, is_fixed: bool, lanes: int) -> None:
        """`is_fixed` tells whether its system depends on k alone."""
        self._scheme, self._part, self._lanes = scheme, part, lanes
        space, grid = scheme.space, scheme.space.grid
        self._typical = _typical_diffusion(scheme, part.diffusion)
        self._mean = np.array([[entry.mean() for entry in row] for row in self._typical])
        self._steps = {step_class(k) for k in scheme.times.sizes}
        self._factors: dict[float, native.Struct] = {}

        can_factor = factor_entries(space) <= _LARGEST_FACTOR or grid.dimension == 1
        factor_is_exact = is_fixed and can_factor and len(self._steps) <= _MOST_FACTORS
        A = expression.entries(part.diffusion)
        is_constant = is_fixed and not expression.kinds_of(A)
        fourier_is_exact = is_constant and all(map(is_uniform, grid.edges))
        has_slow_transform = max(max(radices(n)) for n in grid.cells) > _LARGEST_RADIX
        factor_is_faster = grid.dimension == 1 or has_slow_transform
        self._is_diagonal = all(entry is expression.ZERO for entry in A)
        self.is_exact = factor_is_exact or fourier_is_exact or (is_fixed and self._is_diagonal)
        if self.is_exact:
            self._factored = factor_is_exact and (factor_is_faster or not fourier_is_exact)
        else:
            self._factored = can_factor and (
                has_slow_transform or self._contrast() > _MILD_CONTRAST
            )

    def __str__(self) -> str:
        name = "factorisation" if self._factored else "Fourier"
        name = "the mass matrix" if self._is_diagonal else name
        return name if self.is_exact else f"iteration preconditioned by {name}"

    def relative_size(self) -> expression.Node:
        """Return the trace of A over that of the preconditioner's constant matrix."""
        trace = expression.total(row[a] for a, row in enumerate(self._part.diffusion))
        return trace * expression.number(1 / (np.trace(self._mean) or 1))

    def solver(self, step: float) -> native.Struct:
        """Return the solver for a step of this size."""
        if self._is_diagonal:
            return self._diagonal
        if not self._factored:
            return self._fourier
        if not self.is_exact and len(self._steps) > _MOST_FACTORS:
            step = 4.0 ** round(math.log(step, 4))
        key = step_class(step)
        if key not in self._factors:
            space = self._scheme.space
            mass = sparse.diags_array(np.repeat(space.volumes, space.shape[1]))
            matrix = mass + step * stiffness_matrix(space, self._typical, self._scheme.points)
            factor = cyclic_solver if space.grid.dimension == 1 else factor_solver
            self._factors[key] = factor(space, matrix.tocsr(), self._lanes)
        return self._factors[key]

    @functools.cached_property
    def _diagonal(self) -> native.Struct:
        return diagonal_solver(self._scheme.space, self._lanes)

    @functools.cached_property
    def _fourier(self) -> native.Struct:
        scheme = self._scheme
        step = float(scheme.times.sizes[0]) if self.is_exact and len(self._steps) == 1 else None
        matrix = self._mean if self.is_exact or self._mean.any() else np.eye(len(self._mean))
        return fourier_solver(scheme.space, matrix, step, self._lanes)

    def _contrast(self) -> float:
        """Estimate the condition number that the Fourier preconditioner leaves."""
        grading = math.prod(
            np.diff(e).max() / np.diff(e).min() for e in self._scheme.space.grid.edges
        )
        diagonal = [row[a] for a, row in enumerate(self._typical)]
        spread = max(
            entry.max() / max(entry.min(), 1e-30 * entry.max(), 1e-300) for entry in diagonal
        )
        return float(grading**2 * max(spread, 1))


def _typical_diffusion(scheme: Scheme, diffusion: expression.Matrix) -> list[list[Floats]]:
    """Return A at the Gauss points, averaged over time and the initial range of u, without noise.

    Each entry has shape (cells, points), or (1, 1) if it does not depend on x.
    """
    used, start = expression.kinds_of(expression.entries(diffusion)), scheme.typical_start
    times = np.linspace(0, scheme.times.final_time, 7)[1::2] if Kind.T in used else [0.0]
    states: Any = np.quantile(start[..., 0], [0.1, 0.5, 0.9], axis=1) if Kind.U in used else [[]]
    snapshot = Snapshot(scheme, start)
    probes = [
        snapshot.values({Kind.T: t} | {Symbol(Kind.U, c): value for c, value in enumerate(u)})
        for t in times
        for u in states
    ]

    @functools.cache
    def mean(node: expression.Node) -> Floats:
        values = (np.nan_to_num(evaluate(node, probe), posinf=0, neginf=0) for probe in probes)
        total = np.asarray(sum(values) / len(probes))
        if not total.ndim:
            return total.reshape(1, 1)
        return np.broadcast_to(total, snapshot.shape).reshape(scheme.space.shape[0], -1)

    return [list(map(mean, row)) for row in diffusion]
