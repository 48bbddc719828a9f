"""The IMEX-Euler method."""

from typing import Any

from sldg._integrators.base import Integrator
from sldg._model.equation import Equation


class IMEXEulerIntegrator(Integrator):
    """LDG in space and IMEX-Euler in time, after Chen, Li and Xing.

    Diffusion is implicit at t_(n+1); ψ and g are explicit at t_n and see the LDG gradient. With
    `implicit_drift`, ψ moves to t_(n+1). The strong order is r + 1 in space and ½ in time.
    """

    _method = "imex-euler"

    def _noise_increment(self, equation: Equation) -> tuple[Any, Any]:
        return equation.noise_coefficient * equation.symbols.dW, None
