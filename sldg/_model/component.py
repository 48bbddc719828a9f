"""The terms of one component's equation."""

from collections.abc import Iterable
from dataclasses import dataclass

from sldg._model import expression
from sldg._model.expression import Matrix, Node, Vector
from sldg._model.symbols import Varies


@dataclass(frozen=True, eq=False)
class Component:
    """du = [∇·(diffusion ∇u) + drift] dt + Σ_j noise_j dW_j, from u = initial."""

    initial: Node
    diffusion: Matrix
    drift: Node
    noise: Vector


def is_random_but_given(nodes: Iterable[Node]) -> bool:
    """Tell whether `nodes` differ between samples without depending on the solution."""
    varies = expression.variation(nodes)
    return Varies.SAMPLE in varies and Varies.SOLUTION not in varies
