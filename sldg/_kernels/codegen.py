"""Expression graphs to C, cut into the stages that `program.h` runs."""

from collections.abc import Callable, Sequence

from sldg._kernels.rewriting import AXES, separate_angles
from sldg._model import expression
from sldg._model.expression import ZERO, Node

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_FORMATS = {
    "+": "{} + {}",
    "*": "{} * {}",
    "/": "{} / {}",
    "&": "{} * {}",
    "|": "vec_max({}, {})",
    "choose": "choose(IS({} != ZERO), {}, {})",
    **{op: f"TRUTH({{}} {op} {{}})" for op in _COMPARISONS},
}
_PER_SAMPLE = {"t": "splat(now->t)", "k": "splat(now->k)", "W": "now->B[0]", "dW": "now->dB[0]"}
_FIELDS = {
    **{name: f"p->{name}" for name in ("u", "z", "W", "dW")},
    **{f"{name}{a}": f"p->{name}[{a}]" for name in "vy" for a in range(3)},
}
_STATIC = frozenset({*AXES, "q"})


def varying_symbols(uniform_noise: bool) -> frozenset[str]:
    """Return the symbols that differ from point to point."""
    return frozenset({*_STATIC, *_FIELDS} - ({"W", "dW"} if uniform_noise else set()))


class _Table(list[Node]):
    """Values that one stage stores and a later one reads."""

    def slot(self, node: Node) -> int:
        if node not in self:
            self.append(node)
        return self.index(node)


class GeneratedCode:
    """The text of `expressions.h`, and the data that it expects.

    `outputs` are computed at every point. `factors`, which must be the same at every point, become
    the first of the per-sample values. Numbers are passed at run time, so that a change of a
    parameter's value seldom needs a new compilation.
    """

    def __init__(
        self, outputs: Sequence[Node], factors: Sequence[Node], dimension: int, uniform_noise: bool
    ) -> None:
        self._dimension = dimension
        self._varying = varying_symbols(uniform_noise)
        outputs = [separate_angles(output, self._varying) for output in outputs]
        self._stage: dict[Node, str] = {}
        for node in expression.ordered([*outputs, *factors]):
            self._stage[node] = self._classify(node)
        self._sample = _Table(factors or [ZERO])
        self._axis = {axis: _Table() for axis in AXES[:dimension]}
        self.timed, self.fixed, self.numbers = _Table(), _Table(), _Table()

        # Inner stages come first, since they decide what the outer ones must store.
        per_point = _statements(outputs, self._read_at_point)
        per_time = _statements(self.timed, self._read_at_time)
        per_axis = [_statements(table, self._read_on_axis) for table in self._axis.values()]
        per_sample = _statements(self._sample, self._read_for_sample)

        self.fields = frozenset().union(*(output.symbols for output in outputs)) & self._varying
        self.axis_values = max(map(len, self._axis.values()))
        constants = {
            "OUTPUTS": len(outputs),
            "NONZERO_OUTPUTS": _bits([node is not ZERO for node in outputs[:30]]),
            "NONZERO_FACTORS": _bits([node is not ZERO for node in factors]),
            "SAMPLE_VALUES": len(self._sample),
            "AXIS_VALUES": self.axis_values,
            "FIXED_VALUES": len(self.fixed),
            "TIMED_VALUES": len(self.timed),
            "USES_U": int("u" in self.fields),
            "USES_V": _bits([f"v{a}" in self.fields for a in range(dimension)]),
            "USES_Z": int("z" in self.fields),
            "USES_Y": _bits([f"y{a}" in self.fields for a in range(dimension)]),
            "USES_W": int("W" in self.fields),
            "USES_DW": int("dW" in self.fields),
        }
        by_axis = "".join(f"if (axis == {a}) {{\n{body}}}\n" for a, body in enumerate(per_axis))
        self.text = "".join(f"#define {name} {value}\n" for name, value in constants.items()) + (
            f"INLINE void per_sample(const double *c, const instant *now, vec *out) {{\n"
            f"{per_sample}}}\n"
            f"INLINE void per_axis(int axis, const vec *s, vec x, vec *out) {{\n{by_axis}}}\n"
            f"INLINE void per_time(const vec *s, const vec *fixed, vec *out) {{\n{per_time}}}\n"
            f"INLINE void per_point(const vec *s, const point *p, vec *out) {{\n{per_point}}}\n"
        )

    def _classify(self, node: Node) -> str:
        varying = node.symbols & self._varying
        if not varying:
            return "sample"
        if not varying <= _STATIC:
            return "point"
        if len(varying) == 1 < self._dimension and "q" not in varying:
            return min(varying)
        if node.symbols == varying:
            return "fixed"
        is_costly = node.op not in "+*" or any(self._stage[arg] == "timed" for arg in node.args)
        return "timed" if is_costly and node.symbols - varying <= {"t", "k"} else "point"

    def _read_sample_value(self, node: Node) -> str | None:
        return f"s[{self._sample.slot(node)}]" if self._stage[node] == "sample" else None

    def _read_at_point(self, node: Node) -> str | None:
        stage = self._stage[node]
        if stage in self._axis:
            return f"p->axis[{AXES.index(stage)}][{self._axis[stage].slot(node)}]"
        if stage in ("fixed", "timed"):
            return f"splat(p->{stage}[{getattr(self, stage).slot(node)}])"
        return self._read_sample_value(node) or _FIELDS.get(str(node.value))

    def _read_at_time(self, node: Node) -> str | None:
        if node.symbols and node.symbols <= _STATIC:
            return f"fixed[{self.fixed.slot(node)}]"
        return self._read_sample_value(node)

    def _read_on_axis(self, node: Node) -> str | None:
        return "x" if node.value in AXES else self._read_sample_value(node)

    def _read_for_sample(self, node: Node) -> str | None:
        if isinstance(node.value, str):
            return _PER_SAMPLE.get(node.value) or f"now->xi[{node.value.removeprefix('xi')}]"
        return None if node.args else f"splat(c[{self.numbers.slot(node)}])"


def _statements(roots: Sequence[Node], read: Callable[[Node], str | None]) -> str:
    """Return C that stores `roots` in `out`. `read` gives the C for a node that is an input."""
    names: dict[Node, str] = {}
    lines = []
    for node in expression.ordered(roots, stop=lambda node: read(node) is not None):
        value = read(node)
        if value is None:
            call = f"vec_{node.op}({', '.join(['{}'] * len(node.args))})"
            value = _FORMATS.get(node.op, call).format(*(names[arg] for arg in node.args))
        names[node] = f"n{len(names)}"
        lines.append(f"  const vec {names[node]} = {value};\n")
    return "".join(lines + [f"  out[{i}] = {names[root]};\n" for i, root in enumerate(roots)])


def _bits(flags: Sequence[bool]) -> int:
    return sum(flag << i for i, flag in enumerate(flags))
