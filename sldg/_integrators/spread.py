"""Giving the nonlinear implicit terms of the midpoint rule the spread that noise gives to u.

The midpoint m of a step has half the variance that u gains on average within it, and stiff modes
have next to none there. A curved term would feel too little noise at m, so it takes the mean of its
values in two states on either side.
"""

from collections.abc import Sequence

from sldg._discretisation.implicit import MIRRORED
from sldg._discretisation.limits import Limits
from sldg._discretisation.method import noise_increment
from sldg._expressions import calculus, expression
from sldg._expressions.expression import HALF, ONE, ZERO, Node, number, solution
from sldg._expressions.integrals import components_read, integrands_of, substitute_within
from sldg._expressions.symbols import Kind, Varies
from sldg._problem.equation import Equation

type State = dict[Node, Node]
"""What to substitute for the components of the midpoint."""


def averaged(term: Node, states: Sequence[State]) -> Node:
    """Return the mean of a term over two `states`, or the term itself if there are none."""
    if not states or all(calculus.is_polynomial(f, 1) for f in (term, *integrands_of([term]))):
        return term
    first, second = (substitute_within(term, state) for state in states)
    return term if first is term else HALF * (first + second)


def end_states(equation: Equation, limits: Limits) -> list[State]:
    """Return uⁿ and uⁿ⁺¹ = 2m - uⁿ, which suit a drift, if a noise is additive or not uniform."""
    fluxes = (f for its in equation.components for row in its.noise_flux for f in row)
    is_spread = not expression.are_zero(fluxes) or any(
        n is not ZERO and (Varies.SOLUTION not in n.varies or Kind.DW in n.kinds)
        for n in noise_increment(equation)
    )
    return both_ends(equation, limits) if is_spread else []


def both_ends(equation: Equation, limits: Limits) -> list[State]:
    """Return uⁿ and uⁿ⁺¹ = 2m - uⁿ."""
    moving = (c for c in range(len(equation.components)) if c not in equation.fixed)
    before = {solution(c): solution(c, MIRRORED) for c in moving}
    after = {m: limits.inside(number(2) * m - u, m.value.component) for m, u in before.items()}
    return [before, after]


def kicked_states(equation: Equation, limits: Limits, share: Node) -> list[State]:
    """Return m ± ½ n for a `share` n of the step's noise, if that is smooth and additive.

    They suit A, which must not see the stiff modes that flip from uⁿ to uⁿ⁺¹.
    """
    pairs = zip(equation.components, noise_increment(equation), strict=True)
    kicks = [its.per_storage(HALF * share * n) for its, n in pairs]
    is_smooth = not any(equation.signature.white_noises) and not limits
    if not is_smooth or components_read(kicks) or Kind.DELTA in expression.kinds_of(kicks):
        return []
    return [
        {solution(c): solution(c) + sign * n for c, n in enumerate(kicks)} for sign in (ONE, -ONE)
    ]
