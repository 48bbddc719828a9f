"""The weak form of one component, as graphs in the cells, on facets and on walls."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from sldg._expressions.expression import ZERO, Node, Vector
from sldg._geometry.contract import Facets, Place
from sldg._problem.component import Walls

type Held = Mapping[Facets, Node]
"""The values of one component on the walls that hold it, which its gradient takes for û."""


def held_values(walls: Walls) -> Held:
    """Return the values of the walls that hold their component."""
    return {side: wall.value for side, wall in walls.items() if wall.kind == "held"}


@dataclass(frozen=True, eq=False)
class Terms:
    """One component's weak form. P is the rule's projection, and each vector has an entry an axis.

        (source, r) + H⁺(P flux, r) + (transport, ∇r) + <facets, r - r⁻>, with r⁻ = 0 beyond a wall

    On `facets` between cells a term is what crosses along the normal, and on a wall what enters.
    H⁺ takes the inner flux at the walls that hold the component, and zero at the others.
    """

    source: Node = ZERO
    flux: Vector = ()
    transport: Vector = ()
    facets: Mapping[Facets, Node] = field(default_factory=dict)

    def at(self, place: Place) -> Vector:
        """Return the expressions that are evaluated in a place."""
        if place is None:
            return (self.source, *self.flux, *self.transport)
        return (self.facets.get(place, ZERO),)

    @property
    def nodes(self) -> Vector:
        """The expressions in the cells and on all facets."""
        return (*self.at(None), *self.facets.values())

    def each(self, change: Callable[[Node], Node]) -> "Terms":
        """Return the terms with every expression changed."""
        flux, transport = (tuple(map(change, vector)) for vector in (self.flux, self.transport))
        facets = {place: change(node) for place, node in self.facets.items()}
        return Terms(change(self.source), flux, transport, facets)

    def times(self, factor: Node) -> "Terms":
        """Return a multiple, by a `factor` that is uniform in space."""
        return self.each(factor.__mul__)

    def __add__(self, other: "Terms") -> "Terms":
        def plus(a: Vector, b: Vector) -> Vector:
            return tuple(x + y for x, y in itertools.zip_longest(a, b, fillvalue=ZERO))

        places = {**self.facets, **other.facets}
        return Terms(
            self.source + other.source,
            plus(self.flux, other.flux),
            plus(self.transport, other.transport),
            {place: self.at(place)[0] + other.at(place)[0] for place in places},
        )


def facet_places(terms: Iterable[Terms]) -> list[Facets]:
    """List the facets and walls on which any of `terms` is not zero."""
    found = (place for its in terms for place, node in its.facets.items() if node is not ZERO)
    return list(dict.fromkeys(found))
