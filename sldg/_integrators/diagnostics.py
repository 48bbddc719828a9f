"""Checks of a scheme on its initial state, made before the first step."""

from typing import Any

import numpy as np

from sldg._discretisation.operators import gradient
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.space import gauss
from sldg._model import expression
from sldg._model.equation import Equation
from sldg._model.symbols import Term
from sldg._support.arrays import Floats

_ROUND_OFF = 1e-12


class InitialState:
    """The symbols' values at the quadrature points at time 0, with W and ξ at zero."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, space = scheme, scheme.space
        self.reference = gauss(scheme.points)[0]
        self.shape = space.grid.cells + (scheme.points,) * space.grid.dimension
        self._values: dict[str, Any] = {"t": 0.0, "W": 0.0, **space.coordinates(self.reference)}
        self._values |= {f"xi{i}": 0.0 for i in range(scheme.symbols.random_parameters)}

    def evaluate(self, term: Term, t: float = 0.0) -> Floats:
        """Return shape (…, *term's shape), where … broadcasts to (*cells, *points)."""
        space, start = self.scheme.space, self.scheme.typical_start
        for name in term.symbols - self._values.keys():
            field = start if name == "u" else gradient(space, start)[int(name[1])]
            self._values[name] = space.at_points(field, self.reference)
        entries = np.broadcast_arrays(
            *(expression.evaluate(node, self._values | {"t": t}) for node in term.nodes)
        )
        return np.stack(entries, axis=-1).reshape(entries[0].shape + term.ufl.ufl_shape)

    def position(self, values: Floats) -> tuple[float, ...]:
        """Return the point at which `values` is least, or NaN."""
        i = np.unravel_index(np.argmin(np.broadcast_to(values, self.shape)), self.shape)
        axes = range(self.scheme.space.grid.dimension)
        return tuple(
            round(float(np.broadcast_to(self._values[f"x{a}"], self.shape)[i]), 6) for a in axes
        )


def check_initial_value(scheme: Scheme) -> None:
    """Refuse initial data that are not finite, unless that may be due to ξ = 0 alone."""
    is_random = any(name.startswith("xi") for name in scheme.initial.symbols)
    if not is_random and (bad := ~np.isfinite(scheme.typical_start).all(axis=1)).any():
        grid = scheme.space.grid
        cell = np.unravel_index(bad.argmax(), grid.cells)
        corner = [float(edges[i]) for edges, i in zip(grid.edges, cell, strict=True)]
        raise ValueError(
            f"initial is not finite in the cell that starts at x = {corner}. Look for a division "
            "by zero, or a root or logarithm of a negative number."
        )


def check_diffusion(state: InitialState) -> None:
    """Refuse an A that is not finite, symmetric and positive semidefinite where it is sampled."""
    term, times = state.scheme.diffusion, state.scheme.times
    levels = np.array([1])
    if "t" in term.symbols and "u" not in term.symbols:
        levels = np.unique(np.linspace(1, times.steps, 9).astype(int))
    for t in times.at(levels):
        A = state.evaluate(term, t)
        size = np.abs(A).max(axis=(-1, -2))
        if not np.isfinite(size).all():
            cause, badness, remedy = (
                "finite",
                -size,
                "Look for a division by zero or a root of a negative number",
            )
        elif ((skew := np.abs(A - A.mT).max(axis=(-1, -2))) > _ROUND_OFF * size).any():
            cause, badness, remedy = (
                "symmetric",
                -skew,
                "Move its skew part into drift(), as a convection",
            )
        elif ((least := np.linalg.eigvalsh(A)[..., 0]) < -_ROUND_OFF * size).any():
            cause, badness, remedy = (
                "positive semidefinite",
                least,
                "Check its sign: the equation is du = ∇·(A ∇u) dt + …",
            )
        else:
            continue
        worst = A.reshape(-1, *A.shape[-2:])[np.argmin(badness)]
        raise ValueError(
            f"diffusion is not {cause}, got A = {worst.tolist()} at x = {state.position(badness)}, "
            f"t = {t:g} on the initial state. {remedy}."
        )


def parabolicity_margin(
    state: InitialState, equation: Equation, factor: float
) -> tuple[float, tuple[float, ...]]:
    """Return the least eigenvalue of `factor` A - (Σ γ_m e_m²) g_v g_vᵀ, and where it occurs."""
    scheme, symbols = state.scheme, equation.symbols
    A = factor * state.evaluate(scheme.diffusion)
    slope = symbols.term(symbols.derivative(equation.noise_coefficient, symbols.v))
    noise = np.zeros((1, 1))
    if any(node is not expression.ZERO for node in slope.nodes):
        g_v = state.evaluate(slope)
        q = scheme.noise._variance(scheme.space.axes(state.reference)).reshape(*state.shape, 1, 1)
        noise = q * g_v[..., :, None] * g_v[..., None, :]
    # Where g has no derivative, as |∇u| at a maximum of u, the check has nothing to say.
    known = np.isfinite(A - noise).all(axis=(-1, -2))
    least = np.linalg.eigvalsh(np.where(known[..., None, None], A - noise, 0))[..., 0]
    least = np.where(np.abs(least) <= _ROUND_OFF * np.abs(A).max(axis=(-1, -2)), 0, least)
    least = np.where(known, least, np.inf)
    return float(least.min()), state.position(least)


def noise_constant(scheme: Scheme) -> float:
    """Return K = Σ γ_m max e_m², with the maxima taken over a fine sample of every cell."""
    space = scheme.space
    per_axis = {1: 4096, 2: 256, 3: 48}[space.grid.dimension]
    reference = np.linspace(0, 1, max(per_axis // min(space.grid.cells), 2) + 1)
    return scheme.noise._constant(space.axes(reference))
