"""Checks of the storage coefficient, made before the first step."""

import numpy as np

from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import expression
from sldg._expressions.expression import ONE, entries
from sldg._expressions.symbols import Varies
from sldg._planning.probes import probes
from sldg._problem.component import Component
from sldg._problem.equation import Equation
from sldg._support.arrays import Flags


def check_storage(state: Snapshot, equation: Equation) -> None:
    """Refuse an S that is negative or not finite, or that vanishes where nothing else sets u."""
    for c, its in enumerate(equation.components):
        if its.storage is ONE or c in equation.algebraic:
            continue
        name, S = (
            f"storage_coefficient{equation.signature.of(c)}",
            state.vector([its.storage])[..., 0],
        )
        if not (is_sound := (S >= 0) & (np.inf > S)).all():
            raise ValueError(
                f"{name} must be finite and not negative, got {S.flat[is_sound.argmin()]:.4g} at x "
                f"= {state.sites.position(is_sound)}. The equation is S du = ∇·(A ∇u) dt + …, "
                "where S is a capacity, a porosity or a weight."
            )
        if not S.all() and not state.scheme.is_steady and Varies.SAMPLE not in its.storage.varies:
            _check_zeros(name, state, its, S == 0)


def _check_zeros(name: str, state: Snapshot, its: Component, is_zero: Flags) -> None:
    """Where S = 0 the equation is a steady one, which needs a diffusion and bears no noise."""
    is_zero = np.broadcast_to(is_zero, state.shape)
    if is_zero.all():
        raise ValueError(
            f"{name} is zero everywhere. For a steady state, use sldg.SteadySolver. For one "
            "component of a System that follows the others at once, return a plain 0."
        )
    if state.sites.by_cell(is_zero).sum(axis=1).max() < 2:  # single points
        return
    trace = expression.total(row[a] for a, row in enumerate(its.conductivity))
    noise = [*its.noise, *entries(its.noise_flux)]
    is_noisy = np.any(
        [
            np.broadcast_to(state.vector(noise, p).any(axis=-1), state.shape)
            for p in probes(state, noise)
        ],
        axis=0,
    )
    is_idle = state.vector([trace])[..., 0] == 0
    for is_wrong, fault, remedy in (
        (is_noisy, "a noise acts there", "Let the noise vanish there too"),
        (is_idle, "so is the diffusion, so that nothing sets u there", "Leave it out of the mesh"),
    ):
        if (found := is_zero & is_wrong).any():
            raise ValueError(
                f"{name} is zero in a region, as at x = {state.sites.position(~found)}, and "
                f"{fault}. {remedy}, or give it a small positive S."
            )
