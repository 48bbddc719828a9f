"""The implicit equation of one block of components: F(u) = M u - k (implicit terms, r) = rhs."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from sldg._discretisation.blocks import Block
from sldg._discretisation.scheme import Scheme
from sldg._engines.assembled.operators import Operators
from sldg._engines.assembled.points import Instant
from sldg._engines.assembled.weak import Linearisation, WeakForm
from sldg._expressions.expression import ONE, are_zero
from sldg._support.arrays import Floats

_SHIFT = 1e-9  # of the slowest rate: it keeps the pivots of a steady Jacobian from zero
_NUDGE = 1e-7  # of u, in a difference quotient
_LARGEST_IMBALANCE = 2.0**10
_CELLS_ERROR = 1e-2  # of the range of u, in units where the slowest rate is 1


class System:
    """The residual and the Jacobian of a block, on vectors that hold its components.

    Each component is divided by a scale, so that a small one is solved as precisely as a large one.
    """

    def __init__(self, scheme: Scheme, operators: Operators, block: Block) -> None:
        self.block, self.space, self.comm = block, scheme.space, operators.comm
        self.has_equal_steps = scheme.times.uneven is None
        self._operators, self._count = operators, len(block.parts)
        self._rows = slice(block.components.start, block.components.stop)
        self._scales = np.ones((self._count, 1))
        terms = {part.component: part.terms for part in block.parts}
        held = scheme.step.held_while_solving
        self._form = WeakForm(scheme, operators, scheme.implicit_rule, terms, held)
        self._derivative = Linearisation(self._form, block.components)
        self._scheme = scheme
        self.matrix = self._derivative.matrix
        self._floats = np.flatnonzero([part.floats for part in block.parts])
        is_crossed = (
            block.is_crossed and block.is_affine and not (self._floats.size and self._count > 1)
        )
        is_refined = any(part.needs_refinement for part in block.parts)
        self.is_linear = (block.is_linear or is_crossed) and not is_refined
        """Whether the matrix alone gives the solution."""
        values = (wall.value for part in block.parts for wall in part.walls.values())
        self._has_sources = self.is_linear and (block.has_sources or not are_zero(values))
        self.mass = self.vector()
        self.mass.array_w[:] = np.tile(operators.mass, self._count)
        self._is_unit = np.repeat([part.mass is ONE for part in block.parts], operators.mass.size)
        self.is_steady, self.is_in_pseudo_time = scheme.is_steady, bool(scheme.balances)
        self.is_steady |= scheme.is_constraining
        is_singular = not block.is_affine if scheme.is_constraining else not block.is_linear
        self._shift = _SHIFT * (self.is_steady and not scheme.balances and is_singular)
        self._pins = np.zeros((self._count, operators.mass.size))  # which make the matrix regular
        first = operators.dofs[operators.cells == 0, 0]
        self._pins[np.ix_(self._floats, first)] = scheme.space.volumes.sum()
        self._diagonal = self.vector()

    def vector(self) -> Any:
        """Return a zero vector of the unknowns that this rank owns."""
        return self._operators.vector(self._count)

    def weight(self, now: Instant) -> float:
        """Return the factor k of the implicit terms."""
        return 1.0 if self._scheme.is_constraining else now.k

    def _drop_means(self, rows: Floats, are_moments: bool) -> Floats:
        """Take the mean off the components that float, in place. Returns those means."""
        if not self._floats.size:
            return np.zeros(0)
        first = self._operators.dofs[:, 0]
        place, volumes = np.ix_(self._floats, first), self._operators.mass[first]
        totals = rows[place].sum(axis=1) if are_moments else rows[place] @ volumes
        means = np.sum(self.comm.allgather(totals), axis=0) / self.space.volumes.sum()
        rows[place] -= np.outer(means, volumes if are_moments else np.ones(first.size))
        return np.asarray(means)

    def is_unbalanced(self) -> bool:
        """Tell whether a floating component between walls has a source of a sizeable mean."""
        if not self._floats.size or not self.space.walls:
            return False
        terms = self._given + self.weight(self._now) * self._form.moments(self._now)
        u = self._now.fields[0][self._rows][np.ix_(self._floats, self._operators.dofs[:, 0])]
        ends = np.max(self.comm.allgather([f.max(axis=1, initial=0) for f in (u, -u)]), axis=0)
        tolerated = np.array(self._scheme.tolerated)[self._rows][self._floats]
        return bool(
            (
                np.abs(self._drop_means(terms, True)) > _CELLS_ERROR * ends.sum(axis=0) + tolerated
            ).any()
        )

    def pose(self, now: Instant, moments: Floats, rhs: Any, u: Any) -> bool:
        """Take up the equation for field 0 of `now`, and fill `rhs` and the first guess `u`.

        Returns whether the scales have changed.
        """
        self._now, before = now, self._scales
        guess, given, k = now.fields[0][self._rows], moments[self._rows].copy(), self.weight(now)
        self._given = moments[self._rows]
        if self._has_sources:  # a linear solver sees only the matrix
            at_rest = now.fields[0].copy()
            at_rest[self._rows] = 0
            given = given + k * self._form.moments(replace(now, fields=[at_rest, *now.fields[1:]]))
        self._drop_means(given, are_moments=True)
        if self._count > 1 and not self.is_linear:
            with np.errstate(all="ignore"):
                first = (given + k * self._form.moments(now)) / self._operators.mass
            sizes = np.abs(np.where(guess.any(axis=1, keepdims=True), guess, first))
            sizes = np.max(self.comm.allgather(sizes.max(axis=1, initial=0)), axis=0)
            scales = np.ldexp(1.0, np.frexp(np.where(sizes > 0, sizes, sizes.max()))[1])[:, None]
            scales = np.maximum(scales / scales.max(), 1e-200)
            self._scales = np.where(scales < 1 / _LARGEST_IMBALANCE, scales, 1)
        rhs.array_w[:], u.array_w[:] = (
            (given / self._scales).ravel(),
            (guess / self._scales).ravel(),
        )
        return not np.array_equal(before, self._scales)

    def store(self, u: Any) -> None:
        """Put `u` into the field that is being solved for."""
        self._now.fields[0][self._rows] = u.array_r.reshape(self._count, -1) * self._scales
        self._drop_means(self._now.fields[0][self._rows], are_moments=False)

    def entering(self, now: Instant) -> Floats:
        """Return what the implicit terms bring through the walls."""
        return now.k * self._form.entering(now)

    def _mass(self, share: float) -> Floats:
        """Return the diagonal that is no part of the terms, in `share` F + (1 - `share`) M."""
        return (
            np.where(self._is_unit, 1, 1 - share) * self.mass.array_r + share * self._pins.ravel()
        )

    def residual(self, u: Any, k: float, out: Any, share: float = 1) -> None:
        """Store F(u) in `out`, or a `share` of it with the rest from M u."""
        with np.errstate(all="ignore"):
            self.store(u)
            terms = self._form.moments(self._now) / self._scales
            self._drop_means(terms, are_moments=True)
            out.array_w[:] = self._mass(share) * u.array_r - share * k * terms.ravel()

    @functools.cached_property
    def _frozen(self) -> Linearisation:
        scheme, block = self._scheme, self.block
        terms = {
            part.component: part.linearised(block.components)
            if self.is_steady or block.is_crossed
            else part.frozen
            for part in block.parts
        }
        held = scheme.step.held_in_a_derivative
        form = WeakForm(scheme, self._operators, scheme.implicit_rule, terms, held)
        return Linearisation(form, self.block.components)

    def feedback(self, u: Any, size: float, v: Any) -> Floats:
        """Return the part of d(terms)/du v that integrals and fluxes make, for u of this `size`."""
        if not (length := v.norm(PETSc.NormType.NORM_INFINITY)):
            return np.zeros(self.mass.local_size)
        moved, nudge = u.copy(), _NUDGE * max(size, u.norm(PETSc.NormType.NORM_INFINITY)) / length
        moved.axpy(nudge, v)
        with np.errstate(all="ignore"):
            self.store(moved)
            later = self._form.with_integrals(self._now)
            self.store(u)
            change = self._form.moments(later) - self._form.moments(self._now)
        return np.ravel(change / self._scales / nudge)

    def jacobian(self, u: Any, k: float, is_frozen: bool = False, share: float = 1) -> Any:
        """Store the derivative of the `residual` in `matrix`, and return that.

        It lacks the `feedback`. If A `is_frozen`, it is Picard's part alone.
        """
        self.store(u)
        if is_frozen:
            field, *others = self._now.fields
            frozen = self._frozen(replace(self._now, fields=[field, field, *others[1:]]))
            (matrix := self.matrix).zeroEntries()
            matrix.axpy(1, frozen, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        else:
            matrix = self._derivative(self._now)
        if (self._scales != 1).any():
            left, right = self.vector(), self.vector()
            right.array_w[:] = np.repeat(self._scales, self._operators.mass.size)
            left.array_w[:] = 1 / right.array_r
            matrix.diagonalScale(left, right)
        matrix.scale(-share * k)
        self._diagonal.array_w[:] = self._mass(share) + self._shift * self.mass.array_r
        matrix.setDiagonal(self._diagonal, addv=PETSc.InsertMode.ADD_VALUES)
        if not self.space.has_boxes:  # PETSc's LU by groups of like rows crashes on these patterns
            matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
            matrix.assemble()
        return matrix

    def continuous_embedding(self) -> Any:
        """Return the matrix that writes continuous Q¹ components in this basis."""
        one, count = self._operators.continuous_embedding(), self._count
        if count == 1:
            return one
        blocks = [[one if i == j else None for j in range(count)] for i in range(count)]
        return PETSc.Mat().createNest(blocks, comm=self.comm).convert("aij")
