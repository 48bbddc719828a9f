"""Fitting a method's step to a grid and to time levels."""

from dataclasses import replace

from sldg._data.interpolation import with_jumps_at_midpoint
from sldg._discretisation.method import Choices, Method
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import held_values
from sldg._planning.barriers import with_turns
from sldg._planning.convexity import with_slope_share
from sldg._planning.crossings import with_poles
from sldg._planning.damping import with_damping
from sldg._planning.equilibria import with_growth
from sldg._planning.forcing import Forcing
from sldg._planning.fronts import with_fronts
from sldg._problem.equation import Equation


def planned(scheme: Scheme, method: Method, equation: Equation, implicit_drift: bool) -> Scheme:
    """Return `scheme` with the step and the start that suit its cells and its time levels."""
    forcing = Forcing(equation, scheme, method.order)
    equation = forcing.equation
    step = method.step(equation, Choices(implicit_drift, scheme.substeps, scheme.limits))
    step = step.each(
        lambda f: with_jumps_at_midpoint(f, 1), lambda f: with_jumps_at_midpoint(f, -1)
    )
    scheme = replace(
        scheme,
        step=scheme.limits.applied_to(step),
        initial=tuple(its.initial for its in equation.components),
        reached=tuple(
            {side: with_jumps_at_midpoint(f, -1) for side, f in held_values(its.walls).items()}
            for its in equation.components
        ),
        averaged=forcing.replaced,
        round_off_growth=0.0,
        doubts=tuple(dict.fromkeys(forcing.doubts)),
    )
    for fit in (with_fronts, with_slope_share, with_poles, with_turns, with_damping, with_growth):
        scheme = fit(scheme, equation)
    return scheme
