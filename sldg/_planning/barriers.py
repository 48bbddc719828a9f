"""Finding where A(x) jumps so far that the alternating fluxes would let a barrier leak."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.step import held_values
from sldg._discretisation.turns import Turns
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Node
from sldg._expressions.symbols import Kind, Varies
from sldg._geometry.rules import gauss_rule
from sldg._geometry.sites import Sites
from sldg._geometry.space import on_each_axis
from sldg._planning.probes import Probe, typical_values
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
    parts = list(scheme.step.implicit)
    for c, its in enumerate(equation.components):
        axes = [a for a, row in enumerate(its.diffusion) if a in row[a].axes]
        found = {a: _turned(scheme, equation, c, a) for a in axes}
        if masks := {a: mask for a, mask in found.items() if mask.any()}:
            parts[c] = replace(parts[c], turns=Turns(scheme.space, masks))
    return replace(scheme, step=replace(scheme.step, implicit=tuple(parts)))


def _turned(scheme: Scheme, equation: Equation, c: int, axis: int) -> Flags:
    """Tell for each cell whether A is far smaller below it at some time, and never far larger."""
    A, grid = equation.components[c].diffusion[axis][axis], scheme.space.grid
    v = expression.gradient(c, grid.dimension)[axis]
    speeds = [b for its in equation.components if (b := calculus.partial(its.drift, v)) is not ZERO]
    is_read = Varies.SOLUTION in expression.variation([A, *speeds])
    rule = (
        scheme.implicit_rule
        if scheme.space.shape[0] <= _FEW_CELLS
        else gauss_rule(scheme.space.degree, 1)
    )
    u = scheme.typical_start if is_read else np.zeros(0)
    state = Snapshot(scheme, u, Sites(scheme.space, rule))
    rises, falls = np.zeros((2, *grid.cells), bool)
    for probe in _probes(state, equation.components, A):
        above = _cell_means(state, A, probe)
        below = np.roll(above, 1, axis)
        rises |= above > _CONTRAST * np.abs(below)
        falls |= below > _CONTRAST * np.abs(above)
        for b in speeds:  # a drift that carries u upwards needs its gradient to stay upwind
            reach = -_cell_means(state, b, probe) * scheme.space.widths(axis).reshape(grid.cells)
            falls |= np.roll(reach, 1, axis) > np.abs(below)
    rises.swapaxes(0, axis)[0] &= grid.periodic[axis]
    return np.ravel(rises & ~falls)


def _probes(state: Snapshot, components: tuple[Component, ...], A: Node) -> Iterator[Probe]:
    """Yield times across the run, with uniform states across the values of u."""
    end = state.scheme.times.final_time
    times = end * np.r_[0, np.arange(1, 8) * 0.6180339887 % 1, 1] if Kind.T in A.kinds else [0.0]
    read = [s for s in expression.symbols_of([A], Varies.SOLUTION) if s.kind is Kind.U]
    values = [typical_values(state, s, held_values(components[s.component].walls)) for s in read]
    states = [dict(zip(read, u, strict=True)) for u in zip(*values, strict=True)]
    for t, u in itertools.product(times, states[:5:2] or [{}]):
        yield {Kind.T: t, **u}


def _cell_means(state: Snapshot, node: Node, probe: Probe) -> Floats:
    grid, weights = state.scheme.space.grid, state.sites.rule.weights
    values = np.nan_to_num(state.vector([node], probe)[..., 0], posinf=0, neginf=0)
    if values.ndim:
        values = np.broadcast_to(
            values, values.shape[: grid.dimension] + weights.shape * grid.dimension
        )
        values = on_each_axis(weights[None], values, grid.dimension).reshape(
            values.shape[: grid.dimension]
        )
    return np.broadcast_to(values, grid.cells)
