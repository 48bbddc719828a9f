"""The IMEX-Milstein method."""

import math
from typing import Any

from sldg._integrators import diagnostics
from sldg._integrators.base import Integrator
from sldg._model.equation import Equation
from sldg._support.errors import ParabolicityWarning, warn


class IMEXMilsteinIntegrator(Integrator):
    """IMEX-Euler with Milstein's correction, and the same arguments. The strong order in time is 1.

    g may depend on x, t, u, W and ξ with any noise, and also on ∇u with `BrownianMotion`.
    """

    _method = "imex-milstein"

    def _noise_increment(self, equation: Equation) -> tuple[Any, Any]:
        # g ΔW + ½ (dg/dW) (ΔW² - q k). At each point only W at that point acts on g(u), so no Lévy
        # areas arise.
        symbols, g = equation.symbols, equation.noise_coefficient
        excess = (symbols.dW**2 - symbols.k * equation.variance_rate) / 2
        if not equation.has_gradient_noise:
            return g * symbols.dW + equation.noise_response(g) * excess, None
        if not symbols.uniform_noise:
            raise ValueError(
                "Milstein's correction is incomplete for a noise_coefficient that reads s.grad_u "
                "with a noise that varies in space: the modes do not commute, so it needs their "
                "gradients and Lévy areas. Use BrownianMotion, or IMEXEulerIntegrator."
            )
        # u responds by z, the projection of g. Its gradient y takes the flux opposite to that of v,
        # as in the diffusion. With the same flux twice, the bound below fails for degrees over 0.
        return g * symbols.dW + equation.noise_response(symbols.z, symbols.y) * excess, g

    def _warn(self, state: diagnostics.InitialState) -> None:
        super()._warn(state)
        margin, position = diagnostics.parabolicity_margin(state, self._equation, math.sqrt(2))
        if margin < 0:
            warn(
                "Milstein's method is mean-square stable at every step size only if b² ≤ √2·a: "
                f"√2 A - g_v g_vᵀ has the eigenvalue {margin:.4g} (the margin) at x = {position} "
                "on the initial state. Use IMEXEulerIntegrator, which needs only b² ≤ 2a.",
                ParabolicityWarning,
            )
