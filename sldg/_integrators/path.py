"""The result of one solve."""

from typing import Any

from mpi4py import MPI

import numpy.typing as npt

from sldg._discretisation.mesh import as_function, periodic_mesh
from sldg._discretisation.space import Space
from sldg._support.arrays import Floats


class Path:
    """One sample's solution at the final time. Every rank holds all of it."""

    time: float
    """The final time."""
    seed: int
    sample: int
    engine: str
    """The engine that ran: "assembled" or "batched"."""
    solver: str
    """How it solved the implicit part, in words."""

    def __init__(
        self,
        space: Space,
        coefficients: Floats,
        mesh: Any,
        *,
        time: float,
        seed: int,
        sample: int,
        engine: str,
        solver: str,
    ) -> None:
        self._space, self._coefficients = space, coefficients
        self.grid, self.degree = space.grid, space.degree
        self.time, self.seed, self.sample = time, seed, sample
        self.engine, self.solver = engine, solver
        # Making a distributed function is collective, so it cannot wait for one rank to ask.
        self._function = None if mesh is None else as_function(space, coefficients, mesh)

    def __call__(self, points: npt.ArrayLike) -> Floats:
        """Return u_h at `points` of shape (n, d). Points outside the box wrap around."""
        return self._space.evaluate(self._coefficients, points)

    @property
    def function(self) -> Any:
        """u_h as a `dolfinx.fem.Function`, distributed over the communicator of the solve."""
        if self._function is None:
            mesh = periodic_mesh(self.grid, MPI.COMM_SELF)
            self._function = as_function(self._space, self._coefficients, mesh)
        return self._function

    def __repr__(self) -> str:
        return (
            f"<Path of seed {self.seed}, sample {self.sample} at t = {self.time:g}: degree "
            f"{self.degree} on {'×'.join(map(str, self.grid.cells))} cells, {self.engine} engine>"
        )
