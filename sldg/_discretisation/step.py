"""One time step, stated without a grid for the engines to carry out.

A step passes through numbered fields, each with all components. Field 0 is uⁿ, stage i gives field
i + 1, and the last of them is uⁿ⁺¹.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csgraph

from sldg._discretisation import fluxes
from sldg._discretisation.turns import Turns
from sldg._expressions import calculus, expression
from sldg._expressions.expression import (
    ONE,
    ZERO,
    Matrix,
    Node,
    Vector,
    apply,
    dot,
    entries,
    gradient,
    solution,
)
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.grid import Side
from sldg._geometry.sites import Place
from sldg._problem.component import Wall, Walls
from sldg._support.arrays import Flags, Ints

type Held = Mapping[Side, Node]
"""The values of one component on the walls that hold it, which its gradient takes for û."""

MIRRORED = 2  # in the implicit terms, where field 1 is the first guess of a solve
PLAIN, RANNACHER, GENTLE = range(3)  # the variants of a step


@dataclass(frozen=True, eq=False)
class Terms:
    """One component's weak form. P is the rule's projection, and each vector has an entry an axis.

        (source, r) + H⁺(P flux, r) + (transport, ∇r) - <facets, [r n]> + <walls, r>

    So `facets` is what crosses the facets between cells upwards, and `walls` what enters the box.
    H⁺ takes the inner flux at the walls that hold the component, and zero at the others.
    """

    source: Node = ZERO
    flux: Vector = ()
    transport: Vector = ()
    facets: Vector = ()
    walls: Mapping[Side, Node] = field(default_factory=dict)

    def at(self, place: Place) -> Vector:
        """Return the expressions that are evaluated in a place."""
        if place is None:
            return (self.source, *self.flux, *self.transport)
        if isinstance(place, Side):
            return (self.walls.get(place, ZERO),)
        return self.facets[place : place + 1] or (ZERO,)

    @property
    def nodes(self) -> Vector:
        """All its expressions."""
        return (*self.at(None), *self.facets, *self.walls.values())

    def each(self, change: Callable[[Node], Node]) -> "Terms":
        """Return the terms with every expression changed."""
        flux, transport, facets = (
            tuple(map(change, vector)) for vector in (self.flux, self.transport, self.facets)
        )
        walls = {side: change(node) for side, node in self.walls.items()}
        return Terms(change(self.source), flux, transport, facets, walls)

    def times(self, factor: Node) -> "Terms":
        """Return a multiple, by a `factor` that is uniform in space."""
        return self.each(factor.__mul__)

    def __add__(self, other: "Terms") -> "Terms":
        def plus(a: Vector, b: Vector) -> Vector:
            return tuple(x + y for x, y in itertools.zip_longest(a, b, fillvalue=ZERO))

        sides = {**self.walls, **other.walls}
        return Terms(
            self.source + other.source,
            plus(self.flux, other.flux),
            plus(self.transport, other.transport),
            plus(self.facets, other.facets),
            {side: self.walls.get(side, ZERO) + other.walls.get(side, ZERO) for side in sides},
        )


def facet_places(terms: Iterable[Terms]) -> list[Place]:
    """List the facets and walls on which any of `terms` is not zero."""
    found: list[tuple[Place, Node]] = []
    for its in terms:
        found += [*enumerate(its.facets), *its.walls.items()]
    return list(dict.fromkeys(place for place, node in found if node is not ZERO))


@dataclass(frozen=True, eq=False)
class Stage:
    """Find the field u with (u, r) = terms, plus k times the step's implicit terms if it `solves`.

    The `terms`, one a component, read the earlier fields, t and W at t_n, and k and dW. The field
    of a stage that solves is a state of the solution, so the limits apply to it.
    """

    terms: tuple[Terms, ...]
    solves: bool = True
    held: tuple[Held, ...] = ()
    """The wall values of its field, if a later stage reads its gradient."""
    when: float = 1.0
    """The value of that symbol in the implicit terms."""
    mirror: int | None = None
    """A field that is then reflected in the solution, to give this stage's field."""
    weight: float = 1.0
    """How many times its terms count in the mass of uⁿ⁺¹."""
    sources: tuple[Terms, ...] = ()
    """The field that the sources would give without any flux, if there are bounds and sources.

    The bounds may create as much mass as this lies outside them, and must borrow the rest.
    """


@dataclass(frozen=True, eq=False)
class Implicit:
    """One component's H⁺(P diffusion ∇u, r) + (drift, r), with its conditions on the `walls`.

    They read t and W at t_(n+1), k and dW, and as field 0 the field that is being solved for. The
    field `MIRRORED` is the stage's `mirror`, or field 0 again if it has none.
    """

    component: int
    diffusion: Matrix
    drift: Node
    walls: Walls
    front_ratio: float = 0.0
    """That of `fluxes.front_penalty`, or 0 if A(u) cannot vanish and needs none."""
    front_block: Mapping[int, Held] = field(default_factory=dict)
    """The components that move with such a front, each with its wall values."""
    contrast: float = 1.0
    """The factor by which its coefficients are expected to change with u."""
    pole_test: Node = ZERO
    """A source that is NaN beyond the poles of A and the drift, and otherwise zero."""
    turns: Turns | None = None
    """The facets on which its fluxes are turned round, if there are any."""

    @property
    def turned(self) -> Mapping[int, Flags]:
        """For each axis with turned facets, whether the lower facet of each cell is one."""
        return self.turns.masks if self.turns else {}

    def turn_penalty(self, axis: int) -> Node:
        """Return the factor of u⁻ - u⁺ in what crosses the turned facets across an axis."""
        if not self.turns:
            return ZERO
        A = self.diffusion[axis][axis]
        read = (s.component for s in expression.symbols_of([A], Varies.SOLUTION))
        below = {solution(c): expression.symbol(Kind.BELOW, c, axis) for c in read}
        return self.turns.penalty(A, axis, below)

    def _penalty(self, axis: int) -> Node:
        is_plain = self.turns.is_plain(axis) if self.turns else ONE
        return is_plain * self._front_penalty(axis) + self.turn_penalty(axis)

    def _front_penalty(self, place: Side | int) -> Node:
        if not self.front_ratio:
            return ZERO
        if isinstance(place, Side):
            a, below = place.axis, {c: h[place] for c, h in self.front_block.items() if place in h}
        else:
            a, below = place, {c: expression.symbol(Kind.BELOW, c, place) for c in self.front_block}
        state = {solution(c): value for c, value in below.items()}
        return fluxes.front_penalty(self.diffusion[a][a], a, state, self.front_ratio)

    def _leak(self, side: Side) -> Node:
        if (wall := self.walls[side]).kind != "held":
            return wall.coefficient
        penalty = fluxes.wall_penalty(self.component, self.diffusion, side.axis, wall.value)
        return self._front_penalty(side) + (penalty if side.end else ZERO)

    @functools.cached_property
    def leaks(self) -> dict[Side, Node]:
        """The factor of u in what leaves through each wall, where it is not zero."""
        return {side: leak for side in self.walls if (leak := self._leak(side)) is not ZERO}

    @functools.cached_property
    def terms(self) -> Terms:
        """The same as a weak form."""
        inflow = {
            side: self.leaks.get(side, ZERO) * wall.value if wall.kind == "held" else wall.value
            for side, wall in self.walls.items()
        }
        return self._operator(lambda factor: factor) + Terms(
            self.drift + self.pole_test, walls=inflow
        )

    @property
    def frozen(self) -> Terms:
        """A symmetric linear operator that is near the terms, around the values of field 1."""
        u = solution(self.component)
        damping = expression.on_field(apply("max", -calculus.partial(self.drift, u), ZERO), 1)
        return self._operator(lambda f: expression.on_field(f, 1)) + Terms(-damping * u)

    def _operator(self, read: Callable[[Node], Node]) -> Terms:
        """Return the diffusion for zero wall values, with each coefficient taken by `read`."""
        u, v = solution(self.component), gradient(self.component, len(self.diffusion))
        traces = [expression.symbol(Kind.BELOW, self.component, a) for a in range(len(v))]
        return Terms(
            flux=tuple(dot(map(read, row), v) for row in self.diffusion),
            facets=tuple(read(self._penalty(a)) * (f - u) for a, f in enumerate(traces)),
            walls={side: -read(leak) * u for side, leak in self.leaks.items()},
        )

    @property
    def coefficients(self) -> Vector:
        """The expressions that make up its operator."""
        return (*entries(self.diffusion), self.drift, *self.leaks.values())

    @functools.cached_property
    def reads(self) -> set[int]:
        """The components on which the `coefficients` depend."""
        return {s.component for s in expression.symbols_of(self.coefficients, Varies.SOLUTION)}


def held_values(walls: Walls) -> Held:
    """Return the values of the walls that hold their component."""
    return {side: wall.value for side, wall in walls.items() if wall.kind == "held"}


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
    start: tuple[Held, ...]
    """The wall values of field 0."""
    damped: Mapping[int, tuple[Stage, ...]] = field(default_factory=dict)
    """The variants that damp stiff modes, each with the stages that replace the plain ones."""
    schedule: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The variant of each step. Those beyond its end are `PLAIN`."""

    @property
    def variants(self) -> dict[int, tuple[Stage, ...]]:
        """The stages of each variant, the plain one included."""
        return {PLAIN: self.stages, **self.damped}

    def scheduled(self, first: int, count: int) -> Ints:
        """Return the variants of `count` steps from the time level `first`."""
        found = np.full(count, PLAIN)
        listed = self.schedule[first : first + count]
        found[: listed.size] = listed
        return found

    def stages_from(self, level: int) -> tuple[Stage, ...]:
        """Return the stages of the step that starts at a time level."""
        return self.variants[self.scheduled(level, 1)[0]]

    @property
    def all_stages(self) -> list[Stage]:
        """The stages of all variants, once each."""
        return list(dict.fromkeys(itertools.chain(*self.variants.values())))

    def each(self, explicit: Callable[[Node], Node], implicit: Callable[[Node], Node]) -> "Step":
        """Return the step with a change to what is read at t_n, and one to the implicit terms."""

        def held(values: tuple[Held, ...]) -> tuple[Held, ...]:
            return tuple({side: explicit(f) for side, f in its.items()} for its in values)

        def terms(rows: tuple[Terms, ...]) -> tuple[Terms, ...]:
            return tuple(its.each(explicit) for its in rows)

        changed = {
            old: replace(
                old, terms=terms(old.terms), held=held(old.held), sources=terms(old.sources)
            )
            for old in self.all_stages
        }
        parts = tuple(
            replace(
                part,
                diffusion=tuple(tuple(map(implicit, row)) for row in part.diffusion),
                drift=implicit(part.drift),
                walls={s: Wall(w.kind, *map(implicit, w[1:])) for s, w in part.walls.items()},
            )
            for part in self.implicit
        )
        variants = {name: tuple(changed[s] for s in some) for name, some in self.variants.items()}
        return Step(variants.pop(PLAIN), parts, held(self.start), variants, self.schedule)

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

    def held(self, s: Symbol, variant: int = PLAIN) -> Held:
        """Return the wall values, read at t_n, of the field and component of a symbol."""
        values = self.variants[variant][s.field - 1].held if s.field else self.start
        return values[s.component]

    def held_in(self, stage: Stage) -> Callable[[Symbol], Held]:
        """Return `held` for the terms of one stage."""
        variant = next(name for name, stages in self.variants.items() if stage in stages)
        return functools.partial(self.held, variant=variant)

    def held_while_solving(self, s: Symbol) -> Held:
        """Return those of the field that is being solved for, read at t_(n+1)."""
        return held_values(self.implicit[s.component].walls)
