"""Checks of a system with cross-diffusion or algebraic components, by its dispersion relation.

The equation must not amplify ever shorter waves ever faster. Then the cells must not amplify a
wave much more than the equation does, nor the step much more than the cells.
"""

import math
from dataclasses import replace

import numpy as np

from sldg._checks.courant import ALARMING, FEWEST_STEPS, HARMLESS, safe_step
from sldg._discretisation.method import Amplification
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import expression, integrals
from sldg._expressions.expression import ZERO, entries
from sldg._planning.dispersion import Dispersion, discrete_waves, exact_waves, finite_eigenvalues
from sldg._planning.probes import probes
from sldg._problem.coupling import terms_of
from sldg._problem.equation import Equation
from sldg._problem.relations import relations_in_flux
from sldg._support.arrays import Floats
from sldg._support.errors import ConvectionWarning, ResolutionWarning, warn
from sldg._support.text import rounded_down

_SHORT_WAVES = np.array([1e3, 1e4])  # radians in a cell
_ROUND_OFF, _OVERSHOOT = 1e-9, 1e-3  # of the largest rate; the second if coefficients read u
_LENIENCE = 2.0  # the factor by which a true growth may be overdone
_NEUTRAL = 1e-7  # the round-off in the modulus of a double eigenvalue
_MOST_PROBES = 5
_STIFFER_ON_A_MESH = 1.2  # the largest wave number of simplices, over that of their mean chords


def is_coupled(equation: Equation) -> bool:
    """Tell whether there is cross-diffusion, or a solve or a flux that a moving term reads."""
    components, fixed = equation.components, equation.fixed
    fluxes = integrals.fluxes_of(entries(map(terms_of, components)))
    is_read = not integrals.components_read(fluxes) <= fixed
    return is_read or equation.algebraic != fixed or any(its.cross for its in components)


def without_coupled_rows(rates: Equation) -> Equation:
    """Return the equations that the checks of one component's own diffusion can judge."""
    rows = [
        replace(
            its,
            drift=ZERO,
            flux=(ZERO,) * len(its.flux),
            noise=(ZERO,) * len(its.noise),
            noise_flux=expression.each_entry(its.noise_flux, lambda _: ZERO),
        )
        if _is_judged_here(rates, c)
        else its
        for c, its in enumerate(rates.components)
    ]
    return replace(rates, components=tuple(rows))


def _is_judged_here(equation: Equation, c: int) -> bool:
    return c in equation.algebraic or bool(equation.components[c].cross)


def _linearised(state: Snapshot, equation: Equation) -> list[Dispersion]:
    """Return the dispersion relations for a few times and random numbers across the run."""
    trials = list(probes(state, list(entries(map(terms_of, equation.components)))))
    chosen = np.unique(np.linspace(0, len(trials) - 1, _MOST_PROBES).astype(int))
    carried = [c for c in range(len(equation.components)) if _is_judged_here(equation, c)]
    return [Dispersion.of(state, equation, trials[i], carried) for i in chosen]


def warn_of_hidden_speeds(equation: Equation) -> None:
    """Warn of a flux that reads its own component through a relation, and is not upwinded."""
    for c in range(len(equation.components)):
        relations = relations_in_flux(equation.components, equation.algebraic, c)
        for a in (a for a, others in relations.items() if {c} < others):
            warn(
                f"The convective_flux{equation.signature.of(c)} reads the algebraic component"
                f"{equation.signature.of(a).removeprefix(' of')}, whose equation ties it to "
                "several others and is not solved for it. So the flux is not upwinded, and fronts "
                "oscillate unless diffusion resolves them. Write that formula into the flux, or "
                "let each relation read one component with storage.",
                ConvectionWarning,
            )
            return


def refuse_if_backward(state: Snapshot, equation: Equation) -> None:
    """Refuse a system in which the rate of growth has no bound as the waves get shorter."""
    if state.scheme.is_steady or not is_coupled(equation):
        return
    components = equation.components
    factors = entries(
        entries(A) for its in components for A in (its.diffusion, *its.cross.values())
    )
    is_linear = not integrals.components_read(factors) and not integrals.fluxes_of(
        entries(its.flux for its in components)
    )
    its = Dispersion.of(state, equation, {}, carried=())
    with np.errstate(all="ignore"):
        rates = finite_eigenvalues(np.add(*its.rates(exact_waves(_SHORT_WAVES))))
    slower, faster = rates.real.max(axis=-1).T
    least = (_ROUND_OFF if is_linear else _OVERSHOOT) * np.abs(rates[:, 1]).max()
    if (is_backward := (faster > least) & (faster > 5 * slower) & (slower > 0)).any():
        line = int(np.argmax(is_backward * faster))
        order = round(math.log10(faster[line] / slower[line]))
        raise ValueError(
            f"The system {_names(equation, its)} is ill-posed, like the backward heat equation: a "
            f"wave of number κ grows at a rate like κ^{order}, in the cell that starts at x = "
            f"{state.scheme.space.corner(int(its.cells[line]))} on the initial state. Check the "
            "signs: each equation is S du = ∇·(A ∇u + Σ B ∇u_j) dt + ψ dt, so that μ = f'(c) - Δc "
            "has B = -1 and the drift f'(c) - μ."
        )


def _names(equation: Equation, its: Dispersion) -> list[str]:
    return [(equation.signature.names or ())[c] for c in its.members]


def warn_if_waves_grow(
    state: Snapshot, equation: Equation, method: Amplification, when: str = ""
) -> bool:
    """Warn if the cells or the step make some wave grow that the equation does not. Tell if so.

    `when` has the words for a `state` other than the start.
    """
    if not is_coupled(equation):
        return False
    space, times = state.scheme.space, state.scheme.times
    longest = np.pi / max(edges.size - 1 for edges in space.lattice())
    angles = np.union1d(np.geomspace(longest, np.pi, 12), np.linspace(longest, np.pi, 21))
    G = discrete_waves(space.degree, angles)
    if not space.has_boxes:  # whose gradient looks to either side, as the direction changes
        G = _STIFFER_ON_A_MESH * np.concatenate([G, -G.conj().mT])
    numbers = np.geomspace(longest, np.abs(np.linalg.eigvals(G)).max() * 2, 200)
    with np.errstate(all="ignore"):
        lines = _linearised(state, equation)
        parts = [its.rates(G) for its in lines]
        growth = [finite_eigenvalues(np.add(*pair)).real.max(axis=(1, 2)).clip(0) for pair in parts]
        for its, pair, found in zip(lines, parts, growth, strict=True):
            true = (
                finite_eigenvalues(np.add(*its.rates(exact_waves(numbers))))
                .real.max(axis=(1, 2))
                .clip(0)
            )
            excess = found - _LENIENCE * true - _ROUND_OFF * np.abs(np.add(*pair)).max()
            if excess.max() * times.final_time > math.log(ALARMING):
                _warn_of_the_cells(state, equation, its, int(excess.argmax()), float(found.max()))
                return True
        explicit, implicit = (np.concatenate(some) for some in zip(*parts, strict=True))
        safe = _safe_step(state, method, explicit, implicit, np.concatenate(growth))
    if safe:
        has_drift = not state.scheme.implicit_drift and lines[0].explicit.reaction.any()
        warn(
            f"The step {times.sizes[-1]:.3g} is too long for the explicit terms of "
            f"{_names(equation, lines[0])}{when}, and errors grow from step to step. A step of "
            f"{safe:.3g} is safe, which is {math.ceil(times.final_time / safe):,} steps."
            + " If it is the drift that is stiff, set implicit_drift=True."
            * bool(has_drift),
            ResolutionWarning,
        )
    return bool(safe)


def _warn_of_the_cells(
    state: Snapshot, equation: Equation, its: Dispersion, line: int, rate: float
) -> None:
    warn(
        f"On these cells, errors in {_names(equation, its)} grow at the rate {rate:.3g} however "
        f"small the step, as in the cell that starts at x = "
        f"{state.scheme.space.corner(int(its.cells[line]))}. The equation itself has no such "
        "growth, but an odd derivative looks downwind: the gradient is one-sided, so a third "
        "derivative that is composed of it is stable for one sign only. On a Grid, mirror the "
        "axis, which turns that sign. For a first derivative, use convective_flux.",
        ConvectionWarning,
    )


def _safe_step(
    state: Snapshot, method: Amplification, explicit: Floats, implicit: Floats, growth: Floats
) -> float | None:
    """Return one if the step is unstable. `growth` is the fastest of the cells on each line."""
    times = state.scheme.times
    k, end = float(times.sizes[-1]), times.final_time

    def grows(step: float, factor: float) -> bool:
        radii = np.abs(finite_eigenvalues(method(step * explicit, step * implicit))).max(
            axis=(1, 2)
        )
        excess = np.log(radii) - _LENIENCE * step * growth - _NEUTRAL
        return bool(excess.max() * max(end / step, FEWEST_STEPS) > math.log(factor))

    if not explicit.any() or not grows(k, ALARMING):
        return None
    return rounded_down(safe_step(k, lambda step: grows(step, HARMLESS)) / 2)
