"""Warnings about a convection in the drift, which is not upwinded."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sldg._checks.window import Group, Window, eigenvalues, groups, square
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, solution
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.contract import Space
from sldg._planning.probes import Probe, probes
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats
from sldg._support.errors import ConvectionWarning, warn
from sldg._support.text import rounded_down

# By degree, the b h / A beyond which du/dt = A u_xx + b u_x has a growing mode, if b > 0.
LARGEST_PECLET = (2.0, 6.0, 11.8, 19.1, 27.8, 37.8, 49.0, 61.4, 75.0)

type _Excess = tuple[float, float, int, int, int]
"""The arguments of `_warn_of_peclet` after the equation."""


def warn_if_downwind(state: Snapshot, equation: Equation) -> bool:
    """Warn where ∂ψ/∂v_a is positive and too large for the diffusion, and tell if so.

    Components that carry each other are judged by that matrix's eigenvalues, and their least A.
    An excess in a cell or two, as at the centre of a sphere, passes if no mode grows there.
    """
    space = state.scheme.space
    limit = LARGEST_PECLET[space.degree] * (1 + 1e-9)
    found = list((_downwind_cells if space.has_boxes else _downwind_facets)(state, equation, limit))
    if found:
        _warn_of_peclet(space, equation, *max(found))
    return bool(found)


def _downwind_cells(state: Snapshot, equation: Equation, limit: float) -> Iterator[_Excess]:
    """Yield where a grid's cell Péclet number is over the `limit`, axis by axis."""
    space, whole, has_found = state.scheme.space, Group.whole(equation), False
    for a in range(space.dimension):
        for group in groups(equation, whole.drift_velocity(a)):
            if expression.are_zero(nodes := group.drift_velocity(a)):
                continue
            for probe in probes(state, nodes + group.diffusion(a)):
                rate = _downwind_rate(state, group, a, probe)
                peclet = rate * space.widths(a)
                if (excess := peclet > limit).any() and (
                    has_found or not _is_harmless(state, group, a, probe, peclet, excess)
                ):
                    has_found = True
                    yield peclet.max(), rate.max(), int(peclet.argmax()), group.members[0], a


def _downwind_facets(state: Snapshot, equation: Equation, limit: float) -> Iterator[_Excess]:
    """Yield the same for a mesh, where any flow is downwind somewhere.

    With h the height of the cell above a facet, the limit on a line is by trial a safe one.
    """
    space, whole, end = state.scheme.space, Group.whole(equation), state.scheme.times.final_time
    axes, sites = range(space.dimension), state.at(*equation.facets).sites

    def above(nodes: list[expression.Node], probe: Probe) -> Floats:
        means = np.broadcast_to(state.cell_means(nodes, probe), (space.shape[0], len(nodes)))
        return means[sites.cells].reshape(sites.cells.size, len(axes), -1)

    for group in groups(equation, *map(whole.drift_velocity, axes)):
        if expression.are_zero(B := [b for a in axes for b in group.drift_velocity(a)]):
            continue
        A, h = [f for a in axes for f in group.diffusion(a)], space.dimension * sites.widths
        normals = np.hstack([sites.static(Symbol(Kind.NORMAL, axis=a)) for a in axes])
        for probe in probes(state, B + A) if h.size else ():
            across = np.einsum("fa,fan->fn", normals, above(B, probe))
            b, least = (
                eigenvalues(square(across)).real.max(axis=-1),
                above(A, probe).min(axis=(1, 2)),
            )
            with np.errstate(all="ignore"):
                rate = np.where(b * end > 1e-9 * h, b / np.abs(least), 0)
            if np.count_nonzero((peclet := rate * h) > limit) > 2:
                cell = int(sites.cells[peclet.argmax()])
                yield peclet.max(), rate.max(), cell, group.members[0], 0


def _downwind_rate(state: Snapshot, group: Group, a: int, probe: Probe) -> Floats:
    """Return b / A in each cell, from their means, where the drift carries towards lower x_a."""
    space, end = state.scheme.space, state.scheme.times.final_time
    B = state.cell_means(group.drift_velocity(a), probe)
    b = eigenvalues(square(B)).real.max(axis=-1)
    A = state.cell_means(group.diffusion(a), probe).min(axis=-1)
    # Round-off of either sign, as in the gradient of a constant, is no velocity.
    is_downwind = b * end > 1e-9 * space.widths(a)
    with np.errstate(all="ignore"):
        return np.where(is_downwind & (A >= 0), b / np.abs(A), 0)


def _is_harmless(
    state: Snapshot, group: Group, a: int, probe: Probe, peclet: Floats, excess: Any
) -> bool:
    """Tell whether the `excess` is never in three cells in a row, and its worst line is stable."""
    crossed = [state.at(f).sites for f in state.scheme.space.facets if a in f.axes]
    upper, lower = np.concatenate([[sites.cells, sites.below] for sites in crossed], axis=1)
    is_pair = excess[upper] & excess[lower] & (lower >= 0)
    if np.isinf(peclet).any() or np.isin(lower[is_pair], upper[is_pair]).any():
        return False
    window = Window(state, state, group, probe, int(peclet.argmax()), a)
    rates = np.linalg.eigvals(window.carriage() + window.diffusion())
    # The equation itself has no growing mode, by the maximum principle.
    return bool(rates.real.max() <= 0.01 / state.scheme.times.final_time + 1e-14 * abs(rates).max())


def _warn_of_peclet(
    space: Space, equation: Equation, peclet: float, rate: float, cell: int, c: int, a: int
) -> None:
    """`peclet` is found in this cell, component and axis, and `rate` is the largest b / A."""
    limit, remedy = LARGEST_PECLET[space.degree], "No grid suffices where A is zero"
    if math.isfinite(peclet):
        remedy = f"Use cells no wider than {rounded_down(limit / rate):.3g} there"
        if enough := [r for r, most in enumerate(LARGEST_PECLET) if most >= peclet]:
            remedy += f", or degree {enough[0]}"
    way = f"towards lower {'xyz'[a]}" if space.has_boxes else "across some facets in a direction"
    warn(
        f"The drift{equation.signature.of(c)} carries the solution {way}, for "
        f"which s.grad_u is downwind, and its cell Péclet number |b| h / A reaches {peclet:.3g} in "
        f"the cell that starts at x = {space.corner(cell)}. Beyond {limit:g}, at degree "
        f"{space.degree}, errors grow however small the step. {remedy}. A convection that is "
        "stated as convective_flux is upwinded, and has no such limit.",
        ConvectionWarning,
    )


def warn_if_not_conservative(equation: Equation) -> None:
    """Warn of a drift f'(u)·∇u, which stands for the divergence of a nonlinear flux."""
    for c, its in enumerate(equation.as_written):
        for s in expression.symbols_of([its.drift], Varies.SOLUTION):
            if s.kind is not Kind.GRADIENT:
                continue
            speed = calculus.partial(its.drift, expression.symbol(*s))
            steepening = calculus.partial(speed, solution(s.component))
            jumps = any(
                node.op in ("<", "<=", ">", ">=") and Kind.U in node.kinds
                for node in expression.ordered([speed])
            )
            if (steepening is not ZERO or jumps) and Kind.GRADIENT not in steepening.kinds:
                warn(
                    f"The drift{equation.signature.of(c)} has a term f'(u)·∇u. In this form it "
                    "does not conserve mass: the jumps between cells are a source, which with "
                    "rough noise or steep fronts does not vanish as the grid is refined. State "
                    "it as convective_flux instead: for -u u_x that is u²/2.",
                    ConvectionWarning,
                )
                return
