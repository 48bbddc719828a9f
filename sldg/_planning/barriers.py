"""Finding where A(x) jumps so far that the alternating fluxes would let a barrier leak."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import held_values
from sldg._discretisation.turns import MeshTurns, Turns
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Node
from sldg._expressions.integrals import components_read
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.contract import Facets, Sites
from sldg._geometry.rules import gauss_rule
from sldg._geometry.spaces import as_simplices
from sldg._planning.probes import Probe, typical_values
from sldg._problem.component import Component
from sldg._problem.coupling import cross_diffusing
from sldg._problem.equation import Equation
from sldg._support.arrays import Flags, Floats

# Of A between two cells. Turning at milder jumps costs accuracy where a cell is one pixel.
_CONTRAST = 500.0
_FEW_CELLS = 1 << 18  # beyond it, the middle of a cell stands for its mean
_MOST_CELLS = 1 << 26  # a larger grid fails the check of memory, which comes later


def with_turns(scheme: Scheme, equation: Equation) -> Scheme:
    """Return `scheme` with the fluxes turned on the facets above a barrier."""
    if scheme.space.shape[0] > _MOST_CELLS:
        return scheme
    if not scheme.space.has_boxes:
        return _on_a_mesh(replace(scheme, space=as_simplices(scheme.space).plain), equation)
    parts = list(scheme.step.implicit)
    for group in cross_diffusing(equation.components):  # whose gradients and fluxes must alternate
        masks = {}
        for facets in equation.facets:
            A = (facets.across(equation.components[c].conductivity) for c in group)
            varying = [c for c, f in zip(group, A, strict=True) if f.axes.intersection(facets.axes)]
            jumps = [_jumps(scheme, equation, c, facets) for c in varying]
            if jumps and (mask := np.greater(*np.any(jumps, axis=0))).any():
                masks[facets] = mask
        for c in group if masks else ():
            parts[c] = replace(parts[c], turns=Turns(scheme.space, masks))
    return replace(scheme, step=replace(scheme.step, implicit=tuple(parts)))


def _on_a_mesh(scheme: Scheme, equation: Equation) -> Scheme:
    """Turn the facets that some component needs turned, and no other needs as they are."""
    (facets,), components = equation.facets, range(len(equation.components))
    if not any(facets.across(its.conductivity).axes for its in equation.components):
        return scheme
    rises, falls = np.stack([_jumps(scheme, equation, c, facets) for c in components], axis=1)
    turned = (rises & ~falls).any(axis=0) & ~falls.any(axis=0)
    if (is_left := rises & ~falls & ~turned).any():
        c, facet = np.argwhere(is_left)[0]
        cell = scheme.space.sites(gauss_rule(0, 1), facets).below[facet]
        doubt = (
            f"diffusion{equation.signature.of(c)} has a barrier at x = {scheme.space.corner(cell)} "
            "where another component passes freely, and a mesh has one direction of the fluxes "
            "for all. So it soaks into the barrier's first layer of cells. Keep those cells thin, "
            f"or its A there over 1/{_CONTRAST:g} of that outside."
        )
        scheme = replace(scheme, doubts=(*scheme.doubts, doubt))
    if not turned.any():
        return scheme
    space = replace(as_simplices(scheme.space), turned=turned)
    parts = tuple(replace(part, turns=MeshTurns(space, {})) for part in scheme.step.implicit)
    return replace(scheme, space=space, step=replace(scheme.step, implicit=parts))


def _jumps(scheme: Scheme, equation: Equation, c: int, facets: Facets) -> tuple[Flags, Flags]:
    """Tell for each facet whether A is ever far smaller below it, and whether it must not turn."""
    space, A = scheme.space, facets.across(equation.components[c].conductivity)
    v = expression.gradient(c, space.dimension)
    along = calculus.Derivative({v[a]: facets.normal[a] for a in facets.axes})
    speeds = [b for its in equation.components if (b := along(its.drift)) is not ZERO]
    is_read = bool(components_read([A, *speeds]))
    rule = None if space.shape[0] <= _FEW_CELLS else gauss_rule(space.degree, 1)
    state = Snapshot(scheme, scheme.typical_start if is_read else np.zeros(0), rule)
    sites = state.at(facets).sites
    upper, lower = sites.cells, sites.below
    rises, falls = np.zeros((2, upper.size), bool)
    for probe in _probes(state, equation.components, A):
        above, below = on_both_sides(state, sites, A, probe)
        rises |= above > _CONTRAST * np.abs(below)
        falls |= below > _CONTRAST * np.abs(above)
        for b in speeds:  # a drift that carries u upwards needs its gradient to stay upwind
            widths = sites.widths * space.volumes[lower] / space.volumes[upper]
            falls |= -on_both_sides(state, sites, b, probe)[1] * widths > np.abs(below)
    return rises & (lower >= 0), falls


def on_both_sides(state: Snapshot, sites: Sites, node: Node, probe: Probe) -> Floats:
    """Return the means in the cells above and below some facets, of a form in their normal."""
    normal = [s for s in expression.symbols_of([node]) if s.kind is Kind.NORMAL]
    if not normal:
        return finite_means(state, node, probe)[np.stack([sites.cells, sites.below])]
    slope = calculus.partial(node, n := expression.symbol(*normal[0]))
    terms = (node, slope, expression.HALF * calculus.partial(slope, n))  # of at most degree 2
    return sum(
        on_both_sides(state, sites, expression.substitute(term, {n: ZERO}), probe)
        * sites.static(normal[0])[:, 0] ** power
        for power, term in enumerate(terms)
    )  # type: ignore[return-value]


def _probes(state: Snapshot, components: tuple[Component, ...], A: Node) -> Iterator[Probe]:
    """Yield times across the run, with uniform states across the values of u."""
    end = state.scheme.times.final_time
    times = end * np.r_[0, np.arange(1, 8) * 0.6180339887 % 1, 1] if Kind.T in A.kinds else [0.0]
    read = [s for s in expression.symbols_of([A], Varies.SOLUTION) if s.kind is Kind.U]
    values = [typical_values(state, s, held_values(components[s.component].walls)) for s in read]
    states = [dict(zip(read, u, strict=True)) for u in zip(*values, strict=True)]
    for t, u in itertools.product(times, states[:5:2] or [{}]):
        yield {Kind.T: t, **u}


def finite_means(state: Snapshot, node: Node, probe: Probe) -> Floats:
    """Return the mean of `node` in every cell, where values that are not finite count as 0."""
    values = np.nan_to_num(state.vector([node], probe), posinf=0, neginf=0)
    return np.broadcast_to(state.sites.cell_means(values)[:, 0], state.scheme.space.shape[0])
