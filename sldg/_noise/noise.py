"""The noise W_t(x) = Σ √γ_m e_m(x) B_m(t), described by its modes in space."""

import abc
from collections.abc import Callable

import numpy as np
import numpy.typing as npt

from sldg._geometry.grid import Grid
from sldg._noise.modes import Modes
from sldg._support import checks
from sldg._support.arrays import Floats


class NoiseModel(abc.ABC):
    """The spatial structure of a noise. sldg supplies the Brownian motions B_m.

    A subclass gives the number of `modes`, as an attribute, and the method `mode`.
    """

    modes: int

    @abc.abstractmethod
    def mode(self, m: int, x: Floats) -> npt.ArrayLike:
        """Return √γ_m e_m(x), one value a point. `m` counts from 0; `x` has shape (d, points)."""

    def _modes_on(self, grid: Grid, degree: int) -> Modes:
        """Describe this noise for the inner layers, or refuse it for `grid`."""
        name = type(self).__name__
        if not hasattr(self, "modes"):
            raise TypeError(f"{name} has no attribute modes. Set it to the number of modes.")
        count = checks.integer(f"{name}.modes", self.modes, 1)
        if type(self) is BrownianMotion:  # a subclass may have changed the modes
            return Modes(name, count, self.mode, is_uniform=True, uniform_variance=1.0)
        return Modes(name, count, self.mode)


class BrownianMotion(NoiseModel):
    """One standard Brownian motion, the same at every point: W_t(x) = B(t)."""

    modes = 1

    def mode(self, m: int, x: Floats) -> Floats:
        """Return 1 at every point."""
        return np.ones(x.shape[1])

    def __repr__(self) -> str:
        return "BrownianMotion()"


class QWienerNoise(NoiseModel):
    """A Q-Wiener process given by the eigenvalues γ_m and eigenfunctions e_m of Q.

    `eigenfunction(m, x)` is NumPy: `m` counts from 0 and `x` has shape (d, points). The functions
    are used as given, without normalising them.
    """

    def __init__(
        self, eigenvalues: npt.ArrayLike, eigenfunction: Callable[[int, Floats], npt.ArrayLike]
    ) -> None:
        values = checks.finite_array("eigenvalues", eigenvalues)
        if values.ndim != 1 or values.size == 0:
            raise ValueError(
                f"eigenvalues must be a flat list, got shape {values.shape}. Give one a mode."
            )
        if values.min() < 0:
            raise ValueError(
                f"eigenvalues must not be negative, got {values.min()} for mode {values.argmin()}. "
                "They are variances: clip any that round-off made negative to 0."
            )
        if not callable(eigenfunction):
            raise TypeError(
                f"eigenfunction must be callable, got {eigenfunction!r:.200}. "
                "Pass for example lambda m, x: np.sin((m + 1) * x[0])."
            )
        self.eigenvalues = values
        self.eigenfunction = eigenfunction
        self.modes = values.size

    def mode(self, m: int, x: Floats) -> Floats:
        """Return √γ_m e_m(x)."""
        values = checks.finite_array(f"eigenfunction({m}, x)", self.eigenfunction(m, x))
        return np.sqrt(self.eigenvalues[m]) * values

    def __repr__(self) -> str:
        return f"<QWienerNoise of {self.modes} modes, trace {self.eigenvalues.sum():.4g}>"
