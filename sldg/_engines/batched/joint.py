"""One factor of a whole block's Jacobian, as its solver or the preconditioner of its iteration.

It serves where no symmetric operator of each component is near the block: for cross-diffusion, a
steady convection, or a stiff exchange at a wall. The factor does without pivoting, so either an
iteration refines it or it is tested.
"""

import functools

import numpy as np

from sldg._discretisation.blocks import Block
from sldg._discretisation.implicit import Implicit, change_of
from sldg._discretisation.matrices import typical_coefficients
from sldg._discretisation.scheme import Scheme, step_class
from sldg._discretisation.terms import Held, Terms
from sldg._engines.batched.factor import Factors, FactorSize
from sldg._engines.batched.iteration import iteration, stepping_library
from sldg._engines.batched.residuals import pin, residual_program
from sldg._engines.batched.strategy import MOST_FACTORS, ROUND, is_small_enough
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ONE, ZERO, Node, number, solution
from sldg._expressions.integrals import on_field
from sldg._expressions.symbols import Symbol, Varies
from sldg._kernels.program import Program
from sldg._support import native

_ROUND_OFF = 1e-15  # of the fastest rate
_SHIFT = 1e-7  # of the slowest rate: it keeps a steady problem's pivots from zero
_INNER_TOLERANCE, _MOST_INNER = 1e-6, 40  # of the solve for one of Newton's steps
_STIFF = 1.0  # a wall's Biot number, on the length that a step diffuses


class JointFactor:
    """The linear solver of all components of a block, in the place of a `Strategy` for each."""

    def __init__(self, scheme: Scheme, block: Block, lanes: int) -> None:
        self._scheme, self._block, self._lanes = scheme, block, lanes
        # With integrals, each solve is a whole step of Newton's method, and the next one checks it.
        self.per_round = 2 if block.has_feedback else ROUND * (not block.is_affine)
        self._varies = block.variation(scheme.step.fixed)
        self.is_exact = may_be_direct(scheme, block)
        self._solvers: dict[float, native.Struct] = {}

    def __str__(self) -> str:
        whose = "a shared" if self._varies in Varies.SPACE else "each sample's own"
        return "iteration preconditioned by " * (not self.is_exact) + f"{whose} LU factorisation"

    def relative_size(self) -> Node:
        """Return 1, since the preconditioner has the very A."""
        return ONE

    def solver(self, step: float) -> native.Struct:
        """Return the solver for a step of this size."""
        is_shared = self._varies in Varies.SPACE
        sizes = set(map(step_class, self._scheme.weights))
        key = step_class(step) if is_shared and len(sizes) <= MOST_FACTORS else 0.0
        if key not in self._solvers:
            is_frozen = Varies.TIME not in self._varies
            self._solvers[key] = self._factors.own(
                self._jacobian, is_frozen, is_shared, self.is_exact
            )
            if self._block.has_feedback:
                self._solvers[key] = self._with_feedback(self._solvers[key])
        return self._solvers[key]

    def _with_feedback(self, factor: native.Struct) -> native.Struct:
        """Return a solver of the whole Jacobian, whose integrals the `factor` leaves out."""
        scheme, lanes, components = self._scheme, self._lanes, self._block.components

        def held(s: Symbol) -> Held:
            values = scheme.step.held_while_solving(s).items()
            return {
                side: on_field(f, 1) if s.field else change_of(f, components, True)
                for side, f in values
            }

        rows = [
            part.terms.each(lambda f: change_of(f, components, True)) for part in self._block.parts
        ]
        program = residual_program(
            scheme, lanes, components.start, rows, held=held, is_centred=True
        )
        inner, library = (
            iteration(scheme, lanes, program, self._block, True, 0),
            stepping_library(scheme, lanes),
        )
        inner.set(
            tolerance=_INNER_TOLERANCE,
            loosest=_INNER_TOLERANCE,
            residual_tolerance=_INNER_TOLERANCE,
            limit=_MOST_INNER,
        )
        return native.Struct(
            "nested_solver",
            base={
                name: native.ffi.addressof(library, f"{name}_nested")
                for name in ("solve", "refresh")
            },
            iteration=inner,
            preconditioner=factor,
            size=scheme.space.size,
        )

    @functools.cached_property
    def _factors(self) -> Factors:
        return joint_factors(self._scheme, self._block, self._lanes)

    @functools.cached_property
    def _jacobian(self) -> Program:
        scheme, components = self._scheme, self._block.components
        rows = [
            part.linearised(components)
            + Terms(-_shift(scheme, self._block, part) * solution(part.component))
            + pin(scheme, part)
            for part in self._block.parts
        ]
        held = scheme.step.held_in_a_derivative
        return residual_program(scheme, self._lanes, components.start, rows, held=held)


def joint_factors(scheme: Scheme, block: Block, lanes: int) -> Factors:
    """Return the factors of a block. The rows with the surest pivots are eliminated first."""

    def doubt(part: Implicit) -> tuple[bool, bool]:
        has_slope = calculus.partial(part.drift, solution(part.component)) is not ZERO
        return expression.are_zero(part.own_coefficients), not has_slope

    parts = sorted(block.parts, key=doubt) if block.is_crossed else block.parts
    order = [part.component - block.components.start for part in parts]
    return Factors.of(scheme.space, [part.turned for part in block.parts], lanes, order)


def may_be_direct(scheme: Scheme, block: Block) -> bool:
    """Tell whether one solve with its matrix gives a block with cross-diffusion or no storage."""
    is_doubted = any(part.needs_refinement or part.needs_jacobian for part in block.parts)
    is_doubted |= len(block.parts) > 1 and any(part.floats for part in block.parts)
    return block.is_crossed and block.is_affine and not is_doubted and not scheme.is_steady


def _shift(scheme: Scheme, block: Block, part: Implicit) -> Node:
    """Return a loss that keeps round-off from turning the sign of a steady problem's last pivot."""
    if scheme.is_constraining and not block.is_affine:
        return number(_SHIFT)
    if not scheme.is_steady or scheme.balances:
        return number(0)
    space = scheme.space
    stiffness = expression.total(
        on_field(row[a], 1) * number(float(space.widths(a).mean() ** -2))
        for a, row in enumerate(part.diffusion)
    )
    return number(_SHIFT) + number(_ROUND_OFF * (space.degree + 1) ** 4) * stiffness


def joint_factor_fits(scheme: Scheme, block: Block) -> bool:
    """Tell whether such a factor is small enough."""
    entries = 2 * len(block.parts) ** 2 * FactorSize.of(scheme.space).entries * scheme.space.size
    return is_small_enough(
        entries / (4 if block.variation(scheme.step.fixed) in Varies.SPACE else 1)
    )


def joint_factor_pays(scheme: Scheme, block: Block) -> bool:
    """Tell whether to use one."""
    if block.is_linear:
        return False
    is_wanted = scheme.is_steady or block.is_crossed or any(p.needs_jacobian for p in block.parts)
    if not is_wanted and any(part.reactions for part in block.parts):
        is_wanted = block.variation(scheme.step.fixed) in Varies.SPACE or _has_a_stiff_exchange(
            scheme, block
        )
    return is_wanted and joint_factor_fits(scheme, block)


def _has_a_stiff_exchange(scheme: Scheme, block: Block) -> bool:
    for part in block.parts if len(block.parts) > 1 else ():
        typical = typical_coefficients(scheme, part, part.component)
        A = np.mean([row[a].mean() for a, row in enumerate(typical.diffusion)])
        rate = max(
            (typical.walls[s].max() for s in part.reactions if s in typical.walls), default=0
        )
        if rate**2 * scheme.times.sizes[-1] > _STIFF**2 * A * typical.mass.mean():
            return True
    return False
