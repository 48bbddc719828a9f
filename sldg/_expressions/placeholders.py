"""The UFL values that a user's terms are written in, and the symbol behind each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import basix.ufl
import ufl

from sldg._expressions.expression import STEP, TIME, Node, Vector, symbol
from sldg._expressions.integrals import substitute_within
from sldg._expressions.symbols import Kind, Symbol
from sldg._support.arrays import Floats

CELL_NAMES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


@dataclass(frozen=True)
class Signature:
    """The shape of the state that terms are given, and of what they return."""

    periodic: tuple[bool, ...]
    edges: tuple[Floats, ...] = field(compare=False)
    names: tuple[str, ...] | None
    """The names of a system's components. A scalar problem has none."""
    uniform_noises: tuple[bool, ...]
    """For each noise, whether it is one Brownian motion."""
    white_noises: tuple[bool, ...]
    has_noise_list: bool
    random_parameters: int
    white_fields: tuple[bool, ...]
    """For each random field, whether it is white."""
    indicator: Callable[[str], Node] = field(compare=False)
    """What gives the function of x that is 1 in a named region."""

    @property
    def dimension(self) -> int:
        """The number of axes."""
        return len(self.periodic)

    @property
    def components(self) -> int:
        """How many the solution has."""
        return len(self.names) if self.names else 1

    def noise(self, j: int) -> Node:
        """Return W of noise `j`."""
        return symbol(Kind.B if self.uniform_noises[j] else Kind.W, j)

    def increment(self, j: int) -> Node:
        """Return the change ΔW of noise `j` over a step."""
        return symbol(Kind.DB if self.uniform_noises[j] else Kind.DW, j)

    def shift(self, j: int, end: int) -> Node:
        """Return the shift by noise `j` at the start of a step (`end` 0) or at its end (1)."""
        return symbol(Kind.UNIFORM_SHIFT if self.uniform_noises[j] else Kind.SHIFT, j, end=end)

    @property
    def increments(self) -> Vector:
        """The change of each noise over a step."""
        return tuple(map(self.increment, range(len(self.uniform_noises))))

    def later(self, node: Node, share: Node) -> Node:
        """Return `node` with t and W moved on by a `share` of the step, W along its chord."""
        moved = {self.noise(j): self.noise(j) + share * dW for j, dW in enumerate(self.increments)}
        return substitute_within(node, moved | {TIME: TIME + share * STEP})

    def of(self, component: int) -> str:
        """Return the words that name a component in a message, if it has a name."""
        return f" of {self.names[component]!r}" if self.names else ""


class Placeholders:
    """UFL terminals on no particular mesh."""

    def __init__(self, signature: Signature) -> None:
        d, cell = signature.dimension, CELL_NAMES[signature.dimension]
        mesh = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(d,)))
        scalars, vectors = (
            ufl.FunctionSpace(mesh, basix.ufl.element("DG", cell, 1, shape=shape))
            for shape in (None, (d,))
        )
        components = range(signature.components)
        self.x, self.t = ufl.SpatialCoordinate(mesh), ufl.Constant(mesh)
        self.u = [ufl.Coefficient(scalars) for _ in components]
        self.v = [ufl.Coefficient(vectors) for _ in components]
        # As a constant, a noise that is uniform in space has the gradient zero.
        self.W = [
            ufl.Constant(mesh) if uniform else ufl.Coefficient(scalars)
            for uniform in signature.uniform_noises
        ]
        self.xi = ufl.Constant(mesh, (max(signature.random_parameters, 1),))
        self.Z = [ufl.Coefficient(scalars) for _ in signature.white_fields]
        self.normal = ufl.Constant(mesh, (d,))
        self.q = [ufl.Coefficient(vectors) for _ in components]
        self.edges = signature.edges
        self._symbols = {
            self.x: Symbol(Kind.X),
            self.t: Symbol(Kind.T),
            self.normal: Symbol(Kind.NORMAL),
            self.xi: Symbol(Kind.XI),
            **{u: Symbol(Kind.U, c) for c, u in enumerate(self.u)},
            **{v: Symbol(Kind.GRADIENT, c) for c, v in enumerate(self.v)},
            **{q: Symbol(Kind.FLUX, c) for c, q in enumerate(self.q)},
            **{Z: Symbol(Kind.Z, j) for j, Z in enumerate(self.Z)},
            **{W: signature.noise(j).value for j, W in enumerate(self.W)},
        }

    def node(self, terminal: Any, entry: tuple[int, ...]) -> Node | None:
        """Return the symbol for an entry of a terminal, if that is a placeholder."""
        if (found := self._symbols.get(terminal)) is None:
            return None
        if found.kind is Kind.XI:
            return symbol(Kind.XI, *entry)
        return symbol(found.kind, found.component, *entry)
