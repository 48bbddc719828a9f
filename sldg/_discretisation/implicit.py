"""The implicit operator of a step: a row for each component, with a block for each it reads."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sldg._discretisation import fluxes
from sldg._discretisation.terms import Held, Terms
from sldg._discretisation.turns import Turns
from sldg._expressions import calculus, expression
from sldg._expressions.deltas import delta, strengths, without_deltas
from sldg._expressions.expression import (
    ONE,
    STEP,
    ZERO,
    Matrix,
    Node,
    Vector,
    each_entry,
    entries,
    solution,
    symbol,
)
from sldg._expressions.integrals import components_read, on_field, substitute_within, symbols_within
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.contract import Facets
from sldg._problem.component import Wall, Walls
from sldg._support.arrays import Flags

MIRRORED = 2  # in the implicit terms, where field 1 is the first guess of a solve
_CHANGE = 3  # stands for the direction of a derivative, while that is taken


class Coupling(NamedTuple):
    """One block of the operator: how the equation of a component reads the component u_e."""

    mass: Node
    diffusion: Matrix


@dataclass(frozen=True, eq=False)
class Implicit:
    """One row of the operator, with its conditions on the `walls`. A stage that solves sets

        Σ_e [(mass_e u_e, r) - k H⁺(P diffusion_e ∇u_e, r)] - k (drift, r) = the stage's terms.

    A steady problem or an algebraic component has its `convection` beside the drift.

    The coefficients read t and W at t_(n+1), k and dW, and as field 0 the field that is being
    solved for. The field `MIRRORED` is the stage's `mirror`, or field 0 again if it has none.
    """

    component: int
    couplings: Mapping[int, Coupling]
    """The block of each component e that it reads through a mass or a diffusion, its own too."""
    drift: Node
    walls: Walls
    facets: tuple[Facets, ...]
    """The sets of facets between cells."""
    front_ratio: float = 0.0
    """The ratio for `fluxes.front_penalty`, or 0 if A(u) cannot vanish and needs none."""
    front_block: Mapping[int, Held] = field(default_factory=dict)
    """The components that move with such a front, each with its wall values."""
    contrast: float = 1.0
    """The factor by which its coefficients are expected to change with u."""
    pole_test: Node = ZERO
    """A source that is NaN beyond the poles of A and the drift, and otherwise zero."""
    turns: Turns | None = None
    """The facets on which its fluxes are turned round, if there are any."""
    convection: Terms = field(default_factory=Terms)
    needs_jacobian: bool = False
    """Whether a preconditioner of its diffusion alone has failed."""
    needs_refinement: bool = False
    """Whether round-off in a matrix would show, so that a solve must be checked by the fluxes."""
    holds: Mapping[tuple[int, Facets], Wall] = field(default_factory=dict)
    """The values of the components that it diffuses by, on the walls that hold both.

    The coefficient is the D of a fourth derivative -D Δ²u_e that needs a penalty of its own there.
    """
    is_algebraic: bool = False
    floats: bool = False
    """Whether the row leaves a constant free. Then the means of u and of the source are dropped."""
    weight: Node = STEP
    """What stands for k in the row."""

    @property
    def mass(self) -> Node:
        """The factor of the component itself: its storage coefficient, or 0 in a steady problem."""
        return self.couplings[self.component].mass

    @property
    def diffusion(self) -> Matrix:
        """The A of the component itself."""
        return self.couplings[self.component].diffusion

    @property
    def leading(self) -> list[int]:
        """The components by whose gradients it mainly flows: itself, unless its A is zero."""
        others = [e for e in self.couplings if e != self.component]
        is_crossed = others and expression.are_zero(entries(self.diffusion))
        return others if is_crossed else [self.component]

    @property
    def turned(self) -> Mapping[Facets, Flags]:
        """For each set with turned facets, whether each of its facets is one."""
        return self.turns.masks if self.turns else {}

    def each(self, change: Callable[[Node], Node]) -> "Implicit":
        """Return the row with every coefficient and wall value changed."""
        couplings = {
            e: Coupling(change(mass), each_entry(A, change))
            for e, (mass, A) in self.couplings.items()
        }
        return replace(
            self,
            couplings=couplings,
            drift=change(self.drift),
            walls={side: wall.each(change) for side, wall in self.walls.items()},
            convection=self.convection.each(change),
            holds={key: wall.each(change) for key, wall in self.holds.items()},
        )

    def turn_penalty(self, facets: Facets, e: int) -> Node:
        """Return the factor of u_e⁻ - u_e in what crosses the turned ones of some facets."""
        if not self.turns or e not in self.couplings:
            return ZERO
        A = facets.across(self.couplings[e].diffusion)
        read = (s.component for s in expression.symbols_of([A], Varies.SOLUTION))
        return self.turns.penalty(A, facets, fluxes.values_below(read))

    def _penalty(self, facets: Facets, e: int) -> Node:
        is_plain = self.turns.is_plain(facets) if self.turns else ONE
        front = self._front_penalty(facets, fluxes.values_below(self.front_block), e)
        return is_plain * front + self.turn_penalty(facets, e)

    def _front_penalty(self, facets: Facets, beyond: dict[Node, Node], e: int) -> Node:
        if not self.front_ratio or e not in self.leading:
            return ZERO
        A = facets.across(self.couplings[e].diffusion)
        penalty = fluxes.front_penalty(A, beyond, self.front_ratio)
        if e == self.component:
            return penalty
        return penalty - fluxes.front_penalty(-A, beyond, self.front_ratio)

    def _held_value(self, side: Facets, e: int) -> Node:
        return self.holds.get((e, side), self.walls[side]).value

    def _leak(self, side: Facets, e: int) -> Node:
        if (wall := self.walls[side]).kind != "held":
            return wall.coefficient if e == self.component else ZERO
        if e != self.component and (e, side) not in self.holds:
            return ZERO
        outside = {solution(c): held[side] for c, held in self.front_block.items() if side in held}
        A = self.couplings[e].diffusion
        penalty = fluxes.wall_penalty(e, A, side, self._held_value(side, e))
        clamp = fluxes.clamp_penalty(self.holds.get((e, side), wall).coefficient)
        return self._front_penalty(side, outside, e) + (penalty if side.is_upper else ZERO) + clamp

    def leaks_by(self, e: int) -> dict[Facets, Node]:
        """Return the factor of u_e in what leaves through each wall, where it is not zero."""
        sides = self.walls if e in self.couplings else ()
        return {side: leak for side in sides if (leak := self._leak(side, e)) is not ZERO}

    @functools.cached_property
    def leaks(self) -> dict[Facets, Node]:
        """The `leaks_by` the component itself."""
        return self.leaks_by(self.component)

    @functools.cached_property
    def reactions(self) -> dict[Facets, Node]:
        """What enters through each wall whose value reads u."""
        return {side: w.value for side, w in self.walls.items() if Kind.U in w.value.kinds}

    @property
    def without_reactions(self) -> "Implicit":
        """The row without what its `reactions` bring in."""
        quiet = {side: self.walls[side]._replace(value=ZERO) for side in self.reactions}
        return replace(self, walls={**self.walls, **quiet})

    @property
    def wall_rates(self) -> dict[Facets, Node]:
        """The `leaks`, with the slopes at which the `reactions` take the component away."""
        slopes = {side: self._damping(f) for side, f in self.reactions.items()}
        added = {s: self.leaks.get(s, ZERO) + f for s, f in slopes.items() if f is not ZERO}
        return self.leaks | added

    def _damping(self, source: Node) -> Node:
        return expression.apply("max", -calculus.partial(source, solution(self.component)), ZERO)

    @functools.cached_property
    def terms(self) -> Terms:
        """The weak form T for which this row reads (u, r) - k T = the stage's terms.

        Any `mass` but 1 is a part of T instead, and then the row has no (u, r).
        """
        inflow = {side: ZERO if w.kind == "held" else w.value for side, w in self.walls.items()}
        for e in self.couplings:
            for side, leak in self.leaks_by(e).items():
                if self.walls[side].kind == "held":
                    inflow[side] += leak * self._held_value(side, e)
        given = Terms(self.drift + self.pole_test, facets=inflow) + self.convection
        others = (self._block(e, as_it_is) for e in self.couplings if e != self.component)
        return sum(others, self._block(self.component, as_it_is) + given)

    @property
    def frozen(self) -> Terms:
        """A symmetric linear operator that is near the terms, around the values of field 1."""
        at_points = (self._damping(f) * delta(p) for p, f in strengths(self.drift).items())
        damping = Terms(
            sum(at_points, self._damping(without_deltas(self.drift))),
            facets={side: self._damping(f) for side, f in self.reactions.items()},
        )
        u = solution(self.component)
        return self._block(self.component, _as_guessed) + damping.each(
            lambda f: -_as_guessed(f) * u
        )

    def linearised(self, components: range) -> Terms:
        """Return the derivative of the terms by some `components`, at the values of field 1.

        As in Picard's iteration A is frozen, and so are integrals and diffusive fluxes.
        """
        given = Terms(self.drift, facets=self.reactions) + self.convection
        own_terms = self._block(self.component, _as_guessed) + given.each(
            lambda f: change_of(f, components)
        )
        others = (e for e in self.couplings if e != self.component and e in components)
        return sum((self._block(e, _as_guessed) for e in others), own_terms)

    def _block(self, e: int, read: Callable[[Node], Node]) -> Terms:
        """Return the terms of one coupling, with its penalties, for zero wall values.

        Each coefficient is taken by `read`.
        """
        (mass, A), u, below = self.couplings[e], solution(e), expression.symbol(Kind.BELOW, e)
        mass = ZERO if e == self.component and mass is ONE else mass
        flux = tuple(expression.dot(map(read, row), expression.gradient(e, len(A))) for row in A)
        jumps = {place: read(self._penalty(place, e)) * (below - u) for place in self.facets}
        leaks = {side: -read(leak) * u for side, leak in self.leaks_by(e).items()}
        return Terms(-read(mass) / self.weight * u, flux, facets=jumps | leaks)

    @property
    def own_coefficients(self) -> Vector:
        """The expressions in the block of the component itself, without the drift."""
        return (self.mass, *entries(self.diffusion), *self.leaks.values())

    @property
    def coefficients(self) -> Vector:
        """The expressions that make up the row."""
        blocks = entries((mass, *entries(A)) for mass, A in self.couplings.values())
        return (*blocks, self.drift, *self.leaks.values(), *self.convection.nodes)

    @property
    def nodes(self) -> Vector:
        """The `coefficients`, and the values of the walls."""
        others = entries(wall[1:] for wall in self.holds.values())
        return (*self.coefficients, *(wall.value for wall in self.walls.values()), *others)

    @property
    def is_idle(self) -> bool:
        """Whether the row has no coefficient but its mass."""
        return [f for f in self.coefficients if f is not ZERO] == [self.mass] and not self.reads

    @functools.cached_property
    def reads(self) -> set[int]:
        """The components that the coefficients and the walls read, and the others it couples to."""
        read = components_read(self.nodes)
        return read | (self.couplings.keys() - {self.component})


def as_it_is(coefficient: Node) -> Node:
    """Return a coefficient unchanged."""
    return coefficient


def _as_guessed(coefficient: Node) -> Node:
    return on_field(coefficient, 1)


def change_of(term: Node, components: range, in_integrals: bool = False) -> Node:
    """Return the derivative of a term at field 1, as some `components` change by field 0."""
    read = symbols_within([term], Varies.SOLUTION)
    own = (s for s in read if s.component in components and not s.field)
    changes = {symbol(*s): symbol(*s._replace(field=_CHANGE)) for s in own}
    fields = {symbol(*s): symbol(*s._replace(field=1)) for s in read}
    fields |= {change: u for u, change in changes.items()}
    return substitute_within(calculus.Derivative(changes, in_integrals)(term), fields)
