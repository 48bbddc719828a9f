"""Integrals over the domain, as leaves of expression graphs.

An integral is a symbol that holds its integrand. So a substitution at one point, such as that of
the state beyond a facet, leaves it alone. What concerns the whole field uses the functions here.
"""

from collections.abc import Callable, Iterable, Mapping

from sldg._expressions import expression
from sldg._expressions.expression import ZERO, Node, symbol
from sldg._expressions.symbols import Kind, Symbol, Varies

type Change = Callable[[Node], Node]


def integral(integrand: Node) -> Node:
    """Return the integral of a graph over the domain."""
    return ZERO if integrand is ZERO else symbol(Kind.INTEGRAL, of=integrand)


def integrals_of(roots: Iterable[Node]) -> list[Node]:
    """List the integrals that `roots` read, without those that only other integrals read."""
    nodes = expression.ordered(roots, lambda node: Kind.INTEGRAL not in node.kinds)
    return [node for node in nodes if node.op == "symbol" and node.value.kind is Kind.INTEGRAL]


def integrands_of(roots: Iterable[Node]) -> list[Node]:
    """List the integrands under `roots`, at any depth."""
    found = [node.value.of for node in integrals_of(roots)]
    return list(dict.fromkeys(found + integrands_of(found))) if found else []


def symbols_within(roots: Iterable[Node], varying: Varies | None = None) -> list[Symbol]:
    """List the symbols of `roots` and of their integrands, as `symbols_of` does."""
    roots = list(roots)
    return expression.symbols_of([*roots, *integrands_of(roots)], varying)


def components_read(roots: Iterable[Node]) -> set[int]:
    """Return the components that `roots` read, at a point or under an integral."""
    return {s.component for s in symbols_within(roots, Varies.SOLUTION)}


def has_feedback(roots: Iterable[Node]) -> bool:
    """Tell whether `roots` read an integral of the solution."""
    return bool(components_read(integrands_of(roots)))


def with_integrals(root: Node, value: Change) -> Node:
    """Replace each integral in `root` by the `value` that it has for its integrand."""
    found = {node: value(node.value.of) for node in integrals_of([root])}
    return expression.substitute(root, found) if found else root


def everywhere(change: Change) -> Change:
    """Return what makes a `change` to a graph and to all its integrands."""

    def changed(root: Node) -> Node:
        return change(with_integrals(root, lambda f: integral(changed(f))))

    return changed


def substitute_within(root: Node, values: Mapping[Node, Node]) -> Node:
    """Replace symbols by expressions, in the integrands too."""
    return everywhere(lambda node: expression.substitute(node, values))(root)


def on_field(root: Node, field: int) -> Node:
    """Let `root` read the solution from another of a step's fields."""
    read = symbols_within([root], Varies.SOLUTION)
    return substitute_within(root, {symbol(*s): symbol(*s._replace(field=field)) for s in read})
