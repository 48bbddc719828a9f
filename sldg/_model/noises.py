"""The independent noises of an equation."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sldg._model.grid import Grid
from sldg._model.modes import Modes
from sldg._model.noise import NoiseModel
from sldg._support import checks
from sldg._support.arrays import Floats


class Noises:
    """A user's noise, or list of noises, on one box.

    The Brownian motions of all stand side by side: noise j has those in `columns(j)`.
    """

    def __init__(self, given: NoiseModel | Sequence[NoiseModel], grid: Grid) -> None:
        self.is_list = isinstance(given, list | tuple)
        models = list(given) if isinstance(given, list | tuple) else [given]
        if not models:
            raise ValueError("noise is an empty list. Pass at least one, even if g is zero.")
        self._models = [
            checks.instance(
                f"noise[{j}]" if self.is_list else "noise",
                model,
                NoiseModel,
                "for example sldg.BrownianMotion()" + ", or a list of noises" * (not self.is_list),
            )
            for j, model in enumerate(models)
        ]
        self._grid = grid
        self._modes = [model._modes_on(grid) for model in self._models]
        self.counts = tuple(modes.count for modes in self._modes)
        self.first = (0, *itertools.accumulate(self.counts))
        self._snapshot = self._sample(self._modes)

    @property
    def given(self) -> NoiseModel | list[NoiseModel]:
        """What the user passed."""
        return list(self._models) if self.is_list else self._models[0]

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
        edges = self._grid.edges
        fractions = np.arange(1, 17) * np.sqrt([[2], [3], [5]])[: len(edges)] % 1
        x = np.array([e[0] + f * (e[-1] - e[0]) for e, f in zip(edges, fractions, strict=True)])
        return [
            np.array([noise.values(m, x) for m in range(noise.count)[first:]])
            for noise in noises
            for first in [0 if noise.uniform_variance is None else -1]
        ]

    def require_unchanged(self) -> None:
        """Refuse a noise whose modes are not what they were.

        Modes are Python functions that are called when a run starts. By then a loop may have moved
        on the variable that they read, and every integrator of a sweep would get the last value.
        """
        present = self._sample([model._modes_on(self._grid) for model in self._models])
        for noise, before, now in zip(self, self._snapshot, present, strict=True):
            if not np.array_equal(before, now):
                raise ValueError(
                    f"The modes of the {noise.label} have changed since the integrator was made. "
                    "Give each integrator a noise of its own, without random numbers in it, and "
                    "bind a loop's variable as in lambda m, x, a=a: …"
                )


type Share = Callable[[Floats], Floats]
"""Takes one level's B_m, along the third axis, from those of all levels."""


def shared_modes(levels: Sequence[Noises]) -> tuple[list[int], list[Share]]:
    """Return how many modes of each noise serve all `levels`, and each level's share in them."""
    counts = list(map(max, itertools.zip_longest(*(its.counts for its in levels), fillvalue=0)))
    first = np.cumsum([0, *counts])

    def share(noises: Noises) -> Share:
        if list(noises.counts) == counts:
            return lambda brownian: brownian
        columns = np.concatenate([first[j] + np.arange(n) for j, n in enumerate(noises.counts)])
        return lambda brownian: brownian[:, :, columns]

    return counts, list(map(share, levels))
