"""The groups of rows of the implicit operator that have to be solved together."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from sldg._discretisation.implicit import Implicit
from sldg._expressions import expression
from sldg._expressions.expression import ZERO, entries, solution
from sldg._expressions.integrals import components_read, inner_graphs, symbols_within, variation_of
from sldg._expressions.symbols import Kind, Varies


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive components that have to be solved for together."""

    parts: tuple[Implicit, ...]

    @property
    def components(self) -> range:
        """The numbers of its components."""
        return range(self.parts[0].component, self.parts[-1].component + 1)

    @property
    def reads(self) -> set[int]:
        """The components that its rows read."""
        return set().union(*(part.reads for part in self.parts))

    @property
    def is_linear(self) -> bool:
        """Whether the block is one symmetric system M + k K, once those before it are solved."""
        first, *others = self.parts
        is_plain = first.drift is ZERO or first.is_algebraic
        is_plain &= expression.are_zero(first.convection.nodes)
        return is_plain and not others and first.component not in first.reads

    @property
    def is_fixed(self) -> bool:
        """Whether the block `is_linear`, with a matrix that depends on the step size alone."""
        coefficients = self.parts[0].own_coefficients
        return self.is_linear and expression.variation(coefficients) in Varies.SPACE

    @property
    def is_crossed(self) -> bool:
        """Whether it has an algebraic row, or its rows diffuse by each other's gradients."""
        own = set(self.components)
        return any(p.is_algebraic or len(own & p.couplings.keys()) > 1 for p in self.parts)

    @property
    def has_sources(self) -> bool:
        """Whether its terms have a part in the cells that does not read its own components."""
        at_rest = {solution(c): ZERO for c in self.components}
        return any(
            part.floats
            or not part.couplings.keys() <= set(self.components)
            or not expression.are_zero(
                expression.substitute(f, at_rest) for f in (part.drift, *part.convection.nodes)
            )
            for part in self.parts
        )

    @property
    def has_feedback(self) -> bool:
        """Whether the block reads an integral or a diffusive flux of its own components."""
        held = inner_graphs(entries(part.nodes for part in self.parts))
        return not components_read(held).isdisjoint(self.components)

    @property
    def has_convection(self) -> bool:
        """Whether the block carries its components, so that no symmetric operator is near it."""
        return any(
            not expression.are_zero(part.convection.nodes)
            or any(
                s.kind is Kind.GRADIENT and s.component in self.components
                for s in expression.symbols_of([part.drift], Varies.SOLUTION)
            )
            for part in self.parts
        )

    def variation(self, fixed: frozenset[int]) -> Varies:
        """Return what its Jacobian varies with, but for k, given the `fixed` components."""
        nodes = [f for part in self.parts for f in part.linearised(self.components).nodes]
        found = Varies(0) if self.is_affine else Varies.TIME | Varies.SAMPLE
        for s in symbols_within(nodes):
            is_unknown = Varies.SOLUTION in s.kind.varies and not s.field
            if not is_unknown and s != expression.STEP.value:
                found |= variation_of(s, fixed)
        return found

    @functools.cached_property
    def is_affine(self) -> bool:
        """Whether the `linearised` rows are the block's exact matrix, whatever the solution."""
        nodes = [f for part in self.parts for f in part.linearised(self.components).nodes]
        guessed = {s.component for s in symbols_within(nodes, Varies.SOLUTION) if s.field}
        switches = [
            node.args[0]
            for part in self.parts
            for node in expression.ordered(part.nodes)
            if node.op in ("choose", "nan_if")
        ]
        return not self.has_feedback and (guessed | components_read(switches)).isdisjoint(
            self.components
        )


def smallest_blocks(rows: Sequence[Implicit]) -> list[Block]:
    """Return the blocks of some rows, in an order in which each needs only those before it."""
    count = len(rows)
    needs = np.eye(count, dtype=bool)
    for c, part in enumerate(rows):
        needs[c, list(part.reads)] = True
    while True:  # components that need each other take those between them along
        needs = np.isfinite(csgraph.shortest_path(needs)) if count > 1 else needs
        spans = {range(c[0], c[-1] + 1) for c in map(np.flatnonzero, needs & needs.T)}
        if all(needs[np.ix_(span, span)].all() for span in spans):
            break
        for span in spans:
            needs[np.ix_(span, span)] = True
    order = sorted(spans, key=lambda span: (needs[span[0]].sum(), span[0]))
    return [Block(tuple(rows[span.start : span.stop])) for span in order]


def needed_for(blocks: Sequence[Block], wanted: set[int], known: frozenset[int]) -> list[Block]:
    """Return those of some ordered `blocks` that give the `wanted` components, from the `known`."""
    found, wanted = [], set(wanted)
    for block in reversed(blocks):
        if (wanted - known).intersection(block.components):
            found.append(block)
            wanted |= block.reads
    return found[::-1]
