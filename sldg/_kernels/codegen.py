"""Expression graphs to C, cut into the stages that `program.h` runs."""

import functools
from collections.abc import Callable, Iterable, Sequence

from sldg._discretisation.terms import Held
from sldg._expressions import expression
from sldg._expressions.expression import ZERO, Node
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._expressions.table import Table
from sldg._geometry.contract import Facets, Space
from sldg._kernels import rewriting, statements
from sldg._kernels.rewriting import Factor, has_coefficients, keep_in_range, separate_angles
from sldg._kernels.staging import Staging

_CALLS = {
    "pow",
    "exp",
    "log",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "atan2",
    "sinh",
    "cosh",
    "tanh",
    "erf",
}
_PER_SAMPLE = {
    Kind.T: "splat(now->t)",
    Kind.K: "splat(now->k)",
    Kind.WHEN: "splat(now->when)",
    Kind.B: "now->B[p->first_mode[{}]]",
    Kind.DB: "now->dB[p->first_mode[{}]]",
    Kind.UNIFORM_SHIFT: "now->shifts[p->first_mode[{}] + {} * p->first_mode[{}]]",
    Kind.XI: "now->xi[{}]",
}


class _Table(dict[Node, int]):
    """Values that one stage stores and a later one reads."""

    def slot(self, node: Node) -> int:
        return self.setdefault(node, len(self))


class GeneratedCode:
    """The text of `expressions.h`, and the data that it expects.

    `outputs` are computed at every point, and the values of `factors` once. Numbers are passed at
    run time, so that a change of a parameter's value seldom needs a new compilation.
    """

    def __init__(
        self,
        outputs: Sequence[Node],
        factors: Sequence[Factor],
        signature: Signature,
        held: Callable[[Symbol], Held],
        is_reused: bool,
        space: Space,
        turns: Sequence[tuple[int, int]] = (),
        strengths: Sequence[Node] = (),
        integrals: dict[Node, int] | None = None,
        fluxes: dict[Node, int] | None = None,
    ) -> None:
        """`held` gives the wall values of a field and component. See `Staging` for `is_reused`.

        `turns` lists the component and the axis of each row of the grid's turned facets. The
        `strengths` of point terms are computed once. The places of integrals and of diffusive
        fluxes go into `integrals` and `fluxes`.
        """
        self._held, self._turns = held, {pair: i for i, pair in enumerate(turns, 1)}
        self.wall_values: dict[tuple[Facets, Node], int] = {}
        self._signature, d = signature, signature.dimension
        outputs = [keep_in_range(separate_angles(output)) for output in outputs]
        values = [keep_in_range(factor.value) for factor in factors]
        strengths = list(map(keep_in_range, strengths))
        self._space, self._integrals = space, {} if integrals is None else integrals
        self._fluxes = {} if fluxes is None else fluxes
        self._stage = Staging(
            [*outputs, *values, *strengths], signature, is_reused, self._space.has_boxes and d > 1
        )
        self.series: dict[Node, tuple[int, list[Node]]] = {}
        """Where the amplitudes of a long sum start in `drawn`, and its modes if it is one."""
        self.tables: dict[Table, int] = {}
        self.slice, self.frozen, self.drawn, self.keys = (_Table() for _ in range(4))
        self._sample, self._inputs, self._axis = _Table(), _Table(), [_Table() for _ in range(d)]
        self.timed, self.fixed, self.numbers, self.noise_fields = (_Table() for _ in range(4))
        self.sampled, self.strengths = _Table(), list(map(self._sample.slot, strengths))
        """The `SAMPLED` symbols, and the place of each strength among the values of the sample."""
        linear = [
            (factor.output, self._sample.slot(value), *self._linear_source(factor.symbol))
            for factor, value in zip(factors, values, strict=True)
        ]

        # Inner stages come first, since they decide what the outer ones must store.
        write = functools.partial(statements.function, tables=self.tables)
        columns, when = "const vec *s, const vec *fixed", "const program *p, const instant *now"
        functions = [
            write("per_point", "const vec *s, const point *p", outputs, self._read_at_point),
            write("per_frozen", "const vec *d, const point *p", [*self.frozen], self._read_frozen),
            write("per_draw", when, [*self.drawn], self._read_for_sample),
            write("per_time", f"{columns}, const vec *slice", [*self.timed], self._read_at_time),
            write("per_slice", columns, [*self.slice], self._read_for_slice),
            *(
                write(f"on_axis_{a}", "const vec *s, vec x", [*table], self._read_on_axis)
                for a, table in enumerate(self._axis)
            ),
        ]
        functions.append(write("per_sample", when, [*self._sample], self._read_for_sample))
        by_axis = "".join(f"  if (axis == {a}) on_axis_{a}(t, s, x, out);\n" for a in range(d))

        inputs = _calls((i, *self._source(node.value)) for node, i in self._inputs.items())
        components = range(signature.components)
        ends = [[self._ends(Symbol(Kind.U, c, a)) for a in range(d)] for c in components]
        self.has_calls = any(
            stage == "point" and node.op in _CALLS for node, stage in self._stage.items()
        )
        """Whether the inner loop calls the maths library."""
        self.axis_values = max(map(len, self._axis))
        macros = {
            "COMPONENTS": signature.components,
            "OUTPUTS": len(outputs),
            "INPUTS": len(self._inputs),
            "NOISE_FIELDS": len(self.noise_fields),
            "WALL_VALUES": len(self.wall_values),
            "HAS_POINT_TERMS": int(bool(strengths)),
            "SAMPLE_VALUES": max(len(self._sample), 1),
            "AXIS_VALUES": self.axis_values,
            "FIXED_VALUES": len(self.fixed),
            "TIMED_VALUES": len(self.timed),
            "DRAWN_VALUES": len(self.drawn),
            "SLICE_VALUES": len(self.slice),
            "FROZEN_VALUES": len(self.frozen),
            "EACH_KEY(X)": _calls((i, self._sample[node]) for node, i in self.keys.items()),
            "EACH_INPUT(X)": inputs,
            "EACH_FACTOR(X)": _calls(linear),
        }
        nonzero = [int(node is not ZERO) for node in outputs]
        with_factors = {factor.output for factor in factors}
        tables = {
            "NONZERO[]": nonzero,
            "HAS_FACTORS[]": [int(i in with_factors) for i in range(len(outputs))],
            "ENDS[][DIM][SIMPLICES ? WALLS : 3]": ends,
        }
        self.text = "".join(
            [f"#define {name} {value}\n" for name, value in macros.items()]
            + [f"static const int {name} = {_braced(rows)};\n" for name, rows in tables.items()]
            + functions
            + ["INLINE void per_axis(const table *const *t, int axis, const vec *s, vec x, "]
            + [f"vec *out) {{\n{by_axis}}}\n"]
        )

    def _linear_source(self, s: Symbol) -> tuple[object, ...]:
        if has_coefficients(node := expression.symbol(*s), self._signature):
            return self._source(s)
        slot = self.noise_fields.slot(expression.as_is("projected", (node,)))
        return "LATTICE", f"p->noise[{slot}]->values"

    def _source(self, s: Symbol) -> tuple[object, ...]:
        """Return the fields of the struct `source`."""
        if s.kind is Kind.FLUX:
            own = expression.symbol(*s._replace(end=0))
            place = self._fluxes.setdefault(own, len(self._fluxes))
            return "BELOW" if s.end else "U", f"p->fluxes + {place} * p->size"
        if s.kind is Kind.Z:
            return "WHITE", f"now->xi + p->first_field[{s.component}]"
        if Varies.SOLUTION not in s.kind.varies:
            amplitudes = "B" if s.kind is Kind.W else "dB"
            return "WHITE", f"now->{amplitudes} + p->first_mode[{s.component}]"
        field = f"now->field[{s.field * self._signature.components + s.component}]"
        return s.kind.name, field, s.axis, *self._ends(s)

    def _ends(self, s: Symbol) -> list[object]:
        walls = [wall for wall in self._space.walls if s.axis in wall.axes]
        ends = self._walls(s, walls) if walls else ["JOINED"] * 2
        return [*ends, *[self._turns.get((s.component, s.axis), 0)] * self._space.has_boxes]

    def _walls(self, s: Symbol, walls: Sequence[Facets]) -> list[object]:
        if s.kind is Kind.OPPOSITE:  # it takes the inner value, which in a box is the transpose's 0
            return ["HELD" if self._space.has_boxes else "FREE"] * len(walls)
        held = self._held(s if s.kind is Kind.GRADIENT else s._replace(field=0))
        ends: list[object] = []
        for side in walls:
            if s.kind is Kind.GRADIENT and (value := held.get(side, ZERO)) is not ZERO:
                ends.append(self.wall_values.setdefault((side, value), len(self.wall_values)))
            else:
                ends.append("HELD" if side in held else "FREE")
        return ends

    def _read_sample_value(self, node: Node) -> str | None:
        return f"s[{self._sample.slot(node)}]" if self._stage[node] == "sample" else None

    def _read_at_point(self, node: Node) -> str | None:
        stage = self._stage[node]
        if stage == "axis":
            (a,) = node.axes
            return f"p->axis[{a}][{self._axis[a].slot(node)}]"
        if stage in ("fixed", "timed", "slice"):
            return f"splat(p->{stage}[{getattr(self, stage).slot(node)}])"
        if stage == "frozen":
            return f"p->frozen[{self.frozen.slot(node)}]"
        if stage == "point" and self._is_series(node):
            return self._read_field(node)
        if stage == "sample" or node.op != "symbol":
            return self._read_sample_value(node)
        if has_coefficients(node, self._signature):
            return f"INPUT(p, {self._inputs.slot(node)})"
        return self._read_field(node)

    def _read_field(self, node: Node) -> str:
        return f"NOISE(p, {self.noise_fields.slot(node)})"

    def _is_series(self, node: Node) -> bool:
        if node not in self.series:
            pairs, first = rewriting.as_series(node), len(self.drawn)
            for i, (amplitude, _) in enumerate(pairs):  # marked, so that each has a slot of its own
                self.drawn.slot(expression.as_is("slot", (amplitude,), first + i))
            self.series[node] = first, [mode for _, mode in pairs]
        return bool(self.series[node][1])

    def _read_frozen(self, node: Node) -> str | None:
        if node.varies == Varies.SPACE:
            return f"splat(p->fixed[{self.fixed.slot(node)}])"
        if self._stage[node] == "sample":
            return f"d[{self.drawn.slot(node)}]"
        if self._is_series(node):
            return self._read_field(node)
        return self._read_at_point(node) if node.op == "symbol" else None

    def _read_at_time(self, node: Node) -> str | None:
        if self._stage[node] == "slice":
            return f"slice[{self.slice.slot(node)}]"
        if node.varies == Varies.SPACE:
            return f"fixed[{self.fixed.slot(node)}]"
        return self._read_sample_value(node)

    def _read_for_slice(self, node: Node) -> str | None:
        if node.varies == Varies.TIME:
            self.keys.slot(node)
        return None if self._stage[node] == "slice" else self._read_at_time(node)

    def _read_on_axis(self, node: Node) -> str | None:
        return "x" if node.op == "symbol" and node.axes else self._read_sample_value(node)

    def _read_for_sample(self, node: Node) -> str | None:
        if node.op == "symbol" and node.value.kind is Kind.INTEGRAL:
            return f"p->integrals[{self._integrals.setdefault(node, len(self._integrals))}]"
        if node.op == "symbol" and node.value.kind is Kind.SAMPLED:
            return f"gathered(p, p->gatherings[{self.sampled.slot(node)}], now)"
        if node.op == "symbol":
            return _PER_SAMPLE[node.value.kind].format(
                node.value.component, node.value.end, len(self._signature.uniform_noises)
            )
        return None if node.args else f"splat(p->numbers[{self.numbers.slot(node)}])"


def _calls(rows: Iterable[tuple[object, ...]]) -> str:
    return " ".join(f"X({', '.join(map(str, row))})" for row in rows)


def _braced(rows: object) -> str:
    return f"{{{', '.join(map(_braced, rows))}}}" if isinstance(rows, list) else str(rows)
