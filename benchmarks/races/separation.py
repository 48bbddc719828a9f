"""c_t = Δ(c³ - c - Δc) on a periodic square, beside a pseudo-spectral script in JAX and py-pde."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

import sldg
from benchmarks.common import unknown_steps
from benchmarks.races.common import Entry, load_jax, publish, rms, trapezoidal

LENGTH, END, POINTS, TOLERANCE = 32.0, 20.0, 96, 1e-2


def start(x: Any, y: Any, cos: Callable[[Any], Any]) -> Any:
    """Return three waves that all grow."""
    x, y = (2 * np.pi / LENGTH * f for f in (x, y))
    return 0.1 * (cos(3 * x) * cos(2 * y) + cos(x + 3 * y + 1) + cos(2 * x - y + 2) / 2)


class CahnHilliard(sldg.System):
    components, random_parameters = ("c", "mu"), 1

    def storage_coefficient(self, s: sldg.State) -> Any:
        return [1, 0]

    def initial(self, s: sldg.State) -> Any:
        return [start(*s.x, ufl.cos) + s.xi[0] / 100, 0]

    def diffusion(self, s: sldg.State) -> Any:
        return 0

    def cross_diffusion(self, s: sldg.State) -> Any:
        return [[0, 1], [-1, 0]]

    def drift(self, s: sldg.State) -> Any:
        return [0, s.u[0] ** 3 - s.u[0] - s.u[1]]


def _lattice(n: int, offset: float = 0.0) -> list[np.ndarray]:
    return np.meshgrid(*[LENGTH * (np.arange(n) + offset) / n] * 2, indexing="ij")


def script(n: int, steps: int, order: int) -> Callable[[Any], Any]:
    """Return Cox and Matthews's ETDRK2 or ETDRK4 on n² points, for a batch of fields."""
    jax, k = load_jax(), END / steps
    fft, waves = jax.numpy.fft, 2 * np.pi * np.fft.fftfreq(n, LENGTH / n)
    square = waves[:, None] ** 2 + waves[: n // 2 + 1] ** 2
    z = k * (square - square**2)
    w = z[..., None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    half, first, second, third = (
        -k * square * np.mean(f, axis=-1).real
        for f in (
            np.expm1(w / 2) / w,
            np.expm1(w) / w,
            (np.expm1(w) - w) / w**2,
            (np.expm1(w) - w - w**2 / 2) / w**3,
        )
    )

    def cube(spectrum: Any) -> Any:
        return fft.rfft2(fft.irfft2(spectrum, (n, n)) ** 3)

    def step(_: int, u: Any) -> Any:
        now = cube(u)
        whole = np.exp(z) * u + first * now
        if order == 2:
            return whole + second * (cube(whole) - now)
        a = np.exp(z / 2) * u + half * now
        at_a = cube(a)
        at_b = cube(np.exp(z / 2) * u + half * at_a)
        end = cube(np.exp(z / 2) * a + half * (2 * at_b - now))
        middle = at_a + at_b
        return whole + second * (2 * middle - 3 * now - end) + 4 * third * (now - middle + end)

    return jax.jit(lambda c: fft.irfft2(jax.lax.fori_loop(0, steps, step, fft.rfft2(c)), (n, n)))


def on_fine_points(c: Any, offset: float = 0.0) -> np.ndarray:
    """Return the trigonometric interpolant at the points of `sldg.to_numpy`."""
    n = len(c)
    x = 2 * np.pi * ((np.arange(POINTS) + 0.5) / POINTS - offset / n)
    waves = np.exp(1j * np.outer(x, np.fft.fftfreq(n, 1 / n)))
    return (waves @ np.fft.fft2(c) @ waves.T).real / n**2


@functools.cache
def reference() -> np.ndarray:
    """Return the script's solution on a fine grid with short steps."""
    return on_fine_points(script(POINTS, 1000, 4)(start(*_lattice(POINTS), np.cos)))


def our_entry(cells: int, degree: int, steps: int) -> Entry:
    grid = sldg.Grid.uniform((cells, cells), LENGTH)
    integrator = trapezoidal(CahnHilliard(), sldg.BrownianMotion(), grid, END, (degree, steps, 1))
    error = rms(sldg.to_numpy(integrator.solve(xi=[0])["c"], POINTS)[1] - reference())
    samples = 16 * max(2_000_000 // unknown_steps(integrator), 1)
    settings = f"N = {cells}, r = {degree}, {steps} steps"
    return Entry("sldg", settings, error, lambda: sldg.run_ensemble(integrator, samples), samples)


def script_entry(n: int, steps: int, order: int) -> Entry:
    solve, c = script(n, steps, order), start(*_lattice(n), np.cos)
    error, batch = rms(on_fine_points(solve(c)) - reference()), np.tile(c, (8, 1, 1))
    return Entry(
        f"JAX, ETDRK{order}",
        f"{n}² points, {steps} steps",
        error,
        lambda: [solve(batch).block_until_ready() for _ in range(8)],
        64,
    )


def py_pde_entry(n: int) -> Entry:
    """Its own `CahnHilliardPDE`, compiled once, with Euler's steps at their limit of stability."""
    import pde

    grid, h = pde.CartesianGrid([(0, LENGTH)] * 2, n, periodic=True), LENGTH / n
    steps = int(END * (64 / h**4 + 16 / h**2) / 1.98)
    first = pde.ScalarField(grid, start(*_lattice(n, 0.5), np.cos))
    solver = pde.solvers.EulerSolver(pde.CahnHilliardPDE(), backend="numba", adaptive=False)
    stepper = solver.make_stepper(first, dt=END / steps)

    def sample() -> np.ndarray:
        state = first.copy()
        stepper(state, 0, END)
        return state.data

    error = rms(on_fine_points(sample(), 0.5) - reference())
    return Entry("py-pde, Euler", f"{n}² points, {steps:,} steps", error, sample, 1)


def main() -> None:
    """Print the table."""
    entries = [our_entry(10, 3, 28), script_entry(24, 20, 4), py_pde_entry(47)]
    publish("Cahn-Hilliard on a periodic box", TOLERANCE, entries, [None, 10])
