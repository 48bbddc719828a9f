"""The terms of one component's equation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from sldg._expressions import calculus, expression
from sldg._expressions.expression import ONE, ZERO, Matrix, Node, Vector, apply, each_entry
from sldg._expressions.integrals import Change, components_read
from sldg._expressions.ranges import value_range
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.contract import Facets


class Wall(NamedTuple):
    """u = value where it is "held", and otherwise n·A∇u + coefficient u = value.

    An "open" wall lets a convection through, and a "closed" one does not.
    """

    kind: Literal["held", "open", "closed"]
    value: Node = ZERO
    coefficient: Node = ZERO

    def each(self, change: Change) -> "Wall":
        """Return the condition with its value and its coefficient changed."""
        return Wall(self.kind, change(self.value), change(self.coefficient))

    def as_robin(self, c: int) -> "Wall":
        """Return the same condition for component `c`, with a coefficient that does not read u.

        A value that is linear in u and falls with it goes into the coefficient, so that it needs
        no iteration. An exchange stays whole, since its two halves would not cancel to round-off.
        """
        if Kind.U not in self.value.kinds | self.coefficient.kinds:
            return self
        inflow = self.value - self.coefficient * (u := expression.solution(c))
        loss, rest = -calculus.partial(inflow, u), expression.substitute(inflow, {u: ZERO})
        is_linear = calculus.is_polynomial(inflow, 1) and not components_read([rest, loss])
        if is_linear and value_range(loss)[0] >= 0:
            return Wall(self.kind, rest, loss)
        return Wall(self.kind, inflow)


type Walls = Mapping[Facets, Wall]


@dataclass(frozen=True, eq=False)
class Component:
    """The terms of one equation:

    storage du = [∇·(diffusion ∇u + Σ_e cross_e ∇u_e - flux) + drift] dt
                 + Σ_j [noise_j dW_j + ∇·(noise_flux_j dW_j)].
    """

    initial: Node
    diffusion: Matrix
    drift: Node
    noise: Vector
    flux: Vector
    noise_flux: Matrix
    """The flux σ of each noise, as a row."""
    walls: Walls = field(default_factory=dict)
    storage: Node = ONE
    cross: Mapping[int, Matrix] = field(default_factory=dict)
    """The cross-diffusion by each other component, where that is not zero."""

    def diffusions(self, c: int) -> dict[int, Matrix]:
        """Return the factor of each component's gradient, if this is component `c`."""
        return {c: self.diffusion, **self.cross}

    @property
    def conductivity(self) -> Matrix:
        """A, or with cross-diffusion a diagonal matrix of the sums of all such factors' moduli."""
        if not self.cross:
            return self.diffusion
        matrices, axes = (self.diffusion, *self.cross.values()), range(len(self.diffusion))
        sizes = [expression.total(apply("fabs", A[a][a]) for A in matrices) for a in axes]
        return tuple(tuple(sizes[a] if a == b else ZERO for b in axes) for a in axes)

    def each(self, change: Change) -> "Component":
        """Return the component with every graph changed."""
        changed = self.each_term(change)
        walls = {side: wall.each(change) for side, wall in self.walls.items()}
        return replace(changed, initial=change(self.initial), walls=walls)

    def each_term(self, change: Change) -> "Component":
        """Return it with every term of the equation changed, and every flux through a wall."""
        return replace(
            self,
            diffusion=each_entry(self.diffusion, change),
            cross={e: each_entry(B, change) for e, B in self.cross.items()},
            drift=change(self.drift),
            noise=tuple(map(change, self.noise)),
            flux=tuple(map(change, self.flux)),
            noise_flux=each_entry(self.noise_flux, change),
            walls={s: w if w.kind == "held" else w.each(change) for s, w in self.walls.items()},
            storage=change(self.storage),
        )

    def per_storage(self, term: Node) -> Node:
        """Return the change of u that a `term` makes. At a point without storage that is zero."""
        if not self.storage.kinds:
            return ZERO if self.storage is ZERO else term / self.storage
        return term * apply("choose", apply(">", self.storage, ZERO), ONE / self.storage, ZERO)

    def is_forced_by(self, j: int) -> bool:
        """Tell whether noise `j` acts on it."""
        return not expression.are_zero([self.noise[j], *self.noise_flux[j]])


def is_random_but_given(nodes: Iterable[Node]) -> bool:
    """Tell whether `nodes` differ between samples without depending on the solution."""
    nodes = list(nodes)
    return Varies.SAMPLE in expression.variation(nodes) and not components_read(nodes)
