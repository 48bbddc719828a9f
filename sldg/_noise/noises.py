"""The independent noises of an equation, or its random fields."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sldg._geometry.spaces import Domain, bounding_grid
from sldg._noise.modes import Modes
from sldg._noise.noise import NoiseModel
from sldg._noise.series import scattered_points, with_waves
from sldg._noise.white import WhiteNoise
from sldg._support import checks
from sldg._support.arrays import Floats


class Noises:
    """A user's noise, or list of noises, for one grid and degree.

    The Brownian motions of all stand side by side: noise j has those in `columns(j)`.
    """

    def __init__(
        self,
        given: NoiseModel | Sequence[NoiseModel],
        grid: Domain,
        degree: int,
        name: str = "noise",
    ) -> None:
        self._name, self.is_list = name, isinstance(given, list | tuple)
        self._models = [
            checks.instance(
                f"{name}[{j}]" if self.is_list else name,
                model,
                NoiseModel,
                "for example sldg.BrownianMotion()" + ", or a list of noises" * (not self.is_list),
            )
            for j, model in enumerate(given if isinstance(given, list | tuple) else [given])
        ]
        self._grid, self._degree = grid, degree
        self._box = bounding_grid(grid)
        self._modes = [with_waves(modes, self._box) for modes in self._read()]
        self.counts = tuple(modes.count for modes in self._modes)
        self.first = (0, *itertools.accumulate(self.counts))
        self._snapshot = self._sample(self._modes)

    def _read(self) -> list[Modes]:
        """Return the modes of each model. A coloured noise on a mesh is its bounding box's."""
        return [
            model._modes_on(self._grid, self._degree)
            if isinstance(model, WhiteNoise)
            else model._modes_on(self._box, self._degree)
            for model in self._models
        ]

    @property
    def given(self) -> NoiseModel | list[NoiseModel]:
        """What the user passed."""
        return list(self._models) if self.is_list else self._models[0]

    def on(self, grid: Domain) -> "Noises":
        """Return these noises on another grid."""
        return Noises(self.given, grid, self._degree, self._name)

    @property
    def modes(self) -> int:
        """The number of Brownian motions."""
        return self.first[-1]

    def columns(self, j: int) -> slice:
        """Return the place of a noise's Brownian motions among all."""
        return slice(self.first[j], self.first[j + 1])

    def __len__(self) -> int:
        return len(self._modes)

    def __getitem__(self, j: int) -> Modes:
        return self._modes[j]

    def __iter__(self) -> Iterator[Modes]:
        return iter(self._modes)

    def _sample(self, noises: list[Modes]) -> list[Floats]:
        """Return a few values of each mode."""
        x = scattered_points(self._box, 16)
        return [
            np.array([noise.values(m, x) for m in range(noise.count)[first:]])
            for noise in noises
            for first in [noise.count if noise.is_white else -(noise.uniform_variance is not None)]
        ]

    def require_unchanged(self) -> None:
        """Refuse a noise whose modes are not what they were.

        Modes are Python functions that are called when a run starts. By then a loop may have moved
        on the variable that they read, and every integrator of a sweep would get the last value.
        """
        present = self._sample(self._read())
        for noise, before, now in zip(self, self._snapshot, present, strict=True):
            if not np.array_equal(before, now):
                raise ValueError(
                    f"The modes of the {noise.label} have changed since the integrator was made. "
                    "Give each integrator a noise of its own, without random numbers in it, and "
                    "bind a loop's variable as in lambda m, x, a=a: …"
                )
