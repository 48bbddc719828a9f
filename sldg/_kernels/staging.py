"""Deciding how often each part of an expression is computed. `program.h` describes the stages."""

from collections.abc import Sequence

from sldg._expressions import expression
from sldg._expressions.expression import RING, Node
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind, Varies
from sldg._expressions.table import Table
from sldg._kernels.rewriting import has_coefficients

_FROZEN = Varies.SPACE | Varies.SAMPLE
# In additions: an elementary function, and the least that pays for reading a value from a table.
_CALL, _WORTH_A_TABLE, _WORTH_A_TABLE_ON_AN_AXIS = 10, 6, 60


class Staging(dict[Node, str]):
    """The stage of each node under `roots`. Without `is_reused`, nothing is kept for a sample.

    Points that form a tensor grid in several dimensions `has_axes`, along which values are shared.
    """

    def __init__(
        self, roots: Sequence[Node], signature: Signature, is_reused: bool, has_axes: bool
    ) -> None:
        self._is_reused, self._has_axes = is_reused, has_axes
        self._with_data: set[Node] = set()
        self._with_white: set[Node] = set()
        self._moving: set[Node] = set()  # in time, other than from one interval of data to the next
        self._cost: dict[Node, int] = {}
        for node in expression.ordered(roots):
            if isinstance(node.value, Table) or self._with_data.intersection(node.args):
                self._with_data.add(node)
            if has_coefficients(node, signature) or self._with_white.intersection(node.args):
                self._with_white.add(node)
            is_step = node.op == "search" and node.varies == Varies.TIME
            is_clock = node.op == "symbol" and Varies.TIME in node.varies
            if is_clock or (self._moving.intersection(node.args) and not is_step):
                self._moving.add(node)
            if _FROZEN in node.varies:
                own = 0 if not node.args else 1 if node.op in RING else _CALL
                self._cost[node] = min(own + sum(self._cost.get(a, 0) for a in node.args), 1000)
            self[node] = self._classify(node)

    def _classify(self, node: Node) -> str:
        spatial = [kind for kind in node.kinds if Varies.SPACE in kind.varies]
        if not spatial:
            return "sample"
        is_on_axis = spatial == [Kind.X] and len(node.axes) == 1 and self._has_axes
        is_on_axis &= node not in self._with_data
        if node.varies == _FROZEN and self._is_reused and node not in self._with_white:
            worth = _WORTH_A_TABLE_ON_AN_AXIS if is_on_axis else _WORTH_A_TABLE
            if self._cost[node] >= worth or any(self[arg] == "frozen" for arg in node.args):
                return "frozen"
        if any(kind.varies != Varies.SPACE for kind in spatial):
            return "point"
        if is_on_axis and all(self[arg] != "frozen" for arg in node.args):
            return "axis"
        if node.varies == Varies.SPACE:
            return "fixed"
        if Varies.SAMPLE in node.varies:
            return "point"
        if node not in self._moving:
            return "slice"
        is_costly = node.op not in RING or any(self[arg] == "timed" for arg in node.args)
        return "timed" if is_costly else "point"
