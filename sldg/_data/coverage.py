"""Refusing a term that would read a `Data` outside its axes."""

from collections.abc import Sequence

import numpy as np

from sldg._expressions import expression
from sldg._expressions.evaluation import evaluate
from sldg._expressions.expression import Node
from sldg._expressions.symbols import Kind
from sldg._support.arrays import Floats

_PROBES = 33  # on each axis and in time, ends included


def require_covered(
    name: str, nodes: Sequence[Node], edges: Sequence[Floats], span: tuple[float, float]
) -> None:
    """Check the box that `edges` span on each axis, over a `span` of time.

    Arguments that read more than x and t, or that a conditional may skip, fail in their step.
    """
    read = expression.ordered(nodes, lambda node: node.op == "choose")
    if not (checked := [n for n in read if n.op == "within" and n.kinds <= {Kind.X, Kind.T}]):
        return
    axes = [np.linspace(e[0], e[-1], _PROBES) if e.size > 1 else e for e in edges]
    *x, t = np.ix_(*axes, np.linspace(*span, _PROBES))
    for node in checked:
        argument, low, high = node.args
        values = evaluate(argument, lambda s: x[s.axis] if s.kind is Kind.X else t)
        if np.min(values) < low.value or np.max(values) > high.value:
            letters = ["xyz"[a] for a in sorted(argument.axes)] + ["t"] * (Kind.T in argument.kinds)
            what = (
                letters[0] if argument.op == "symbol" else f"a formula in {' and '.join(letters)}"
            )
            digits = 6 - int(np.log10(high.value - low.value))
            first, last = (round(end.value, digits) + 0.0 for end in (low, high))
            raise ValueError(
                f"{name} reads a Data at {what} from {np.min(values):.7g} to {np.max(values):.7g}, "
                f"but that axis of the data covers only [{first:.7g}, {last:.7g}]. Check the units "
                "and the order of the arguments. Then extend the data, or give it "
                "outside='nearest' or 'periodic'."
            )
