"""Finding the totals that a steady equation leaves free, and the size of its terms.

Cells that exchange mass form a region. A weighted sum of components is free in a region if no
reaction and no wall there responds to the solution with a change of that sum. Integrals can
conserve further totals, by returning what is lost elsewhere. Steps in a pseudo-time keep those.
"""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sldg._discretisation.fluxes import wave_speeds
from sldg._discretisation.scheme import Balances, Scheme
from sldg._discretisation.terms import held_values
from sldg._expressions import calculus, expression, integrals
from sldg._expressions.expression import ONE, ZERO, Node, apply, dot, number, solution
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.contract import Facets, Sites, Space
from sldg._planning.barriers import on_both_sides
from sldg._planning.probes import Probe, start_of, wall_values
from sldg._planning.storage import typical_storage, typical_values_of
from sldg._problem.coupling import terms_of
from sldg._problem.equation import Equation
from sldg._support.arrays import Flags, Floats, Ints

_FACTORS = (0.618, 1.7, -0.9, 1e3)  # on the size of u, in the states at which terms are probed
_ROUND_OFF = 4e-15  # of a sum of moduli
_CANCELLED = 1e-9  # the same, for a sum over the cells


class SteadyForm(NamedTuple):
    """A steady equation, with a storage only for the components that have free totals."""

    equation: Equation
    units: tuple[float, ...]
    """The slowest rate in each equation, roughly."""
    balances: Balances | None


def steady_form(scheme: Scheme, equation: Equation, floating: Collection[int]) -> SteadyForm:
    """Return the form in which to solve `equation`, whose `floating` components have mean 0."""
    survey, components = Survey(scheme, equation, floating), list(equation.components)
    masses = [_weight(scheme, its.storage) for its in components]
    sizes = np.array([typical_storage(scheme, S) for S in masses])
    units = np.array(list(map(survey.rate, range(len(components)))))
    components, free = [replace(its, storage=ZERO) for its in components], []
    for group in survey.groups():
        regions = survey.regions(group)
        region, weights = survey.free_weights(group, regions)
        rate = (units / sizes)[group].min()
        is_stored = weights.any(axis=0) | survey.has_feedback(group)
        for c in (c for c in group if not is_stored[c]):
            units[c] = min(units[c], survey.anchoring(c))
        for c in (c for c in group if is_stored[c]):
            units[c] = rate * sizes[c]
            storage = number(rate) * masses[c] if masses[c].kinds else number(units[c])
            components[c] = replace(components[c], storage=storage)
        if is_stored.any():
            cells = np.arange(regions.size)
            members = sparse.csr_array((np.ones(cells.size), (regions, cells)))
            free.append((members[region], weights))
    balances = _balances(scheme.space, free) if free else None
    return SteadyForm(replace(equation, components=tuple(components)), tuple(units), balances)


def _weight(scheme: Scheme, storage: Node) -> Node:
    """Return the weight of a mean: S, unless that is nowhere positive."""
    is_used = Varies.SAMPLE in storage.varies or (typical_values_of(scheme, storage) > 0).any()
    return storage if is_used else ONE


def _balances(space: Space, free: list[tuple[sparse.csr_array, Floats]]) -> Balances:
    """`free` has the cells of some totals, and their weights, each with a row a total."""
    cells, weights = sparse.vstack([m for m, _ in free]), np.vstack([w for _, w in free])
    in_cell = sparse.kron(sparse.eye_array(space.shape[0]), np.ones((1, space.shape[1])))
    members = sparse.hstack([sparse.diags_array(w) @ cells @ in_cell for w in weights.T])
    return Balances(sparse.csr_array(members), weights)


class Survey:
    """Evaluates the terms of an equation in a few uniform states."""

    def __init__(self, scheme: Scheme, equation: Equation, anchored: Collection[int] = ()) -> None:
        """The level of the `anchored` components is fixed by other means."""
        self._anchored = anchored
        self._components, self._count = equation.components, len(equation.components)
        self.state = state = start_of(scheme)
        self._cells, self._axes = scheme.space.shape[0], range(scheme.space.dimension)
        given = [
            np.r_[u[:, 0], wall_values(state, held_values(its.walls), 1)]
            for its, u in zip(self._components, scheme.typical_start, strict=True)
        ]
        sizes = [np.abs(np.nan_to_num(u, posinf=0, neginf=0)).max() or 1 for u in given]
        self._probes: list[Probe] = [
            {Kind.XI: 0.3, Kind.Z: 0.3, Kind.GRADIENT: 0.0}
            | {Symbol(Kind.U, c): factor * size / (1 + 0.13 * c) for c, size in enumerate(sizes)}
            for factor in _FACTORS
        ]
        length = max(map(np.ptp, scheme.space.lattice()))
        slopes: Probe = {
            Symbol(Kind.GRADIENT, c, a): size / length
            for c, size in enumerate(sizes)
            for a in self._axes
        }
        terms = [f for its in self._components for f in terms_of(its)]
        for s in (s for s in integrals.symbols_within(terms) if s.kind is Kind.FLUX):
            for probe in self._probes:  # the guess has no flow, but the solution will
                means = state.cell_means([apply("fabs", s.of)], probe | slopes)
                probe[s] = float(means.mean())

    def _each(self, nodes: list[Node]) -> list[Probe]:
        return self._probes if integrals.components_read(nodes) else self._probes[:1]

    def _speed(self, c: int, a: int) -> Node:
        """Return the speed along an axis, by the fluxes and by the drift."""
        its, slope = self._components[c], expression.symbol(Kind.GRADIENT, c, a)
        waves = wave_speeds(tuple(other.flux[a] for other in self._components))[c]
        return waves + apply("fabs", calculus.partial(its.drift, slope))

    def rate(self, c: int) -> float:
        """Return the rate at which a component crosses the domain, or else that of its reaction."""
        its, length = self._components[c], max(map(np.ptp, self.state.scheme.space.lattice()))
        A = its.conductivity
        spreading = [A[a][a] / number(length**2 * len(self._axes)) for a in self._axes]
        crossing = [self._speed(c, a) / number(length) for a in self._axes]
        for nodes in (spreading + crossing, [calculus.partial(its.drift, solution(c))]):
            for probe in self._each(nodes):
                means = self.state.cell_means([apply("fabs", f) for f in nodes], probe)
                if (rates := means.sum(axis=1)).any():  # slow layers count as in a series
                    return float(1 / np.mean(1 / rates[rates > 1e-30 * rates.max()]))
        return 1.0

    def groups(self, among: Collection[int] | None = None) -> Iterator[list[int]]:
        """Yield the components that reactions link, in the cells or on walls."""
        reads = np.eye(self._count)
        for c, its in enumerate(self._components):
            reads[
                c,
                list(
                    integrals.components_read([its.drift, *(w.value for w in its.walls.values())])
                ),
            ] = 1
        kept = np.array(sorted(range(self._count) if among is None else among))
        labels = csgraph.connected_components(reads[np.ix_(kept, kept)], connection="weak")[1]
        return (kept[labels == label].tolist() for label in np.unique(labels))

    def has_feedback(self, group: list[int]) -> bool:
        """Tell whether a source or a wall of some components reads an integral of the solution."""
        parts = [self._components[c] for c in group]
        walls = (f for its in parts for wall in its.walls.values() for f in wall[1:])
        return integrals.has_feedback([*(its.drift for its in parts), *walls])

    def _conducts(self, c: int, facets: Facets) -> Flags:
        """Tell for each of some facets whether a component passes it."""
        A, sites = facets.across(self._components[c].conductivity), self.state.at(facets).sites
        b = dot((n * n for n in facets.normal), (self._speed(c, a) for a in self._axes))
        sides = slice(1 + (facets.wall is None))
        found = np.zeros(sites.cells.size, bool)
        for probe in self._each([A, b]):
            found |= (on_both_sides(self.state, sites, A, probe)[sides] > 0).all(axis=0)
            found |= on_both_sides(self.state, sites, b, probe)[0] != 0
        return found

    def regions(self, group: list[int]) -> Ints:
        """Return the number of each cell's region."""
        drifts, pairs = [self._components[c].drift for c in group], []
        if integrals.has_feedback(drifts) and Kind.U in expression.kinds_of(drifts):
            return np.zeros(self._cells, np.int64)
        for c, facets in itertools.product(group, self.state.scheme.space.facets):
            sites = self.state.at(facets).sites
            pairs.append(
                np.array([sites.cells, sites.below])[
                    :, self._conducts(c, facets) & (sites.below >= 0)
                ]
            )
        upper, lower = np.hstack(pairs)
        links = sparse.csr_array((np.ones(upper.size), (upper, lower)), (self._cells,) * 2)
        return np.asarray(csgraph.connected_components(links, directed=False)[1])

    def _reactions(
        self, group: list[int], probes: int | None = None
    ) -> Iterator[tuple[Sites, Floats]]:
        """Yield cells or facets, and in each how the group's sources respond to one component."""
        parts = [self._components[c] for c in group]
        places = [(self.state, [its.drift for its in parts])]
        for side in parts[0].walls:
            walls = zip(group, (its.walls[side] for its in parts), strict=True)
            inflows = [
                ZERO if w.kind == "held" else w.value - w.coefficient * solution(c)
                for c, w in walls
            ]
            places.append((self.state.at(side), inflows))
        for (state, sources), e in itertools.product(places, group):
            slopes = list(map(calculus.Derivative({solution(e): ONE}, everywhere=True), sources))
            local = [calculus.partial(f, solution(e)) for f in sources]
            for probe in () if expression.are_zero(slopes) else self._each(slopes)[:probes]:
                whole, own = (state.cell_means(f, probe) for f in (slopes, local))
                whole = np.where(np.abs(whole) > _CANCELLED * np.abs(own), whole, 0)
                yield (
                    state.sites,
                    np.broadcast_to(whole, (state.sites.cells.size, len(group))),
                )

    def _is_drained(self, c: int, regions: Ints) -> Flags:
        """Tell for each region whether a wall holds a component, or a net flow takes it out."""
        its, count = self._components[c], regions.max() + 1
        is_held, (net, gross) = np.full(count, c in self._anchored), np.zeros((2, count))
        for side, wall in its.walls.items():
            there = self.state.at(side)
            own = regions[there.sites.cells]
            if wall.kind == "held":
                is_held[own[self._conducts(c, side)]] = True
            elif wall.kind == "open":
                speed = calculus.partial(dot(side.normal, its.flux), solution(c))
                flows = there.cell_means([speed], self._probes[0])[:, 0] * there.sites.sizes
                net += np.bincount(own, flows, count)
                gross += np.bincount(own, np.abs(flows), count)
        return is_held | (np.abs(net) > _CANCELLED**0.5 * gross)

    def free_weights(self, group: list[int], regions: Ints) -> tuple[Ints, Floats]:
        """Return the region of each free total of a group, and its weight for each component."""
        n, count = len(group), int(regions.max()) + 1
        owners, rows = [np.zeros(0, np.int64)], [np.zeros((0, n))]
        for i, c in enumerate(group):
            owners.append(np.flatnonzero(self._is_drained(c, regions)))
            rows.append(np.tile(np.eye(n)[i], (owners[-1].size, 1)))
        for sites, responses in self._reactions(group):
            owners.append(regions[sites.cells])
            rows.append(responses)
        basis = _null_spaces(count, np.concatenate(owners), np.vstack(rows))
        region, row = np.nonzero(basis.any(axis=2))
        weights = np.zeros((region.size, self._count))
        weights[:, group] = basis[region, row]
        return region, weights / np.abs(weights).max(axis=1, keepdims=True, initial=0)

    def anchoring(self, c: int) -> float:
        """Return the rate at which reactions restore a component's mean, or ∞ if a wall does."""
        space = self.state.scheme.space
        if self._is_drained(c, np.zeros(self._cells, np.int64)).any():
            return np.inf
        rate = sum(
            sites.sizes @ np.abs(rows[:, 0]) for sites, rows in self._reactions([c], probes=1)
        )
        return float(rate / space.volumes.sum()) or np.inf


def _null_spaces(count: int, owners: Ints, rows: Floats) -> Floats:
    """Return for each of `count` regions the weights on which all the `rows` that it owns vanish.

    They are the rows of a matrix that are not zero. Each is judged by the round-off of its own
    sums, so neither the units of the components nor the ratio of two rates matters.
    """
    n = rows.shape[1]
    basis, errors = np.tile(np.eye(n), (count, 1, 1)), np.zeros((count, n, n))
    is_used = rows.any(axis=1)
    owners, rows = owners[is_used], rows[is_used]
    for _ in range(n * bool(owners.size)):
        sums, sizes, doubts = (
            np.einsum("kij,kj->ki", matrices[owners], vectors)
            for matrices, vectors in ((basis, rows), (abs(basis), abs(rows)), (errors, abs(rows)))
        )
        doubts += _ROUND_OFF * sizes
        sums[np.abs(sums) <= doubts] = 0
        clarity = np.divide(np.abs(sums), doubts, out=np.zeros(sums.shape), where=sums != 0)
        # The clearest row of each region goes first, and of those the one with the fewest entries.
        rank = np.minimum(clarity.max(axis=1), 0.1 / _ROUND_OFF) / np.count_nonzero(rows, axis=1)
        order = np.lexsort([-rank, owners])
        k = order[np.unique(owners[order], return_index=True)[1]]
        k = k[rank[k] > 0]
        region, pivot = owners[k], clarity[k].argmax(axis=1)
        factors = sums[k] / sums[k, pivot, None]
        slack = (doubts[k] * (sums[k] != 0) + abs(factors) * doubts[k, pivot, None]) / abs(
            sums[k, pivot, None]
        )
        errors[region] += abs(factors)[..., None] * errors[region, pivot, None]
        errors[region] += slack[..., None] * abs(basis[region, pivot, None])
        basis[region] -= factors[..., None] * basis[region, pivot, None]
        basis[region, pivot] = errors[region, pivot] = 0
    return basis
