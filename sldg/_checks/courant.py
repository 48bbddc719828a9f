"""Warning of a step that is too long for the explicit convection.

The limit comes from Fourier analysis on a line, with the speed and A of the worst cells.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sldg._checks.mesh_courant import as_lines, chord_rates
from sldg._discretisation import fluxes
from sldg._discretisation.method import Amplification
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import held_values
from sldg._expressions import calculus, expression
from sldg._expressions.symbols import Kind, Symbol
from sldg._planning.dispersion import discrete_waves
from sldg._planning.probes import Probe, states, typical_values
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats
from sldg._support.errors import ConvectionWarning, warn
from sldg._support.text import rounded_down

ALARMING, HARMLESS = 10.0, 2.0  # factors by which an error grows in the run
_LENIENT, _SAFE = 8, 1  # on a mesh, the reach of `as_lines` for the alarm and for the advice
FEWEST_STEPS = 100  # a short run is judged as if it were this long


class _Case(NamedTuple):
    """The |b| / h and the A / h² of a line of cells."""

    crossing: float
    spreading: float
    is_alone: bool
    """Whether it stands for a single cell, which has only the line's largest eigenvalue."""


def warn_if_step_too_long(
    state: Snapshot, equation: Equation, method: Amplification, when: str = ""
) -> bool:
    """Warn, with a safe step, if some Fourier mode would grow tenfold in the run. Tell if so.

    `when` has the words for a `state` other than the start.
    """
    scheme, space = state.scheme, state.scheme.space
    k, end = float(scheme.times.sizes[-1]), scheme.times.final_time
    if _warn_of_unbounded_speed(state, equation):
        return True
    if not (cases := set(_worst_cells(state, equation, _LENIENT))):
        return False
    G = _gradient_symbols(space.degree)
    upwind, diffusion = -np.stack([G, G.conj().mT]), -G.conj().mT @ G
    largest = np.full((1, 1), _largest_eigenvalue(space.degree))
    across = sum(edges.size - 1 for edges in space.lattice())
    way_out = math.inf if any(space.periodic) else 2 * across  # cells that an error crosses

    def grows(step: float, factor: float) -> bool:
        for crossing, spreading, is_alone in cases:
            carried, spread = (-largest, -(largest**2)) if is_alone else (upwind, diffusion)
            matrices = method(step * crossing * carried, step * spreading * spread)
            steps = max(min(end / step, way_out / (step * crossing)), FEWEST_STEPS)
            if steps * math.log(np.abs(np.linalg.eigvals(matrices)).max()) > math.log(factor):
                return True
        return False

    if not grows(k, ALARMING):
        return False
    if not space.has_boxes:
        cases = set(_worst_cells(state, equation, _SAFE))
    safe = safe_step(k, lambda step: grows(step, HARMLESS))
    warn(
        f"The step {k:.3g} is beyond the convective limit{when}: the flux crosses "
        f"{k * max(cases)[0]:.3g} cells a step, at which errors grow at degree "
        f"{scheme.space.degree}. A step of {safe:.3g} is safe, which is {math.ceil(end / safe):,} "
        "steps." + " IMEXTrapezoidalIntegrator bears longer ones." * (len(scheme.step.stages) < 3),
        ConvectionWarning,
    )
    return True


def safe_step(k: float, is_unstable: Callable[[float], bool]) -> float:
    """Return a stable step below the unstable `k`, within a few percent of the limit."""
    safe, unsafe = k, k
    while is_unstable(safe) and safe > 1e-9 * k:
        safe, unsafe = safe / 2, safe
    for _ in range(5):
        middle = (safe + unsafe) / 2
        safe, unsafe = (safe, middle) if is_unstable(middle) else (middle, unsafe)
    return rounded_down(safe)


def _warn_of_unbounded_speed(state: Snapshot, equation: Equation) -> bool:
    """Warn if a flux such as √u has an infinite slope at an end of the values of u, or at 0."""
    for c, its in enumerate(equation.components):
        if all(calculus.is_polynomial(f, 2) for f in its.flux):
            continue
        u, held = Symbol(Kind.U, c), held_values(its.walls)
        *inner, zero = typical_values(state, u, held)
        slopes = [calculus.partial(f, expression.solution(c)) for f in its.flux]
        for end, other in itertools.product({inner[0], inner[-1], zero}, (inner[0], inner[-1])):
            near, nearer = (
                np.nan_to_num(np.abs(state.vector(slopes, {u: end + share * (other - end)}))).max()
                for share in (1e-9, 1e-14)
            )
            if nearer > 10 * near > 0:
                warn(
                    f"The speed ∂F/∂u{equation.signature.of(c)} has no bound as u nears {end:.3g}, "
                    f"got {nearer:.3g} there, so no step is safe. Smooth the flux, as in "
                    "sqrt(u + 1e-4) for sqrt(u).",
                    ConvectionWarning,
                )
                return True
    return False


def _worst_cells(state: Snapshot, equation: Equation, reach: int) -> Iterator[_Case]:
    """Yield the cells with the fastest convection, and those that diffusion helps least."""
    space, components = state.scheme.space, equation.components
    axes = range(space.dimension)
    speeds = [fluxes.wave_speeds(tuple(its.flux[a] for its in components)) for a in axes]
    h = np.stack([space.widths(a) for a in axes], axis=-1)
    for c, its in enumerate(components):
        nodes = [speeds[a][c] for a in axes]
        if expression.are_zero(nodes):
            continue
        nodes += [its.diffusion[a][a] for a in axes]
        worst = [(0.0, 0.0, 0.0)] * 4
        for probe in states(state, equation, nodes):
            values = np.broadcast_to(state.vector(nodes, probe), (*state.shape, len(nodes)))
            values = np.nan_to_num(values, posinf=0).reshape(len(h), -1, 2, len(axes))
            b, A = values[:, :, 0].max(axis=1), values[:, :, 1].mean(axis=1).clip(0)
            at_jumps = _speeds_at_jumps(state, equation, c, probe)
            if space.has_boxes:
                lines = [_on_a_grid(np.maximum(b, at_jumps) / h, A / h**2)]
            else:
                rates = chord_rates(state, equation, c, probe, at_jumps[:, 0])
                lines = as_lines(state, rates, b, A, _largest_eigenvalue(space.degree), reach)
            for kind, (crossing, damping) in enumerate(lines):
                excess = crossing / (1 + 2 * damping * (space.degree + 1) ** 2)
                for n, key in enumerate((crossing, excess), 2 * kind):
                    if key[i := key.argmax()] > 0:
                        worst[n] = max(worst[n], (key[i], crossing[i], crossing[i] * damping[i]))
        yield from (_Case(*case[1:], n > 1) for n, case in enumerate(worst) if case[0])


def _on_a_grid(b: Floats, A: Floats) -> tuple[Floats, Floats]:
    """Return Σ |b| / h, and A / (|b| h) on the axis where that is least, from b / h and A / h²."""
    crossing = b.sum(axis=1)
    with np.errstate(all="ignore"):
        return crossing, np.where(b > 1e-3 * crossing[:, None], A / b, np.inf).min(axis=1)


def _gradient_symbols(degree: int) -> Floats:
    """Return the LDG gradient on cells of width 1, for waves from the longest to the shortest."""
    return discrete_waves(degree, np.linspace(0, np.pi, 65))


@functools.cache
def _largest_eigenvalue(degree: int) -> float:
    """Return the spectral radius of the LDG gradient on cells of width 1."""
    return float(np.abs(np.linalg.eigvals(_gradient_symbols(degree))).max())


def _speeds_at_jumps(state: Snapshot, equation: Equation, c: int, probe: Probe) -> Floats:
    """Return for each cell and axis the speed that a system's flux has on the cell's own facets.

    That flux is the mean of both sides'. Where an impedance jumps, it is faster than either,
    and its upwinding is too weak by the same factor.
    """
    space = state.scheme.space
    found = np.zeros((space.shape[0], space.dimension))
    for facets in space.facets:
        flux, below = fluxes.normal_fluxes(equation.components, facets), facets.x_below
        may_jump = any(f.axes.intersection(facets.axes) for f in flux)
        is_exact = any(
            c in (p, *others) for p, others in fluxes.wave_equations(equation.components, facets)
        )
        if not may_jump or is_exact or len(fluxes.coupled_groups(flux)[c]) == 1:
            continue
        mean = tuple(expression.HALF * (f + expression.substitute(f, below)) for f in flux)
        there, scalars = state.at(facets), {s: v for s, v in probe.items() if not np.ndim(v)}
        mixed, own = (fluxes.wave_speeds(f)[c] for f in (mean, flux))
        damping = expression.apply("max", own, expression.substitute(own, below))
        speeds = there.sites.by_cell(there.vector([mixed * mixed / damping], scalars)[..., 0])
        speeds = (there.sites.below >= 0) * np.nan_to_num(speeds, posinf=0).max(axis=1)
        np.maximum.at(found, np.ix_(there.sites.cells, facets.axes), speeds[:, None])
    return found
