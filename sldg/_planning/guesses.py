"""Moving the guess of a steady problem off a state in which nothing responds to u.

At u = 0, neither a wall that radiates u⁴ nor a diffusion A = u has a slope. Newton's first step
then has no bound, and round-off chooses its sign. The guess is moved by the constant at which the
sources balance the losses, in the direction in which the sources push it.
"""

from collections.abc import Callable

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, integrals
from sldg._expressions.expression import Node, number, solution
from sldg._expressions.symbols import Kind, Symbol
from sldg._planning.probes import start_of
from sldg._problem.equation import Equation

_EXPONENTS = (-30.0, 30.0)  # of ten, between which the constant is sought
_NEAR, _FLAT = 1e-4, 3e-2  # a share of the constant, and of the mean slope on the way to it


def with_responsive_guess(scheme: Scheme, equation: Equation) -> tuple[Node, ...]:
    """Return the guesses from which to solve a steady `equation`."""
    state, guesses = start_of(scheme), list(scheme.initial)
    for c, its in enumerate(equation.components):
        sources = [its.drift, *(w.value for w in its.walls.values() if w.kind != "held")]
        is_linear = all(calculus.is_polynomial(f, 1) for f in sources)
        is_free = scheme.balances is not None and scheme.balances.weights[:, c].any()
        if not is_free and (not is_linear or integrals.components_read([its.diffusion[0][0]])):
            with np.errstate(all="ignore"):
                guesses[c] += number(_way_out(lambda move, c=c: _gain(state, equation, c, move)))  # type: ignore[misc]
    return tuple(guesses)


def _gain(state: Snapshot, equation: Equation, c: int, move: float) -> float:
    """Return roughly the rate at which a component's total grows, if its guess is moved."""
    its, space, u = equation.components[c], state.scheme.space, solution(c)

    def total(there: Snapshot, f: Node) -> float:
        moved = {Symbol(Kind.U, c): there.vector([u])[..., 0] + move, Kind.GRADIENT: 0.0}
        means = there.sites.cell_means(there.vector([f], moved))[:, 0]  # type: ignore[arg-type]
        return float((means * (there.sites.sizes if there.sites.place else space.volumes)).sum())

    gain, length = total(state, its.drift), max(map(np.ptp, space.lattice()))
    for side, wall in its.walls.items():
        inflow = wall.value - wall.coefficient * u
        if wall.kind == "held":
            inflow = side.across(its.diffusion) * number(-4 * move / length)
        gain += total(state.at(side), inflow)
    return gain


def _way_out(gain: Callable[[float], float]) -> float:
    """Return the move that ends the `gain`, if that starts with no slope, or else 0."""
    if not (first := gain(0.0)) or not np.isfinite(first):
        return 0.0
    sign, (low, high) = float(np.sign(first)), _EXPONENTS
    while high - low > 0.05:
        middle = (low + high) / 2
        low, high = (middle, high) if gain(sign * 10**middle) / first > 0 else (low, middle)
    move = float(sign * 10**high)
    is_flat = abs(gain(_NEAR * move) / first - 1) < _FLAT * _NEAR
    return move if is_flat and gain(move) / first <= 0 else 0.0
