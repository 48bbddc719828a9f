"""Compiled expressions together with the tables and buffers they need on one grid."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sldg._discretisation.operators import gradient_blocks
from sldg._discretisation.rules import Rule, gauss_rule
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.space import Space, legendre
from sldg._kernels.codegen import GeneratedCode
from sldg._kernels.rewriting import Factor
from sldg._kernels.synthesis import noise_synthesis
from sldg._model.evaluation import evaluate
from sldg._model.expression import Node
from sldg._model.symbols import Kind, Symbol
from sldg._support import native
from sldg._support.arrays import Floats, aligned


class Cells:
    """A space and the points used in each of its cells, as `cell.h` sees them."""

    def __init__(self, space: Space, rule: Rule, lanes: int) -> None:
        self.space, self.lanes = space, lanes
        self.points = rule.points
        own, lower = gradient_blocks(space.degree)
        sizes = {"DIM": space.grid.dimension, "N1": space.degree + 1, "Q1": self.points.size}
        tables = {
            "BASIS": legendre(space.degree, self.points),
            "WEIGHT": rule.weights,
            "MOMENT": rule.matrix,
            "OWN": own,
            "LOWER": lower,
        }
        self._settings = "".join(
            [f"#define {name} {size}\n" for name, size in sizes.items()]
            + [
                f"static const double {name}[] = {{{str(table.ravel().tolist())[1:-1]}}};\n"
                for name, table in tables.items()
            ]
        )

    @classmethod
    def with_gauss_points(cls, space: Space, count: int, lanes: int) -> "Cells":
        """Return cells with `count` Gauss points per axis."""
        return cls(space, gauss_rule(space.degree, count), lanes)

    def library(self, source: str, expressions: str = "") -> Any:
        """Compile a C file that includes `cell.h`."""
        return native.library(source, self.lanes, self._settings, expressions)

    @functools.cached_property
    def grid(self) -> native.Struct:
        """The C struct `grid`, once a library has been loaded."""
        widths = [np.diff(edges) for edges in self.space.grid.edges]
        cells = self.space.grid.cells
        return native.Struct(
            "grid", cells=cells, width=widths, inverse_width=[1 / w for w in widths]
        )


class Program:
    """The C file `source` compiled for `outputs` and `factors`, and its C struct `program`.

    `macros` are further constants that the file needs.
    """

    def __init__(
        self,
        source: str,
        scheme: Scheme,
        cells: Cells,
        outputs: Sequence[Node],
        factors: Sequence[Factor] = (),
        macros: Mapping[str, int] | None = None,
    ) -> None:
        space, lanes, noises = cells.space, cells.lanes, scheme.noises
        code = GeneratedCode(outputs, factors, scheme.signature)
        defined = "".join(f"#define {name} {value}\n" for name, value in (macros or {}).items())
        self.library = cells.library(source, defined + code.text)

        axes = [axis.ravel() for axis in space.axes(cells.points)]
        x, shape = np.ix_(*axes), tuple(axis.size for axis in axes)

        @functools.cache
        def static(s: Symbol) -> Floats:
            if s.kind is Kind.X:
                return x[s.axis]
            return noises[s.component].variance([axis[:, None] for axis in axes]).reshape(shape)

        count = int(np.prod(shape))
        padded = count + -count % 8
        fixed = np.zeros((padded, len(code.fixed)))
        for j, node in enumerate(code.fixed):
            fixed[:count, j] = np.broadcast_to(evaluate(node, static), shape).ravel()
        synthesis = functools.cache(
            lambda j: noise_synthesis(noises[j], space, cells.points, lanes)
        )
        fields = [
            native.Struct(
                "noise_field",
                synthesis=synthesis(node.value.component),
                first=noises.first[node.value.component],
                is_increment=node.value.kind is Kind.DW,
                values=aligned(padded, lanes),
            )
            for node in code.noise_fields
        ]
        self.struct = native.Struct(
            "program",
            grid=cells.grid,
            numbers=np.array([node.value for node in code.numbers], dtype=float),
            x=axes,
            fixed=fixed,
            first_mode=np.array(noises.first),
            timed=np.zeros((padded, len(code.timed))),
            axis=[aligned(size, code.axis_values, lanes) for size in shape],
            noise=native.Pointers(fields),
        )

    def function(self, name: str) -> Any:
        """Return a pointer to a function of the library, for another library to call."""
        return native.ffi.cast("void *", native.ffi.addressof(self.library, name))
