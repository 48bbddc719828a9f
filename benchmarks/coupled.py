"""What cross-diffusion and a solved flow cost, beside the same fields without them."""

from typing import Any

import numpy as np
import ufl

import sldg
from benchmarks.common import against, compare, heading, report, scheme, seconds


class Pair(sldg.System):
    """Two Ginzburg-Landau fields, each with its own diffusion."""

    components = ("a", "b")

    def initial(self, s: sldg.State) -> Any:
        return [ufl.sin(sum(s.x)), ufl.cos(sum(s.x))]

    def diffusion(self, s: sldg.State) -> Any:
        return [1.0, 1.0]

    def drift(self, s: sldg.State) -> Any:
        return [u * (1 - ufl.dot(s.u, s.u)) for u in s.u]

    def noise_coefficient(self, s: sldg.State) -> Any:
        return list(s.u)


class Crossed(Pair):
    """The same with dispersion."""

    def cross_diffusion(self, s: sldg.State) -> Any:
        return [[0, -0.5], [0.5, 0]]


class ClosedPair(Pair):
    def boundary_conditions(self, s: sldg.State) -> Any:
        return sldg.NoFlux()


class ClosedCrossed(Crossed, ClosedPair):
    """Dispersion between closed walls."""


BOX = sldg.Grid.uniform((32, 32), 1, False)
FIELD = sldg.GaussianNoise(BOX, correlation_length=0.3, modes=100)
_SIDES = {"y-": sldg.NoFlux(), "y+": sldg.NoFlux()}
_THROUGH = {"x-": sldg.Dirichlet(1), "x+": sldg.Neumann(0), **_SIDES}


class Transport(sldg.Problem):
    """A solute in a random velocity that is given by a formula."""

    random_fields = (FIELD,)

    def initial(self, s: sldg.State) -> Any:
        return 0.0

    def diffusion(self, s: sldg.State) -> Any:
        return 1e-2

    def convective_flux(self, s: sldg.State) -> Any:
        return s.u * ufl.exp(s.Z[0]) * ufl.as_vector([1, ufl.sin(2 * np.pi * s.x[1]) / 3])

    def boundary_conditions(self, s: sldg.State) -> Any:
        return _THROUGH


class Flow(sldg.System):
    """The same solute in Darcy's flow through a random medium."""

    components, random_fields = ("head", "solute"), (FIELD,)

    def storage_coefficient(self, s: sldg.State) -> Any:
        return [0, 1]

    def initial(self, s: sldg.State) -> Any:
        return 0

    def diffusion(self, s: sldg.State) -> Any:
        return [ufl.exp(s.Z[0]), 1e-2]

    def convective_flux(self, s: sldg.State) -> Any:
        return [0, s.u[1] * s.diffusive_flux[0, :]]

    def boundary_conditions(self, s: sldg.State) -> Any:
        return [{"x-": sldg.Dirichlet(1), "x+": sldg.Dirichlet(0), **_SIDES}, _THROUGH]


def _triangles(grid: sldg.Grid) -> sldg.Mesh:
    return sldg.Mesh.from_mask(grid, np.ones(grid.cells, bool))


def main() -> None:
    """Print the tables."""
    heading("A constant block of two", "Case", "Uncoupled, ns", "Crossed, ns", "Ratio")
    for cells, degree, steps, samples in (
        ([160], 1, 1000, 64),
        ([64, 64], 1, 100, 8),
        ([32, 32], 3, 100, 8),
    ):
        for kinds, walls in (((Pair, Crossed), "periodic"), ((ClosedPair, ClosedCrossed), "walls")):
            plain, crossed = (
                scheme(kind(), cells, 1e-3, steps, periodic=walls == "periodic", degree=degree)
                for kind in kinds
            )
            compare(
                f"{len(cells)}D, N = {cells[0]}, r = {degree}, {walls}",
                plain,
                crossed,
                samples,
                1.5,
            )
    noise, options = sldg.BrownianMotion(), {"final_time": 0.1, "steps": 100}
    plain, crossed = (
        sldg.IMEXEulerIntegrator(kind(), noise, _triangles(BOX), **options)
        for kind in (ClosedPair, ClosedCrossed)
    )
    compare("2,048 triangles, r = 1", plain, crossed, 16, 1.5)

    heading("Flow with transport, over 1,000 steps", "Case", "Given, ms", "Solved, ms", "Ratio")
    for name, domain in (("32² cells", BOX), ("2,048 triangles", _triangles(BOX))):
        for method in (sldg.IMEXEulerIntegrator, sldg.IMEXTrapezoidalIntegrator):
            runs = [
                method(kind(), noise, domain, final_time=0.05, steps=1000)
                for kind in (Transport, Flow)
            ]
            given, solved = seconds(*(lambda run=run: sldg.run_ensemble(run, 8) for run in runs))
            ratio = against(solved / given, 1.5, at_most=True)
            report(f"{name}, {method.__name__}", f"{given * 125:.1f}", f"{solved * 125:.1f}", ratio)
