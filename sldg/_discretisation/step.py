"""One time step, stated without a grid for the engines to carry out.

A step passes through numbered fields, each with all components. Field 0 is uⁿ, stage i gives field
i + 1, and the last of them is uⁿ⁺¹.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from sldg._model import expression
from sldg._model.expression import ZERO, Matrix, Node, Vector, dot, entries, gradient
from sldg._model.symbols import Varies


@dataclass(frozen=True, eq=False)
class Terms:
    """One component's weak form (source, r) + H⁺(P flux, r), where P is the rule's projection."""

    source: Node = ZERO
    flux: Vector = ()

    @property
    def nodes(self) -> Vector:
        """Every expression in them."""
        return (self.source, *self.flux)


@dataclass(frozen=True, eq=False)
class Stage:
    """Find the field u with (u, r) = terms, plus k times the step's implicit terms if it `solves`.

    The `terms`, one a component, read the earlier fields, t and W at t_n, and k and dW.
    """

    terms: tuple[Terms, ...]
    solves: bool = True


@dataclass(frozen=True, eq=False)
class Implicit:
    """One component's H⁺(P diffusion ∇u, r) + (drift, r).

    They read t and W at t_(n+1), and as field 0 the field that is being solved for.
    """

    component: int
    diffusion: Matrix
    drift: Node = ZERO

    @functools.cached_property
    def terms(self) -> Terms:
        """The same as a weak form."""
        v = gradient(self.component, len(self.diffusion))
        return Terms(self.drift, tuple(dot(row, v) for row in self.diffusion))

    @property
    def coefficients(self) -> Vector:
        """The expressions that make up its operator."""
        return (*entries(self.diffusion), self.drift)

    @functools.cached_property
    def reads(self) -> set[int]:
        """The components on which the `coefficients` depend."""
        return {s.component for s in expression.symbols_of(self.coefficients, Varies.SOLUTION)}


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive components that have to be solved for together."""

    parts: tuple[Implicit, ...]

    @property
    def components(self) -> range:
        """Their numbers."""
        return range(self.parts[0].component, self.parts[-1].component + 1)

    @property
    def is_linear(self) -> bool:
        """Whether they are one symmetric linear system, once the blocks before are solved."""
        first = self.parts[0]
        return len(self.parts) == 1 and first.drift is ZERO and first.component not in first.reads

    @property
    def is_fixed(self) -> bool:
        """Whether that system depends on nothing but the step size."""
        return self.is_linear and expression.variation(self.parts[0].coefficients) in Varies.SPACE


@dataclass(frozen=True, eq=False)
class Step:
    """The stages, and the implicit terms of each component."""

    stages: tuple[Stage, ...]
    implicit: tuple[Implicit, ...]

    @functools.cached_property
    def blocks(self) -> list[Block]:
        """The smallest blocks, in an order in which each needs only those before it."""
        count = len(self.implicit)
        needs = np.eye(count, dtype=bool)
        for c, part in enumerate(self.implicit):
            needs[c, list(part.reads)] = True
        while True:  # components that need each other take those between them along
            needs = np.isfinite(csgraph.shortest_path(needs)) if count > 1 else needs
            spans = {range(c[0], c[-1] + 1) for c in map(np.flatnonzero, needs & needs.T)}
            if all(needs[np.ix_(span, span)].all() for span in spans):
                break
            for span in spans:
                needs[np.ix_(span, span)] = True
        order = sorted(spans, key=lambda span: (needs[span[0]].sum(), span[0]))
        return [Block(self.implicit[span.start : span.stop]) for span in order]

    @property
    def explicit_nodes(self) -> Vector:
        """Every expression of the stages."""
        return entries(terms.nodes for stage in self.stages for terms in stage.terms)
