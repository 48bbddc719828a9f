"""The noise W_t(x) = Σ √γ_m e_m(x) B_m(t), described by its modes in space."""

import abc
import math
from collections.abc import Callable, Sequence

import numpy as np
import numpy.typing as npt

from sldg._model.grid import Grid
from sldg._support import checks
from sldg._support.arrays import Floats, along


class NoiseModel(abc.ABC):
    """The spatial structure of a noise. sldg supplies the Brownian motions B_m.

    A subclass gives the number of `modes`, as an attribute, and the method `mode`.
    """

    modes: int

    @abc.abstractmethod
    def mode(self, m: int, x: Floats) -> npt.ArrayLike:
        """Return √γ_m e_m(x), one value a point. `m` counts from 0; `x` has shape (d, points)."""

    def _check(self, grid: Grid) -> None:
        """Refuse a noise that cannot be used on `grid`."""
        name = type(self).__name__
        if not hasattr(self, "modes"):
            raise TypeError(f"{name} has no attribute modes. Set it to the number of modes.")
        checks.integer(f"{name}.modes", self.modes, 1)

    def _synthesis(self, axes: Sequence[Floats]) -> Callable[[Floats], Floats]:
        """Return the map from the B_m to W on a tensor grid of points, as in `mode_table`."""
        table = mode_table(self, axes)
        return lambda brownian: table @ brownian

    def _uniform_variance(self) -> float | None:
        """Return Σ γ_m e_m² if it is known to be the same at every point."""
        return 1.0 if is_uniform_in_space(self) else None

    def _constant(self, axes: Sequence[Floats]) -> float:
        """Return Σ γ_m max e_m² over the `tensor_points` of `axes`."""
        x = tensor_points(axes)
        return float(sum((mode_values(self, m, x) ** 2).max() for m in range(int(self.modes))))

    def _variance(self, axes: Sequence[Floats]) -> Floats:
        """Return Σ γ_m e_m(x)² at the `tensor_points` of `axes`."""
        if (uniform := self._uniform_variance()) is not None:
            return np.full(math.prod(axis.size for axis in axes), uniform)
        x = tensor_points(axes)
        squares = (mode_values(self, m, x) ** 2 for m in range(int(self.modes)))
        return sum(squares, np.zeros(x.shape[1]))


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


def is_uniform_in_space(noise: NoiseModel) -> bool:
    """Tell whether W is B_0 itself. A subclass may have changed the modes, so it does not count."""
    return type(noise) is BrownianMotion


def mode_values(noise: NoiseModel, m: int, x: Floats) -> Floats:
    """Return `noise.mode(m, x)`, checked, with shape (points,)."""
    name = f"Mode {m} of {type(noise).__name__}"
    try:
        values = checks.finite_array(name, noise.mode(m, x.copy()))
    except Exception as error:
        error.add_note(f"{name} is computed with NumPy, not UFL, from x of shape {x.shape}.")
        raise
    if values.shape not in ((), (x.shape[1],), (1, x.shape[1])):
        raise ValueError(
            f"{name} has the wrong shape, got {values.shape} for x of shape {x.shape}. "
            "Return one value a point, using x[0], x[1], … for the axes."
        )
    return np.broadcast_to(values.ravel(), x.shape[1])


def tensor_points(axes: Sequence[Floats]) -> Floats:
    """Return shape (d, all points), cell by cell, from each axis's points (cells, points)."""
    x = np.broadcast_arrays(*(along(axis, a, len(axes)) for a, axis in enumerate(axes)))
    return np.reshape(x, (len(axes), -1))


def mode_table(noise: NoiseModel, axes: Sequence[Floats]) -> Floats:
    """Return every mode at the `tensor_points` of `axes`: shape (all points, modes)."""
    x = tensor_points(axes)
    table = np.empty((x.shape[1], int(noise.modes)))
    for m in range(table.shape[1]):
        table[:, m] = mode_values(noise, m, x)
    return table


class NoiseSnapshot:
    """A few values of each mode, by which to notice that a noise was changed.

    Modes are Python functions that are called when a run starts. By then a loop may have moved on
    the variable that they read, and every integrator of a sweep would get the last value.
    """

    def __init__(self, noise: NoiseModel, grid: Grid) -> None:
        self._noise = noise
        fractions = np.arange(1, 17) * np.sqrt([[2], [3], [5]])[: grid.dimension] % 1
        self._x = np.array(
            [e[0] + f * (e[-1] - e[0]) for e, f in zip(grid.edges, fractions, strict=True)]
        )
        self._values = self._sample()

    def _sample(self) -> Floats:
        count = int(self._noise.modes)
        modes = range(count) if self._noise._uniform_variance() is None else [count - 1]
        return np.array([mode_values(self._noise, m, self._x) for m in modes])

    def require_unchanged(self) -> None:
        """Refuse a noise whose modes are not what they were."""
        if not np.array_equal(self._sample(), self._values):
            raise ValueError(
                f"The modes of the {type(self._noise).__name__} have changed since the integrator "
                "was made. Give each integrator a noise of its own, without random numbers in it, "
                "and bind a loop's variable as in lambda m, x, a=a: …"
            )
