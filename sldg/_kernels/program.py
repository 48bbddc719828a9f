"""Compiled expressions together with the tables and buffers they need on one grid."""

import functools
import math
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import Held
from sldg._expressions.deltas import without_deltas
from sldg._expressions.evaluation import evaluate
from sldg._expressions.expression import Node
from sldg._expressions.integrals import variation_given
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.box_sites import BoxSites, tensor_points
from sldg._geometry.contract import Facets, Place, Points, Sites
from sldg._geometry.simplex_sites import SimplexSites
from sldg._kernels.cells import Cells
from sldg._kernels.codegen import GeneratedCode
from sldg._kernels.gridding import scattered_synthesis
from sldg._kernels.point_terms import SOURCES, gathering, point_terms
from sldg._kernels.rewriting import Factor, split_linear
from sldg._kernels.synthesis import noise_synthesis, tabulated_synthesis
from sldg._noise.modes import Modes
from sldg._support import native
from sldg._support.arrays import Floats, aligned

_FEWEST_ALONE = 2048  # unknowns, for which a second library repays its compiling
_fixed_fields = weakref.WeakValueDictionary[tuple[object, ...], native.Struct]()


@dataclass(frozen=True)
class Program:
    """A compiled library, and the C struct `program` that its functions take."""

    library: Any
    struct: native.Struct

    def function(self, name: str) -> Any:
        """Return a pointer to a function of the library, for another library to call."""
        return native.ffi.cast("void *", native.ffi.addressof(self.library, name))


class _Family(NamedTuple):
    """A program and those on facets that it calls, which share its integrals and fluxes."""

    integrals: dict[Node, int]
    fluxes: dict[Node, int]
    structs: list[native.Struct]


class Compiler:
    """Makes programs on `cells`. `held` gives the wall values, by default those of a frame.

    The `fixed` components must have their final values for a sample whenever a program runs.
    """

    def __init__(
        self,
        scheme: Scheme,
        cells: Cells,
        held: Callable[[Symbol], Held] | None = None,
        fixed: frozenset[int] = frozenset(),
    ) -> None:
        self._scheme, self._cells, self._fixed_components = scheme, cells, fixed
        self._held = held or (lambda s: scheme.reached[s.component])

    def program(
        self,
        source: str,
        outputs: Sequence[Node],
        factors: Sequence[Factor] = (),
        macros: Mapping[str, object] | None = None,
        facets: Mapping[Facets, Sequence[Node]] | None = None,
        place: Place = None,
        is_reused: bool = True,
    ) -> Program:
        """Compile the C file `source` for `outputs` in a `place`, and for `factors`.

        `macros` are further constants that the file needs. `facets` has the terms of each
        component for `add_facet_terms`. `is_reused` tells whether a sample needs it more than once.
        """
        family = _Family({}, {}, [])
        program = self._program(
            source, outputs, factors, macros or {}, facets or {}, place, is_reused, family
        )
        if family.integrals:
            values = aligned(len(family.integrals), self._cells.lanes)
            for struct in family.structs:
                struct.set(integrals=values)
            inner = self._integrator([node.value.of for node in family.integrals])
            program.struct.set(integrate=inner.function("integrate"), integrands=inner.struct)
        if family.fluxes:
            self._add_fluxes(program, family)
        return program

    def _add_fluxes(self, program: Program, family: _Family) -> None:
        """Let `program` project the formulas of the diffusive fluxes before its loop."""
        scheme, lanes, fixed = self._scheme, self._cells.lanes, self._fixed_components
        formulas = [node.value.of for node in family.fluxes]
        values = aligned(len(formulas), scheme.space.size, lanes)
        for struct in family.structs:
            struct.set(fluxes=values, size=scheme.space.size)
        is_fixed = bool(fixed) and Varies.TIME not in variation_given(formulas, fixed)
        cells = Cells(scheme.space, scheme.implicit_rule, lanes)
        inner = self._reduction(formulas, cells, "PROJECTION", not is_fixed)
        program.struct.set(
            project=inner.function("project"),
            formulas=inner.struct,
            fluxes_for=np.zeros(1, np.int64) if is_fixed else None,
        )

    def _integrator(self, integrands: Sequence[Node]) -> Program:
        """Compile integrals. Beside a nodal term they take its nodes, so the two can cancel."""
        scheme, cells = self._scheme, self._cells
        if cells.rule is not scheme.explicit_rule:
            cells = Cells(scheme.space, scheme.implicit_rule, cells.lanes)
        return self._reduction(integrands, cells, "INTEGRAL")

    def _reduction(
        self, nodes: Sequence[Node], cells: Cells, kind: str, is_reused: bool = True
    ) -> Program:
        parts = [split_linear(f, i, self._scheme.signature) for i, f in enumerate(nodes)]
        return Compiler(self._scheme, cells, self._held, self._fixed_components).program(
            "_kernels/reduce.c",
            [rest for _, rest in parts],
            [factor for factors, _ in parts for factor in factors],
            {"KIND": kind},
            is_reused=is_reused,
        )

    def _program(
        self,
        source: str,
        outputs: Sequence[Node],
        factors: Sequence[Factor],
        macros: Mapping[str, object],
        facets: Mapping[Facets, Sequence[Node]],
        place: Place,
        is_reused: bool,
        family: _Family,
    ) -> Program:
        cells, at_points = self._cells, point_terms(self._scheme, outputs)
        space, lanes = cells.space, cells.lanes
        parts, signature = self._scheme.step.implicit, self._scheme.signature
        turned = {(p.component, f.axes[0]): mask for p in parts for f, mask in p.turned.items()}
        code = GeneratedCode(
            list(map(without_deltas, outputs)),
            factors,
            signature,
            self._held,
            is_reused,
            space,
            [*turned],
            [term.strength for term in at_points],
            family.integrals,
            family.fluxes,
        )
        is_alone = lanes == 1 and place is None and code.has_calls and space.size >= _FEWEST_ALONE
        is_alone &= space.has_boxes
        macros = {"FACET_TERMS": len(facets), "ALONE": int(is_alone), **macros}
        defined = "".join(f"#define {name} {value}\n" for name, value in macros.items())
        library = cells.library(source, defined + code.text)

        if turned and not cells.grid.c.turned:
            cells.grid.set(turned=np.array([*turned.values()]))
        sites = space.sites(cells.rule, place)
        shape = _table_shape(sites)
        padded = math.prod(shape) + -math.prod(shape) % 8
        struct = native.Struct(
            "program",
            grid=cells.grid,
            points=shape,
            end=bool(place and place.is_upper),
            numbers=np.array([node.value for node in code.numbers], dtype=float),
            x=[axis.ravel() for axis in sites.points.axes],
            fixed=self._fixed(list(code.fixed), sites, padded),
            first_mode=np.array(self._scheme.noises.first),
            first_field=np.array(self._scheme.fields.first)
            + self._scheme.signature.random_parameters,
            tables=native.Pointers(
                [native.Struct("table", values=t.values, size=t.values.size) for t in code.tables]
            ),
            timed=np.zeros((padded, len(code.timed))),
            slice=np.zeros((padded, len(code.slice))),
            keys=np.full(len(code.keys), np.nan),
            drawn=aligned(len(code.drawn), lanes),
            frozen=aligned(padded, len(code.frozen), lanes),
            drawn_for=np.zeros(1, np.int64),
            frozen_for=np.zeros(
                max(space.shape[0], sites.cells.size) if code.frozen else 0, np.int64
            ),
            axis=[aligned(size, code.axis_values, lanes) for size in shape],
            noise=self._noise_fields(code, sites, padded),
            first_amplitude=np.array(
                [
                    code.series[node][0] if s is None else self._scheme.columns_of(s).start
                    for node, s in _with_symbols(code.noise_fields)
                ],
                np.int64,
            ),
            walls=native.Pointers(
                [self._on_facets(side, [f], family) for side, f in code.wall_values]
            ),
            wall_values=native.Pointers(
                [
                    aligned(space.sites(cells.rule, side).cells.size * space.shape[1], lanes)
                    for side, _ in code.wall_values
                ]
            ),
            facets=native.Pointers([self._on_facets(*pair, family) for pair in facets.items()]),
        )
        family.structs.append(struct)
        if at_points:
            struct.set(
                point_terms=len(at_points),
                point_place=np.array(
                    [
                        (t.output, t.cell, slot)
                        for t, slot in zip(at_points, code.strengths, strict=True)
                    ],
                    np.int64,
                ),
                point_basis=np.array([term.basis for term in at_points]),
                gatherings=native.Pointers([gathering(self._scheme, s) for s in code.sampled]),
            )
        if place and isinstance(sites, SimplexSites):
            struct.set(own_sides=sites.own_sides, areas=sites.sizes)
        if is_alone:
            wide = Cells(space, cells.rule, cells.lanes_for_points).library(
                "_kernels/alone.c", code.text
            )
            struct.set(alone=Program(wide, struct).function("evaluate_alone"))
        return Program(library, struct)

    def _on_facets(self, place: Facets, outputs: Sequence[Node], family: _Family) -> native.Struct:
        macros = {"AXIS": place.axes[0], "AT_WALL": int(place.wall is not None)}
        source = "_kernels/facet.c" if self._cells.space.has_boxes else "_kernels/simplex_facet.c"
        program = self._program(source, outputs, (), macros, {}, place, True, family)
        return native.Struct(
            "facet_call",
            values=program.function("facet_values"),
            terms=program.function("facet_terms"),
            program=program.struct,
        )

    def _fixed(self, nodes: list[Node], sites: Sites, padded: int) -> Floats:
        """Return the table of what varies in space alone."""
        shape = _table_shape(sites)

        @functools.cache
        def static(s: Symbol) -> Floats:
            if s.kind is Kind.Q:
                return (
                    self._scheme.noises[s.component].variance(_in_table_order(sites)).reshape(shape)
                )
            if not isinstance(sites, BoxSites):
                return sites.by_cell(sites.static(s)).reshape(shape)
            values, axis = sites.on_axis(s)
            values = np.broadcast_to(values, sites.points.axes[axis].shape)
            return values.reshape([-1 if a == axis else 1 for a in range(len(shape))])

        table = np.zeros((padded, len(nodes)))
        for j, node in enumerate(nodes):
            table[: math.prod(shape), j] = np.broadcast_to(evaluate(node, static), shape).ravel()
        return table

    def _noise_fields(self, code: GeneratedCode, sites: Sites, padded: int) -> native.Pointers:
        scheme, lanes = self._scheme, self._cells.lanes

        @functools.cache
        def synthesis(modes: Modes, is_projected: bool) -> native.Struct:
            if not sites.points.axes:
                matrix = sites.projection if is_projected else None
                return scattered_synthesis(modes, sites.points, lanes, matrix)
            matrix = sites.rule.matrix if is_projected else None
            return noise_synthesis(modes, sites.points.axes, sites.space.lattice(), lanes, matrix)

        fields = []
        for node, s in _with_symbols(code.noise_fields):
            key = (
                scheme,
                node,
                sites.place,
                sites.rule.matrix.tobytes(),
                sites.rule.points.tobytes(),
                lanes,
            )
            if (field := _fixed_fields.get(key)) is None:
                field = native.Struct(
                    "noise_field",
                    synthesis=synthesis(scheme.modes_of(s), node.op == "projected")
                    if s
                    else tabulated_synthesis(
                        self._fixed(code.series[node][1], sites, padded), lanes
                    ),
                    source=SOURCES[s and s.kind],
                    drawn_for=np.zeros(1, np.int64),
                    values=aligned(padded, lanes),
                )
                if s is None or s.kind is Kind.Z:
                    _fixed_fields[key] = field
            fields.append(field)
        return native.Pointers(fields)


def _table_shape(sites: Sites) -> list[int]:
    """Return the number of points on each axis. A mesh has them all on its first."""
    whole = [sites.points.size, *[1] * (sites.space.dimension - 1)]
    return [axis.size for axis in sites.points.axes] or whole


def _in_table_order(sites: Sites) -> Points:
    axes = sites.points.axes
    return tensor_points([axis.reshape(-1, 1) for axis in axes]) if axes else sites.points


def _with_symbols(fields: Iterable[Node]) -> list[tuple[Node, Symbol | None]]:
    """Pair each field with the symbol of its noise. A series has none."""
    return [
        (node, (node.args or [node])[0].value if node.op in ("symbol", "projected") else None)
        for node in fields
    ]
