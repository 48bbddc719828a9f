"""The modes of one noise, as the inner layers see them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from sldg._geometry.box_sites import tensor_points
from sldg._geometry.contract import Points
from sldg._support import checks
from sldg._support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """W(x) = Re Σ_j weights_j B_(modes_j) exp(2πi numbers_j·x / period), which a transform sums."""

    period: Floats
    numbers: Ints
    """The wave numbers: shape (terms, d), with no negative entry on the last axis."""
    modes: Ints
    weights: npt.NDArray[np.complex128]

    def layout(self) -> tuple[list[Ints], Ints]:
        """Return the wave numbers of the box around the waves, and each term's flat place in it."""
        low, high = self.numbers.min(axis=0), self.numbers.max(axis=0)
        low[-1] = 0
        places = np.ravel_multi_index(tuple((self.numbers - low).T), high - low + 1)
        return [np.arange(a, b + 1) for a, b in zip(low, high, strict=True)], places

    def phases(self, axis: int, x: Floats, numbers: Ints) -> npt.NDArray[np.complex128]:
        """Return exp(i k x) on one axis: shape (*points, wave numbers)."""
        return np.exp(2j * np.pi * x[..., None] * numbers / self.period[axis])

    def synthesis(self, axes: Sequence[Floats]) -> Callable[[Floats], Floats]:
        """Return the map from the B_m to W on a tensor grid, summed one axis at a time."""
        numbers, places = self.layout()
        phases = [self.phases(a, x, numbers[a]) for a, x in enumerate(axes)]

        def synthesise(brownian: Floats) -> Floats:
            values = np.zeros([n.size for n in numbers], dtype=complex)
            np.add.at(values.reshape(-1), places, self.weights * brownian[self.modes])
            for phase in phases:
                values = np.tensordot(values, phase, (0, 2))
            d = len(phases)
            return values.real.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2)).ravel()

        return synthesise


@dataclass(frozen=True, eq=False)
class Modes:
    """The functions √γ_m e_m of one noise, and what is known about them."""

    label: str
    count: int
    function: Callable[[int, Floats], npt.ArrayLike]
    is_uniform: bool = False
    """Whether W is B_0 itself."""
    uniform_variance: float | None = None
    """Σ γ_m e_m², if that is known to be the same at every point."""
    waves: PlaneWaves | None = None
    is_white: bool = False

    def values(self, m: int, x: Floats) -> Floats:
        """Return mode `m` at the points `x`, checked, with shape (points,)."""
        name = f"Mode {m} of {self.label}"
        try:
            values = checks.finite_array(name, self.function(m, x.copy()))
        except Exception as error:
            error.add_note(f"{name} is computed with NumPy, not UFL, from x of shape {x.shape}.")
            raise
        if values.shape not in ((), (x.shape[1],), (1, x.shape[1])):
            raise ValueError(
                f"{name} has the wrong shape, got {values.shape} for x of shape {x.shape}. "
                "Return one value a point, using x[0], x[1], … for the axes."
            )
        return np.broadcast_to(values.ravel(), x.shape[1])

    def at(self, x: Floats) -> Floats:
        """Return every mode at one point."""
        return self.table(Points(list(x[:, None])))[0]

    def table(self, points: Points) -> Floats:
        """Return every mode at the `points`: shape (all points, modes)."""
        x = points.flat()
        table = np.empty((x.shape[1], self.count))
        for m in range(self.count):
            table[:, m] = self.values(m, x)
        return table

    @property
    def needs_table(self) -> bool:
        """Whether summing the modes takes a value of each at every point."""
        return not (self.is_uniform or self.is_white or self.waves)

    def synthesis(self, points: Points) -> Callable[[Floats], Floats]:
        """Return the map from the B_m to W at the `points`."""
        if self.waves and points.axes:
            return self.waves.synthesis(points.axes)
        return self.table(points).dot

    def variance(self, points: Points) -> Floats:
        """Return Σ γ_m e_m² at the `points`."""
        if self.uniform_variance is not None:
            return np.full(points.size, self.uniform_variance)
        x = points.flat()
        return sum((self.values(m, x) ** 2 for m in range(self.count)), np.zeros(x.shape[1]))

    def constant(self, points: Points) -> float:
        """Return Σ γ_m max e_m², with the maxima over the `points` unless they are known."""
        if self.waves and self.uniform_variance is not None:
            return float((np.abs(self.waves.weights) ** 2).sum())
        x = points.flat()
        return float(sum((self.values(m, x) ** 2).max() for m in range(self.count)))

    def signature(self, points: Points, has_walls: bool) -> list[float]:
        """Return an irregularly weighted sum of each mode, by which a checkpoint knows it."""
        # A few points identify waves. Format 1 took all points for a series on a periodic box.
        if points.axes and (self.uniform_variance is not None or (self.waves and has_walls)):
            points = tensor_points([axis[:2] for axis in points.axes])
        x = points.flat()
        if not points.axes:  # those of a mesh, of which some hundreds suffice
            x = x[:, :: max(x.shape[1] // 256, 1)]
        weights = 1 + np.arange(x.shape[1]) * 0.6180339887498949 % 1
        return [float((weights * self.values(m, x)).mean()) for m in range(self.count)]
