"""What storage, a delta, an integral and a reacting wall cost, beside a run without."""

from typing import Any

import ufl

import sldg
from benchmarks.common import compare, heading, scheme
from benchmarks.features import Cubic


class Varying(Cubic):
    """A(x), which takes a factorisation in any dimension."""

    def diffusion(self, s: sldg.State) -> Any:
        return 2 + ufl.cos(sum(s.x))


class Stored(Cubic):
    """S(x) with a constant A."""

    def storage_coefficient(self, s: sldg.State) -> Any:
        return 2 + ufl.sin(sum(s.x))


class VaryingAndStored(Varying, Stored):
    """Both A(x) and S(x)."""


class Well(Cubic):
    """A point source whose rate changes in time."""

    def drift(self, s: sldg.State) -> Any:
        return super().drift(s) + ufl.cos(s.t) * s.delta([1.0] * len(s.x))


class Conserved(Cubic):
    """The Allen-Cahn equation with the mean of its reaction taken off."""

    def drift(self, s: sldg.State) -> Any:
        return super().drift(s) - s.integral(super().drift(s)) / s.integral(1)


class Competing(Cubic):
    """A growth that the total limits."""

    def drift(self, s: sldg.State) -> Any:
        return super().drift(s) - s.u * s.integral(s.u)


class Controlled(Cubic):
    """A wall whose inflow falls with the total, which is implicit."""

    def boundary_conditions(self, s: sldg.State) -> Any:
        return sldg.Neumann(1 - s.integral(s.u) / s.integral(1))


class Cooled(Cubic):
    """Robin's condition on every wall."""

    def boundary_conditions(self, s: sldg.State) -> Any:
        return sldg.Robin(1, 1)


class Radiating(Cubic):
    """Radiation from every wall."""

    def boundary_conditions(self, s: sldg.State) -> Any:
        return sldg.Neumann(1 - s.u * abs(s.u) ** 3)


def main() -> None:
    """Print the table."""
    heading(
        "Storage, deltas, integrals and reacting walls", "Term", "Without, ns", "With, ns", "Ratio"
    )
    for cells, steps, samples in (([160], 1000, 256), ([80, 80], 100, 32)):
        d = len(cells)
        cases = [
            ("S(x), beside a constant A", Cubic, Stored, 1.3),
            ("S(x), beside A(x)", Varying, VaryingAndStored, 1.3),
            ("a delta", Cubic, Well, 1.3),
            ("∫ u in the drift", Cubic, Competing, 1.3),
            ("∫ (u − u³) in the drift", Cubic, Conserved, 1.3),
            ("∫ u in a wall's value", Cooled, Controlled, 1.3),
            ("radiation for Robin's condition", Cooled, Radiating, 3 if d == 1 else None),
        ]
        for name, plain, other, most in cases:
            runs = (
                scheme(kind(), cells, 1e-3, steps, periodic=plain is not Cooled)
                for kind in (plain, other)
            )
            compare(f"{name}, {d}D, N = {cells[0]}", next(runs), next(runs), samples, most)
