"""The exception and the warnings that are particular to sldg."""

import os
import warnings


class SolverError(RuntimeError):
    """A time step failed: the solution is not finite, or a solver did not converge.

    `integrator.solve(error.seed, error.sample)` replays the path. `step` counts from 1 and `time`
    is where that step ends. `seed` and `sample` are those of the call even if it gave its own
    increments.
    """

    def __init__(self, cause: str, seed: int, sample: int, step: int, time: float) -> None:
        super().__init__(cause, seed, sample, step, time)
        self.cause, self.seed, self.sample, self.step, self.time = cause, seed, sample, step, time

    def __str__(self) -> str:
        return (
            f"Step {self.step} (t = {self.time:.6g}) failed for seed {self.seed}, sample "
            f"{self.sample}: {self.cause}. Try more steps, and check that the terms are defined "
            "wherever the solution goes and that the diffusion outweighs any gradient noise."
        )


class ParabolicityWarning(UserWarning):
    """The gradient noise outweighs the diffusion, so the solution may blow up on fine grids."""


class ResolutionWarning(UserWarning):
    """The noise has modes that are too fine for the quadrature."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the line of the user's that called into the package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=(package,))
