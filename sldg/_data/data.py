"""Arrays of measured or computed values, as functions that terms can call."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import numpy.typing as npt
import ufl

from sldg._data import data_input, interpolation
from sldg._data.interpolation import Knots, ResultField
from sldg._data.mesh_fields import MeshField
from sldg._expressions import calculus
from sldg._expressions.evaluation import evaluate
from sldg._expressions.expression import Node, Vector, as_is, symbol
from sldg._expressions.lookup import Lookup
from sldg._expressions.symbols import Kind
from sldg._expressions.table import Table
from sldg._geometry.mesh import Mesh
from sldg._geometry.timegrid import find_recorded
from sldg._support import checks
from sldg._support.arrays import Floats
from sldg._support.errors import warn

type Outside = str | Sequence[str]
type Period = float | Sequence[float | None] | None


class Data:
    """The multilinear interpolant of `values`, which has one index for each array in `axes`.

    Call it in a term with one argument an axis, as in `data(s.t, s.x)`, where a vector stands for
    its entries. Called with numbers or arrays, it returns numbers.

    `outside` is "error", "nearest" or "periodic", for all axes or one for each. A periodic axis
    repeats after its `period`. By default that is its own length or one interval more: whichever
    fits the box, along a coordinate, and else the former if its two ends have the same values.
    """

    def __init__(
        self, axes: Any, values: npt.ArrayLike, *, outside: Outside = "error", period: Period = None
    ) -> None:
        self._set(*data_input.clean(axes, values, are_edges=False), outside, period=period)

    def _set(
        self,
        axes: Sequence[data_input.Axis],
        values: Floats,
        outside: Outside,
        degree: int | None = None,
        period: Period = None,
    ) -> None:
        """Store the axes and `values`, which with a `degree` are each cell's coefficients."""
        rules = list(outside) if isinstance(outside, list | tuple) else [outside] * len(axes)
        if len(rules) != len(axes):
            raise ValueError(
                f"outside must be one word, or {len(axes)}, one for each axis, got {outside!r}."
            )
        words = [checks.choice("outside", rule, ("error", "nearest", "periodic")) for rule in rules]
        self._knots = [
            Knots(*a, word, degree is not None) for a, word in zip(axes, words, strict=True)
        ]
        self._periods = data_input.periods(period, axes, words)
        self._table, self._shape, self._degree = Table.of(values), values.shape, degree
        self._is_result, self._arguments = False, len(axes)
        self._closed: dict[tuple[Any, ...], tuple[list[Knots], Table, tuple[int, ...]]] = {}

    @classmethod
    def piecewise(cls, edges: Any, values: npt.ArrayLike, *, outside: Outside = "error") -> Self:
        """Return `values` that are constant between `edges`. An edge takes the value above it."""
        data = cls.__new__(cls)
        data._set(*data_input.clean(edges, values, are_edges=True), outside, degree=0)
        return data

    @classmethod
    def from_xarray(
        cls,
        array: Any,
        *,
        dims: Sequence[str] | None = None,
        outside: Outside = "error",
        period: Period = None,
    ) -> Self:
        """Return the interpolant of an `xarray.DataArray`.

        Its arguments are in the order time, x, y, z, whatever that of the array, or else of `dims`.
        """
        names = data_input.ordered_dimensions(array, dims)
        axes, values = [array[name] for name in names], array.transpose(*names)
        data = cls.__new__(cls)
        labels = [f"The coordinate {name!r}" for name in names]
        data._set(
            *data_input.clean(axes, values, are_edges=False, names=labels), outside, period=period
        )
        return data

    @classmethod
    def on_cells(cls, mesh: Mesh, values: npt.ArrayLike, *, outside: str = "error") -> "Data":
        """Return the function of x that has one of `values` in each cell of `mesh`.

        They are in the order of your own cells: the elements of the file before any was split, or
        for a mask an array of its shape. One for each row of `mesh.cells` will do too. Beyond the
        mesh, `outside` is "error" or "nearest".
        """
        checks.instance("mesh", mesh, Mesh, "or for a Grid use Data.piecewise")
        array = data_input.on_mesh(values, [mesh._own_shape, mesh.cells.shape[:1]], "cells")
        places = mesh._origins if array.shape == mesh._own_shape else np.arange(array.size)
        table = Table.of(data_input.used_on_mesh(array, places, "cells"))
        return _MeshData(MeshField(mesh, 0, table), outside)

    @classmethod
    def on_vertices(cls, mesh: Mesh, values: npt.ArrayLike, *, outside: str = "error") -> "Data":
        """Return the function of x that is linear in each cell, with `values` at `mesh.points`.

        Those are in your own order, used or not. `outside` is as for `on_cells`.
        """
        checks.instance("mesh", mesh, Mesh, "or for a Grid use Data(axes, values)")
        array = data_input.on_mesh(values, [mesh.points.shape[:1]], "points")
        table = Table.of(data_input.used_on_mesh(array, mesh._topology.cells, "points"))
        return _MeshData(MeshField(mesh, 1, table), outside)

    @classmethod
    def from_result(
        cls, result: Any, time: float | None = None, *, outside: str = "error"
    ) -> "Data":
        """Return a path's field, or an ensemble's mean, at a recorded time: a function of x.

        As the start of a run on the same grid and degree, it continues the path exactly. That run
        counts its time from 0, and needs a new seed, lest it meet the same noise again. Beyond
        the walls, `outside` is "error" or "nearest".
        """
        if not hasattr(result, "_fields"):
            raise TypeError(
                f"from_result takes a Path or an Ensemble, got {result!r:.200}. For a file, pass "
                "sldg.load(name)."
            )
        if result.components:
            raise ValueError(
                f"A Data holds one field, got a system of {list(result.components)}. Make one for "
                f"each, as in Data.from_result(result[{result.components[0]!r}])."
            )
        checks.choice("outside", outside, ("error", "nearest"))
        space, values = next(iter(result._fields(find_recorded(result.times, time)).values()))
        if not space.has_boxes:
            return _MeshData(MeshField(space.grid, space.degree, Table.of(values), True), outside)
        grid, data = space.grid, cls.__new__(cls)
        data._set(
            [
                data_input.Axis(e, 1e-9 * np.ptp(e) + 4 * np.spacing(abs(e).max()))
                for e in grid.edges
            ],
            values.reshape(*grid.cells, -1),
            ["periodic" if joined else outside for joined in grid.periodic],
            space.degree,
        )
        data._is_result = True
        return data

    def __call__(self, *arguments: Any) -> Any:
        """Return the value at UFL expressions as another, or at numbers and arrays as an array."""
        scalars: list[Any] = []
        for value in arguments:
            checks.refuse_times("An argument of Data", value)
            shape: Any = getattr(value, "ufl_shape", ())
            scalars += [value[i] for i in range(shape[0])] if len(shape) == 1 else [value]
        if len(scalars) != self._arguments:
            raise ValueError(
                f"{self} needs one argument an axis, got {len(scalars)}. s.x counts as one for "
                "each axis of the grid; take s.x[0] and so on to leave some out."
            )
        constants = numbers.Real, ufl.classes.ConstantValue
        if not any(
            isinstance(e, ufl.classes.Expr) and not isinstance(e, constants) for e in scalars
        ):
            return self._at([float(e) if isinstance(e, constants) else e for e in scalars])
        scalars = [ufl.as_ufl(e) for e in scalars]
        if wrong := [e for e in scalars if e.ufl_shape or e.ufl_free_indices]:
            raise ValueError(
                f"{self} takes scalars and vectors, got the shape {wrong[0].ufl_shape} with "
                f"{len(wrong[0].ufl_free_indices)} free indices. Index it with whole numbers."
            )
        return ufl.variable(Lookup.of(self._graph, scalars))  # so that ufl.diff can be by it

    def _at(self, arguments: Sequence[Any]) -> Any:
        x = np.broadcast_arrays(*(checks.finite_array("An argument of Data", e) for e in arguments))
        graph = self._graph(tuple(symbol(Kind.XI, a) for a in range(len(x))), ())
        values = evaluate(graph, lambda s: x[s.component])
        if (outside := np.isnan(values)).any():
            raise ValueError(
                f"{self} is read outside its axes, at {[float(e[outside][0]) for e in x]}. Extend "
                "the data, or give it outside='nearest' or 'periodic'."
            )
        return values if values.ndim else float(values)

    def _graph(self, arguments: Vector, edges: Sequence[Floats]) -> Node:
        knots, table, shape = self._with_closing_intervals(arguments, edges)
        places = [
            axis.locate_on(x, edges[x.value.axis])
            if x.op == "symbol" and x.axes
            else axis.locate(x)
            for axis, x in zip(knots, arguments, strict=True)
        ]
        if self._degree is None:
            return interpolation.multilinear(table, shape, places)
        value = interpolation.piecewise(table, shape[: len(knots)], places, self._degree)
        if self._is_result and _is_x(arguments, edges):
            return as_is(
                "result", (value,), ResultField(tuple(k.table for k in knots), self._degree, table)
            )
        return value

    def _with_closing_intervals(
        self, arguments: Vector, edges: Sequence[Floats]
    ) -> tuple[list[Knots], Table, tuple[int, ...]]:
        """Repeat the first slice after the last, on the periodic axes that lack it."""
        values, knots = self._table.values.reshape(self._shape), list(self._knots)
        closing = {
            a: end
            for a, (axis, x) in enumerate(zip(knots, arguments, strict=True))
            if axis.outside == "periodic" and self._degree is None
            if (end := self._closing_knot(a, _side_along(x, edges))) is not None
        }
        if not closing:
            return knots, self._table, self._shape
        if (key := tuple(closing.items())) not in self._closed:
            for a, end in closing.items():
                knots[a] = Knots(np.append(knots[a].table.values, end), 0, "periodic")
                values = np.concatenate([values, values.take([0], a)], a)
            self._closed[key] = knots, Table.of(values), values.shape
        return self._closed[key]

    def _closing_knot(self, a: int, side: float) -> float | None:
        """Return where a periodic axis starts again, unless that is its last knot."""
        x, values = self._knots[a].table.values, self._table.values.reshape(self._shape)
        short = x[-1] - x[0]
        long = short + (x[1] - x[0] + x[-1] - x[-2]) / 2

        def are_equal(*slices: int) -> bool:
            return bool(np.ptp(values.take(slices, a), a).max() <= 1e-6 * np.ptp(values))

        if not (period := self._periods[a]):
            fits = any(math.isclose(side, length, rel_tol=1e-6) for length in (short, long))
            period = side if fits else short if are_equal(0, -1) else long
            is_centred = 0 < x[0] <= (x[1] - x[0]) * (1 + 1e-6)  # or counted from 1, like months
            is_unclear = are_equal(0, 1, -1) or (is_centred and are_equal(0, -1))
            if not fits and is_unclear and np.ptp(values, a).any():
                warn(
                    f"The period of {self} cannot be told from its equal ends, and is taken as "
                    f"{short:g} rather than {long:g}. State it with period=."
                )
        return None if math.isclose(period, short, rel_tol=1e-6) else x[0] + period

    def __repr__(self) -> str:
        axes = (axis.table.values for axis in self._knots)
        spans = " × ".join(f"[{x[0]:.6g}, {x[-1]:.6g}]" for x in axes)
        return f"<Data of {'×'.join(map(str, self._shape))} values on {spans}>"


class _MeshData(Data):
    """A function of x that is a polynomial in each cell of a mesh."""

    def __init__(self, field: MeshField, outside: str) -> None:
        self._field, self._arguments = field, field.mesh.dimension
        self._is_nearest = checks.choice("outside", outside, ("error", "nearest")) == "nearest"

    def _graph(self, arguments: Vector, edges: Sequence[Floats]) -> Node:
        value = self._field.graph(arguments, self._is_nearest)
        is_whole = self._field.is_result and _is_x(arguments, edges)
        return as_is("result", (value,), self._field) if is_whole else value

    def __repr__(self) -> str:
        return f"<Data of degree {self._field.degree} on {self._field.mesh}>"


def _is_x(arguments: Vector, edges: Sequence[Floats]) -> bool:
    return arguments == tuple(symbol(Kind.X, axis=a) for a in range(len(edges)))


def _side_along(argument: Node, edges: Sequence[Floats]) -> float:
    """Return the side of the box, if `argument` is a coordinate or a shift of one, and else NaN."""
    if len(argument.axes) == 1:
        (a,) = argument.axes
        if (slope := calculus.along_axis(a)(argument)).op == "number" and abs(slope.value) == 1:
            return float(np.ptp(edges[a]))
    return math.nan
