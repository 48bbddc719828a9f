"""The terms of one component's equation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sldg._expressions import expression
from sldg._expressions.expression import ZERO, Matrix, Node, Vector
from sldg._expressions.symbols import Varies
from sldg._geometry.contract import Facets


class Wall(NamedTuple):
    """u = value where it is "held", and otherwise n·A∇u + coefficient u = value.

    An "open" wall lets a convection through, and a "closed" one does not.
    """

    kind: Literal["held", "open", "closed"]
    value: Node = ZERO
    coefficient: Node = ZERO


type Walls = Mapping[Facets, Wall]


@dataclass(frozen=True, eq=False)
class Component:
    """du = [∇·(diffusion ∇u - flux) + drift] dt + Σ_j [noise_j dW_j + ∇·(noise_flux_j dW_j)]."""

    initial: Node
    diffusion: Matrix
    drift: Node
    noise: Vector
    flux: Vector
    noise_flux: Matrix
    """The flux σ of each noise, as a row."""
    walls: Walls = field(default_factory=dict)

    def is_forced_by(self, j: int) -> bool:
        """Tell whether noise `j` acts on it."""
        return not expression.are_zero([self.noise[j], *self.noise_flux[j]])


def is_random_but_given(nodes: Iterable[Node]) -> bool:
    """Tell whether `nodes` differ between samples without depending on the solution."""
    varies = expression.variation(nodes)
    return Varies.SAMPLE in varies and Varies.SOLUTION not in varies
