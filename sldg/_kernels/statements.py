"""Expression graphs as the statements of a C function."""

import itertools
from collections.abc import Callable, Sequence

from sldg._expressions import expression
from sldg._expressions.expression import Node
from sldg._expressions.table import Table

_FORMATS = {
    "+": "{} + {}",
    "*": "{} * {}",
    "/": "{} / {}",
    "&": "{} * {}",
    "|": "vec_max({}, {})",
    "result": "{}",
    "slot": "{}",
    "nan_if": "choose(IS({} != ZERO), splat(NAN), ZERO)",
    "choose": "choose(IS({} != ZERO), {}, {})",
    **{op: f"TRUTH({{}} {op} {{}})" for op in ("<", "<=", ">", ">=", "==", "!=")},
}
_LONGEST = 300  # operations in one function: the compiler's time grows faster than its length


def function(
    name: str,
    parameters: str,
    roots: Sequence[Node],
    read: Callable[[Node], str | None],
    tables: dict[Table, int],
) -> str:
    """Return a function of `tables`, `parameters` and `out` that stores `roots` in `out`.

    `read` gives the C for a node that is an input. The tables that it reads are added to `tables`.
    """
    parameters = f"const table *const *tables, {parameters}"
    nodes = expression.ordered(roots, stop=lambda node: read(node) is not None)
    outputs: dict[Node, list[int]] = {}
    for i, root in enumerate(roots):
        outputs.setdefault(root, []).append(i)
    inputs = {node: text for node in nodes if (text := read(node)) is not None}
    parts = list(itertools.batched((n for n in nodes if n not in inputs or n in outputs), _LONGEST))
    home = {node: i for i, part in enumerate(parts) for node in part}
    operands = ((a, home[n]) for n in home if n not in inputs for a in n.args if a not in inputs)
    passed = dict.fromkeys(operand for operand, user in operands if home[operand] != user)
    shared = {node: f"shared[{i}]" for i, node in enumerate(passed)}

    def body(part: Sequence[Node]) -> str:
        names: dict[Node, str] = {}
        lines = []
        for node in part:
            if (value := inputs.get(node)) is None:
                places = ["{}"] * len(node.args)
                if isinstance(node.value, Table):
                    places.insert(0, f"tables[{tables.setdefault(node.value, len(tables))}]")
                call = f"vec_{node.op}({', '.join(places)})"
                args = (names.get(a) or inputs.get(a) or shared[a] for a in node.args)
                value = _FORMATS.get(node.op, call).format(*args)
            names[node] = f"n{len(names)}"
            lines.append(f"  const vec {names[node]} = {value};\n")
            targets = [f"out[{i}]" for i in outputs.get(node, ())]
            targets += [shared[node]] if node in shared else []
            lines += [f"  {target} = {names[node]};\n" for target in targets]
        return "".join(lines)

    start = f"INLINE void {name}({parameters}, vec *out) {{\n"
    if len(parts) <= 1:
        return f"{start}{''.join(map(body, parts))}}}\n"
    arguments = ", ".join(p.split()[-1].lstrip("*") for p in parameters.split(","))
    return "".join(
        [
            f"static __attribute__((noinline)) void {name}_{i}({parameters}, vec *out, vec *shared)"
            f" {{\n{body(part)}}}\n"
            for i, part in enumerate(parts)
        ]
        + [start, f"  VECTORS(shared, {len(shared) + 1});\n"]
        + [f"  {name}_{i}({arguments}, out, shared);\n" for i in range(len(parts))]
        + ["}\n"]
    )
