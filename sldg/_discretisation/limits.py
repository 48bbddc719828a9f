"""The limiter and the bounds that a solution is kept to, and what terms see of them."""

import math
from dataclasses import dataclass

from sldg._discretisation.step import Step
from sldg._expressions import expression
from sldg._expressions.expression import RING, Node, apply, number
from sldg._expressions.symbols import Kind

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Limits:
    """The slope limiter and the bounds, which act on the start and after every solve."""

    limiter: str | None
    bounds: tuple[tuple[float, float], ...]
    """The lower and upper bound of each component, or nothing if none is bounded."""
    slope_share: float = 1.0
    """How far towards a neighbour's mean minmod lets a cell's value on their facet go."""

    def __bool__(self) -> bool:
        return bool(self.limiter or self.bounds)

    def inside(self, value: Node, component: int) -> Node:
        """Return the value within the bounds of a component that is nearest to `value`."""
        ends = self.bounds[component] if self.bounds else UNBOUNDED
        for op, bound in zip(("max", "min"), ends, strict=True):
            value = apply(op, value, number(bound)) if math.isfinite(bound) else value
        return value

    def clipped(self, root: Node) -> Node:
        """Clip u wherever `root` reads it."""

        def rule(old: Node, new: Node) -> Node:
            if not self.bounds or old.op != "symbol" or old.value.kind not in (Kind.U, Kind.BELOW):
                return new
            return self.inside(new, old.value.component)

        return expression.rewrite(root, rule)

    def guarded(self, root: Node) -> Node:
        """Clip u under all but sums and products, since a limited u may be out by round-off."""
        if not self.bounds:
            return root
        is_inner = lambda node: node.op not in RING  # noqa: E731
        done: dict[Node, Node] = {}
        for node in expression.ordered([root], is_inner):
            if not is_inner(node):
                done[node] = apply(node.op, *(done[arg] for arg in node.args))
            else:
                done[node] = self.clipped(node) if node.args else node
        return done[root]

    def applied_to(self, step: Step) -> Step:
        """Return `step` with its terms guarded. Those of a solve, which may stray, are clipped."""
        return step.each(self.guarded, self.clipped) if self.bounds else step
