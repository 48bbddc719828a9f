"""The result of one solve."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from sldg._discretisation.functions import FunctionSource, fill_function
from sldg._geometry.contract import Space
from sldg._geometry.spaces import Domain, space_of
from sldg._geometry.timegrid import find_recorded
from sldg._marching.components import ByComponent
from sldg._support.archive import Record
from sldg._support.arrays import Floats


class Path(ByComponent):
    """One sample's solution. Every rank holds all of it, and nothing here is collective."""

    grid: Domain
    degree: int
    sample: int
    times: Floats
    """The recorded times, ending with `time`."""
    time: float
    """The time reached: the final time, except in a callback or an unfinished checkpoint."""
    step: int
    """The number of steps taken."""
    engine: str
    """The engine that ran: "assembled" or "batched"."""
    solver: str
    """The solver of the implicit part, in words."""
    added_mass: Floats
    """What `bounds` added by raising cell means: a number, or for a system one a component."""
    removed_mass: Floats
    """The mass that `bounds` removed by lowering cell means, shaped like `added_mass`."""

    def __init__(
        self,
        record: Record,
        space: Space | None = None,
        source: FunctionSource | None = None,
        reused: Callable[[], Any] | None = None,
    ) -> None:
        """`function` is a new one from `source`, by default serial, unless `reused` supplies it."""
        super().__init__(record)
        self._space = space = space or space_of(record.settings, record.mesh)
        self.grid, self.degree, self.sample = space.grid, space.degree, record.settings["sample"]
        self.times, self._coefficients = record.arrays["times"], record.arrays["u"]
        self.time, self.step = float(self.times[-1]), record.details["step"]
        self.engine, self.solver = record.details["engine"], record.details["solver"]
        moved = record.arrays.get("moved_mass", np.zeros((*self._coefficients.shape[1:-2], 2)))
        self.added_mass, self.removed_mass = moved.T
        self._source, self._reused = source or FunctionSource(space), reused
        self._function = None

    def __call__(self, points: npt.ArrayLike, time: float | None = None) -> Floats:
        """Return u_h at `points` of shape (n, d), at one of the `times`, by default the last.

        Points wrap around a periodic axis, and one on an edge belongs to the cell above it. A
        system gives one row a component.
        """
        return self._space.evaluate(self._coefficients[find_recorded(self.times, time)], points)

    @property
    def function(self) -> Any:
        """u_h at `time` as a `dolfinx.fem.Function`, on the communicator of the solve.

        The values are this path's own. The mesh and the space are shared between equal grids.
        """
        if self.components:
            raise ValueError(
                f"A system has a function for each of its components {list(self.components)}. "
                f"Take one, as in path[{self.components[0]!r}].function."
            )
        if self._function is None:
            self._function = (self._reused or self._source.function)()
            fill_function(self._function, self._space, self._coefficients[-1])
        return self._function

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_function": None, "_reused": None}

    def _fields(self, index: int) -> dict[str, tuple[Space, Floats]]:
        fields = self._coefficients[index].reshape(-1, *self._space.shape)
        return {n: (self._space, u) for n, u in zip(self.components or "u", fields, strict=True)}

    def _arrays_of(self, component: int) -> dict[str, np.ndarray]:
        arrays, moved = (
            {"u": self._coefficients[:, component]},
            self._record.arrays.get("moved_mass"),
        )
        return arrays if moved is None else arrays | {"moved_mass": moved[component]}

    def _like(self, record: Record) -> Self:
        return type(self)(record, self._space, self._source)

    def __repr__(self) -> str:
        return (
            f"<Path of seed {self.seed}, sample {self.sample} at t = {self.time:g}: degree "
            f"{self.degree} on {self._space.label}, {self.engine} engine>"
        )
