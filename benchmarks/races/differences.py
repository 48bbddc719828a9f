"""The peers of the races between walls: finite differences on the unit square, in JAX and py-pde.

Both keep u at n² cell centres, zero on the walls, and take explicit steps for

    du = [∇·(A ∇u) - b·∇u + ψ(u)] dt + Σ_m e_m dB_m,   or with u dB times a constant as the noise.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RectBivariateSpline

from benchmarks.races.common import Entry, load_jax, rms


class Race(NamedTuple):
    """The equation as NumPy functions of x and y, its shared paths and their solutions."""

    end: float
    initial: Callable[..., Any]
    diffusion: Callable[..., Any]
    velocity: Callable[..., Any] | None
    reaction: Callable[[Any], Any]
    modes: Callable[..., Any] | float
    """Their values, with the mode as the last index, or else the factor of u dB."""
    increments: Callable[[int], np.ndarray]
    """For a number of steps: shape (steps, samples, modes)."""
    solutions: np.ndarray
    """At the centres of equal boxes."""


def centres(n: int) -> np.ndarray:
    return (np.arange(n) + 0.5) / n


def _error(race: Race, fields: Any) -> float:
    """Compare by cubic splines, so that interpolating adds little to the error."""
    x, fine = centres(fields[0].shape[0]), centres(race.solutions.shape[1])
    splines = (RectBivariateSpline(x, x, u, bbox=[0, 1, 0, 1]) for u in np.asarray(fields))
    return rms([spline(fine, fine) for spline in splines] - race.solutions)


def _rate(race: Race, n: int, order: int, jnp: Any) -> Callable[[Any], Any]:
    """Return the drift, with central differences of this order for the convection."""
    x, faces = centres(n), np.arange(n + 1) / n
    across, along = (
        race.diffusion(*np.ix_(faces, x)) * n**2,
        race.diffusion(*np.ix_(x, faces)) * n**2,
    )
    b = race.velocity and race.velocity(*np.ix_(x, x))
    weights = {2: [n / 2], 4: [2 * n / 3, -n / 12]}[order]

    def rate(u: Any) -> Any:
        g, total = len(weights), race.reaction(u)
        for a, A in enumerate((across, along)):

            def part(v: Any, first: int, count: int, a: int = a) -> Any:
                return v[(slice(None),) * (1 + a) + (slice(first, first + count),)]

            ghosts = (-jnp.flip(part(u, first, g), 1 + a) for first in (0, n - g))
            v = jnp.concatenate([next(ghosts), u, next(ghosts)], 1 + a)
            flux = A * (part(v, g, n + 1) - part(v, g - 1, n + 1))
            total += part(flux, 1, n) - part(flux, 0, n)
            for i, w in enumerate(weights if b else (), 1):
                total -= w * b[a] * (part(v, g + i, n) - part(v, g - i, n))
        return total

    return rate


def jax_entry(race: Race, n: int, steps: int, stages: int, batch: int, order: int = 2) -> Entry:
    """Return a batched script with Euler's, Heun's or Shu and Osher's method for the drift."""
    jax, k, x = load_jax(), race.end / steps, np.ix_(centres(n), centres(n))
    rate, jnp = _rate(race, n, order, jax.numpy), jax.numpy
    modes = race.modes(*x).reshape(n * n, -1).T if callable(race.modes) else None

    def step(u: Any, dB: Any) -> tuple[Any, None]:
        if modes is None:  # exact, and it commutes with a linear drift
            u, kick = u * jnp.exp(race.modes * dB - race.modes**2 * k / 2)[..., None], 0
        else:
            kick = (dB @ modes).reshape(u.shape)
        v = u
        for share in {1: [1], 2: [1, 1 / 2], 3: [1, 1 / 4, 2 / 3]}[stages]:
            v = (1 - share) * u + share * (v + k * rate(v) + kick)
        return v, None

    solve = jax.jit(
        lambda dB: jax.lax.scan(step, jnp.tile(race.initial(*x), (dB.shape[1], 1, 1)), dB)[0]
    )
    shared = race.increments(steps)
    shape = steps, batch, shared.shape[2]
    drawn = jax.jit(lambda key: solve(math.sqrt(k) * jax.random.normal(key, shape)))
    name = f"JAX, order {order}, {('Euler', 'Heun', 'RK3')[stages - 1]}"
    key, error = jax.random.key(0), _error(race, solve(shared))
    return Entry(
        name, f"{n}² points, {steps:,} steps", error, lambda: drawn(key).block_until_ready(), batch
    )


def py_pde_entry(race: Race, n: int, steps: int, solver: str) -> Entry:
    """Return py-pde's compiled stepper, called directly. Sample i runs from t = i T to (i + 1) T.

    The noise is a forcing that is constant in each step, so that it can follow the shared paths.
    Drawing it is left out of the time, and u dB is one exact factor at the end.
    """
    import numba
    import pde

    grid, k, x = (
        pde.CartesianGrid([[0, 1]] * 2, n),
        race.end / steps,
        np.ix_(centres(n), centres(n)),
    )
    A, reaction = race.diffusion(*x), numba.njit(race.reaction)
    nudges = np.eye(2) * 1e-6
    slopes = [
        (race.diffusion(x[0] + dx, x[1] + dy) - race.diffusion(x[0] - dx, x[1] - dy)) / 2e-6
        for dx, dy in nudges
    ]
    wind = np.array(slopes) - (np.broadcast_arrays(*race.velocity(*x)) if race.velocity else 0)
    shared = race.increments(steps)
    forcing = np.ascontiguousarray(shared.swapaxes(0, 1).reshape(-1, shared.shape[2]) / k)
    is_additive = callable(race.modes)
    modes = race.modes(*x).reshape(n * n, -1) if is_additive else np.zeros((1, 1))
    is_euler = solver == "euler"

    class Equation(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            raise NotImplementedError("Only the compiled form is timed.")

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            laplace, gradient = (
                grid.make_operator(name, bc={"value": 0}, backend=backend)
                for name in ("laplace", "gradient")
            )

            def rate(u: np.ndarray, t: float) -> np.ndarray:
                slope = gradient(u)
                total = A * laplace(u) + wind[0] * slope[0] + wind[1] * slope[1] + reaction(u)
                if is_additive:
                    total += (modes @ forcing[min(int(t / k + 0.25), len(forcing) - 1)]).reshape(
                        n, n
                    )
                return total

            return rate

    kind = pde.solvers.EulerSolver if is_euler else pde.solvers.RungeKuttaSolver
    start = pde.ScalarField(grid, race.initial(*x))
    stepper = kind(Equation(), backend="numba", adaptive=False).make_stepper(start, dt=k)

    def sample(i: int) -> np.ndarray:
        state = start.copy()
        stepper(state, i * race.end, (i + 1) * race.end)
        return state.data

    if is_additive:
        error = _error(race, [sample(i) for i in range(shared.shape[1])])
    else:
        growth = np.exp(race.modes * shared.sum(axis=0) - race.modes**2 * race.end / 2)
        error = _error(race, growth[..., None] * sample(0))
    name = f"py-pde, {'Euler' if is_euler else 'RK4'}"
    return Entry(name, f"{n}² points, {steps:,} steps", error, lambda: sample(0), 1)
