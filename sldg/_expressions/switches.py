"""Finding where a function of x and t has jumps or kinks: at knots of data, and in comparisons."""

from typing import NamedTuple

import numpy as np

from sldg._expressions import expression
from sldg._expressions.evaluation import Evaluator, evaluate
from sldg._expressions.expression import TIME, Node, symbol
from sldg._expressions.symbols import Kind
from sldg._support.arrays import Floats

COMPARISONS = ("<", "<=", ">", ">=")
_SAMPLES = 4096  # at least, among which a comparison's changes are sought
_HALVINGS = 44
_ROUND_OFF = 1e-13  # of the whole axis
# A break is on an edge if it misses it by these shares of its interval, and of its own piece.
_OF_INTERVAL, _OF_PIECE = 2e-4, 3e-3


def is_given(node: Node) -> bool:
    """Tell whether `node` reads nothing but x and t."""
    return node.kinds <= {Kind.X, Kind.T}


def variables_of(node: Node) -> list[Node]:
    """List the variables that `node` reads among t and the coordinates, in this order."""
    return [TIME] * (Kind.T in node.kinds) + [symbol(Kind.X, axis=a) for a in sorted(node.axes)]


def is_switch(node: Node) -> bool:
    """Tell whether `node` is a step function of t alone or of one coordinate."""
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
        low, high = _knots(switch, samples) or _brackets(Evaluator([switch]), samples)
        samples = np.unique(np.concatenate([samples, low, high]))
        every.append(_snapped(np.sort(low + high) / 2, edges))
        jumps += every[-1:] * has_jumps(switch)
    return Breaks(*(np.unique(np.concatenate(found)) for found in (every, jumps)))


def _knots(switch: Node, samples: Floats) -> tuple[Floats, Floats] | None:
    """Return points on both sides of the knots of a search whose argument is affine."""
    if switch.op != "search":
        return None
    ends, at = samples[[0, -1]], evaluate(switch.args[0], lambda _: samples)
    if not np.abs(at - np.interp(samples, ends, at[[0, -1]])).max() < _ROUND_OFF * np.ptp(at):
        return None
    shares = (switch.value.values[1:-1] - at[0]) / (at[-1] - at[0])
    x = ends[0] + np.ptp(ends) * shares[(shares > 0) & (shares < 1)]
    return x - _ROUND_OFF * np.ptp(ends), x + _ROUND_OFF * np.ptp(ends)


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
    gaps, miss = np.diff(np.r_[edges[0], x, np.inf]), np.abs(x - edges[nearest])
    is_near = (np.abs(place - nearest) <= _OF_INTERVAL) & (
        miss <= _OF_PIECE * np.minimum(gaps[:-1], gaps[1:])
    )
    return np.where(is_near | (miss <= _ROUND_OFF * np.abs(edges).max()), edges[nearest], x)


def switches_of(root: Node) -> list[Node]:
    """List the switches that it reads, operands first."""
    return list(filter(is_switch, expression.ordered([root])))
