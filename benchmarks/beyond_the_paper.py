"""Orders and stability where the paper has no experiment: A(x, t), A(u) and 3D."""

import abc
import math
from typing import Any

import ufl

import sldg
from benchmarks.common import Quasilinear, heading, report, scheme


class Manufactured(sldg.Problem):
    """du = (∇·(A ∇u) + ψ) dt + (u_x + u) dW / 2, with a made-up solution.

    That is U = exp(W/2 - t) sin(x + W/2) sin y sin z, without the axes that the grid lacks.
    By Itô's formula, ψ = U_t + U_WW / 2 - ∇·(A(U) ∇U). The term sin u - sin U makes it nonlinear.
    """

    @abc.abstractmethod
    def matrix(self, s: sldg.State, u: Any) -> Any:
        """Return A."""

    def exact(self, s: sldg.State) -> Any:
        waves = (ufl.sin(x + s.W / 2 if a == 0 else x) for a, x in enumerate(s.x))
        return ufl.exp(s.W / 2 - s.t) * math.prod(waves)

    def initial(self, s: sldg.State) -> Any:
        return self.exact(s)

    def diffusion(self, s: sldg.State) -> Any:
        return self.matrix(s, s.u)

    def drift(self, s: sldg.State) -> Any:
        U = self.exact(s)
        ito = ufl.diff(U, s.t) + ufl.diff(ufl.diff(U, s.W), s.W) / 2
        return ito - ufl.div(self.matrix(s, U) * ufl.grad(U)) + ufl.sin(s.u) - ufl.sin(U)

    def noise_coefficient(self, s: sldg.State) -> Any:
        return (s.grad_u[0] + s.u) / 2


class VaryingMatrix(Manufactured):
    def matrix(self, s: sldg.State, u: Any) -> Any:
        cross = 0.3 * ufl.sin(s.x[0] + s.x[1] - s.t)
        return ufl.as_matrix([[1 + 0.4 * ufl.cos(s.x[1] + s.t), cross], [cross, 1 + s.t]])


class SolutionDependent(Manufactured):
    def matrix(self, s: sldg.State, u: Any) -> Any:
        return 1 + ufl.sin(u) ** 2 / 2


class ThreeDimensional(Manufactured):
    def matrix(self, s: sldg.State, u: Any) -> Any:
        return ufl.as_matrix([[1, 0.2, 0], [0.2, 1.5, 0.1], [0, 0.1, 0.5]])


MANUFACTURED = {
    "2D full matrix A(x, t)": (VaryingMatrix(), 2),
    "2D A(u)": (SolutionDependent(), 2),
    "3D": (ThreeDimensional(), 3),
}


def space_levels(name: str, small: bool = False) -> list[sldg.Integrator]:
    """Return degree 1 on finer and finer grids. Milstein's method keeps the time error below."""
    problem, d = MANUFACTURED[name]
    grids = [sldg.Grid.uniform((n,) * d) for n in (6, 12, 24)[: 3 - small]]
    return [
        sldg.IMEXMilsteinIntegrator(problem, sldg.BrownianMotion(), grid, final_time=0.5, steps=256)
        for grid in grids
    ]


def time_levels(name: str, small: bool = False) -> list[sldg.Integrator]:
    """Return finer and finer steps up to t = 0.1, at a degree that keeps the space error below."""
    problem, d = MANUFACTURED[name]
    return [scheme(problem, (5,) * d, 0.1 / n, n, degree=4) for n in (16, 64, 256)[: 3 - small]]


def _row(name: str, refined: str, study: sldg.ConvergenceStudy) -> None:
    rates = study.rates("final_l2")
    errors = ", ".join(f"{value:.2e}" for value in study.error("final_l2").value)
    orders = ", ".join(f"{v:.2f} ± {e:.2f}" for v, e in zip(rates.value, rates.stderr, strict=True))
    report(name, refined, study.samples, errors, orders)


def main() -> None:
    """Print both tables."""
    heading(
        "Manufactured solutions", "Case", "Refined", "Samples", "Error at the final time", "Order"
    )
    for name in MANUFACTURED:
        _row(
            name,
            "N = 6, 12, 24",
            sldg.convergence_study(space_levels(name), 16, measures="final_l2"),
        )
        _row(
            name,
            "16, 64, 256 steps",
            sldg.convergence_study(time_levels(name), 256, measures="final_l2"),
        )

    heading("Stability of A(u)", "k/h²", "N", "E max ‖u‖²", "E Σ ‖Δu‖²", "E k Σ ‖v‖²", "E max ‖u‖⁴")
    for n in (20, 64, 200, 640, 2000):
        study = sldg.stability_study(scheme(Quasilinear(), (n,), 0.1, 10), 1000)
        moments = [study.moment(measure) for measure in study.measures] + [
            study.moment("max_l2", 4)
        ]
        ratio = 0.1 / study.levels[0].h ** 2
        report(f"{ratio:,.0f}", n, *(f"{m.value[0]:.2f} ± {m.stderr[0]:.2f}" for m in moments))
