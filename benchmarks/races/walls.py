"""du = [∇·(A ∇u) + u - u³] dt + dW on the unit square, with u = 0 on the walls.

A = 0.02 exp(sin 2πx cos πy) varies by a factor of 7, and W is a series of 16 sines.
"""

import functools
from typing import Any

import numpy as np
import ufl

import sldg
from benchmarks.races.common import SharedPaths, ours, publish, trapezoidal
from benchmarks.races.differences import Race, jax_entry, py_pde_entry

END, SAMPLES = 1.0, 16
NUMBERS = np.indices((4, 4)).reshape(2, -1) + 1


def initial(x: Any, y: Any, m: Any = np) -> Any:
    return m.sin(np.pi * x) * m.sin(2 * np.pi * y)


def diffusion(x: Any, y: Any, m: Any = np) -> Any:
    return 0.02 * m.exp(m.sin(2 * np.pi * x) * m.cos(np.pi * y))


def modes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    i, j = NUMBERS
    return 0.4 / (i**2 + j**2) * np.sin(np.pi * i * x[..., None]) * np.sin(np.pi * j * y[..., None])


class Medium(sldg.Problem):
    def initial(self, s: sldg.State) -> Any:
        return initial(*s.x, ufl)

    def diffusion(self, s: sldg.State) -> Any:
        return diffusion(*s.x, ufl)

    def drift(self, s: sldg.State) -> Any:
        return s.u - s.u**3

    def noise_coefficient(self, s: sldg.State) -> Any:
        return 1.0

    def boundary_conditions(self, s: sldg.State) -> Any:
        return sldg.Dirichlet(0)


def integrator(cells: int, degree: int, steps: int, substeps: int = 1) -> sldg.Integrator:
    noise = sldg.QWienerNoise(np.ones(16), lambda m, x: modes(*x)[:, m])
    grid = sldg.Grid.uniform((cells, cells), 1, periodic=False)
    return trapezoidal(Medium(), noise, grid, END, (degree, steps, substeps))


@functools.cache
def reference() -> tuple[SharedPaths, Race]:
    """The solutions are sldg's on a fine grid. That the peers approach them is their check."""
    paths = SharedPaths(fine := integrator(10, 6, 256, 64), SAMPLES)
    solutions = paths.fields(fine, 96)
    return paths, Race(
        END, initial, diffusion, None, lambda u: u - u * u * u, modes, paths.increments, solutions
    )


def main() -> None:
    """Print the table."""
    paths, race = reference()
    for tolerance, settings, points, steps in (
        (1e-3, (3, 5, 9, 8), 29, 190),
        (1e-4, (4, 5, 32, 32), 91, 1950),
    ):
        entries = [
            ours(integrator(*settings), paths, race.solutions),
            jax_entry(race, points, steps, 1, 32 if points < 50 else 4),
            py_pde_entry(race, points + points // 14, steps + steps // 6, "euler"),
        ]
        publish("Walls and a variable diffusion", tolerance, entries, [10, 10])
