"""Dividing each equation by its storage coefficient: by a typical one to solve it, and by the
coefficient itself to judge its rates."""

from dataclasses import replace

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus
from sldg._expressions.expression import ONE, ZERO, Node, apply, number, solution
from sldg._expressions.symbols import Kind
from sldg._problem.component import Component, Wall
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats

_FLOOR = 1e-12  # of the typical S, so that a rate is large and not infinite where S vanishes


def typical_values_of(scheme: Scheme, storage: Node) -> Floats:
    """Return S at the Gauss points, with the random numbers at zero."""
    return Snapshot(scheme.coarsened(), np.zeros(0)).vector([storage])


def typical_storage(scheme: Scheme, storage: Node) -> float:
    """Return the mean of S, or 1 if that is of no use: the checks before the run then say why."""
    mean = storage.value if storage.op == "number" else typical_values_of(scheme, storage).mean()
    return float(mean) if 0 < mean < np.inf else 1.0


def divided(equation: Equation, units: tuple[float, ...]) -> Equation:
    """Return the same equations, each divided by its unit."""

    def per_unit(its: Component, unit: float) -> Component:
        changed = its.each_term(lambda f: f / number(unit))
        return replace(changed, storage=ONE) if its.storage is number(unit) else changed

    if set(units) <= {1}:
        return equation
    return replace(equation, components=tuple(map(per_unit, equation.components, units)))


def as_rates(equation: Equation, scheme: Scheme) -> Equation:
    """Return equations with S = 1 that are as stiff at each point, for judging a step.

    A steady or algebraic equation is in its units. A wall's coefficient takes in the slope of its
    value.
    """
    rates = []
    for c, its in enumerate(equation.components):
        unit = scheme.units[c] if scheme.units else 1.0
        S = number(unit) if scheme.is_steady or c in equation.algebraic else its.storage
        if S.kinds:
            S = apply("max", S, number(_FLOOR * unit))
        own = its if S is ONE else replace(its.each_term(lambda f, S=S: f / S), storage=ONE)  # type: ignore[misc]
        walls = {side: _with_slope(wall, c) for side, wall in own.walls.items()}
        rates.append(own if walls == own.walls else replace(own, walls=walls))
    return replace(equation, components=tuple(rates))


def _with_slope(wall: Wall, c: int) -> Wall:
    if Kind.U not in wall.value.kinds:
        return wall
    loss = apply("max", -calculus.partial(wall.value, solution(c)), ZERO)
    return wall._replace(coefficient=wall.coefficient + loss)
