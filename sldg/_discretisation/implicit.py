"""The implicit operator of a step, as blocks between the components."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sldg._discretisation import fluxes
from sldg._discretisation.terms import Held, Terms
from sldg._discretisation.turns import Turns
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ONE, STEP, ZERO, Matrix, Node, Vector, entries, solution
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.contract import Facets
from sldg._problem.component import Wall, Walls
from sldg._problem.equation import Equation
from sldg._support.arrays import Flags

MIRRORED = 2  # in the implicit terms, where field 1 is the first guess of a solve


class Coupling(NamedTuple):
    """One block of the operator: how the equation of a component reads the component u_e."""

    mass: Node
    diffusion: Matrix


@dataclass(frozen=True, eq=False)
class Implicit:
    """One row of the operator, with its conditions on the `walls`. A stage that solves sets

        Σ_e [(mass_e u_e, r) - k H⁺(P diffusion_e ∇u_e, r)] - k (drift, r) = the stage's terms.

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

    @property
    def diffusion(self) -> Matrix:
        """The A of the component itself."""
        return self.couplings[self.component].diffusion

    @property
    def turned(self) -> Mapping[Facets, Flags]:
        """For each set with turned facets, whether each of its facets is one."""
        return self.turns.masks if self.turns else {}

    def each(self, change: Callable[[Node], Node]) -> "Implicit":
        """Return the row with every coefficient and wall value changed."""
        couplings = {
            e: Coupling(change(mass), tuple(tuple(map(change, row)) for row in A))
            for e, (mass, A) in self.couplings.items()
        }
        walls = {side: Wall(w.kind, *map(change, w[1:])) for side, w in self.walls.items()}
        return replace(self, couplings=couplings, drift=change(self.drift), walls=walls)

    def turn_penalty(self, facets: Facets) -> Node:
        """Return the factor of u⁻ - u in what crosses the turned ones of some facets."""
        if not self.turns:
            return ZERO
        A = facets.across(self.diffusion)
        read = (s.component for s in expression.symbols_of([A], Varies.SOLUTION))
        return self.turns.penalty(A, facets, fluxes.values_below(read))

    def _penalty(self, facets: Facets) -> Node:
        is_plain = self.turns.is_plain(facets) if self.turns else ONE
        front = self._front_penalty(facets, fluxes.values_below(self.front_block))
        return is_plain * front + self.turn_penalty(facets)

    def _front_penalty(self, facets: Facets, beyond: dict[Node, Node]) -> Node:
        A, ratio = facets.across(self.diffusion), self.front_ratio
        return fluxes.front_penalty(A, beyond, ratio) if ratio else ZERO

    def _leak(self, side: Facets) -> Node:
        if (wall := self.walls[side]).kind != "held":
            return wall.coefficient
        outside = {solution(c): held[side] for c, held in self.front_block.items() if side in held}
        penalty = fluxes.wall_penalty(self.component, self.diffusion, side, wall.value)
        return self._front_penalty(side, outside) + (penalty if side.is_upper else ZERO)

    @functools.cached_property
    def leaks(self) -> dict[Facets, Node]:
        """The factor of u in what leaves through each wall, where it is not zero."""
        return {side: leak for side in self.walls if (leak := self._leak(side)) is not ZERO}

    @functools.cached_property
    def terms(self) -> Terms:
        """The weak form T for which this row reads (u, r) - k T = the stage's terms."""
        inflow = {
            side: self.leaks.get(side, ZERO) * wall.value if wall.kind == "held" else wall.value
            for side, wall in self.walls.items()
        }
        given = Terms(self.drift + self.pole_test, facets=inflow)
        others = (self._block(e, _as_it_is) for e in self.couplings if e != self.component)
        return sum(others, self._own_block(_as_it_is) + given)

    @property
    def frozen(self) -> Terms:
        """A symmetric linear operator that is near the terms, around the values of field 1."""
        u = solution(self.component)
        damping = expression.on_field(
            expression.apply("max", -calculus.partial(self.drift, u), ZERO), 1
        )
        return self._own_block(lambda f: expression.on_field(f, 1)) + Terms(-damping * u)

    def _block(self, e: int, read: Callable[[Node], Node]) -> Terms:
        """Return the terms of one coupling in the cells, with each coefficient taken by `read`."""
        (mass, A), plain = self.couplings[e], expression.number(e == self.component)
        flux = tuple(expression.dot(map(read, row), expression.gradient(e, len(A))) for row in A)
        return Terms((plain - read(mass)) / STEP * solution(e), flux)

    def _own_block(self, read: Callable[[Node], Node]) -> Terms:
        """Return the component's own `_block`, with its penalties, for zero wall values."""
        u, below = solution(self.component), expression.symbol(Kind.BELOW, self.component)
        jumps = {place: read(self._penalty(place)) * (below - u) for place in self.facets}
        leaks = {side: -read(leak) * u for side, leak in self.leaks.items()}
        return self._block(self.component, read) + Terms(facets=jumps | leaks)

    @property
    def coefficients(self) -> Vector:
        """The expressions that make up the row."""
        blocks = entries((mass, *entries(A)) for mass, A in self.couplings.values())
        return (*blocks, self.drift, *self.leaks.values())

    @property
    def is_idle(self) -> bool:
        """Whether the row has no coefficient but its mass."""
        return [f for f in self.coefficients if f is not ZERO] == [ONE]

    @functools.cached_property
    def reads(self) -> set[int]:
        """The components on which the `coefficients` depend, and the others that it couples to."""
        read = {s.component for s in expression.symbols_of(self.coefficients, Varies.SOLUTION)}
        return read | (self.couplings.keys() - {self.component})


def _as_it_is(coefficient: Node) -> Node:
    return coefficient


def uncoupled(equation: Equation, c: int, diffusion: Matrix, drift: Node, walls: Walls) -> Implicit:
    """Return the row of a component that has the mass 1, and diffuses by itself."""
    return Implicit(c, {c: Coupling(ONE, diffusion)}, drift, walls, equation.facets)


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive components that have to be solved for together."""

    parts: tuple[Implicit, ...]

    @property
    def components(self) -> range:
        """The numbers of its components."""
        return range(self.parts[0].component, self.parts[-1].component + 1)

    @property
    def is_linear(self) -> bool:
        """Whether the block is one symmetric system M + k K, once those before it are solved."""
        first, *others = self.parts
        is_plain = [mass for mass, _ in first.couplings.values()] == [ONE] and first.drift is ZERO
        return is_plain and not others and first.component not in first.reads

    @property
    def is_fixed(self) -> bool:
        """Whether the block `is_linear`, with a matrix that depends on the step size alone."""
        return self.is_linear and expression.variation(self.parts[0].coefficients) in Varies.SPACE
