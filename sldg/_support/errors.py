"""The exception and the warnings that are particular to sldg."""

import contextlib
import os
import warnings

# The causes of a failed step, or how they begin. Files store them, so their wording stays.
NOT_FINITE = "the solution is not finite"
UNDEFINED = f"{NOT_FINITE}, because a term"
BEYOND_DATA = "reads a Data outside its axes"
OVERFLOW = f"{NOT_FINITE}, because it or a term has overflowed"
BAD_START = f"{NOT_FINITE}, because this sample's initial value is not"
INDEFINITE = f"{NOT_FINITE}, because this sample's diffusion is not positive semidefinite"
NEGATIVE_STORAGE = f"{NOT_FINITE}, because this sample's storage_coefficient is negative"
UNBALANCED = "nothing takes away what the sources bring, so there is no steady state"
UNSETTLED = "the solution does not settle"
UNBALANCED_ALGEBRA = "the sources of an algebraic equation do not add up to zero"
AT_THE_START = "the algebraic equations could not be solved at the start"
BEYOND_POLE = "the solution has crossed a pole of a term, where a denominator is zero"
POLE_IN_STEP = f"{NOT_FINITE}, or has crossed a pole of a term within the step"
LINEAR_SOLVER = "the linear solver stopped"
NEWTON = "Newton's method stopped"
BEFORE_POLE = f"{NEWTON} without a solution on this side of a pole of a term"

_KEEP_DEFINITE = "Keep A positive semidefinite for every t, W and ξ, as exp(W) is and 1 + W is not."
_KEEP_OFF_POLES = (
    "If a stiff drift has overshot, use IMEXEulerIntegrator with implicit_drift=True, or steps "
    "shorter than 1 / |∂drift/∂u|. If the solution undershoots at a steep front or by noise, keep "
    "the denominator from zero, as in u / (K + abs(u)), or give the integrator bounds."
)
_NEARER_GUESS = (
    "There may be no steady state. If there is one, let initial be nearer to it, such as "
    "Data.from_result of a run in time or of a milder parameter, and check that A is positive "
    "there."
)
_REMEDIES = {  # the first whose key begins the cause
    f"{UNDEFINED} {BEYOND_DATA}": "Extend the data, or give it outside='nearest' or 'periodic'.",
    UNDEFINED: "Define the term for every value that its arguments can take, as in "
    "sqrt(max_value(u, 0)), or give the integrator bounds: the discrete solution can leave the "
    "range of the exact one.",
    OVERFLOW: "If the equation itself does not blow up, the explicit terms are unstable: take more "
    "steps or set implicit_drift=True, and check that the diffusion outweighs any gradient noise.",
    BAD_START: "Define initial for every value of s.xi, which is normal and so unbounded.",
    NEGATIVE_STORAGE: "Keep S from below 0 for every ξ and Z, as exp(Z) is and 1 + Z is not.",
    UNBALANCED: "No wall holds u and no reaction reads it, so the sources and the walls' values "
    "must add up to zero, in each region that barriers close. If they do but for the error of the "
    "cells, refine those, or take the mean off the drift with s.integral.",
    UNBALANCED_ALGEBRA: "No wall holds that component, so its sources and its walls' values must "
    "balance. Hold it at a wall, or take the mean off its drift with s.integral.",
    AT_THE_START: "There may be no solution for this start. If there is one, let the initial of "
    "each algebraic component be nearer to it, and check that its diffusion is positive "
    "there.",
    INDEFINITE: _KEEP_DEFINITE,
    f"{NOT_FINITE}, or this sample's diffusion": _KEEP_DEFINITE,
    BEYOND_POLE: _KEEP_OFF_POLES,
    POLE_IN_STEP: _KEEP_OFF_POLES,
    LINEAR_SOLVER: "Check that the diffusion is positive semidefinite. Then change petsc_options: "
    "raise ksp_max_it, or choose a stronger preconditioner such as {'pc_type': 'lu'}.",
    BEFORE_POLE: "If the exact solution stays off the pole, give the integrator bounds that do "
    "too, since the discrete one overshoots at a steep front, or take more steps.",
    NEWTON: "The step may have no solution: take more steps, and check that the diffusion and an "
    "implicit drift are defined and differentiable, and A is not negative, wherever u goes.",
    "": "Check that the terms are defined wherever the solution goes, and that it stays bounded.",
}


class SolverError(RuntimeError):
    """A time step failed: the solution is not finite, or a solver did not converge.

    `integrator.solve(error.seed, error.sample)` replays the path. `step` counts from 1 and `time`
    is where that step ends; both are 0 in a steady solve or at the start. `seed` and `sample` are
    those of the call even if it gave its own increments.
    """

    def __init__(self, cause: str, seed: int, sample: int, step: int, time: float) -> None:
        super().__init__(cause, seed, sample, step, time)
        self.cause, self.seed, self.sample, self.step, self.time = cause, seed, sample, step, time

    def __str__(self) -> str:
        remedy = next(text for start, text in _REMEDIES.items() if self.cause.startswith(start))
        if self.cause.startswith((AT_THE_START, UNBALANCED_ALGEBRA)) and not self.step:
            return f"Seed {self.seed}, sample {self.sample} failed: {self.cause}. {remedy}"
        if not self.step:
            if self.cause.startswith((NEWTON, OVERFLOW, BEYOND_POLE, UNSETTLED)):
                remedy = _NEARER_GUESS
            return (
                f"The steady solve failed for seed {self.seed}, sample {self.sample}: "
                f"{self.cause}. {remedy}"
            )
        return (
            f"Step {self.step} (t = {self.time:.6g}) failed for seed {self.seed}, sample "
            f"{self.sample}: {self.cause}. {remedy}"
        )


class Stop(Exception):
    """Raise it in a callback to end the path there. `solve` then returns the path so far."""


class ParabolicityWarning(UserWarning):
    """The gradient noise outweighs the diffusion, so the solution may blow up on fine grids."""


class ResolutionWarning(UserWarning):
    """The cells, the steps or the modes of a noise are too coarse for some term of the equation."""


class ConvectionWarning(UserWarning):
    """A convection breaks the CFL condition, is not upwinded, or lacks a limiter or an inflow."""


class FallbackWarning(Warning):
    """Some steps were slow. It is no `UserWarning`, since nothing is wrong with the results."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the line of the user's that called into the package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    skipped = (package, os.path.splitext(contextlib.__file__)[0])
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=skipped)
