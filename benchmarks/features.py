"""What systems, walls, white noise, fluxes, second order and data cost, beside a run without."""

import warnings
from typing import Any

import numpy as np
import ufl

import sldg
from benchmarks.common import Reaction, compare, heading, in_new_processes, scheme

TRAPEZOID = sldg.IMEXTrapezoidalIntegrator


class Cubic(Reaction):
    """du = (Δu + u - u³) dt + u dW."""

    def drift(self, s: sldg.State) -> Any:
        return s.u - s.u**3


class TwoSpecies(sldg.System):
    """Two such equations, coupled through their cubic terms."""

    components = ("a", "b")

    def initial(self, s: sldg.State) -> Any:
        return [ufl.sin(s.x[0]), ufl.cos(s.x[1])]

    def diffusion(self, s: sldg.State) -> Any:
        return [1, 0.5]

    def drift(self, s: sldg.State) -> Any:
        return (1 - ufl.dot(s.u, s.u)) * s.u

    def noise_coefficient(self, s: sldg.State) -> Any:
        return s.u


class Walled(Reaction):
    """A Dirichlet value on the lower walls, and Robin's condition on the upper."""

    def boundary_conditions(self, s: sldg.State) -> Any:
        ends = {"-": sldg.Dirichlet(1), "+": sldg.Robin(1, 0)}
        return {axis + end: ends[end] for axis in "xyz"[: len(s.x)] for end in ends}


class AsDrift(Reaction):
    """du = (Δu - ∇·F) dt + u dW, with `flux` giving F."""

    def __init__(self, flux: Any) -> None:
        self._flux = flux

    def drift(self, s: sldg.State) -> Any:
        u = ufl.variable(s.u)
        return -ufl.dot(ufl.diff(self._flux(s, u), u), s.grad_u)


class AsFlux(AsDrift):
    """The same, upwinded."""

    def drift(self, s: sldg.State) -> Any:
        return 0.0

    def convective_flux(self, s: sldg.State) -> Any:
        return self._flux(s, s.u)


def uniform(s: sldg.State, u: Any) -> Any:
    return u * ufl.as_vector([1.0, 0.5][: len(s.x)])


def cellular(s: sldg.State, u: Any) -> Any:
    return u * ufl.as_vector([ufl.sin(s.x[1]), ufl.cos(s.x[0])])


def burgers(s: sldg.State, u: Any) -> Any:
    return uniform(s, u) * u / 2


def cube() -> str:
    """Run 32³ cells between walls."""
    integrator = scheme(Walled(), (32, 32, 32), 1e-3, 10, periodic=False)
    sldg.run_ensemble(integrator, 8)
    return integrator.solve().solver


SIZES = {1: ((160,), 1e-3, 800, 128), 2: ((80, 80), 1e-3, 100, 8)}


def _pair(
    name: str, size: tuple[Any, ...], most: float | None, plain: Any, other: Any, **options: Any
) -> None:
    *grid, samples = size
    label = f"{name}, {len(grid[0])}D, N = {grid[0][0]}"
    compare(label, scheme(plain, *grid), scheme(other, *grid, **options), samples, most)


def _data() -> None:
    x, t = np.linspace(0, 2 * np.pi, 200), np.linspace(0, 0.1, 25)
    wind = sldg.Data([t, x, x], np.cos(3 * t[:, None, None]) * np.sin(x[:, None]) * np.cos(x))
    million = np.linspace(0, 0.8, 10**6)
    series = sldg.Data(million, np.cos(3 * million))
    plane = sldg.Data([x, x], np.sin(x[:, None]) * np.cos(x))
    cases = {
        "a wind over (t, x, y)": (
            2,
            lambda s: wind(s.t, s.x),
            lambda s: ufl.cos(3 * s.t) * ufl.sin(s.x[0]) * ufl.cos(s.x[1]),
        ),
        "a wind over (x, y)": (
            2,
            lambda s: plane(s.x),
            lambda s: ufl.sin(s.x[0]) * ufl.cos(s.x[1]),
        ),
        "a million speeds over t": (1, lambda s: series(s.t), lambda s: ufl.cos(3 * s.t)),
    }
    for name, (d, *speeds) in cases.items():
        table, formula = (AsFlux(lambda s, u, b=b: b(s) * uniform(s, u)) for b in speeds)
        _pair(f"`Data` for {name}", SIZES[d], 1.3, formula, table)


def main() -> None:
    """Print the table."""
    warnings.filterwarnings("ignore", "The drift has a term")  # it is there to be compared with
    heading("What each feature costs", "Feature", "Without, ns", "With, ns", "Ratio")
    _pair("two species", SIZES[2], 1.3, Cubic(), TwoSpecies())
    _pair("walls", SIZES[1], 1.5, Reaction(), Walled(), periodic=False)
    for size in SIZES[2], ((256, 256), 1e-3, 30, 8):
        _pair("walls", size, 3, Reaction(), Walled(), periodic=False)
    _pair("white noise", SIZES[1], 2.5, Reaction(), Reaction(), noise=sldg.WhiteNoise())
    for flux, d in ((uniform, 1), (burgers, 1), (uniform, 2), (cellular, 2), (burgers, 2)):
        _pair(f"a {flux.__name__} flux for its drift", SIZES[d], 2, AsDrift(flux), AsFlux(flux))
    for problem, d in ((Reaction(), 1), (Reaction(), 2), (AsFlux(burgers), 2)):
        name = "Burgers" if isinstance(problem, AsFlux) else "a reaction"
        _pair(f"second order for {name}", SIZES[d], 2.2, problem, problem, method=TRAPEZOID)
    for name, option in {"limiter": "minmod", "bounds": (-1, 1)}.items():
        _pair(f"`{name}` for Burgers", SIZES[2], None, *[AsFlux(burgers)] * 2, **{name: option})
    _data()
    solver, peak = in_new_processes(cube)
    print(f"\n32³ cells between walls, by {solver}: {peak / 1e9:.2f} GB (target ≤ 4 GB)")
