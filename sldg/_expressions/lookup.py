"""A call of a `Data`, as a UFL operator that UFL's algorithms can look into and differentiate."""

from collections.abc import Callable, Sequence
from typing import Any

import basix.ufl
import ufl
from ufl.algorithms.apply_derivatives import GenericDerivativeRuleset
from ufl.corealg.traversal import traverse_unique_terminals

from sldg._expressions import calculus, expression
from sldg._expressions.expression import Node, Vector
from sldg._support.arrays import Floats

type Graph = Callable[[Vector, Sequence[Floats]], Node]
"""What builds a tabulated function's graph, from its arguments' graphs and the grid's edges."""


class _Function(ufl.Coefficient):
    """The terminal by which UFL tells one tabulated function from another."""

    def __init__(self, space: Any, graph: Graph) -> None:
        super().__init__(space)
        self.graph = graph


class Lookup(ufl.classes.Operator):
    """A function that UFL does not know. Its operands are its scalar arguments, and then itself.

    It has no type code of its own, since UFL's algorithms cache a table of those at first use.
    """

    ufl_shape = ufl_free_indices = ufl_index_dimensions = ()

    def __init__(self, *operands: Any) -> None:
        super().__init__(operands)

    @classmethod
    def of(cls, graph: Graph, arguments: Sequence[Any]) -> "Lookup":
        """Return the function at UFL scalars, of which at least one reads the state."""
        terminals = (e for value in arguments for e in traverse_unique_terminals(value))
        mesh = next(domain for e in terminals for domain in e.ufl_domains())
        element = basix.ufl.element("DG", mesh.ufl_cell().cellname, 1)
        return cls(*arguments, _Function(ufl.FunctionSpace(mesh, element), graph))

    @property
    def arguments(self) -> tuple[Any, ...]:
        """The UFL scalars at which the function is read."""
        return self.ufl_operands[:-1]

    @property
    def graph(self) -> Graph:
        """What translates the call, given its translated arguments."""
        return self.ufl_operands[-1].graph

    def change(self, changes: Sequence[Any]) -> Any:
        """Return the call's derivative, given its arguments' derivatives, all of one shape."""
        if all(isinstance(dx, ufl.classes.Zero) for dx in changes):
            return changes[0]
        if shape := changes[0].ufl_shape:
            rows = ([dx[i, ...] for dx in changes] for i in range(shape[0]))
            return ufl.as_tensor([self.change(row) for row in rows])
        space = self.ufl_operands[-1].ufl_function_space()
        return Lookup(*self.arguments, *changes, _Function(space, _directional(self.graph)))

    def _ufl_expr_reconstruct_(self, *operands: Any) -> "Lookup":
        return Lookup(*operands)

    def __str__(self) -> str:
        return f"data({', '.join(map(str, self.arguments))})"


def _directional(graph: Graph) -> Graph:
    """Return Σ ∂f/∂x_i dx_i, as a function of all x_i and then all dx_i."""

    def derivative(both: Vector, edges: Sequence[Floats]) -> Node:
        arguments, changes = both[: len(both) // 2], both[len(both) // 2 :]
        marked, seeds = list(arguments), {}
        for i, (x, dx) in enumerate(zip(arguments, changes, strict=True)):
            if dx is expression.ZERO:
                continue
            # A coordinate stays bare where it can, to be located on the edges of the grid.
            if x.op != "symbol" or x in expression.ordered(arguments[:i] + arguments[i + 1 :]):
                marked[i] = expression.as_is("mark", (x,), (derivative, i))
            seeds[marked[i]] = dx
        change = calculus.Derivative(seeds)(graph(tuple(marked), edges))
        return expression.substitute(change, dict(zip(marked, arguments, strict=True)))

    return derivative


@GenericDerivativeRuleset.process.register(Lookup)
def _chain_rule(differentiate: Any, lookup: Lookup) -> Any:
    """Give `expand_derivatives` the derivative of a call, whatever it is taken by."""
    return lookup.change([differentiate(x) for x in lookup.arguments])
