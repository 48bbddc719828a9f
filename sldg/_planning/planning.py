"""Fitting a method's step to a grid and to time levels."""

from dataclasses import replace

import numpy as np

from sldg._data.interpolation import with_jumps_at_midpoint
from sldg._discretisation.method import Choices, Method
from sldg._discretisation.rows import row_of
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.step import Step
from sldg._discretisation.terms import held_values
from sldg._expressions.expression import ZERO, Node, symbol
from sldg._expressions.integrals import everywhere
from sldg._expressions.symbols import Kind
from sldg._geometry.timegrid import Timeless
from sldg._planning.algebraic import (
    Algebra,
    constraints_of,
    survey_algebra,
    tolerated,
    with_floating,
)
from sldg._planning.balances import steady_form
from sldg._planning.barriers import with_turns
from sldg._planning.conditioning import with_refinement
from sldg._planning.convexity import with_slope_share
from sldg._planning.crossings import with_poles
from sldg._planning.damping import is_forced_where_hollow, with_damping
from sldg._planning.dispersion import has_undamped_waves, keeps_energy
from sldg._planning.equilibria import with_growth
from sldg._planning.facet_fluxes import flux_symbols, values_on_facets
from sldg._planning.forcing import Forcing
from sldg._planning.fronts import with_fronts
from sldg._planning.guesses import with_responsive_guess
from sldg._planning.sharing import with_shared_sources
from sldg._planning.storage import as_rates, divided, typical_storage
from sldg._problem.equation import Equation

# In the time of crossing the domain. Longer steps reach slower modes, at the cost of round-off.
_PSEUDO_STEPS = (1.0, *[1e2] * 5, *[1e5] * 4, *[1e8] * 6)


def planned(scheme: Scheme, method: Method, equation: Equation) -> Scheme:
    """Return `scheme` with the step and the start that suit its cells and its time levels."""
    forcing = Forcing(equation, scheme, method.order)
    equation, count = forcing.equation, len(equation.components)
    stored = with_shared_sources(scheme, equation)
    start = tuple(held_values(its.walls) for its in equation.components)
    scheme = replace(
        scheme,
        initial=tuple(its.initial for its in stored.components),
        step=Step((), tuple(row_of(equation, c, ZERO) for c in range(count)), start),
        reached=tuple({s: with_jumps_at_midpoint(f, -1) for s, f in its.items()} for its in start),
        averaged=forcing.replaced,
        round_off_growth=0.0,
        doubts=tuple(forcing.doubts),
        constraints=None,
        fluxes={
            symbol(Kind.FLUX, c, a): everywhere(_at_the_end)(f)
            for c in range(count)
            for a, f in enumerate(flux_symbols(equation, c))
        },
    )
    algebra = survey_algebra(scheme, equation)
    if scheme.is_steady:
        stored, units, balances = steady_form(scheme, stored, algebra.floating)
        steps = _PSEUDO_STEPS[not len(balances.weights) :] if balances else (1.0,)
        times = Timeless(pseudo_steps=steps)
        scheme = replace(scheme, times=times, balances=balances)
    else:  # k times an algebraic equation is of the size of its component, as any other is
        k = float(np.median(scheme.times.sizes))
        if method.order > 1 and is_forced_where_hollow(scheme, equation):
            scheme = replace(scheme, implicit_drift=True)
        units = tuple(
            k * algebra.units[c] if c in algebra.units else typical_storage(scheme, its.storage)
            for c, its in enumerate(equation.components)
        )
    scheme = replace(
        scheme, units=() if set(units) == {1} else units, tolerated=tolerated(algebra, count)
    )
    fitted = _with_step(scheme, method, equation, divided(stored, units), algebra)
    if on_facets := values_on_facets(fitted, equation):  # which have the penalties of that step
        stored = replace(stored, on_facets=on_facets)
        fitted = _with_step(scheme, method, equation, divided(stored, units), algebra)
    if scheme.is_steady:
        fitted = replace(fitted, initial=with_responsive_guess(fitted, equation))
    elif equation.algebraic:
        own_units = tuple(algebra.units.get(c, 1.0) for c in range(count))
        fitted = _with_constraints(fitted, equation, divided(stored, own_units))
    rates = as_rates(equation, fitted)
    fitted = replace(fitted, doubts=tuple(dict.fromkeys(fitted.doubts)))
    return with_refinement(with_growth(with_damping(fitted, rates), rates))


def _at_the_end(node: Node) -> Node:
    return with_jumps_at_midpoint(node, -1)


def _finished(scheme: Scheme, step: Step) -> Step:
    """Return `step` with each jump of the data on its own side, and with the limits' guards."""
    return scheme.limits.applied_to(step.each(lambda f: with_jumps_at_midpoint(f, 1), _at_the_end))


def _with_step(
    scheme: Scheme, method: Method, equation: Equation, scaled: Equation, algebra: Algebra
) -> Scheme:
    """Return `scheme` with the method's step for the `scaled` equation, fitted to the cells."""
    has_waves = not scheme.is_steady and has_undamped_waves(scheme, equation)
    is_lossless = has_waves and keeps_energy(scheme, equation)
    choices = Choices(
        scheme.implicit_drift, scheme.substeps, scheme.limits, scheme.nodal, has_waves, is_lossless
    )
    step = with_floating(method.step(scaled, choices), algebra)
    if equation.algebraic and not scheme.is_steady:
        stored = frozenset(range(len(equation.components))) - equation.algebraic
        step = replace(step, wanted=stored, fixed=equation.fixed)
    scheme = replace(scheme, step=_finished(scheme, step))
    for fit in (with_fronts, with_slope_share, with_poles, with_turns):
        scheme = fit(scheme, equation)
    return scheme


def _with_constraints(scheme: Scheme, equation: Equation, scaled: Equation) -> Scheme:
    """Return `scheme` with the algebraic equations, which have the penalties of its own rows."""
    step = _finished(scheme, constraints_of(scheme, scaled))
    rows = tuple(
        replace(
            row, front_ratio=its.front_ratio, front_block=its.front_block, contrast=its.contrast
        )
        if row.is_algebraic
        else row
        for row, its in zip(step.implicit, scheme.step.implicit, strict=True)
    )
    own = with_poles(replace(scheme, step=replace(step, implicit=rows)), equation)
    return replace(scheme, constraints=with_refinement(own).step)
