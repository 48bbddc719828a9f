"""Warning of walls that give fewer values than a flux has incoming waves, and of jumps in it."""

import numpy as np

from sldg._discretisation.fluxes import coupled_groups, normal_fluxes, wave_equations
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus
from sldg._expressions.expression import ZERO, dot, solution, substitute, symbol
from sldg._expressions.symbols import Kind
from sldg._geometry.contract import Facets
from sldg._planning.probes import probes
from sldg._problem.equation import Equation
from sldg._support.errors import ConvectionWarning, warn

_JUMP = 0.1  # of a coefficient


def warn_of_open_inflows(state: Snapshot, equation: Equation) -> None:
    """Warn where a flux sends waves in from a wall, and neither it nor diffusion sets them."""
    for side in state.scheme.space.walls:
        groups = coupled_groups(normal_fluxes(equation.components, side))
        for group in sorted(set(map(tuple, groups))):
            judge = _of_one_component if len(group) == 1 else _of_coupled_components
            if message := judge(state.at(side), equation, side, group):
                warn(message, ConvectionWarning)
                return


def _is_monotone(scheme: Scheme) -> bool:
    return bool(scheme.limits.limiter) or not scheme.space.degree


def _of_one_component(
    there: Snapshot, equation: Equation, side: Facets, group: tuple[int, ...]
) -> str | None:
    (c,), scheme = group, there.scheme
    its = equation.components[c]
    wall, speed = its.walls[side], calculus.partial(dot(side.normal, its.flux), solution(c))
    if wall.kind != "open" or speed is ZERO or _is_monotone(scheme):
        return None
    nodes = [speed, wall.coefficient, side.across(its.diffusion), symbol(Kind.WIDTH)]
    span = 1.0 if scheme.is_steady else scheme.times.final_time
    for probe in probes(there, nodes):
        b, leak, A, h = np.moveaxis(there.vector(nodes, probe), -1, 0)
        excess = (-b - 2 * leak) * h - 2 * A
        if (excess * span > 1e-9 * h**2).any():
            return (
                f"The convective_flux{equation.signature.of(c)} enters at {side}, near x = "
                f"{there.sites.position(-excess)}, where the condition gives it no value and the "
                "cell Péclet number is over 2, so errors can grow. Use Dirichlet at an inflow, or "
                "NoFlux to close the wall."
            )
    return None


def _of_coupled_components(
    there: Snapshot, equation: Equation, side: Facets, group: tuple[int, ...]
) -> str | None:
    names = [(equation.signature.names or ())[c] for c in group]
    return (fault := _fault(there, equation, side, group)) and (
        f"The convective_flux of {names} carries waves that enter at {side}, {fault}. For a "
        "reflecting wall, give Dirichlet(0) for the normal velocity and Neumann(0) for the rest. "
        "For an open end, give Dirichlet with the state outside for all of them."
    )


def _fault(there: Snapshot, equation: Equation, side: Facets, group: tuple[int, ...]) -> str | None:
    parts, n = [equation.components[c] for c in group], len(group)
    kinds, flux = [its.walls[side].kind for its in parts], normal_fluxes(parts, side)
    J = there.matrix(tuple(tuple(calculus.partial(f, solution(c)) for c in group) for f in flux))
    speeds = -np.linalg.eigvals(np.nan_to_num(J, posinf=0, neginf=0)).real
    diffusive = there.vector([side.across(its.diffusion) / symbol(Kind.WIDTH) for its in parts])
    least = 2 * diffusive.min(axis=-1, keepdims=True)
    least = np.maximum(least, 1e-6 * np.abs(speeds).max(axis=-1, keepdims=True))
    if not (entering := int((speeds > least).sum(axis=-1).max())):
        return None
    if "closed" in kinds and "held" not in kinds:
        # A closed wall is sound for a flux that vanishes with its own component, like a species'.
        pushes = (substitute(f, {solution(c): ZERO}) for c, f in zip(group, flux, strict=True))
        if all(f is ZERO for f in pushes):
            return None
        return "where NoFlux stops the pressure too, which no wall does"
    if (held := n - kinds.count("open")) < entering and not _is_monotone(there.scheme):
        return f"where it has {entering} incoming and only {held} given values, so errors can grow"
    return None


def warn_of_jumps_in_a_linear_system(state: Snapshot, equation: Equation) -> None:
    """Warn where Lax-Friedrichs's flux would smear a jump that the waves of a system must keep."""
    for facets in equation.facets:
        flux = normal_fluxes(equation.components, facets)
        exact = {
            e for c, others in wave_equations(equation.components, facets) for e in (c, *others)
        }
        for group in sorted(set(map(tuple, coupled_groups(flux)))):
            is_linear = all(calculus.is_polynomial(flux[c], 1) for c in group)
            J = [calculus.partial(flux[c], solution(e)) for c in group for e in group]
            if len(group) < 2 or group[0] in exact or not is_linear or not any(j.axes for j in J):
                continue
            there = state.at(facets)
            sides = there.vector(J), there.vector([substitute(j, facets.x_below) for j in J])
            upper, lower = np.nan_to_num(np.broadcast_arrays(*sides), posinf=0, neginf=0)
            sizes = np.maximum(np.abs(upper), np.abs(lower))
            excess = np.abs(upper - lower) - _JUMP * sizes - 1e-9 * sizes.max()
            excess = there.sites.from_cells(there.sites.below >= 0) * excess.max(axis=-1)
            if excess.max() > 0:
                names = [(equation.signature.names or ())[c] for c in group]
                warn(
                    f"A coefficient in the convective_flux of {names} jumps between cells, as at "
                    f"x = {there.sites.position(-excess)}. Only acoustic waves have an exact flux "
                    "there. For any other system the cells beside the jump keep an error, however "
                    "fine they are: smooth it over a few cells.",
                    ConvectionWarning,
                )
                return
