"""The examples of Chen, Li and Xing, each on the box [0, 2π]^d.

Unless a class says otherwise, its noise is `BrownianMotion()`.
"""

from dataclasses import dataclass

import numpy as np
import ufl

from sldg._noise.noise import QWienerNoise
from sldg._problem.problem import Expression, Problem, State
from sldg._support import checks

__all__ = [
    "AdvectionReaction1D",
    "AdvectionReaction2D",
    "Heat1D",
    "Heat2D",
    "NonlinearTerms1D",
    "SmoothNoiseAdvectionReaction1D",
]


@dataclass
class Heat1D(Problem):
    """du = a u_xx dt + b u_x dW, of Tables 1 and 2. It is well posed for 2a ≥ b²."""

    a: float = 1.0
    b: float = 1.0

    def initial(self, s: State) -> Expression:
        return ufl.sin(s.x[0])

    def diffusion(self, s: State) -> Expression:
        return self.a

    def noise_coefficient(self, s: State) -> Expression:
        return self.b * s.grad_u[0]

    def exact(self, s: State) -> Expression:
        return ufl.exp((self.b**2 / 2 - self.a) * s.t) * ufl.sin(s.x[0] + self.b * s.W)


@dataclass
class AdvectionReaction1D(Problem):
    """du = (a u_xx + u_x + sin u) dt + b u dW with the coloured `noise()`, of Tables 3 and 4."""

    a: float = 1.0
    b: float = 1.0

    def initial(self, s: State) -> Expression:
        return ufl.sin(s.x[0])

    def diffusion(self, s: State) -> Expression:
        return self.a

    def drift(self, s: State) -> Expression:
        return s.grad_u[0] + ufl.sin(s.u)

    def noise_coefficient(self, s: State) -> Expression:
        return self.b * s.u

    def noise(self, modes: int = 25) -> QWienerNoise:
        """Return the noise with e_m = sin(m x) / √π and γ_m = 1 / m³, for m = 1 … `modes`."""
        m = np.arange(1.0, checks.integer("modes", modes, 1) + 1)
        return QWienerNoise(self._eigenvalues(m), _sine_mode)

    def _eigenvalues(self, m: np.ndarray) -> np.ndarray:
        return m**-3


def _sine_mode(index: int, x: np.ndarray) -> np.ndarray:
    return np.sin((index + 1) * x[0]) / np.sqrt(np.pi)


class SmoothNoiseAdvectionReaction1D(AdvectionReaction1D):
    """The same equation, whose `noise()` has γ_m = exp(-2m): the lower half of Table 4."""

    def _eigenvalues(self, m: np.ndarray) -> np.ndarray:
        return np.exp(-2 * m)


@dataclass
class NonlinearTerms1D(Problem):
    """du = (a u_xx + sin u_x + ln(1 + u²)) dt + b cos u_x dW, of Tables 5 and 6."""

    a: float = 1.0
    b: float = 1.0

    def initial(self, s: State) -> Expression:
        return ufl.sin(s.x[0])

    def diffusion(self, s: State) -> Expression:
        return self.a

    def drift(self, s: State) -> Expression:
        return ufl.sin(s.grad_u[0]) + ufl.ln(1 + s.u**2)

    def noise_coefficient(self, s: State) -> Expression:
        return self.b * ufl.cos(s.grad_u[0])


@dataclass
class Heat2D(Problem):
    """du = a Δu dt + b (u_x + u_y) dW, of Tables 7 and 8. It is well posed for a ≥ b²."""

    a: float = 1.0
    b: float = 1.0

    def initial(self, s: State) -> Expression:
        return ufl.sin(s.x[0] + s.x[1])

    def diffusion(self, s: State) -> Expression:
        return self.a

    def noise_coefficient(self, s: State) -> Expression:
        return self.b * (s.grad_u[0] + s.grad_u[1])

    def exact(self, s: State) -> Expression:
        return ufl.exp(2 * (self.b**2 - self.a) * s.t) * ufl.sin(s.x[0] + s.x[1] + 2 * self.b * s.W)


@dataclass
class AdvectionReaction2D(Problem):
    """du = (a Δu + b (u_x + u_y) + sin u - h) dt + c u dW, of Tables 9 and 10.

    The source h is the sine of the exact solution.
    """

    a: float = 1.0
    b: float = 1.0
    c: float = 1.0

    def initial(self, s: State) -> Expression:
        return ufl.sin(s.x[0]) * ufl.sin(s.x[1])

    def diffusion(self, s: State) -> Expression:
        return self.a

    def drift(self, s: State) -> Expression:
        return self.b * (s.grad_u[0] + s.grad_u[1]) + ufl.sin(s.u) - ufl.sin(self.exact(s))

    def noise_coefficient(self, s: State) -> Expression:
        return self.c * s.u

    def exact(self, s: State) -> Expression:
        growth = ufl.exp(self.c * s.W - (self.c**2 / 2 + 2 * self.a) * s.t)
        return growth * ufl.sin(s.x[0] + self.b * s.t) * ufl.sin(s.x[1] + self.b * s.t)
