"""Solving one step with PETSc: KSP where it is linear, SNES where it is not.

PETSc tests pivots against absolute bounds, and squares the entries of vectors. So it is given
equations without units: divided by the volume of the smallest cell, for u over its present size.
Both scales are powers of two, which cost no digit.
"""

import abc
import math
import sys
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from petsc4py import PETSc

from sldg._discretisation.scheme import step_class
from sldg._engines.assembled import picard
from sldg._engines.assembled.options import Options, chosen_options, refusal
from sldg._engines.assembled.system import System
from sldg._expressions.expression import entries, kinds_of
from sldg._expressions.symbols import Kind, Varies
from sldg._support.errors import LINEAR_SOLVER, NEWTON, NOT_FINITE, warn

# A preconditioner is rebuilt once a solve needs this many iterations more than a fresh one did.
_STALE = 6
# These options rule the preconditioner's lifetime themselves.
_OWN_REUSE = {"snes_lag_preconditioner", "ksp_reuse_preconditioner"}
_SHORTEST_PSEUDO_STEP, _LONGEST_PSEUDO_STEP = 1e-10, 10.0
_MOST_ATTEMPTS = 400
_WITH_FEEDBACK = 24  # in a steady problem with integrals, where each attempt is far slower
_TOLERANCE = 1e-13  # of Newton's residual, relative to the right side
_ROUND_OFF = 4 * sys.float_info.epsilon  # of that residual, relative to diag(dF/du) u
_STEP_TOLERANCE, _MOST_FULL_STEPS = 1e-10, 10  # for Newton's steps below that floor
_PSEUDO_TOLERANCE = 1e-6  # for later ones, in a long step in pseudo-time that the next one checks
_FULL_STEP_RTOL = 1e-10  # since the residual at a stiff wall hides that of the rest
_STEADY_GROWTH = 1e4  # of the residual: a step from a singular Jacobian can lose it in round-off
_FALL = 1e-4  # of the residual of a nonlinear block with algebraic rows or cross-diffusion
_UNDERFLOW = 1e-300  # smaller values are about to lose digits


def _reason(reasons: Any, code: int) -> str:
    return next(name for name, value in vars(reasons).items() if value == code)


def _largest(vector: Any) -> float:
    return float(vector.norm(PETSc.NormType.NORM_INFINITY))


def _power_of_two(size: float) -> float:
    """Return one near `size` whose reciprocal is a normal number too."""
    return math.ldexp(1, min(max(math.frexp(size)[1] - 1, -1000), 1000))


class _Solver(abc.ABC):
    """Holds the Krylov solver, and keeps its preconditioner for as long as it pays."""

    def __init__(self, system: System, user: Mapping[str, Any], petsc: Any, ksp: Any) -> None:
        self.system, self._ksp, self._user = system, ksp, user
        self._per_volume = 1 / _power_of_two(system.space.volumes.min())
        self._unit = 1.0
        self._x, self._b = system.vector(), system.vector()
        values = chosen_options(system, user)
        self._options = Options(values)
        self._unchecked = list(user)
        self._refusal: str | None = None
        petsc.setOptionsPrefix(self._options.prefix)
        with self._blaming_the_options():
            if values["pc_type"] == "mg":
                ksp.pc.setType("mg")
                ksp.pc.setMGLevels(2)
                ksp.pc.setMGInterpolation(1, system.continuous_embedding())
            petsc.setFromOptions()
        self.description = f"{ksp.getType()} with {ksp.pc.getType()}"
        self.solves = self.iterations = 0
        self._ksp_atol = ksp.atol if "ksp_atol" in user else 0.0
        self._may_reuse = ksp.getType() != "preonly"
        self._fresh_iterations: int | None = None
        # A KSP has room for one pair of hooks, and Eisenstat and Walker's tolerances need it.
        if not (_OWN_REUSE & user.keys() or (petsc is not ksp and petsc.getUseEW())):
            me = weakref.proxy(self)  # PETSc's references would otherwise keep this object for ever
            ksp.setPreSolve(lambda *_: me._before_solve())
            ksp.setPostSolve(lambda *_: me._after_solve())

    @contextmanager
    def _blaming_the_options(self) -> Iterator[None]:
        """PETSc finds some faults only in the first solve, and cannot be used after one."""
        if self._refusal is None:
            try:
                yield
                return
            except PETSc.Error as error:
                if not self._user:
                    raise
                self._refusal = refusal(self._user, error)
        raise ValueError(self._refusal)

    def solve(self, rhs: Any, u: Any, k: float) -> str | None:
        """Overwrite the first guess `u` with the solution, or leave it and return why not."""
        with self._blaming_the_options():
            self._unit = _power_of_two(self._size(rhs, u, k))
            self._ksp.setTolerances(atol=self._scaled(self._ksp_atol) + _UNDERFLOW)
            rhs.copy(self._b)
            self._without_units(self._b)
            u.copy(self._x)
            self._x.scale(1 / self._unit)
            if cause := self._solve(k):
                return cause
        self._x.scale(self._unit)
        if not math.isfinite(self._x.norm(PETSc.NormType.NORM_1)):
            return NOT_FINITE
        self._x.copy(u)
        return None

    @abc.abstractmethod
    def _size(self, rhs: Any, u: Any, k: float) -> float:
        """Estimate the size of the solution."""

    @abc.abstractmethod
    def _solve(self, k: float) -> str | None:
        """Improve `_x` until it solves the step for `_b`, or return why that failed."""

    def _scaled(self, residual: float) -> float:
        return residual * self._per_volume / self._unit

    def _without_units(self, residual: Any) -> None:
        residual.scale(1 / self._unit)
        residual.scale(self._per_volume)

    def _jacobian(self, u: Any, k: float, is_frozen: bool = False, share: float = 1) -> Any:
        matrix = self.system.jacobian(u, k, is_frozen, share)
        matrix.scale(self._per_volume)
        return matrix

    def _linear_failure(self) -> str:
        code = self._ksp.getConvergedReason()
        return f"{LINEAR_SOLVER} with {_reason(PETSc.KSP.ConvergedReason, code)}"

    def forget(self) -> None:
        """Have the next solve of a changed matrix rebuild the preconditioner."""
        self._fresh_iterations = None

    def _before_solve(self) -> None:
        self._ksp.pc.setReusePreconditioner(self._may_reuse and self._fresh_iterations is not None)

    def _after_solve(self) -> None:
        iterations = self._ksp.getIterationNumber()
        self.solves += 1
        self.iterations += iterations
        if self._fresh_iterations is None:
            self._fresh_iterations = iterations
        elif iterations > self._fresh_iterations + _STALE:
            self.forget()

    def unused_options(self) -> list[str]:
        """Return, once, the user's options that PETSc has not read in a first solve."""
        if not self._ksp.getConvergedReason():
            return []
        names, self._unchecked = self._unchecked, []
        return self._options.unused(names)


def warn_of_unused_options(solvers: Sequence[_Solver]) -> None:
    """Point out options that none of `solvers` has read: PETSc ignores misspelt ones."""
    if unused := set.intersection(*(set(solver.unused_options()) for solver in solvers)):
        warn(
            f"PETSc did not use the petsc_options {sorted(unused)}. Check their spelling and that "
            "they apply to the chosen solver; snes options need A(u) or implicit_drift.",
        )


class LinearSolver(_Solver):
    """The Krylov solve for an A that does not read u. A fixed matrix is set up only once."""

    def __init__(self, system: System, user: Mapping[str, Any]) -> None:
        ksp = PETSc.KSP().create(system.comm)
        super().__init__(system, user, ksp, ksp)
        ksp.setInitialGuessNonzero(self._may_reuse)
        self._is_fixed = system.block.variation(frozenset()) in Varies.SPACE
        self._step: float | None = None

    def _size(self, rhs: Any, u: Any, k: float) -> float:
        return _largest(rhs) * self._per_volume

    def _solve(self, k: float) -> str | None:
        if not self._is_fixed or step_class(k) != self._step:
            self._ksp.setOperators(self._jacobian(self._x, k))
            self._step = step_class(k)
        for _ in range(2):
            self._ksp.solve(self._b, self._x)
            if self._ksp.getConvergedReason() > 0:
                return None
            self.forget()
            self._x.zeroEntries()
        return self._linear_failure()


class NewtonSolver(_Solver):
    """Newton's method with the exact Jacobian and a line search, helped by Picard's at need."""

    def __init__(self, system: System, user: Mapping[str, Any]) -> None:
        self._snes = snes = PETSc.SNES().create(system.comm)
        self._k = self._share = self._tolerance = 0.0
        self._ceiling = math.inf
        self._guess, self._blend, self._u, self._work, self._change = (
            system.vector() for _ in range(5)
        )
        me = weakref.proxy(self)
        snes.setFunction(lambda _, x, out: me._residual(x, out), system.vector())
        self._base, operator = system.vector(), system.matrix
        if system.block.has_feedback:
            product = SimpleNamespace(mult=lambda _, v, out: me._multiply(v, out))
            operator = PETSc.Mat().createPython(operator.getSizes(), product, comm=system.comm)
        snes.setJacobian(lambda _, x, *__: me._linearise(x), operator, system.matrix)
        super().__init__(system, user, snes, snes.getKSP())
        self._diffusion_reads_u = any(
            Kind.U in kinds_of(entries(A))
            for part in system.block.parts
            for _, A in part.couplings.values()
        )
        self._has_reactions = not user and any(part.reactions for part in system.block.parts)
        self._is_ill = any(part.needs_refinement for part in system.block.parts)
        self._may_run_off = system.block.is_crossed and not system.block.is_affine
        self._ksp_rtol = self._ksp.rtol
        self._snes_atol = snes.atol if "snes_atol" in user else None
        self.description = f"Newton, {self.description}"

    def _size(self, rhs: Any, u: Any, k: float) -> float:
        size = max(_largest(rhs) * self._per_volume, _largest(u))
        self.system.residual(u, k, self._work)
        source = _largest(self._work) * self._per_volume  # it alone sets the size if u is at rest
        return source if 1e30 * size < source < math.inf else size

    def _with_units(self, x: Any) -> Any:
        x.copy(self._u)
        self._u.scale(self._unit)
        return self._u

    def _residual(self, x: Any, out: Any) -> None:
        self.system.residual(self._with_units(x), self._k, out, self._share)
        self._without_units(out)

    def _linearise(self, x: Any) -> None:
        """Assemble the Jacobian, and let SNES stop at the residual that rounding `x` causes."""
        self._with_units(x).copy(self._base)
        self._jacobian(self._base, self._k, share=self._share).getDiagonal(self._work)
        self._work.pointwiseMult(self._work, x)
        floor = _ROUND_OFF * self._work.norm()
        self._snes.setTolerances(atol=max(self._tolerance, floor if floor < math.inf else 0))

    def _multiply(self, v: Any, out: Any) -> None:
        """Apply the whole Jacobian, of which integrals of the solution make a dense part."""
        self.system.matrix.mult(v, out)
        feedback = self.system.feedback(self._base, self._unit, v)
        out.array[:] -= self._share * self._k * self._per_volume * feedback

    def _solve(self, k: float) -> str | None:
        """Take pseudo-time steps of size τ for M du/dτ = rhs - F(u), if Newton's method fails.

        Each is the same kind of equation: with θ = τ / (1 + τ), it has the step θ k and the right
        side θ rhs + (1 - θ) M u. Only a solve with θ = 1 counts as the solution.
        """
        x, atol = self._x, self._snes_atol
        self._tolerance = _TOLERANCE * self._b.norm() if atol is None else self._scaled(atol)
        self._tolerance += _UNDERFLOW * max(self._per_volume, 1) / self._unit
        x.copy(self._guess)
        self._k, self._share = k, 1.0
        self._b.copy(self._blend)
        self._set_ceiling()
        bound = _FALL * (self._defect() + x.norm()) if self._may_run_off else math.inf
        if self._has_reactions and self._solves_by_full_steps():
            return None
        tau, failure = _LONGEST_PSEUDO_STEP, None
        is_slow = self.system.is_steady and self.system.block.has_feedback
        for attempt in range(_WITH_FEEDBACK if is_slow else _MOST_ATTEMPTS):
            theta = 1.0 if tau >= _LONGEST_PSEUDO_STEP else tau / (1 + tau)
            self._k, self._share = k, theta
            self._blend.pointwiseMult(self.system.mass, x)
            self._blend.axpby(theta, (1 - theta) * self._per_volume, self._b)
            if (cause := self._newton()) and not attempt and self._diffusion_reads_u:
                self._guess.copy(x)
                cause = self._newton() if picard.approach(x, self._picard_step) else cause
            if cause:
                failure, tau = cause, tau / 10
                self.forget()
                self._guess.copy(x)
                if tau < _SHORTEST_PSEUDO_STEP:
                    break
            elif theta == 1:  # without a solution, x can run off so far that its steps look small
                has_run_off = self._may_run_off and self._defect() > bound
                return f"{NEWTON} far from any solution" if has_run_off else None
            else:
                tau *= 3
                x.copy(self._guess)
        return failure

    def _defect(self) -> float:
        """Put the residual of `_x` into `_work`, and return its norm."""
        self._residual(self._x, self._work)
        self._work.axpy(-1, self._blend)
        return float(self._work.norm())

    def _set_ceiling(self) -> None:
        """Bound the residual of a nonlinear steady solve, by that of its guess."""
        if self.system.is_steady and not self.system.block.is_affine:
            self._linearise(self._x)
            self._ceiling = _STEADY_GROWTH * (self._defect() + self._snes.atol + self._x.norm())

    def _solves_by_full_steps(self) -> bool:
        """Try without a line search, which crawls along the curved valley of a stiff wall."""
        self._ksp.setOperators(*self._snes.getJacobian()[:2])
        self._ksp.setTolerances(rtol=_FULL_STEP_RTOL)
        if not (is_solved := self._finish() > 0):
            self._guess.copy(self._x)
            self.forget()
        self._ksp.setTolerances(rtol=self._ksp_rtol)
        return is_solved

    def _picard_step(self, x: Any, step: Any) -> bool:
        self._residual(x, self._work)
        self._work.axpy(-1, self._blend)
        if not math.isfinite(self._work.norm()):
            return False
        self.forget()
        self._ksp.setOperators(self._jacobian(self._with_units(x), self._k, True, self._share))
        self._ksp.solve(self._work, step)
        return bool(self._ksp.getConvergedReason() > 0)

    def _newton(self) -> str | None:
        snes, reasons = self._snes, PETSc.SNES.ConvergedReason
        snes.setTolerances(atol=self._tolerance)
        snes.solve(self._blend, self._x)
        code = snes.getConvergedReason()
        is_at_floor = (
            code == reasons.CONVERGED_FNORM_ABS and snes.getFunctionNorm() > self._tolerance
        )
        if is_at_floor or (code > 0 and self._is_ill):
            adapts = snes.getUseEW()  # to the fall of the residual, which has ended
            snes.setUseEW(False)
            self._ksp.setTolerances(rtol=self._ksp_rtol)
            code = self._finish()
            snes.setUseEW(adapts)
        elif code > 0 and snes.getFunctionNorm() > self._ceiling:
            code = reasons.DIVERGED_DTOL
        if code == reasons.DIVERGED_LINEAR_SOLVE and self._user:
            return self._linear_failure()
        return None if code > 0 else f"{NEWTON} with {_reason(reasons, code)}"

    def _finish(self) -> int:
        """Take full steps until they are small, and return SNES's code for the outcome.

        A residual at its round-off floor can hide a smooth error, but cannot guide a line search.
        """
        reasons, x = PETSc.SNES.ConvergedReason, self._x
        for n in range(_MOST_FULL_STEPS * (5 if self._is_ill else 1)):
            tolerance = (
                _PSEUDO_TOLERANCE if self.system.is_in_pseudo_time and n > 1 else _STEP_TOLERANCE
            )
            self._linearise(x)
            if not math.isfinite(defect := self._defect()) or defect > self._ceiling:
                return int(reasons.DIVERGED_MAX_IT)
            self._ksp.solve(self._work, self._change)
            if self._ksp.getConvergedReason() < 0:
                return int(reasons.DIVERGED_LINEAR_SOLVE)
            x.axpy(-1, self._change)
            if self._change.norm() <= max(tolerance, self._snes.stol) * x.norm():
                return int(reasons.CONVERGED_SNORM_RELATIVE)
        return int(reasons.DIVERGED_MAX_IT)
