"""A function of x and t with jumps or kinks, as the steps and the cells of a scheme divide it."""

import functools
import math

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._expressions import calculus, switches
from sldg._expressions.evaluation import evaluate
from sldg._expressions.expression import TIME, Node, symbol
from sldg._expressions.switches import variables_of
from sldg._expressions.symbols import Kind
from sldg._geometry.contract import Place
from sldg._geometry.rules import Rule
from sldg._planning import averaging
from sldg._planning.averaging import Averages, Axis
from sldg._planning.mesh_averaging import MeshAxis
from sldg._support.arrays import Floats

_MOST_VALUES, _MOST_POINTS = 3e7, 5e8  # in a table, and in the quadrature that makes it
_MOST_ON_A_MESH = 8e7  # about the entries of that quadrature's matrix
_PROBES = 1 << 14
_TRAPEZOID = Rule(np.array([0.0, 1.0]), np.full(2, 0.5), np.full((1, 2), 0.5))
_MIDPOINT = Rule(np.array([0.5]), np.ones(1), np.ones((1, 1)))


class Integrand:
    """The function `node` in the domain, or on one `side` of it, with moments up to `degree`."""

    def __init__(self, node: Node, scheme: Scheme, side: Place, degree: int) -> None:
        self.node, self._degree, axes = node, degree, scheme.space.lattice(side)
        self._fixed = {symbol(Kind.X, axis=a): x[0] for a, x in enumerate(axes) if x.size == 1}
        self._edges = {
            v: scheme.times.levels if v is TIME else axes[v.value.axis]
            for v in variables_of(node)
            if v not in self._fixed
        }
        self.variables = list(self._edges)
        self._space, self._side = scheme.space, side
        # On a mesh, the axis of the first coordinate stands for all.
        self._on_mesh = [v for v in self.variables if v is not TIME and not scheme.space.has_boxes]
        self._edges |= {v: self._edges[v][[0, -1]] for v in self._on_mesh}

    @functools.cached_property
    def _cells(self) -> MeshAxis:
        breaks = {v: self.breaks[v].every for v in self._on_mesh}
        return MeshAxis(self._space, self._side, self._degree, breaks)

    @functools.cached_property
    def breaks(self) -> dict[Node, switches.Breaks]:
        """Where the function jumps or bends along each variable."""
        found = switches.switches_of(self.node)
        return {
            v: switches.breaks_of([s for s in found if variables_of(s) == [v]], edges)
            for v, edges in self._edges.items()
        }

    def most_breaks(self, variable: Node, only_jumps: bool = False) -> int:
        """Return the largest number of breaks strictly inside one step or cell."""
        if variable in self._on_mesh:
            return self._cells.most_breaks(variable, self.breaks[variable][only_jumps])
        edges = self._edges[variable]
        inner = np.setdiff1d(self.breaks[variable][only_jumps], edges, assume_unique=True)
        return int(np.bincount(np.searchsorted(edges, inner), minlength=1).max())

    @functools.cached_property
    def is_still(self) -> bool:
        """Whether the function changes in time by jumps alone."""
        if TIME not in self._edges:
            return False
        generator, cuts = (
            np.random.default_rng(0),
            np.union1d(self.breaks[TIME].every, self._edges[TIME][[0, -1]]),
        )
        count = max(_PROBES, cuts.size)
        at = {v: generator.uniform(e[0], e[-1], count) for v, e in self._edges.items()}
        piece = np.arange(count) % (cuts.size - 1)
        at[TIME] = cuts[piece] + np.diff(cuts)[piece] * generator.uniform(size=count)
        slope = calculus.partial(self.node, TIME)
        return not np.any(evaluate(slope, lambda s: (self._fixed | at)[symbol(*s)]))

    @functools.cached_property
    def _lines(self) -> dict[Node, Axis]:
        """The exact quadrature along time and a grid's axes. Steps without a change are merged."""
        edges = {v: e for v, e in self._edges.items() if v not in self._on_mesh}
        if self.is_still:
            last, after = (
                edges[TIME].size - 1,
                np.searchsorted(edges[TIME], self.breaks[TIME].every),
            )
            edges[TIME] = edges[TIME][np.unique(np.r_[0, after - 1, after, last].clip(0, last))]
        return {
            v: averaging.exact_axis(e, self.breaks[v].every, self._degree * (v is not TIME))
            for v, e in edges.items()
        }

    @functools.cached_property
    def _axes(self) -> dict[Node, Axis]:
        return self._lines | {v: self._cells.exact() for v in self._on_mesh[:1]}

    @property
    def is_affordable(self) -> bool:
        """Whether the exact averages fit in memory, and take no more than some seconds."""
        values, points = self._cells.sizes if self._on_mesh else (1, 1)
        if points * (self._degree + 1) ** 2 > _MOST_ON_A_MESH:
            return False
        values *= math.prod(axis.matrix.shape[0] for axis in self._lines.values())
        points *= math.prod(axis.points.size for axis in self._lines.values())
        return values <= _MOST_VALUES and points <= _MOST_POINTS

    @functools.cached_property
    def exact(self) -> Averages:
        """The function's exact means over the steps and its moments in the cells."""
        return averaging.averages(self.node, self._axes, self._fixed)

    def averaged(self) -> Node:
        """Return the function that has the `exact` averages."""
        return (self._cells if self._on_mesh else averaging).as_graph(self.exact, self._axes)

    def sampled_means(self, variables: list[Node], rule: Rule, read: Node | None = None) -> Floats:
        """Return the means that a scheme sees, if `variables` are read at its own points alone.

        It may `read` another function in this one's place.
        """
        axes, in_time = dict(self._axes), _MIDPOINT if self.is_still else _TRAPEZOID
        for v in variables:
            if v in self._on_mesh:
                axes[self._on_mesh[0]] = self._cells.sampled(rule)
            else:
                axes[v] = averaging.sampled_axis(axes[v].edges, in_time if v is TIME else rule)
        return averaging.averages(read or self.node, axes, self._fixed).means

    def integral(self, means: Floats) -> float:
        """Return the integral of a function with these means."""
        widths = (np.diff(axis.edges) for axis in self._axes.values())
        return float((functools.reduce(np.multiply.outer, widths) * means).sum())

    def error(self, variables: list[Node], rule: Rule, read: Node | None = None) -> float:
        """Return the summed error of `sampled_means`, relative to the size of the exact ones."""
        right = self.exact.means
        error = self.integral(np.abs(self.sampled_means(variables, rule, read) - right))
        return error / (self.integral(np.abs(right)) or math.inf)


def too_fine(name: str, part: Integrand, variable: Node, reason: str) -> str:
    """Return the message for a term that has breaks within the steps or the cells."""
    unit, letter = ("step", "t") if variable is TIME else ("cell", "xyz"[variable.value.axis])
    count = part.most_breaks(variable)
    return (
        f"{name} has up to {count} jumps or knots in {letter} within one {unit}, and is read at a "
        f"few points alone: {reason}. Put the ends of the {unit}s on them, or use at least "
        f"{count + 1} times as many {unit}s."
    )
