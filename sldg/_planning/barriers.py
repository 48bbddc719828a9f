"""Finding where A(x) jumps so far that the alternating fluxes would let a barrier leak."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import held_values
from sldg._discretisation.turns import Turns
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Node
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.contract import Facets
from sldg._geometry.rules import gauss_rule
from sldg._planning.probes import Probe, start_of, typical_values
from sldg._problem.component import Component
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
        return replace(scheme, doubts=(*scheme.doubts, *_unturned(scheme, equation)))
    parts = list(scheme.step.implicit)
    for c, its in enumerate(equation.components):
        sets = (f for f in equation.facets if f.across(its.diffusion).axes.intersection(f.axes))
        found = {facets: _turned(scheme, equation, c, facets) for facets in sets}
        if masks := {facets: mask for facets, mask in found.items() if mask.any()}:
            parts[c] = replace(parts[c], turns=Turns(scheme.space, masks))
    return replace(scheme, step=replace(scheme.step, implicit=tuple(parts)))


def _unturned(scheme: Scheme, equation: Equation) -> Iterator[str]:
    """Yield a warning for each component that has a barrier on a mesh, where no flux is turned."""
    for c, its in enumerate(equation.components):
        if not (A := expression.total(row[a] for a, row in enumerate(its.diffusion))).axes:
            continue
        state = start_of(scheme)
        sites = state.at(*equation.facets).sites
        for probe in _probes(state, equation.components, A):
            means = finite_means(state, A, probe)
            if (rises := means[sites.cells] > _CONTRAST * np.abs(means[sites.below])).any():
                yield (
                    f"diffusion{equation.signature.of(c)} jumps by over {_CONTRAST:g} between "
                    f"cells, as at x = {scheme.space.corner(sites.cells[rises.argmax()])}. On a "
                    "mesh, mass can then pass a thin barrier through a common vertex. Make "
                    "barriers two cells thick, or cut them out of the mesh."
                )
                break


def _turned(scheme: Scheme, equation: Equation, c: int, facets: Facets) -> Flags:
    """Tell for each facet whether A is far smaller below it at some time, and never far larger."""
    space, A = scheme.space, facets.across(equation.components[c].diffusion)
    v = expression.gradient(c, space.dimension)
    along = calculus.Derivative({v[a]: facets.normal[a] for a in facets.axes})
    speeds = [b for its in equation.components if (b := along(its.drift)) is not ZERO]
    is_read = Varies.SOLUTION in expression.variation([A, *speeds])
    rule = None if space.shape[0] <= _FEW_CELLS else gauss_rule(space.degree, 1)
    state = Snapshot(scheme, scheme.typical_start if is_read else np.zeros(0), rule)
    sites = state.at(facets).sites
    upper, lower = sites.cells, sites.below
    rises, falls = np.zeros((2, upper.size), bool)
    for probe in _probes(state, equation.components, A):
        above, below = ((means := finite_means(state, A, probe))[upper], means[lower])
        rises |= above > _CONTRAST * np.abs(below)
        falls |= below > _CONTRAST * np.abs(above)
        for b in speeds:  # a drift that carries u upwards needs its gradient to stay upwind
            widths = sites.widths * space.volumes[lower] / space.volumes[upper]
            falls |= -finite_means(state, b, probe)[lower] * widths > np.abs(below)
    return rises & ~falls & (lower >= 0)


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
