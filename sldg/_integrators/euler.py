"""The IMEX-Euler method."""

from sldg._discretisation.method import Choices, Method, euler_step, noise_increment
from sldg._discretisation.step import Step
from sldg._integrators.base import Integrator
from sldg._problem.equation import Equation


def _step(equation: Equation, choices: Choices) -> Step:
    return euler_step(equation, choices, noise_increment(equation))


class IMEXEulerIntegrator(Integrator):
    """LDG in space and IMEX-Euler in time, after Chen, Li and Xing.

    Diffusion is implicit at t_(n+1); ψ and g are explicit at t_n and see the LDG gradient. With
    `implicit_drift`, ψ moves to t_(n+1). The strong order is r + 1 in space and ½ in time.
    """

    _method = Method("imex-euler", _step)
