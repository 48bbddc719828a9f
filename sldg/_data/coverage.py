"""Refusing a term that would read a `Data` outside its axes or its mesh."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sldg._expressions import expression
from sldg._expressions.evaluation import Evaluator
from sldg._expressions.expression import Node
from sldg._expressions.switches import is_given
from sldg._expressions.symbols import Kind
from sldg._geometry.contract import Points

_TIMES = 33  # ends included


def require_covered(
    name: str, nodes: Sequence[Node], places: Callable[[], Points], span: tuple[float, float]
) -> None:
    """Check the points that `places` returns, over a `span` of time.

    Arguments that read more than x and t, or that a conditional may skip, fail in their step.
    """
    read = expression.ordered(nodes, lambda node: node.op == "choose")
    if not (checked := [n for n in read if n.op in ("within", "locate") and is_given(n)]):
        return
    x, t = [its[..., None] for its in places().coordinates], np.linspace(*span, _TIMES)
    for node in checked:
        values = Evaluator(node.args)(lambda s: x[s.axis] if s.kind is Kind.X else t)
        if node.op == "within":
            _require_on_the_axis(name, node.args[0], *values)
        elif (is_outside := node.operation(*values) < 0).any():
            point = [float(np.broadcast_to(v, is_outside.shape)[is_outside][0]) for v in values]
            raise ValueError(
                f"{name} reads a Data outside the mesh that it was made on, at {point}. Two meshes "
                "of a curved domain differ at the walls: give the Data outside='nearest'."
            )


def _require_on_the_axis(name: str, argument: Node, values: Any, low: float, high: float) -> None:
    if np.min(values) < low or np.max(values) > high:
        letters = ["xyz"[a] for a in sorted(argument.axes)] + ["t"] * (Kind.T in argument.kinds)
        what = letters[0] if argument.op == "symbol" else f"a formula in {' and '.join(letters)}"
        first, last = (round(end, 6 - int(np.log10(high - low))) + 0.0 for end in (low, high))
        raise ValueError(
            f"{name} reads a Data at {what} from {np.min(values):.7g} to {np.max(values):.7g}, "
            f"but that axis of the data covers only [{first:.7g}, {last:.7g}]. Check the units "
            "and the order of the arguments. Then extend the data, or give it "
            "outside='nearest' or 'periodic'."
        )
