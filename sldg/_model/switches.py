"""Finding where a function of x and t has jumps or kinks: at knots of data, and in comparisons."""

from typing import NamedTuple

import numpy as np

from sldg._model import expression
from sldg._model.evaluation import Evaluator
from sldg._model.expression import TIME, Node, symbol
from sldg._model.symbols import Kind
from sldg._support.arrays import Floats

COMPARISONS = ("<", "<=", ">", ">=")
_SAMPLES = 4096  # at least, among which a comparison's changes are sought
_HALVINGS = 44
_NEAR = 1e-6  # of an interval: a break that close to its end is on it


def is_given(node: Node) -> bool:
    """Tell whether it reads nothing but x and t."""
    return node.kinds <= {Kind.X, Kind.T}


def variables_of(node: Node) -> list[Node]:
    """List those of t and the coordinates that it reads, in this order."""
    return [TIME] * (Kind.T in node.kinds) + [symbol(Kind.X, axis=a) for a in sorted(node.axes)]


def is_switch(node: Node) -> bool:
    """Tell whether it is a step function of t alone or of one coordinate."""
    is_step = node.op in ("search", "floor", *COMPARISONS)
    return is_step and is_given(node) and len(variables_of(node)) == 1


def has_jumps(switch: Node) -> bool:
    """Tell whether what reads a switch may jump there, and not only bend."""
    return switch.op in COMPARISONS or (switch.op == "search" and switch.value.has_jumps)


class Breaks(NamedTuple):
    """Where some switches change, in ascending order."""

    every: Floats
    jumps: Floats


def breaks_of(switches: list[Node], edges: Floats) -> Breaks:
    """Locate the changes of switches of one variable, which are listed operands first.

    Each is bisected between samples. Those on both sides of one switch's changes are kept for the
    next, so that a periodic axis is searched period by period.
    """
    samples = np.union1d(edges, np.linspace(edges[0], edges[-1], _SAMPLES))
    every, jumps = [np.zeros(0)], [np.zeros(0)]
    for switch in switches:
        low, high = _brackets(Evaluator([switch]), samples)
        samples = np.unique(np.concatenate([samples, low, high]))
        every.append(high)
        jumps += [high] * has_jumps(switch)
    return Breaks(*(_snapped(np.concatenate(found), edges) for found in (every, jumps)))


def _brackets(evaluator: Evaluator, samples: Floats) -> tuple[Floats, Floats]:
    def value(x: Floats) -> Floats:
        return np.asarray(evaluator(lambda _: x)[0])

    at = value(samples)
    rows = np.array([samples[:-1], samples[1:], at[:-1], at[1:]])
    for _ in range(_HALVINGS):
        low, high, before, after = rows[:, np.abs(rows[2] - rows[3]) > 0]
        between = value(middle := (low + high) / 2)
        rows = np.hstack([[low, middle, before, between], [middle, high, between, after]])
    low, high, *_ = rows[:, np.abs(rows[2] - rows[3]) > 0]
    return low, high


def _snapped(x: Floats, edges: Floats) -> Floats:
    place = np.interp(x, edges, np.arange(edges.size))
    nearest = np.rint(place).astype(int)
    return np.unique(np.where(np.abs(place - nearest) <= _NEAR, edges[nearest], x))


def switches_of(root: Node) -> list[Node]:
    """List the switches that it reads, operands first."""
    return list(filter(is_switch, expression.ordered([root])))
