"""du = [1e-4 Δu - ∇·(b u)] dt + 0.3 u dB on the unit square, with u = 0 on the walls.

The flow b turns a narrow Gaussian once about the centre, so the solution is known.
"""

import functools
from typing import Any

import numpy as np
import ufl

import sldg
from benchmarks.races.common import SharedPaths, ours, publish, trapezoidal
from benchmarks.races.differences import Race, centres, jax_entry, py_pde_entry

END, SAMPLES, DIFFUSION, SIGMA, VARIANCE = 1.0, 4, 1e-4, 0.3, 0.05**2


def blob(x: Any, y: Any, m: Any = np, variance: float = VARIANCE) -> Any:
    return VARIANCE / variance * m.exp(-((x - 0.5) ** 2 + (y - 0.75) ** 2) / (2 * variance))


def velocity(x: Any, y: Any) -> list[Any]:
    return [2 * np.pi * (0.5 - y), 2 * np.pi * (x - 0.5)]


class Rotation(sldg.Problem):
    def initial(self, s: sldg.State) -> Any:
        return blob(*s.x, ufl)

    def diffusion(self, s: sldg.State) -> Any:
        return DIFFUSION

    def convective_flux(self, s: sldg.State) -> Any:
        return s.u * ufl.as_vector(velocity(*s.x))

    def noise_coefficient(self, s: sldg.State) -> Any:
        return SIGMA * s.u

    def boundary_conditions(self, s: sldg.State) -> Any:
        return sldg.Dirichlet(0)


def integrator(cells: int, degree: int, steps: int) -> sldg.Integrator:
    grid = sldg.Grid.uniform((cells, cells), 1, periodic=False)
    return trapezoidal(Rotation(), sldg.BrownianMotion(), grid, END, (degree, steps, 1))


@functools.cache
def reference() -> tuple[SharedPaths, Race]:
    paths = SharedPaths(integrator(3, 0, 2**14), SAMPLES)
    growth = np.exp(SIGMA * paths.increments(1)[0] - SIGMA**2 * END / 2)[..., None]
    solutions = growth * blob(
        *np.ix_(centres(160), centres(160)), variance=VARIANCE + 2 * DIFFUSION * END
    )
    return paths, Race(
        END,
        blob,
        lambda x, y: DIFFUSION + 0 * x * y,
        velocity,
        lambda u: 0.0,
        SIGMA,
        paths.increments,
        solutions,
    )


def main() -> None:
    """Print the table."""
    paths, race = reference()
    entries = [
        ours(integrator(8, 5, 960), paths, race.solutions),
        jax_entry(race, 480, 1800, 3, 1),
        py_pde_entry(race, 480, 1100, "rk4"),
        jax_entry(race, 88, 350, 3, 4, order=4),
    ]
    publish("A rotating plume", 1e-3, entries, [10, 10, None])
