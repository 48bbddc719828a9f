"""du = (0.02 Δu + u - u³) dt + 0.1 dW on [0, 2π]², beside a pseudo-spectral script in JAX."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

import sldg
from benchmarks.races.common import Entry, SharedPaths, load_jax, ours, publish, rms, trapezoidal

END, SAMPLES, FINE_STEPS, FINE_POINTS = 2.0, 32, 2048, 96
NOISE = sldg.GaussianNoise(sldg.Grid.uniform((3, 3)), correlation_length=0.7, modes=100)


class AllenCahn(sldg.Problem):
    def initial(self, s: sldg.State) -> Any:
        return 0.5 * ufl.sin(s.x[0]) * ufl.cos(2 * s.x[1])

    def diffusion(self, s: sldg.State) -> Any:
        return 0.02

    def drift(self, s: sldg.State) -> Any:
        return s.u - s.u**3

    def noise_coefficient(self, s: sldg.State) -> Any:
        return 0.1


def script(n: int, steps: int) -> Callable[[Any], Any]:
    """Return ETDRK2 on n² points: from increments (steps, batch, modes) to the final spectra."""
    jax, k = load_jax(), END / steps
    jnp = jax.numpy
    x = np.reshape(np.meshgrid(*[2 * np.pi * np.arange(n) / n] * 2, indexing="ij"), (2, -1))
    modes = np.fft.rfft2([NOISE.mode(m, x).reshape(n, n) for m in range(NOISE.modes)])
    z = k * (1 - 0.02 * (np.fft.fftfreq(n, 1 / n)[:, None] ** 2 + np.arange(n // 2 + 1) ** 2))
    circle = z[..., None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    first, second = (
        np.mean(f, axis=-1).real
        for f in (np.expm1(circle) / circle, (np.expm1(circle) - circle) / circle**2)
    )
    # Each wave has one mode for its real part and one for its imaginary part.
    parts = [(np.abs(part).argmax(axis=0), part.sum(axis=0)) for part in (modes.real, modes.imag)]
    (cosine, a), (sine, b) = ((m, 0.1 * first * size) for m, size in parts)
    start = np.fft.rfft2((0.5 * np.sin(x[0]) * np.cos(2 * x[1])).reshape(n, n))

    def cubic(spectrum: Any) -> Any:
        return jnp.fft.rfft2(-(jnp.fft.irfft2(spectrum, (n, n)) ** 3))

    def step(u: Any, dB: Any) -> tuple[Any, None]:
        now = cubic(u)
        guess = (
            np.exp(z) * u + k * first * now + jax.lax.complex(a * dB[:, cosine], b * dB[:, sine])
        )
        return guess + k * second * (cubic(guess) - now), None

    return jax.jit(lambda dB: jax.lax.scan(step, jnp.tile(start, (dB.shape[1], 1, 1)), dB)[0])


def on_fine_points(spectra: Any) -> np.ndarray:
    """Return trigonometric interpolants at the points of `sldg.to_numpy`."""
    n, x = spectra.shape[1], 2 * np.pi * (np.arange(FINE_POINTS) + 0.5) / FINE_POINTS
    waves = np.exp(1j * np.outer(x, np.fft.fftfreq(n, 1 / n)))
    return (waves @ np.fft.fft2(np.fft.irfft2(spectra, (n, n))) @ waves.T).real / n**2


def integrator(cells: int, degree: int, steps: int, substeps: int = 1) -> sldg.Integrator:
    grid = sldg.Grid.uniform((cells, cells))
    return trapezoidal(AllenCahn(), NOISE, grid, END, (degree, steps, substeps))


@functools.cache
def reference() -> tuple[SharedPaths, np.ndarray]:
    """Return the shared paths, and the script's solutions on a fine grid with short steps."""
    paths = SharedPaths(integrator(3, 0, FINE_STEPS), SAMPLES)
    return paths, on_fine_points(script(FINE_POINTS, FINE_STEPS)(paths.increments(FINE_STEPS)))


def their_entry(points: int, steps: int, batch: int) -> Entry:
    jax, solve = load_jax(), script(points, steps)
    error = rms(on_fine_points(solve(reference()[0].increments(steps))) - reference()[1])
    shape, size = (steps, batch, NOISE.modes), (END / steps) ** 0.5
    drawn = jax.jit(lambda key: solve(size * jax.random.normal(key, shape)))
    keys = list(jax.random.split(jax.random.key(0), 256 // batch))
    settings = f"{points}² points, {steps} steps"
    return Entry(
        "JAX, ETDRK2", settings, error, lambda: jax.block_until_ready(list(map(drawn, keys))), 256
    )


def main() -> None:
    """Print the table."""
    entries = [ours(integrator(8, 6, *steps), *reference()) for steps in ((20, 8), (128, 1))]
    entries.append(their_entry(40, 120, 8))
    publish("Allen-Cahn on a periodic box", 1e-3, entries, [None, 1])
