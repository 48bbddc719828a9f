"""Finding a peak of a formula that is so narrow that it falls between all points of a quadrature.

Such a peak comes from a comparison or a steep function, whose argument is smooth. It lies at an
extremum or a root of that argument, and a search finds those.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sldg._expressions import expression
from sldg._expressions.evaluation import Evaluator
from sldg._expressions.expression import Node
from sldg._expressions.switches import COMPARISONS
from sldg._expressions.symbols import Symbol
from sldg._expressions.table import Table
from sldg._support.arrays import Floats

_MOST_ARGUMENTS, _MOST_CANDIDATES = 8, 8
_ZOOMS, _POINTS = 11, 9  # each zoom narrows the search fourfold
_HALVINGS = 24

type Function = Callable[[list[Floats]], Any]


class Speck(NamedTuple):
    """A peak that no point of a cell's quadrature resolves."""

    mass: float
    """The size of its integral, roughly."""
    centre: Floats
    width: float
    """At half its height, along the axis on which the cell is widest against it."""


def largest_speck(
    node: Node,
    along: Sequence[Symbol],
    as_function: Callable[[Node], Function],
    edges: Sequence[Floats],
    points: int,
) -> Speck | None:
    """Return the largest peak of `node` that is narrow against so many `points` in each cell."""
    found: list[list[float]] = [[] for _ in along]
    for argument in itertools.islice(_arguments(node, along), _MOST_ARGUMENTS):
        read, places = expression.symbols_of([argument]), _landmarks(as_function(argument), edges)
        for own, s, x in zip(found, along, places.T, strict=True):
            own += list(x) * (s in read)
    if not any(found):
        return None
    axes = [np.unique(own or [(e[0] + e[-1]) / 2]) for own, e in zip(found, edges, strict=True)]
    axes = [np.union1d(x, (x[:-1] + x[1:]) / 2) for x in axes]  # a band lies between two roots
    centres = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    f = as_function(node)

    def values(x: Floats) -> Floats:
        inside = [x[..., a].clip(e[0], e[-1]) for a, e in enumerate(edges)]
        return np.broadcast_to(np.nan_to_num(f(inside), posinf=0, neginf=0), x.shape[:-1])

    reach = np.column_stack([_widths(e, x) for e, x in zip(edges, centres.T, strict=True)])
    reach /= 2 * points
    steps = reach[:, None] * np.eye(len(edges))
    rises = [values(centres)[:, None] - values(centres[:, None] + s * steps) for s in (-1, 1)]
    # A peak stands out on both sides, where a step or a slope does so on one.
    heights = np.where(rises[0] * rises[1] > 0, np.minimum(*np.abs(rises)), 0)
    best = np.argsort(-heights.max(axis=1))[:_MOST_CANDIDATES]
    specks = (_measured(values, centres[i], reach[i], heights[i], edges) for i in best)
    return max(filter(None, specks), key=lambda speck: speck.mass, default=None)


def _arguments(node: Node, along: Sequence[Symbol]) -> Iterator[Node]:
    """Yield what decides each comparison, and each function that can make a narrow peak."""
    for n in expression.ordered([node]):
        is_binary = n.op in (*COMPARISONS, "min", "max")
        if is_binary or n.op in ("exp", "cosh", "tanh", "erf"):
            argument = n.args[0] - n.args[1] if is_binary else n.args[0]
            is_data = any(
                isinstance(inner.value, Table) for inner in expression.ordered([argument])
            )
            if not is_data and set(along) & set(expression.symbols_of([argument])):
                yield argument


def _landmarks(g: Function, edges: Sequence[Floats]) -> Floats:
    """Return the points at which `g` is least, largest and nearest to zero, as rows."""
    low, high = (np.array([e[i] for e in edges]) for i in (0, -1))
    offsets = np.array(list(itertools.product(np.linspace(-1, 1, _POINTS), repeat=len(edges))))
    centres, half = np.tile((low + high) / 2, (3, 1)), (high - low) / 2
    for _ in range(_ZOOMS):
        x = (centres[:, None] + half * offsets).clip(low, high)
        at = np.broadcast_to(g(list(np.moveaxis(x, -1, 0))), x.shape[:-1])
        costs = np.nan_to_num([at[0], -at[1], np.abs(at[2])], nan=np.inf)
        centres, half = x[range(3), costs.argmin(axis=1)], half / 4
    return centres


def _widths(edges: Floats, x: Floats) -> Floats:
    """Return the widths of the cells that hold the points `x`."""
    return np.diff(edges)[(np.searchsorted(edges, x) - 1).clip(0, edges.size - 2)]


def _measured(
    values: Callable[[Floats], Floats],
    centre: Floats,
    reach: Floats,
    heights: Floats,
    edges: Sequence[Floats],
) -> Speck | None:
    """Return the peak at `centre`, if it is narrow and has died away within `reach` of it."""
    top, d = values(centre), len(edges)
    if not (height := heights.max()):
        return None
    shares = 2.0 ** np.arange(-_HALVINGS, _HALVINGS, 0.25)
    offsets = shares[:, None, None] * np.diag(reach)
    falls = np.abs([top - values(centre + s * offsets) for s in (-1, 1)])
    distances = np.where(falls > height / 2, shares[:, None], np.inf).min(axis=1)
    widths = np.minimum(distances.sum(axis=0) * reach, [np.ptp(e) for e in edges])
    a = int((widths / reach).argmin())
    beyond = np.abs(top - values(centre + 2 * np.outer([-1, 1], reach * np.eye(d)[a])))
    if widths[a] > reach[a] or beyond.min() > 1.2 * heights[a]:
        return None
    shift = np.nan_to_num((distances[1] - distances[0]) * reach / 2, posinf=0, neginf=0)
    return Speck(float(height * widths.prod()), centre + shift, float(widths[a]))


def function_of(along: list[Symbol], probe: dict[Symbol, Any], node: Node) -> Function:
    """Return `node` as a function of the variables `along`, with the others from `probe`."""
    evaluator = Evaluator([node])
    return lambda x: evaluator((probe | dict(zip(along, x, strict=True))).__getitem__)[0]
