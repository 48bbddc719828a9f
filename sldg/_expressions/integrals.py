"""Integrals over the domain and diffusive fluxes, as leaves of expression graphs.

Each is a symbol that holds a graph: an integrand, or what is projected on the space. So a
substitution at one point, such as that of the state beyond a facet, leaves it alone. What concerns
the whole field uses the functions here.
"""

from collections.abc import Callable, Iterable, Mapping

from sldg._expressions import expression
from sldg._expressions.expression import ZERO, Node, symbol
from sldg._expressions.symbols import Kind, Symbol, Varies

type Change = Callable[[Node], Node]

HOLDERS = frozenset([Kind.INTEGRAL, Kind.FLUX])


def integral(integrand: Node) -> Node:
    """Return the integral of a graph over the domain."""
    return ZERO if integrand is ZERO else symbol(Kind.INTEGRAL, of=integrand)


def holding(holder: Node, graph: Node) -> Node:
    """Return an integral or a diffusive flux like `holder`, but of another graph."""
    return ZERO if graph is ZERO else symbol(*holder.value._replace(of=graph))


def holders_of(roots: Iterable[Node], kinds: frozenset[Kind] = HOLDERS) -> list[Node]:
    """List the symbols of these `kinds` that `roots` read, without those that only others hold."""
    nodes = expression.ordered(roots, lambda node: kinds.isdisjoint(node.kinds))
    return [node for node in nodes if node.op == "symbol" and node.value.kind in kinds]


def integrals_of(roots: Iterable[Node]) -> list[Node]:
    """List the integrals that `roots` read, without those that only other symbols hold."""
    return holders_of(roots, frozenset([Kind.INTEGRAL]))


def fluxes_of(roots: Iterable[Node]) -> list[Node]:
    """List the diffusive fluxes that `roots` read, without those that only other symbols hold."""
    return holders_of(roots, frozenset([Kind.FLUX]))


def inner_graphs(roots: Iterable[Node]) -> list[Node]:
    """List the graphs that the symbols under `roots` hold, at any depth."""
    found = [node.value.of for node in holders_of(roots) if node.value.of is not None]
    return list(dict.fromkeys(found + inner_graphs(found))) if found else []


def integrands_of(roots: Iterable[Node]) -> list[Node]:
    """List the integrands under `roots`, at any depth."""
    roots = list(roots)
    return [node.value.of for node in integrals_of([*roots, *inner_graphs(roots)])]


def symbols_within(roots: Iterable[Node], varying: Varies | None = None) -> list[Symbol]:
    """List the symbols of `roots` and of their `inner_graphs`, as `symbols_of` does."""
    roots = list(roots)
    return expression.symbols_of([*roots, *inner_graphs(roots)], varying)


def components_read(roots: Iterable[Node]) -> set[int]:
    """Return the components that `roots` read: at a point, under an integral or in a flux."""
    return {s.component for s in symbols_within(roots, Varies.SOLUTION)}


def has_feedback(roots: Iterable[Node]) -> bool:
    """Tell whether `roots` read an integral of the solution."""
    return bool(components_read(integrands_of(roots)))


def variation_of(s: Symbol, fixed: frozenset[int]) -> Varies:
    """Return what a symbol varies with by itself, if the `fixed` components keep their values."""
    if s.kind is Kind.FLUX or (Varies.SOLUTION in s.kind.varies and s.component in fixed):
        return Varies.SPACE | Varies.SAMPLE
    return s.kind.varies


def variation_given(roots: Iterable[Node], fixed: frozenset[int]) -> Varies:
    """Return what `roots` and their `inner_graphs` vary with, given the `fixed` components."""
    found = Varies(0)
    for s in symbols_within(roots):
        found |= variation_of(s, fixed)
    return found


def with_integrals(root: Node, value: Change) -> Node:
    """Replace each integral in `root` by the `value` that it has for its integrand."""
    found = {node: value(node.value.of) for node in integrals_of([root])}
    return expression.substitute(root, found) if found else root


def with_inner_graphs(root: Node, change: Change, kinds: frozenset[Kind] = HOLDERS) -> Node:
    """Make a `change` to the graph that each symbol of these `kinds` in `root` holds."""
    found = {node: holding(node, change(node.value.of)) for node in holders_of([root], kinds)}
    return expression.substitute(root, found) if found else root


def everywhere(change: Change) -> Change:
    """Return what makes a `change` to a graph and to all its `inner_graphs`."""

    def changed(root: Node) -> Node:
        return change(with_inner_graphs(root, changed))

    return changed


def substitute_within(root: Node, values: Mapping[Node, Node]) -> Node:
    """Replace symbols by expressions, in the `inner_graphs` too."""
    return everywhere(lambda node: expression.substitute(node, values))(root)


def on_field(root: Node, field: int) -> Node:
    """Let `root` read the solution from another of a step's fields."""
    read = symbols_within([root], Varies.SOLUTION)
    return substitute_within(root, {symbol(*s): symbol(*s._replace(field=field)) for s in read})
