"""Showing that two expressions are equal, by multiplying them out."""

import math
from collections import Counter, defaultdict

from sldg._expressions.expression import ONE, Node, ordered
from sldg._expressions.symbols import Varies

type _Polynomial = dict[frozenset[tuple[Node, int]], float]
"""The coefficient of each product of powers of nodes."""

_MOST_TERMS = 20_000


def _is_atom(node: Node) -> bool:
    if node.op == "+":
        return Varies.SOLUTION not in node.varies
    return node.op not in ("*", "/", "finite_or") or (node.op == "/" and node.args[0] is ONE)


def _atom(node: Node) -> _Polynomial:
    return {frozenset(): node.value} if node.op == "number" else {frozenset([(node, 1)]): 1.0}


class Expander:
    """Compares expressions as polynomials in their other operations, remembering its work."""

    def __init__(self) -> None:
        self._known: dict[Node, _Polynomial] = {}

    def are_equal(self, a: Node, b: Node) -> bool:
        """Tell whether `a` and `b` are shown to be equal, up to round-off in their numbers."""
        p, q = self._expand(a), self._expand(b)
        return all(math.isclose(p.get(m, 0), q.get(m, 0), rel_tol=1e-12) for m in p | q)

    def _expand(self, root: Node) -> _Polynomial:
        known = self._known
        for node in ordered([root], lambda node: node in known or _is_atom(node)):
            if node not in known:
                known[node] = _atom(node) if _is_atom(node) else self._combine(node)
        return known[root]

    def _combine(self, node: Node) -> _Polynomial:
        p, q = (self._known[arg] for arg in node.args)
        if node.op == "finite_or":
            return p
        if node.op == "/":
            q = _atom(ONE / node.args[1])
        if node.op == "+":
            terms = [*p.items(), *q.items()]
        elif len(p) * len(q) > _MOST_TERMS:
            return _atom(node)
        else:
            terms = [
                (frozenset((Counter(dict(m)) + Counter(dict(n))).items()), x * y)
                for m, x in p.items()
                for n, y in q.items()
            ]
        sums = defaultdict(list)
        for monomial, coefficient in terms:
            sums[monomial].append(coefficient)
        return {m: sum(c) for m, c in sums.items() if not abs(sum(c)) < 1e-14 * max(map(abs, c))}
