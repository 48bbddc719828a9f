"""Checks of a scheme on its initial state, made before the first step."""

from typing import Any

import numpy as np

from sldg._discretisation.operators import gradient
from sldg._discretisation.rules import Rule, gauss_rule
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.space import gauss, on_each_axis
from sldg._model import expression
from sldg._model.equation import Equation
from sldg._model.noise import mode_values, tensor_points
from sldg._model.symbols import Term
from sldg._support.arrays import Floats
from sldg._support.errors import ParabolicityWarning, ResolutionWarning, warn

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


def warn_if_not_parabolic(state: InitialState, equation: Equation) -> None:
    """Warn if the gradient noise outweighs the diffusion. Equality passes."""
    margin, position = parabolicity_margin(state, equation, 2)
    if margin < 0:
        warn(
            "The equation is not stochastically parabolic: 2A - (Σ γ_m e_m²) g_v g_vᵀ has the "
            f"eigenvalue {margin:.4g} (the margin) at x = {position} on the initial state. Fine "
            "grids may blow up or not converge. Raise the diffusion or weaken the gradient noise.",
            ParabolicityWarning,
        )


def warn_of_unresolved_modes(scheme: Scheme) -> None:
    """Warn of modes that the scheme's rule takes a tenth of their norm away from their projection.

    The test takes a few cells, the widest among them, and of many modes the last ones above all.
    """
    noise, space, d = scheme.noise, scheme.space, scheme.space.grid.dimension
    if scheme.symbols.uniform_noise:
        return
    count = int(noise.modes)
    modes = np.union1d(np.linspace(0, count - 1, 48).astype(int), np.arange(count)[-48:])
    cells = [
        np.union1d(
            np.linspace(0, e.size - 2, {1: 32, 2: 5, 3: 2}[d]).astype(int), np.diff(e).argmax()
        )
        for e in space.grid.edges
    ]

    def moments(m: int, rule: Rule) -> tuple[Floats, float]:
        reference, weights, matrix = rule
        x = tensor_points(
            [axis[some] for axis, some in zip(space.axes(reference), cells, strict=True)]
        )
        values = mode_values(noise, m, x).reshape(-1, *[reference.size] * d)
        return on_each_axis(matrix, values, d), float(
            on_each_axis(weights[None], values**2, d).sum()
        )

    used, exact = scheme.explicit_rule, gauss_rule(space.degree, 2 * scheme.points + 3)
    errors, sizes = np.zeros((2, modes.size))
    for i, m in enumerate(modes.tolist()):
        (rough, _), (fine, sizes[i]) = moments(m, used), moments(m, exact)
        errors[i] = ((rough - fine) ** 2).sum()
    unresolved = modes[(errors > 1e-2 * sizes) & (errors > _ROUND_OFF * sizes.max())]
    if unresolved.size:
        rule, remedy = (
            ("Interpolation", "nodal=False")
            if scheme.nodal
            else ("The quadrature", "more quadrature_points")
        )
        warn(
            f"{rule} cannot resolve some noise modes, such as mode {unresolved[0]} of {count}, on "
            f"{'×'.join(map(str, space.grid.cells))} cells with {used.points.size} points per "
            f"axis: they act as smoother modes than they are. Use more cells, {remedy} or fewer "
            "modes.",
            ResolutionWarning,
        )
