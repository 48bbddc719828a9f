"""Checks of the conditions on the walls, made before the first step."""

import itertools
from collections.abc import Iterator

import numpy as np

from sldg._discretisation.fluxes import normal_fluxes
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Node
from sldg._expressions.integrals import symbols_within
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.contract import Facets
from sldg._planning.probes import Probe, probes
from sldg._problem.component import Component, Wall
from sldg._problem.equation import Equation
from sldg._support.errors import ResolutionWarning, warn
from sldg._support.text import rounded_down

_LEVELS = 64
_GROWTH = 0.5  # k λ over the order, at which an implicit step is a fifth off exp(k λ)


def check_walls(state: Snapshot, equation: Equation) -> None:
    """Refuse a condition that is not finite, lets u grow by itself, or has lost its meaning."""
    for c, (its, written) in enumerate(zip(equation.components, equation.as_written, strict=True)):
        for side, wall in its.walls.items():
            name = f"The condition{equation.signature.of(c)} at {side}"
            _check_values(name, state.at(side), written.walls[side])
            if wall.kind == "held" and state.scheme.substeps > 1:
                _check_shifts(name, state, side, its, equation)
            if wall.kind == "open" and (its.diffusion, its.flux) != (
                written.diffusion,
                written.flux,
            ):
                _check_conversion(name, state.at(side), side, its, written)


def _check_shifts(
    name: str, state: Snapshot, side: Facets, its: Component, equation: Equation
) -> None:
    """The last shift of a step follows the solve, so it must leave the wall's value alone."""
    power = expression.dot((g * g for g in its.noise), equation.variance_rates)
    trials = list(probes(state, [g for g in its.noise if Kind.Z not in g.kinds]))
    there, inside = (
        max(s.vector([power], p).max() for p in trials) for s in (state.at(side), state)
    )
    if there > 1e-6 * inside:
        raise ValueError(
            f"{name} holds u, but the noise does not vanish there, got the variance rate "
            f"{there:.3g}. noise_substeps would move u off that value: drop it, and take more "
            "steps."
        )


def _check_values(name: str, state: Snapshot, wall: Wall) -> None:
    times = state.scheme.times
    is_timed = Varies.TIME in wall.value.varies | wall.coefficient.varies
    for t in times.at(np.unique(np.linspace(1, times.steps, 33 if is_timed else 1).astype(int))):
        value, coefficient = np.moveaxis(state.vector(wall[1:], {Kind.T: t}), -1, 0)
        is_random = any(
            Varies.SAMPLE in s.kind.varies and s.kind not in (Kind.U, Kind.INTEGRAL)
            for s in symbols_within(wall[1:])
        )
        if not is_random and not (finite := np.isfinite(value + coefficient)).all():
            raise ValueError(
                f"{name} is not finite at x = {state.sites.position(finite)}, t = {t:g}. Look for "
                "a division by zero, or a root or logarithm of a negative number."
            )
        if Kind.U not in wall.coefficient.kinds and coefficient.min() < -1e-14 * coefficient.max(
            initial=0
        ):
            raise ValueError(
                f"{name} has a negative Robin coefficient, got {coefficient.min():.4g} at x = "
                f"{state.sites.position(coefficient)}, t = {t:g}. The condition is n·A∇u + "
                "coefficient·u = value with n outward, so a wall that absorbs has a positive one "
                "on either side."
            )


def _check_conversion(
    name: str, state: Snapshot, side: Facets, ito: Component, written: Component
) -> None:
    """Transport noise adds ½σσᵀ to A, which must not change n·A∇u, and may add to the flux."""
    wall, fluxes = ito.walls[side], normal_fluxes([ito, written], side)
    is_idle = len(ito.diffusion) == 1 and wall.value is ZERO and wall.coefficient is ZERO
    if is_idle and fluxes[0] is fluxes[1]:
        return
    for t, u in itertools.product(np.linspace(0, state.scheme.times.final_time, 5), (None, 1.0)):
        probe: dict[Kind | Symbol, float] = {Kind.T: t, Kind.U: u} if u else {Kind.T: t}
        after = state.matrix(ito.diffusion, probe)
        there = np.abs(state.vector([fluxes[0] - fluxes[1]], probe)).max()
        corrections = list(map(Node.__sub__, ito.flux, written.flux))
        inside = np.abs(state.at(None).vector(corrections, probe)).max()
        added = state.vector([side.across(ito.diffusion) - side.across(written.diffusion)], probe)
        if added.max() > 1e-14 * np.abs(after).max() + 1e-28:
            effect = f"½(n·σ)² = {added.max():.3g}, and so adds to A there"
        elif there > 1e-12 * inside:
            effect = f"a correction that would carry {there:.3g} through it"
        else:
            continue
        raise ValueError(
            f"{name} is on n·A∇u, but the Stratonovich transport noise crosses that wall, with "
            f"{effect}. Let σ run along the wall, use Dirichlet or NoFlux, or state the equation "
            "in Itô form."
        )


def _on_the_way_down(there: Snapshot, c: int, inflow: Node) -> Iterator[Probe]:
    """Yield the start, and the values towards 0 to which a wall drains a thin body in the run."""
    yield {}
    if calculus.is_polynomial(inflow, 1):
        return
    start, space = float(there.vector([expression.solution(c)]).mean()), there.scheme.space
    left = there.scheme.times.final_time
    for u in np.linspace(start, 0, _LEVELS, endpoint=False):
        probe: Probe = {Symbol(Kind.U, c): u}
        gain = (there.cell_means([inflow], probe)[:, 0] * there.sites.sizes).sum()
        if left < 0 or not gain * start < 0:
            return
        yield probe
        left -= abs(start / _LEVELS * space.volumes.sum() / gain)


def warn_of_growing_walls(state: Snapshot, rates: Equation, order: int) -> None:
    """Warn if a wall brings in so much more for more u that the step cannot follow the growth.

    With that slope β, a layer grows at the rate β² / A, and a thin body at β area / volume.
    """
    space, k = state.scheme.space, state.scheme.times.time(1)
    for c, its in enumerate(rates.components):
        for side, wall in its.walls.items():
            if (slope := calculus.partial(wall.value, expression.solution(c))) is ZERO:
                continue
            there = state.at(side)
            rate = 0.0
            for probe in _on_the_way_down(there, c, wall.value):
                beta, A = there.cell_means([slope, side.across(its.diffusion)], probe).clip(0).T
                layer = np.divide(beta**2, A, out=np.zeros(A.shape), where=A > 0).max()
                rate = max(rate, layer + (beta * there.sites.sizes).sum() / space.volumes.sum())
            if rate * k > _GROWTH * order:
                warn(
                    f"The condition{rates.signature.of(c)} at {side} brings in more as u rises, "
                    f"and makes u run away at about the rate {rate:.3g}. That is too fast for "
                    f"the step {k:.3g}. If the wall should cool or absorb, check the sign: a "
                    "positive value flows in. Otherwise take a step of at most "
                    f"{rounded_down(_GROWTH * order / (4 * rate)):.3g} while it does.",
                    ResolutionWarning,
                )
                return
