"""Solving one step with PETSc: KSP where it is linear, SNES where it is not."""

import weakref
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from sldg._discretisation.scheme import Scheme, step_class
from sldg._engines.assembled.options import Options, chosen_options
from sldg._engines.assembled.system import System

# A preconditioner is rebuilt once a solve needs this many iterations more than a fresh one did.
_STALE = 6
_SHORTEST_PSEUDO_STEP, _LONGEST_PSEUDO_STEP = 1e-10, 10.0
_MOST_ATTEMPTS = 400


def _reason(reasons: Any, code: int) -> str:
    return next(name for name, value in vars(reasons).items() if value == code)


class _Solver:
    """Holds the Krylov solver, and keeps its preconditioner for as long as it pays."""

    def __init__(
        self, scheme: Scheme, system: System, user: Mapping[str, Any], petsc: Any, ksp: Any
    ) -> None:
        self._system, self._ksp = system, ksp
        values = chosen_options(scheme, system.comm.size, user)
        self._options = Options(values)
        self._unchecked = list(user)
        petsc.setOptionsPrefix(self._options.prefix)
        try:
            if values["pc_type"] == "mg":
                ksp.pc.setType("mg")
                ksp.pc.setMGLevels(2)
                ksp.pc.setMGInterpolation(1, system.continuous_embedding())
            petsc.setFromOptions()
        except PETSc.Error as error:
            raise ValueError(
                f"PETSc refused the petsc_options, got {dict(user)}. Check the names of the "
                f"solver types against the PETSc manual.\n{error}"
            ) from None
        self.description = f"{ksp.getType()} with {ksp.pc.getType()}"
        self.solves = self.iterations = 0
        self._may_reuse = ksp.getType() != "preonly"
        self._fresh_iterations: int | None = None
        me = weakref.proxy(self)  # PETSc's references would otherwise keep this object for ever
        ksp.setPreSolve(lambda *_: me._before_solve())
        ksp.setPostSolve(lambda *_: me._after_solve())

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

    def warn_of_unused_options(self) -> None:
        """Warn once, after PETSc has had a solve in which to read them."""
        if self._unchecked and self.solves:
            names, self._unchecked = self._unchecked, []
            self._options.warn_if_unused(names)


class LinearSolver(_Solver):
    """For A independent of u. A matrix that cannot change is assembled and set up once."""

    def __init__(self, scheme: Scheme, system: System, user: Mapping[str, Any]) -> None:
        ksp = PETSc.KSP().create(system.comm)
        super().__init__(scheme, system, user, ksp, ksp)
        ksp.setInitialGuessNonzero(self._may_reuse)
        self._is_fixed = scheme.is_fixed
        self._step: float | None = None

    def solve(self, rhs: Any, u: Any, k: float) -> str | None:
        """Overwrite the first guess `u` with the solution, or return why that failed."""
        if not self._is_fixed or step_class(k) != self._step:
            self._ksp.setOperators(self._system.jacobian(u, k))
            self._step = step_class(k)
        for _ in range(2):
            self._ksp.solve(rhs, u)
            if (code := self._ksp.getConvergedReason()) > 0:
                return None
            self.forget()
            u.zeroEntries()
        return f"the linear solver stopped with {_reason(PETSc.KSP.ConvergedReason, code)}"


class NewtonSolver(_Solver):
    """Newton's method with the exact Jacobian and a line search."""

    def __init__(self, scheme: Scheme, system: System, user: Mapping[str, Any]) -> None:
        self._snes = snes = PETSc.SNES().create(system.comm)
        self._k = 0.0
        self._guess, self._blend = system.vector(), system.vector()
        self._sets_atol = "snes_atol" not in user
        me = weakref.proxy(self)
        snes.setFunction(lambda _, u, out: system.residual(u, me._k, out), system.vector())
        snes.setJacobian(lambda _, u, *__: system.jacobian(u, me._k), system.matrix)
        super().__init__(scheme, system, user, snes, snes.getKSP())
        self.description = f"Newton, {self.description}"

    def solve(self, rhs: Any, u: Any, k: float) -> str | None:
        """Overwrite the first guess `u` with the solution, or return why that failed.

        If Newton's method fails, pseudo-time steps of size τ for M du/dτ = rhs - F(u) bring the
        guess closer. Each is the same kind of equation: with θ = τ / (1 + τ), it has the step θ k
        and the right side θ rhs + (1 - θ) M u. Only a solve with θ = 1 counts as the solution.
        """
        if self._sets_atol:
            self._snes.setTolerances(atol=1e-13 * rhs.norm() + 1e-300)
        u.copy(self._guess)
        tau = _LONGEST_PSEUDO_STEP
        for _ in range(_MOST_ATTEMPTS):
            theta = 1.0 if tau >= _LONGEST_PSEUDO_STEP else tau / (1 + tau)
            self._k = theta * k
            self._blend.pointwiseMult(self._system.mass, u)
            self._blend.axpby(theta, 1 - theta, rhs)
            self._snes.solve(self._blend, u)
            if (code := self._snes.getConvergedReason()) < 0:
                failure, tau = code, tau / 10
                self.forget()
                self._guess.copy(u)
                if tau < _SHORTEST_PSEUDO_STEP:
                    break
            elif theta == 1:
                return None
            else:
                tau *= 3
                u.copy(self._guess)
        return f"Newton's method stopped with {_reason(PETSc.SNES.ConvergedReason, failure)}"
