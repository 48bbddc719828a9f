"""Fitting a method's step to a grid and to time levels."""

from dataclasses import replace

from sldg._data.interpolation import with_jumps_at_midpoint
from sldg._discretisation.method import Choices, Method
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import held_values
from sldg._geometry.timegrid import Timeless
from sldg._planning.balances import steady_form
from sldg._planning.barriers import with_turns
from sldg._planning.conditioning import with_refinement
from sldg._planning.convexity import with_slope_share
from sldg._planning.crossings import with_poles
from sldg._planning.damping import is_forced_where_hollow, with_damping
from sldg._planning.equilibria import with_growth
from sldg._planning.forcing import Forcing
from sldg._planning.fronts import with_fronts
from sldg._planning.guesses import with_responsive_guess
from sldg._planning.sharing import with_shared_sources
from sldg._planning.storage import as_rates, divided, typical_storage
from sldg._problem.equation import Equation

# In the time of crossing the domain. Longer steps reach slower modes, at the cost of round-off.
_PSEUDO_STEPS = (1.0, *[1e2] * 5, *[1e5] * 4, *[1e8] * 6)


def planned(scheme: Scheme, method: Method, equation: Equation, implicit_drift: bool) -> Scheme:
    """Return `scheme` with the step and the start that suit its cells and its time levels."""
    forcing = Forcing(equation, scheme, method.order)
    equation = forcing.equation
    shared = with_shared_sources(scheme, equation)
    scheme = replace(scheme, initial=tuple(its.initial for its in shared.components))
    if scheme.is_steady:
        stored, units, balances = steady_form(scheme, shared)
        steps = _PSEUDO_STEPS[not len(balances.weights) :] if balances else (1.0,)
        times = Timeless(pseudo_steps=steps)
        scheme = replace(scheme, times=times, balances=balances)
    else:
        stored = shared
        implicit_drift |= method.order > 1 and is_forced_where_hollow(scheme, equation)
        units = tuple(typical_storage(scheme, its.storage) for its in equation.components)
    choices = Choices(implicit_drift, scheme.substeps, scheme.limits, scheme.nodal)
    step = method.step(divided(stored, units), choices).each(
        lambda f: with_jumps_at_midpoint(f, 1), lambda f: with_jumps_at_midpoint(f, -1)
    )
    scheme = replace(
        scheme,
        step=scheme.limits.applied_to(step),
        units=() if set(units) == {1} else units,
        reached=tuple(
            {side: with_jumps_at_midpoint(f, -1) for side, f in held_values(its.walls).items()}
            for its in equation.components
        ),
        averaged=forcing.replaced,
        round_off_growth=0.0,
        doubts=tuple(dict.fromkeys(forcing.doubts)),
    )
    for fit in (with_fronts, with_slope_share, with_poles, with_turns):
        scheme = fit(scheme, equation)
    if scheme.is_steady:
        scheme = replace(scheme, initial=with_responsive_guess(scheme, equation))
    rates = as_rates(equation, scheme)
    return with_refinement(with_growth(with_damping(scheme, rates), rates))
