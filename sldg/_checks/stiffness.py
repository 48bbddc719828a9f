"""Warning of a step that is too long for an explicit drift, or for the growth of an implicit one.

On the line through each cell where the drift is stiffest, the growth of errors under the linearised
step is compared with their growth under the linearised equation.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy import linalg

from sldg._checks import courant
from sldg._checks.suspects import Suspect, fastest_growth, horizon, suspects
from sldg._checks.window import (
    Group,
    Window,
    eigenvalues,
    groups,
    spectral_radius,
    square,
    without_growth,
)
from sldg._discretisation.method import Amplification, Method
from sldg._discretisation.operators import gradient_blocks
from sldg._discretisation.snapshot import Snapshot
from sldg._planning.probes import start_of
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats
from sldg._support.errors import ConvectionWarning, ResolutionWarning, warn
from sldg._support.text import rounded_down

_MANY_CELLS = 16  # of like stiffness in a row, from which Fourier analysis holds
_GROWTH = 0.5  # k λ over the order, at which an implicit step is a fifth off exp(k λ)


def warn_if_stiff(state: Snapshot, equation: Equation, method: Method) -> None:
    """Warn, with a safe step, if the step is too long for the drift."""
    if not state.scheme.has_implicit_drift:
        _warn_if_unstable(state, equation, method)
    elif rate := _missed_growth(state, equation, method):
        times, safe = state.scheme.times, rounded_down(_GROWTH * method.order / (4 * rate))
        warn(
            f"The drift makes the start grow at the rate {rate:.3g}, which is too fast for the "
            f"step {times.time(1):.3g}. An implicit step tames a fast decay, but not a fast "
            "growth: u can overshoot, or settle on an unstable state. Take a step of at most "
            f"{safe:.3g} while u grows, which is {math.ceil(times.final_time / safe):,} steps for "
            "the whole run.",
            ResolutionWarning,
        )


def _missed_growth(state: Snapshot, equation: Equation, method: Method) -> float:
    """Return the rate at which the start grows despite its diffusion, if the step is too long."""
    least, rates = _GROWTH * method.order / state.scheme.times.time(1), [0.0]
    for group in groups(equation, Group.whole(equation).reaction()):
        if found := fastest_growth(state, group, least):
            window = Window(state, state, group, found.probe, found.cell, found.axis)
            matrix = window.growth() + found.others * window.diffusion() + window.convection()
            rates.append(np.linalg.eigvals(matrix).real.max())
    return max(rates) * (max(rates) > least)


def _warn_if_unstable(state: Snapshot, equation: Equation, method: Method) -> None:
    """Warn if an explicit drift would make errors grow tenfold in the run."""
    scheme, amplification = state.scheme, method.amplification
    explicit, k = state, float(scheme.times.sizes[-1])
    if scheme.nodal:
        explicit = start_of(scheme, scheme.explicit_rule)
    whole, axes = Group.whole(equation), range(scheme.space.dimension)
    velocities = [its(a) for its in (whole.drift_velocity, whole.flux_velocity) for a in axes]
    lines = [
        _Line(state, explicit, group, suspect, amplification)
        for group in groups(equation, whole.reaction(), *velocities)
        for suspect in suspects(explicit, group, amplification)
    ]
    lines = [line for line in lines if not line.is_due_to_the_flux(k)]
    if not (found := next((line for line in lines if line.grows(k, courant.ALARMING)), None)):
        return
    limit = courant.safe_step(k, lambda h: any(line.grows(h, courant.HARMLESS) for line in lines))
    # At the limit itself a stiff mode is not damped at all, so the advice is half of that.
    safe = rounded_down(limit / 2)
    steps = math.ceil(scheme.times.final_time / safe)
    safety = f"step of {safe:.3g} is safe, which is {steps:,} steps."
    remedy = f"Set implicit_drift=True. Or a {safety}"
    if safe < 1e-8 * k:  # the search has given up
        remedy = "Set implicit_drift=True. No practical explicit step is safe."
    elif _missed_growth(state, equation, method):
        remedy = f"The start grows too fast for an implicit drift to help. A {safety}"
    group, suspect = found.group, found.suspect
    cause = f"|∂ψ/∂u| reaches {suspect.rate:.3g}"
    if not suspect.is_reaction:
        cause = f"its speed along {'xyz'[suspect.axis]} reaches {suspect.rate:.3g}"
    corner = scheme.space.corner(suspect.cell)
    warn(
        f"The drift{equation.signature.of(group.members[0])} is too stiff for the explicit step "
        f"{k:.3g}: {cause} in the cell that starts at x = {corner}, and errors grow from step to "
        f"step. {remedy}",
        ResolutionWarning if suspect.is_reaction else ConvectionWarning,
    )


class _Line:
    """The growth of errors on the line through a suspect cell."""

    def __init__(
        self,
        state: Snapshot,
        explicit: Snapshot,
        group: Group,
        suspect: Suspect,
        method: Amplification,
    ) -> None:
        self.group, self.suspect, self._state, self._method = group, suspect, state, method
        window = Window(state, explicit, group, suspect.probe, suspect.cell, suspect.axis)
        self._flux, self._implicit = window.convection(), suspect.others * window.diffusion()
        self._drift = (
            window.reaction() + (1 if suspect.is_reaction else suspect.others) * window.carriage()
        )
        # Norms must not depend on the units of the components.
        n = len(group.members)
        sizes = np.abs(self._drift + self._flux).reshape(n, -1, n, len(self._flux) // n)
        sizes = sizes.max(axis=(1, 3)) * (1 - np.eye(n))
        units = linalg.matrix_balance(sizes, permute=False, separate=True)[1][0]
        units = np.repeat(units, len(self._flux) // n)
        self._flux, self._drift = (M * units / units[:, None] for M in (self._flux, self._drift))
        self._has_waves = window.is_merged and suspect.extent >= _MANY_CELLS

    def _steps(self, step: float) -> float:
        return horizon(self._state, self.group, step, self.suspect.is_reaction)

    def is_due_to_the_flux(self, step: float) -> bool:
        """Tell whether errors grow even without the drift, which another check then judges."""
        return bool(self._flux.any()) and self._line_grows(self._flux, step, courant.ALARMING)

    def grows(self, step: float, factor: float) -> bool:
        """Tell whether steps of this size multiply some error by `factor`, beyond true growth."""
        if self._has_waves and self._waves_grow(step, factor):
            return True
        if self.suspect.is_reaction:  # a stiff mode that lasts to the end is as wrong
            step *= 1 + math.log(courant.ALARMING) / self._steps(step)
        return self._line_grows(self._drift + self._flux, step, factor)

    def _line_grows(self, explicit: Floats, step: float, factor: float) -> bool:
        steps = self._steps(step)
        found = _log_norms(self._method(step * explicit, step * self._implicit), steps)
        if found.max() <= math.log(factor):
            return False
        true = _log_norms(linalg.expm(step * (explicit + self._implicit)), steps)
        return bool((found - 1.01 * np.maximum.accumulate(true.clip(0))).max() > math.log(factor))

    @functools.cached_property
    def _symbols(self) -> tuple[Any, Any]:
        """The Fourier symbols of the explicit and the implicit terms, frozen in the cell."""
        group, (_, _, cell, probe, a, others, extent) = self.group, self.suspect
        space = self._state.scheme.space
        J, B, F, A = (
            np.broadcast_to(self._state.cell_means(f, probe), (space.shape[0], len(f)))[cell]
            for f in (
                group.reaction(),
                *(its(a) for its in (group.drift_velocity, group.flux_velocity, group.diffusion)),
            )
        )
        own, lower = gradient_blocks(space.degree)
        angles = np.union1d(np.geomspace(np.pi / extent, np.pi, 48), np.linspace(0.1, np.pi, 32))
        G = own + lower * np.exp(-1j * angles)[:, None, None]
        G /= space.widths(a)[cell]
        speed = spectral_radius(square(F)) * np.eye(len(A))
        explicit = np.kron(without_growth(square(J)), np.eye(len(own)))
        explicit = explicit + np.kron(others * square(B) - (square(F) + speed) / 2, G)
        explicit += np.kron((square(F) - speed) / 2, G.conj().mT)
        return explicit, -others * np.kron(np.diag(A.clip(0)), G.conj().mT @ G)

    def _waves_grow(self, step: float, factor: float) -> bool:
        """Judge the short waves that merged cells cannot carry, until they leave the stiff ones."""
        suspect, space = self.suspect, self._state.scheme.space
        explicit, implicit = self._symbols
        a, steps = suspect.axis, self._steps(step)
        if not space.periodic[a]:
            way_out = suspect.extent * space.widths(a)[suspect.cell]
            steps = min(steps, way_out / (step * suspect.rate * suspect.others))
        found = spectral_radius(self._method(step * explicit, step * implicit)).max()
        true = max(eigenvalues(explicit + implicit).real.max(), 0) * step
        return bool(steps * (math.log(max(found, 1)) - true) > math.log(factor))


def _log_norms(matrix: Floats, steps: float) -> Floats:
    """Return log ‖`matrix`ⁿ‖ for n = 1, 2, 4 and so on, and last for n = `steps`."""
    logs: list[float] = []
    taken = 0.0  # the logarithm of the factor that has been divided out
    for _ in range(math.ceil(math.log2(steps)) + 1):
        if not 0 < (largest := np.abs(matrix).max()) < math.inf:
            logs.append(math.inf if largest else -math.inf)
            continue
        matrix, taken = matrix / largest, taken + math.log(largest)
        matrix[np.abs(matrix) < 1e-100] = 0  # subnormal numbers are slow
        x = matrix[np.abs(matrix).max(axis=1).argmax()]
        for _ in range(6):  # the power method
            x = matrix.T @ (matrix @ (x / np.linalg.norm(x)))
        logs.append(taken + math.log(np.linalg.norm(x)) / 2)
        matrix, taken = matrix @ matrix, 2 * taken
    counts = 2.0 ** np.arange(len(logs))
    finite = np.clip(logs, -1e100, 1e100)
    return np.interp(np.minimum(counts, steps), counts, finite)
