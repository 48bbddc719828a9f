"""Choosing the implicit solve from the structure of A."""

import functools
import math

import numpy as np

from sldg._discretisation.blocks import Block
from sldg._discretisation.implicit import Implicit
from sldg._discretisation.matrices import (
    Coefficients,
    block_matrix,
    pinned,
    stiffness_matrix,
    typical_coefficients,
)
from sldg._discretisation.scheme import Scheme, step_class
from sldg._engines.batched.cyclic import cyclic_solver
from sldg._engines.batched.diagonal import diagonal_solver
from sldg._engines.batched.factor import Factors, FactorSize
from sldg._engines.batched.fourier import fourier_solver
from sldg._engines.batched.multigrid import two_level_solver
from sldg._engines.batched.residuals import pin, residual_program
from sldg._engines.batched.separable import Separable
from sldg._expressions import expression
from sldg._expressions.expression import ONE
from sldg._expressions.integrals import variation_given
from sldg._expressions.symbols import Varies
from sldg._geometry.box_space import BoxSpace, as_box
from sldg._geometry.contract import Space
from sldg._geometry.grid import is_uniform
from sldg._geometry.spaces import as_simplices, interval
from sldg._kernels.fft import radices
from sldg._support import native

_DIAGONAL, _FACTOR = "the mass matrix", "factorisation"
_FOURIER, _SEPARABLE = "Fourier", "diagonalisation"
_MULTIGRID = "two-level multigrid"
_OWN = "each sample's own factorisation"

_LARGEST_FACTOR = 2.5e7  # entries, of about 9 bytes if it is shared
_LONGEST_FACTORING = 4e9  # operations, which take under a second
_ON_A_MESH = 1.5e8, 4e11  # both, where the other choice is several times as slow
MOST_FACTORS = 4  # for different step sizes
ROUND = 25  # iterations between the refreshes of a factor that follows the field
_LARGEST_RADIX = 61  # beyond it a transform is slower than the factor
_MOST_OPERATIONS_A_STEP = 5e4  # per unknown, in a factorisation that every step repeats
_MILD_GRADING, _STIFFEST = 30, 1e6  # beyond both, diagonalising would lose over five digits
MILD_CONTRAST = 8  # up to it, more iterations with Fourier beat fewer with the factor


class Strategy:
    """One component's linear solver for each step: exact, or the preconditioner of an iteration.

    A preconditioner depends on the scheme alone and never on the samples in a batch.
    """

    def __init__(self, scheme: Scheme, part: Implicit, block: Block, lanes: int) -> None:
        self._scheme, self._part, self._lanes = scheme, part, lanes
        # The iteration weighs the drift by itself, since that may change its sign.
        self._typical = typical_coefficients(scheme, part, part.component)._replace(
            rate=np.zeros(1)
        )
        self._mean = np.array([[entry.mean() for entry in row] for row in self._typical.diffusion])
        self._steps = {step_class(k) for k in scheme.weights}
        self._solvers: dict[float, native.Struct] = {}
        self._kind, self._is_direct = self._choose(block)
        self.is_exact = self._is_direct and (self._kind == _FOURIER or not part.needs_refinement)
        """Whether one solve is enough."""

    def _choose(self, block: Block) -> tuple[str, bool]:
        space, part = self._scheme.space, self._part
        A, is_fixed = expression.entries(part.diffusion), block.is_fixed
        if own_factor_pays(self._scheme, part, block):
            return _OWN, block.is_linear
        if not part.wall_rates and all(entry is expression.ZERO for entry in A):
            return _DIAGONAL, is_fixed
        is_affordable = can_factor(space)
        is_kept = is_fixed and len(self._steps) <= MOST_FACTORS
        if is_affordable and self._scheme.round_off_growth:  # only its round-off stays local
            return _FACTOR, is_kept
        if not isinstance(space, BoxSpace):
            return (_FACTOR, is_kept) if is_affordable else (_MULTIGRID, False)
        grid, is_constant = space.grid, is_fixed and not expression.kinds_of(A) and part.mass is ONE
        if all(grid.periodic):
            quick, is_quick_exact = _FOURIER, is_constant and all(map(is_uniform, grid.edges))
            is_slow = not has_quick_transform(space)
        else:
            is_diagonal = np.array_equal(self._mean, np.diag(np.diag(self._mean)))
            is_even = all(np.ptp(leak) == 0 for leak in self._typical.walls.values())
            is_slow = grid.dimension == 1 or self._is_too_graded()
            quick = _SEPARABLE
            is_quick_exact = is_kept and is_constant and is_diagonal and is_even and not is_slow
        if is_affordable and is_kept and (grid.dimension == 1 or is_slow or not is_quick_exact):
            return _FACTOR, True
        if is_quick_exact:
            return quick, True
        is_rough = is_slow or self._contrast() > MILD_CONTRAST
        return _FACTOR if is_affordable and is_rough else quick, False

    @property
    def _box(self) -> BoxSpace:
        return as_box(self._scheme.space)

    @property
    def per_round(self) -> int:
        """After how many iterations the solver must follow the field, or 0 if it never does."""
        return ROUND * (self._kind == _OWN and not self._is_direct)

    def __str__(self) -> str:
        if self._is_direct and not self.is_exact:
            return f"{self._kind} with iterative refinement"
        return self._kind if self._is_direct else f"iteration preconditioned by {self._kind}"

    def relative_size(self) -> expression.Node:
        """Return the trace of A over that of the preconditioner's constant matrix."""
        trace = expression.total(row[a] for a, row in enumerate(self._part.diffusion))
        return trace * expression.number(1 / (np.trace(self._mean) or 1))

    def solver(self, step: float) -> native.Struct:
        """Return the solver for a step of this size."""
        if self._kind == _OWN:
            return self._own
        if self._kind in (_DIAGONAL, _FOURIER):
            return self._diagonal if self._kind == _DIAGONAL else self._fourier
        if not self._is_direct and len(self._steps) > MOST_FACTORS:
            step = 4.0 ** round(math.log(step, 4))
        if (key := step_class(step)) not in self._solvers:
            build = self._separable.solver if self._kind == _SEPARABLE else self._from_matrix
            self._solvers[key] = build(step)
        return self._solvers[key]

    def _from_matrix(self, step: float) -> native.Struct:
        space = self._scheme.space
        matrix = block_matrix(space, [[self._typical]], self._scheme.implicit_rule, step)
        matrix = pinned(matrix, space, [self._part])
        if self._kind == _MULTIGRID:
            return two_level_solver(as_simplices(space), matrix, self._lanes)
        if space.dimension == 1 and not self._part.turned:
            return cyclic_solver(self._box, matrix, self._lanes)
        return self._factors.shared(matrix)

    @functools.cached_property
    def _factors(self) -> Factors:
        return Factors.of(self._scheme.space, [self._part.turned], self._lanes)

    @functools.cached_property
    def _separable(self) -> Separable:
        """The fast diagonalisation, with the means of A's diagonal and of each wall's leak."""
        space, typical, matrices = self._box, self._typical, []
        for a, edges in enumerate(space.grid.edges):
            axis = interval(edges, space.periodic[a], space.degree)
            ends = dict(zip(space.line(0, a).walls, axis.walls, strict=True))
            leaks = {ends[s]: np.array(f.mean()) for s, f in typical.walls.items() if s in ends}
            held = [ends[side] for side in typical.held if side in ends]
            line = Coefficients([[self._mean[a, a]]], leaks, held)
            matrices.append(stiffness_matrix(axis, line, self._scheme.implicit_rule))
        return Separable(space, matrices, self._lanes)

    @functools.cached_property
    def _own(self) -> native.Struct:
        scheme, part = self._scheme, self._part
        operator = residual_program(
            scheme,
            self._lanes,
            part.component,
            [part.frozen + pin(scheme, part)],
            held=scheme.step.held_in_a_derivative,
        )
        return self._factors.own(operator, is_frozen=self._is_direct)

    @functools.cached_property
    def _diagonal(self) -> native.Struct:
        space, rule = self._scheme.space, self._scheme.implicit_rule
        is_plain = self._part.mass is ONE or not self._typical.mass.any()
        mass = None if is_plain else block_matrix(space, [[self._typical]], rule, 0)
        return diagonal_solver(space, self._lanes, mass)

    @functools.cached_property
    def _fourier(self) -> native.Struct:
        scheme = self._scheme
        step = float(scheme.weights[0]) if self._is_direct and len(self._steps) == 1 else None
        matrix = self._mean if self._is_direct or self._mean.any() else np.eye(len(self._mean))
        return fourier_solver(self._box, matrix, step, self._lanes)

    def _is_too_graded(self) -> bool:
        """Tell whether tiny cells would drown an axis's small eigenvalues in round-off."""
        space, k = self._box, max(self._steps)
        return any(
            h.max() > _MILD_GRADING * h.min()
            and k * self._mean[a, a] * (space.degree + 1) ** 4 > _STIFFEST * h.min() ** 2
            for a, h in enumerate(map(np.diff, space.grid.edges))
        )

    def _contrast(self) -> float:
        """Estimate the condition number that the Fourier or separable preconditioner leaves."""
        grid = self._box.grid
        grading = math.prod(np.diff(e).max() / np.diff(e).min() for e in grid.edges)
        diagonal = [row[a] for a, row in enumerate(self._typical.diffusion)]
        diagonal.append(self._typical.mass + (not self._typical.mass.any()))
        spread = max(
            entry.max() / max(entry.min(), 1e-30 * entry.max(), 1e-300) for entry in diagonal
        )
        return float((grading**2 if all(grid.periodic) else 1) * max(spread, 1))


def has_quick_transform(space: BoxSpace) -> bool:
    """Tell whether the numbers of cells have no prime factor that slows a Fourier transform."""
    return max(max(radices(n)) for n in space.grid.cells) <= _LARGEST_RADIX


def can_factor(space: Space) -> bool:
    """Tell whether one factorisation for all samples is small and quick enough."""
    size = FactorSize.of(space)
    entries, operations = (_LARGEST_FACTOR, _LONGEST_FACTORING) if space.has_boxes else _ON_A_MESH
    cost = max(size.entries / entries, size.operations / operations)
    return cost * space.size <= 1 or space.dimension == 1


def is_small_enough(entries: float) -> bool:
    """Tell whether each sample can have a factor of so many entries."""
    return entries <= _LARGEST_FACTOR


def own_factor_pays(scheme: Scheme, part: Implicit, block: Block) -> bool:
    """Tell whether to factor for each sample: a steep A(u), or a random A that does not move."""
    space = scheme.space
    varies = variation_given(
        part.own_coefficients if block.is_linear else part.coefficients, scheme.step.fixed
    )
    entries, operations, probes = FactorSize.of(space)
    operations += 50 * probes
    if not is_small_enough(entries * space.size):
        return False
    if part.contrast > MILD_CONTRAST:
        # What a shared preconditioner would take. Only Fourier's adapts to the present size of A.
        needed = (3 if all(space.periodic) else 12) * math.sqrt(part.contrast)
        return operations < min(_MOST_OPERATIONS_A_STEP, 100 * needed)
    is_frozen = block.is_linear and Varies.SAMPLE in varies and Varies.TIME not in varies
    if (
        scheme.is_steady or part.is_algebraic
    ):  # where a shared preconditioner would take far more iterations
        return is_frozen
    # In the time of one operation of the factoring: an entry's solves, and an iteration.
    factorings = 1 / scheme.times.steps if scheme.times.uneven is None else 1
    iterations = 25 if Varies.SPACE in varies else 3
    return is_frozen and operations * factorings + 4 * entries < 100 * iterations
