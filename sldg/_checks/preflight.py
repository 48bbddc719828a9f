"""The checks before a run, in their order.

A check belongs here only if it saves a long run, or names a remedy other than refining. The watch
and the resolution check find the rest.
"""

import functools
from dataclasses import replace

from sldg._checks import convection, coupled, diagnostics
from sldg._checks.characteristics import warn_of_jumps_in_a_linear_system, warn_of_open_inflows
from sldg._checks.coupled_walls import refuse_idle_conditions
from sldg._checks.courant import warn_if_step_too_long
from sldg._checks.false_shocks import warn_if_not_convex
from sldg._checks.feedback import warn_of_stiff_feedback
from sldg._checks.media import warn_of_random_barriers, warn_of_stalling_fronts
from sldg._checks.point_sources import warn_of_injections, warn_of_point_sinks
from sldg._checks.roughness import warn_if_too_rough
from sldg._checks.skipped_data import warn_of_skipped_data
from sldg._checks.sources import warn_of_narrow_sources
from sldg._checks.stiffness import warn_if_stiff
from sldg._checks.storage_checks import check_storage
from sldg._checks.traps import warn_of_traps
from sldg._checks.wall_checks import check_walls, warn_of_growing_walls
from sldg._data.coverage import require_covered
from sldg._discretisation.method import Method
from sldg._discretisation.snapshot import Snapshot
from sldg._geometry.timegrid import TimeGrid
from sldg._planning.probes import start_of
from sldg._planning.storage import as_rates
from sldg._problem.equation import Equation


def refuse_mistakes(state: Snapshot, equation: Equation) -> None:
    """Raise if the equation cannot be solved from the initial `state`."""
    for name, side, nodes in equation.terms():
        end = 0 if name.startswith("initial") else state.scheme.times.final_time
        require_covered(name, nodes, functools.partial(state.scheme.space.outline, side), (0, end))
    diagnostics.check_initial_value(state.scheme)
    check_storage(state, equation)
    diagnostics.check_diffusion(state, equation)
    check_walls(state, equation)
    refuse_idle_conditions(equation)
    coupled.refuse_if_backward(state, equation)


def warn_of_known_faults(state: Snapshot, equation: Equation, method: Method) -> bool:
    """Warn of what would spoil a run from the initial `state`. Tell if that is a long step."""
    scheme, rates = state.scheme, as_rates(equation, state.scheme)
    plain = coupled.without_coupled_rows(rates)
    if is_steady := scheme.is_steady:  # in its units, it settles in about the time 1
        state = start_of(replace(scheme, times=TimeGrid(1.0, 1)))
    diagnostics.warn_if_not_parabolic(state, plain)
    diagnostics.warn_of_unresolved_modes(scheme)
    warn_of_narrow_sources(scheme, equation)
    warn_if_too_rough(equation)
    warn_of_point_sinks(state, equation)
    warn_of_injections(state, equation)
    warn_of_skipped_data(state.scheme, equation)
    warn_of_random_barriers(state, equation)
    warn_of_stalling_fronts(state.scheme, rates)
    if not (is_steady and equation.algebraic):  # whose guess tells nothing of the flow
        warn_of_open_inflows(state, rates)
    warn_of_jumps_in_a_linear_system(state, equation)
    is_downwind = convection.warn_if_downwind(state, plain)
    convection.warn_if_not_conservative(equation)
    coupled.warn_of_hidden_speeds(equation)
    if is_steady:
        warn_of_traps(state, equation)
        return False
    warn_if_not_convex(scheme, rates)
    warn_of_growing_walls(state, rates, method.order)
    is_too_long = warn_if_step_too_long(state, plain, method.amplification)
    if not is_downwind and not is_too_long:
        warn_if_stiff(state, plain, method)
        warn_of_stiff_feedback(state, plain)
        is_too_long = coupled.warn_if_waves_grow(state, equation, method.amplification)
    if method.caution:
        method.caution(state, plain)
    return is_too_long


def warn_at_the_end(state: Snapshot, equation: Equation, method: Method) -> None:
    """Judge a steady flow's walls, or a run's step, on a last `state` with solved velocities."""
    rates = as_rates(equation, state.scheme)
    if state.scheme.is_steady:
        warn_of_open_inflows(state, rates)
        return
    plain, when = coupled.without_coupled_rows(rates), " by the end of the run"
    if not warn_if_step_too_long(state, plain, method.amplification, when):
        coupled.warn_if_waves_grow(state, equation, method.amplification, when)
