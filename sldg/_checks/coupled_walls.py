"""Refusing the conditions of coupled components that do not fit each other.

A Dirichlet condition gives the value to its component's gradient, and lets its flux pass. Any other
gives the flux. So where one component flows by another's gradient, either could be ignored.
"""

from sldg._discretisation.rows import rigidity
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, dot, entries, solution
from sldg._geometry.contract import Facets
from sldg._problem.equation import Equation
from sldg._problem.relations import is_passive, paired

_BOTH = "Give both a Dirichlet condition there, or neither."
_HOLDS_ONE = "holds the value of {0}, but not that of {1}, which makes its flux. " + _BOTH
_TO_CLAMP = " To clamp a beam, hold its displacement and its velocity, and not its moment."
_GIVES_BOTH = "gives the flux of {0}, but also holds {1}, which makes that flux. " + _BOTH
_HAS_NO_FLUX = (
    "gives a flux to {0}, which has no diffusion, so it would act as a source. Give it to the "
    "component that flows, and NoFlux() to {0}."
)


def refuse_idle_conditions(equation: Equation) -> None:
    """Refuse a wall at which the scheme would ignore a Dirichlet value, or misplace a flux."""
    names = equation.signature.names or ()
    for c, its in enumerate(equation.components):
        for side in its.walls:
            judge = _of_a_value if its.walls[side].kind == "held" else _of_a_flux
            if found := judge(equation, c, side):
                e, fault = found
                words = fault.format(repr(names[c]), repr(names[e]))
                raise ValueError(f"The condition at {side} {words}")


def _held(equation: Equation, side: Facets) -> set[int]:
    return {c for c, its in enumerate(equation.components) if its.walls[side].kind == "held"}


def _of_a_value(equation: Equation, c: int, side: Facets) -> tuple[int, str] | None:
    """Return a component whose condition does not fit the value of `c`, and the words for that."""
    its, held = equation.components[c], _held(equation, side)
    for a in paired(equation.components, equation.algebraic, c).keys() - held:
        if calculus.partial(dot(side.normal, its.flux), solution(a)) is not ZERO:
            return a, _HOLDS_ONE
    if not its.cross or held & its.cross.keys() or c in equation.algebraic:
        return None
    clamps = (rigidity(equation, c, e, side) for e in held)
    if not expression.are_zero([*entries(its.diffusion), *clamps]):
        return None
    return min(its.cross), _HOLDS_ONE + _TO_CLAMP * bool(equation.components[min(its.cross)].cross)


def _of_a_flux(equation: Equation, c: int, side: Facets) -> tuple[int, str] | None:
    """Return the same for a flux of `c`."""
    components, held = equation.components, _held(equation, side)
    its = components[c]
    is_auxiliary = c in equation.algebraic or any(c in other.cross for other in components)
    if is_auxiliary and is_passive(its) and not expression.are_zero(its.walls[side][1:]):
        return c, _HAS_NO_FLUX
    for e in held & its.cross.keys():
        is_clamped = any(rigidity(equation, i, e, side) is not ZERO for i in held)
        if expression.are_zero(entries(components[e].conductivity)) and not is_clamped:
            return e, _GIVES_BOTH
    return None
