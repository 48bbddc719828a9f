"""The rows of the paper's tables, and the conventions that reproduce them."""

import csv
import functools
import math
from dataclasses import dataclass
from importlib import resources

import sldg
from sldg import examples

TITLE = (
    'Chen, Li and Xing, "A Fully Discrete Local Discontinuous Galerkin Method for Quasilinear '
    'Stochastic Convection-Diffusion-Type Equations"'
)


@dataclass(frozen=True)
class Table:
    """What the rows of a table have in common."""

    caption: str
    problem: type[sldg.Problem]
    dimension: int
    nanoseconds: float
    """The rough cost per unknown, step and sample. It only sizes the default runs."""
    step_refinement: int | None = None
    """With no exact solution: the steps of the reference on 2N cells, as a multiple."""


TABLES = {
    1: Table("1D heat equation, order in time", examples.Heat1D, 1, 1.0),
    2: Table("1D heat equation, order in space", examples.Heat1D, 1, 1.0),
    3: Table(
        "1D advection-reaction, coloured noise, order in time",
        examples.AdvectionReaction1D,
        1,
        6.0,
        2,
    ),
    4: Table(
        "1D advection-reaction, coloured noise, order in space",
        examples.AdvectionReaction1D,
        1,
        7.0,
        1,
    ),
    5: Table("1D nonlinear drift and noise, order in time", examples.NonlinearTerms1D, 1, 8.0, 2),
    6: Table("1D nonlinear drift and noise, order in space", examples.NonlinearTerms1D, 1, 8.0, 1),
    7: Table("2D heat equation, order in time", examples.Heat2D, 2, 4.5),
    8: Table("2D heat equation, order in space", examples.Heat2D, 2, 4.5),
    9: Table("2D advection-reaction, order in time", examples.AdvectionReaction2D, 2, 9.0),
    10: Table("2D advection-reaction, order in space", examples.AdvectionReaction2D, 2, 9.0),
}


@dataclass(frozen=True)
class Row:
    """One published row.

    `independent` is the Galerkin scheme's e2 and its standard error, from a separate NumPy code.
    """

    table: int
    parameters: str
    degree: int
    cells: int
    steps: int
    final_time: float
    samples: int
    e2: float
    e4: float
    e_inf: float
    independent: tuple[float, float] | None

    @property
    def series(self) -> tuple[str, int]:
        """What the rows between which a rate is taken have in common."""
        return self.parameters, self.degree

    @property
    def _values(self) -> dict[str, str]:
        return dict(pair.split("=") for pair in self.parameters.split())

    @property
    def is_unstable(self) -> bool:
        """Whether the row breaks the heat equations' condition 2a ≥ d b²."""
        table, values = TABLES[self.table], self._values
        is_heat = table.problem in (examples.Heat1D, examples.Heat2D)
        return is_heat and 2 * float(values["a"]) < table.dimension * float(values["b"]) ** 2

    def _size(self, refined: bool) -> tuple[int, int]:
        if not refined:
            return self.cells, self.steps
        return 2 * self.cells, self.steps * (TABLES[self.table].step_refinement or 1)

    def unknown_steps(self, refined: bool = False) -> int:
        """Return the size of one sample of the row, or of its reference."""
        cells, steps = self._size(refined)
        return int((cells * (self.degree + 1)) ** TABLES[self.table].dimension * steps)

    def integrator(
        self, nodal: bool = True, refined: bool = False, share: float = 1.0
    ) -> sldg.Integrator:
        """Return the row's integrator, or its reference's, for the first `share` of the steps."""
        table, values = TABLES[self.table], self._values
        is_smooth = values.pop("gamma", None) == "exponential"
        kind = examples.SmoothNoiseAdvectionReaction1D if is_smooth else table.problem
        problem = kind(**{name: float(value) for name, value in values.items()})
        cells, steps = self._size(refined)
        taken = math.ceil(share * steps)
        return sldg.IMEXEulerIntegrator(
            problem,
            problem.noise()
            if isinstance(problem, examples.AdvectionReaction1D)
            else sldg.BrownianMotion(),
            sldg.Grid.uniform((cells,) * table.dimension),
            degree=self.degree,
            final_time=self.final_time * (taken / steps),
            steps=taken,
            nodal=nodal,
        )


@functools.cache
def published(table: int) -> list[Row]:
    """Return the rows of a table, in the paper's order."""
    text = resources.files("sldg._cli").joinpath("published.csv").read_text(encoding="utf-8")
    return [
        Row(
            table,
            line["parameters"],
            int(line["degree"]),
            int(line["cells"]),
            int(line["steps"]),
            float(line["final_time"]),
            int(line["samples"]),
            float(line["e2"]),
            float(line["e4"]),
            float(line["e_inf"]),
            (float(line["independent_e2"]), float(line["independent_e2_stderr"]))
            if line["independent_e2"]
            else None,
        )
        for line in csv.DictReader(text.splitlines())
        if int(line["table"]) == table
    ]
