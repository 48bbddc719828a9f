"""A space as the kernels see it."""

import functools
from typing import Any

import numpy as np

from sldg._discretisation.operators import end_values, gradient_blocks
from sldg._geometry.basis import legendre
from sldg._geometry.box_space import as_box
from sldg._geometry.contract import Space
from sldg._geometry.rules import Rule, gauss_rule
from sldg._support import native
from sldg._support.arrays import Floats


def c_table(name: str, values: Floats) -> str:
    """Return the definition of a constant array."""
    return f"static const double {name}[] = {{{str(values.ravel().tolist())[1:-1]}}};\n"


class Cells:
    """A space and the points used in each of its cells, as `cell.h` sees them."""

    def __init__(self, space: Space, rule: Rule, lanes: int) -> None:
        self.space, self.lanes = as_box(space), lanes
        self.rule, self.points = rule, rule.points
        (own, lower), ends = gradient_blocks(space.degree), end_values(space.degree)
        sizes = {"DIM": space.dimension, "N1": space.degree + 1, "Q1": self.points.size}
        tables = {
            "BASIS": legendre(space.degree, self.points),
            "WEIGHT": rule.weights,
            "MOMENT": rule.matrix,
            "END": ends,
            "SLOPE": np.outer(ends[1], ends[1]) - own,  # (φ_j, φ_i')
            "OWN": own,
            "LOWER": lower,
        }
        self._settings = "".join(
            [f"#define {name} {size}\n" for name, size in sizes.items()]
            + [c_table(name, table) for name, table in tables.items()]
        )

    @classmethod
    def with_gauss_points(cls, space: Space, count: int, lanes: int) -> "Cells":
        """Return cells with `count` Gauss points per axis."""
        return cls(space, gauss_rule(space.degree, count), lanes)

    @property
    def lanes_for_points(self) -> int:
        """The width of vector that the points of one cell fill best."""
        count = self.points.size**self.space.dimension
        return min(native.vector_lanes(), 4 if count <= 12 else 8)

    def library(self, source: str, expressions: str = "", settings: str = "") -> Any:
        """Compile a C file that includes `cell.h`."""
        return native.library(source, self.lanes, self._settings + settings, expressions)

    @functools.cached_property
    def grid(self) -> native.Struct:
        """The C struct `grid`, once a library has been loaded."""
        widths = [np.diff(edges) for edges in self.space.grid.edges]
        cells = self.space.grid.cells
        return native.Struct(
            "grid",
            cells=cells,
            width=widths,
            inverse_width=[1 / w for w in widths],
            inverse_root=[w**-0.5 for w in widths],
        )
