"""Finding the cells in which a drift is stiffest, by a cheap scan of the whole grid."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sldg._checks import courant
from sldg._checks.window import Group, eigenvalues, spectral_radius, square
from sldg._discretisation.method import Amplification
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, expression
from sldg._expressions.expression import Node
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._planning.probes import Probe, states
from sldg._support.arrays import Floats

_SUSPECT = 0.5  # the stiffness below which no step is unstable
_MOST_CELLS = 1 << 12  # at which the eigenvalues of more than two components are found
_LARGE_GRID = 1 << 15  # cells
_STEPS_OF_A_SLOPE = 20  # for which a velocity that reads the solution is taken to last


class Suspect(NamedTuple):
    """The cell in which the reaction is stiffest, or the gradient terms of one axis are."""

    stiffness: float
    rate: float
    """The |∂ψ/∂u|, or the speed along `axis`."""
    cell: int
    probe: Probe
    axis: int
    """The axis of the line of cells that stands for the whole domain."""
    others: float
    """The factor on the line's derivative terms that accounts for the other axes."""
    extent: int = 0
    """For gradient terms, the number of cells on the line that are at least half as stiff."""

    @property
    def is_reaction(self) -> bool:
        """Whether the cell is stiff by ∂ψ/∂u, and not by the gradient terms."""
        return not self.extent


def suspects(state: Snapshot, group: Group, method: Amplification) -> list[Suspect]:
    """Return the worst cell for the reaction, and that for the gradient terms of each axis."""
    axes = range(state.scheme.space.dimension)
    reaction, moving = group.reaction(), [group.drift_velocity(a) for a in axes]
    found: list[Suspect] = []
    if not expression.are_zero(reaction):
        for probe in _probes(state, group, reaction):
            found += _reactions(state, group, probe, method)
    if not expression.are_zero(nodes := list(expression.entries(moving))):
        nodes += [A for a in axes for A in group.diffusion(a)]
        for probe in _probes(state, group, nodes):
            found += _carriers(state, group, probe)
    found.sort(key=lambda suspect: suspect.stiffness)
    return list(
        {None if s.is_reaction else s.axis: s for s in found if s.stiffness > _SUSPECT}.values()
    )


def fastest_growth(state: Snapshot, group: Group, least: float) -> Suspect | None:
    """Return the cell of the start whose reaction grows fastest, if that rate is over `least`."""
    found, k = [], state.scheme.times.time(1)
    for probe in _probes(state, group, reaction := group.reaction()):
        if any(isinstance(s, Symbol) and s.kind is Kind.U for s in probe):  # a wall's value
            continue
        rates = _rates(square(state.cell_means(reaction, probe))).real.max(axis=-1)
        cell = int(rates.argmax())
        if (rate := rates[cell]) > least:
            way_out = _way_out(state, group, probe, rates, cell)
            found.append(Suspect(k * rate, rate, cell, probe, *way_out))
    return max(found, key=lambda suspect: suspect.rate, default=None)


def _probes(state: Snapshot, group: Group, nodes: list[Node]) -> Iterator[Probe]:
    """Yield the states of the run. A large grid takes only some pairs of a time and a sample."""
    kinds, noises = expression.kinds_of(nodes), {Kind.W, Kind.B}
    has_pairs = kinds & {Kind.T, *noises} and kinds & {Kind.XI, Kind.Z, *noises}
    stride = 7 if has_pairs and state.scheme.space.shape[0] > _LARGE_GRID else 1
    return itertools.islice(states(state, group.equation, nodes), 0, None, stride)


def _rates(matrices: Floats) -> Any:
    """Return the eigenvalues in each cell. Of many large matrices, the smaller ones get zeros."""
    n = matrices.shape[-1]
    if n <= 2 or matrices[..., 0, 0].size <= _MOST_CELLS:
        return eigenvalues(matrices)
    flat = matrices.reshape(-1, n, n)
    some = np.argpartition(-np.abs(flat).sum(axis=(1, 2)), _MOST_CELLS)[:_MOST_CELLS]
    some = np.union1d(some, np.linspace(0, len(flat) - 1, _MOST_CELLS).astype(int))
    rates = np.zeros(flat.shape[:2], dtype=complex)
    rates[some] = eigenvalues(flat[some])
    return rates.reshape(matrices.shape[:-1])


def _reactions(
    state: Snapshot, group: Group, probe: Probe, method: Amplification, is_start: bool = True
) -> Iterator[Suspect]:
    """Yield the cell with the largest k |λ|, over the eigenvalues λ that are no true growth."""
    times = state.scheme.times
    k, rates = times.sizes[-1], _rates(square(state.cell_means(group.reaction(), probe)))
    sizes = np.hypot(rates.real.clip(max=0), rates.imag).max(axis=-1)
    cell = int(sizes.argmax())
    # A slow oscillation also grows, if the steps are many.
    z = 1j * min(k * np.abs(rates.imag).max(), 1)
    gain = math.log(abs(method(np.array([[z]]), np.zeros((1, 1)))[0, 0]))
    stiffness = max(k * sizes[cell], min(gain * horizon(state, group, k, is_reaction=True), 1))
    if stiffness > _SUSPECT:
        yield Suspect(
            stiffness, sizes[cell], cell, probe, *_way_out(state, group, probe, sizes, cell)
        )
    if is_start and k * rates.real.max() > _SUSPECT and not _is_linear(group):
        yield from _reactions(state, group, _settled(state, group, probe), method, is_start=False)


def _way_out(
    state: Snapshot, group: Group, probe: Probe, sizes: Floats, cell: int
) -> tuple[int, float]:
    """Return the axis along which diffusion best damps a stiff spot, and the factor for all axes.

    With a flux it is an axis of that, since the flux and the reaction add up.
    """
    space = state.scheme.space
    is_stiff, damping = np.broadcast_to(sizes >= sizes[cell] / 2, space.shape[0]), []
    for a in range(space.dimension):
        if not expression.are_zero(group.flux_velocity(a)):
            return a, 1.0
        A = np.broadcast_to(state.cell_means(group.diffusion(a), probe).min(axis=-1), is_stiff.size)
        line = space.line(cell, a)
        length = np.diff(line.edges)[is_stiff[line.cells]].sum()
        damping.append(0 if is_stiff[line.cells].all() else max(A[cell], 0) / length**2)
    if not (most := max(damping)):
        return int(np.argmin(space.periodic)), 1.0
    return damping.index(most), sum(damping) / most


def _settled(state: Snapshot, group: Group, probe: Probe) -> Probe:
    """Return `probe` with the u to which a fast growth leads, by the reaction alone in each cell.

    If it leads to no steady state, `probe` is returned as it is.
    """
    own = [Symbol(Kind.U, c) for c in group.members]
    drifts = [group.equation.components[c].drift for c in group.members]
    u = state.cell_means([expression.symbol(*s) for s in own], probe)
    left: Any = state.scheme.times.final_time
    fastest = spectral_radius(square(state.cell_means(group.reaction(), probe))).max()
    for _ in range(60):
        later = probe | {s: state.sites.from_cells(u[:, i]) for i, s in enumerate(own)}
        rate = spectral_radius(square(state.cell_means(group.reaction(), later)))
        step = np.minimum(0.5 / np.maximum(rate, fastest), left)
        with np.errstate(all="ignore"):
            change, left = step[..., None] * state.cell_means(drifts, later), left - step
            u = u + change
    return later if np.abs(change).max() < 1e-2 * np.abs(u).max() < math.inf else probe


def _carriers(state: Snapshot, group: Group, probe: Probe) -> Iterator[Suspect]:
    """Yield for each axis the cell where the gradient terms are stiffest.

    Diffusion holds them while k b² / A is small. Without it, errors grow by about the square of
    the Courant number in each step.
    """
    space, k = state.scheme.space, state.scheme.times.sizes[-1]
    steps = horizon(state, group, k, is_reaction=False)
    scale = (space.degree + 1) ** 2 * steps**0.5
    speeds, by_axis = [], []
    for a in range(space.dimension):
        b = np.abs(_rates(square(state.cell_means(group.drift_velocity(a), probe)))).max(axis=-1)
        A = state.cell_means(group.diffusion(a), probe).min(axis=-1).clip(0)
        with np.errstate(all="ignore"):
            by_axis.append(np.fmin(k * b**2 / A, scale * k * b / space.widths(a)))
        speeds.append(np.broadcast_to(b, space.shape[0]))
    for a, stiffness in enumerate(by_axis):
        cell = int(stiffness.argmax())
        if (own := stiffness[cell]) > 0:
            there = [its[cell] for its in by_axis]
            others = sum(there) / own if own == max(there) else 1.0
            extent = int((stiffness[space.line(cell, a).cells] >= own / 2).sum())
            yield Suspect(own * others, speeds[a][cell], cell, probe, a, others, extent)


def _is_linear(group: Group) -> bool:
    return all(calculus.is_polynomial(group.equation.components[c].drift, 1) for c in group.members)


def horizon(state: Snapshot, group: Group, step: float, is_reaction: bool) -> float:
    """Return for how many steps errors are followed. A nonlinear drift soon leaves its start."""
    if _is_linear(group):
        return max(state.scheme.times.final_time / step, courant.FEWEST_STEPS)
    velocities = expression.entries(map(group.drift_velocity, range(state.scheme.space.dimension)))
    is_passing = not is_reaction and Varies.SOLUTION in expression.variation(velocities)
    return _STEPS_OF_A_SLOPE if is_passing else courant.FEWEST_STEPS
