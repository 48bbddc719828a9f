"""An IMEX scheme, stated for the engines to carry out."""

import functools
from dataclasses import dataclass

import numpy as np

from sldg._discretisation.projections import project
from sldg._discretisation.rules import Rule, gauss_rule, lobatto_rule
from sldg._discretisation.space import Space
from sldg._model.noise import NoiseModel
from sldg._model.symbols import Symbols, Term
from sldg._model.timegrid import TimeGrid
from sldg._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Scheme:
    """Find u, v and w at t_(n+1) such that, for all test functions r, p and φ,

        (u, r) = (uⁿ + explicit, r) + k H⁺(w, r) + k (implicit, r)
        (v, p) = L⁻(u, p)
        (w, φ) = (diffusion v, φ).

    `explicit` is evaluated at t_n and may use k and dW. The other terms are evaluated at t_(n+1).
    Integrals take `points` Gauss points per axis, and u⁰ is the `projection` of `initial`.
    If `nodal`, then `explicit` and `auxiliary` stand for their interpolants.
    """

    space: Space
    times: TimeGrid
    noise: NoiseModel
    points: int
    symbols: Symbols
    explicit: Term
    implicit: Term
    diffusion: Term
    """Always a d×d matrix."""
    initial: Term
    projection: str
    auxiliary: Term | None
    """A term at t_n whose image z in the space `explicit` may read, as it may (y, p) = H⁺(z, p)."""
    nodal: bool = False

    @functools.cached_property
    def explicit_rule(self) -> Rule:
        """Where `explicit` and `auxiliary` are evaluated, and how they get into the space."""
        degree = self.space.degree
        return lobatto_rule(degree) if self.nodal else gauss_rule(degree, self.points)

    @functools.cached_property
    def has_implicit_drift(self) -> bool:
        """Whether `implicit` is anything but zero."""
        return self.implicit.node.value != 0

    @functools.cached_property
    def known_symbols(self) -> frozenset[str]:
        """The symbols that are read at t_n."""
        return self.explicit.symbols | (self.auxiliary.symbols if self.auxiliary else frozenset())

    @property
    def is_linear(self) -> bool:
        """Whether a step is one symmetric linear system."""
        return "u" not in self.diffusion.symbols and not self.has_implicit_drift

    @property
    def is_fixed(self) -> bool:
        """Whether that system depends on nothing but the step size."""
        axes = {f"x{a}" for a in range(self.space.grid.dimension)}
        return self.is_linear and self.diffusion.symbols <= axes

    def start(self, xi: Floats) -> Floats:
        """Return u⁰ for the random parameters `xi`."""
        values = {"t": 0.0, "W": 0.0} | {f"xi{i}": float(value) for i, value in enumerate(xi)}
        return project(self.space, self.projection, self.initial.node, values)

    @functools.cached_property
    def typical_start(self) -> Floats:
        """u⁰ with every random parameter at zero."""
        return self.start(np.zeros(self.symbols.random_parameters))

    def probes(self) -> list[dict[str, float]]:
        """Return values of A's symbols other than x that span the run, leaving out the noise."""
        used = self.diffusion.symbols
        times = np.linspace(0, self.times.final_time, 7)[1::2] if "t" in used else [0.0]
        states = np.quantile(self.typical_start[:, 0], [0.1, 0.5, 0.9]) if "u" in used else [0.0]
        quiet = {name: 0.0 for name in used if not name.startswith("x") or name.startswith("xi")}
        return [quiet | {"t": t, "u": u} for t in times for u in states]


def step_class(k: float) -> float:
    """Round a step size, so that steps that differ by round-off share their matrices."""
    return float(np.format_float_scientific(k, precision=11))
