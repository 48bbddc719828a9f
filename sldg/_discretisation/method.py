"""What a method of time stepping supplies, and the terms that all methods share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sldg._discretisation.limits import UNBOUNDED, Limits
from sldg._discretisation.rows import convection_terms, row_of, split_drift
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.step import START, Stage, Step, extended
from sldg._discretisation.terms import Terms, held_values
from sldg._expressions import expression
from sldg._expressions.expression import ONE, STEP, ZERO, Matrix, Node, Vector, apply, dot, entries
from sldg._expressions.placeholders import Signature
from sldg._expressions.ranges import value_range
from sldg._expressions.symbols import Varies
from sldg._problem.component import Component, Wall, is_random_but_given
from sldg._problem.equation import Equation

type Amplification = Callable[[Any, Any], Any]


def euler_amplification(explicit: Any, implicit: Any) -> Any:
    """Return the matrices of a step, given stacks of k times the linear terms."""
    one = np.eye(explicit.shape[-1])
    return np.linalg.solve(one - implicit, one + explicit)


class Choices(NamedTuple):
    """The user's arguments that shape a step."""

    implicit_drift: bool
    substeps: int
    limits: Limits
    nodal: bool
    has_waves: bool = False
    """Whether cross-diffusion makes short waves that nothing damps, and so neither may a step."""
    is_lossless: bool = False
    """Whether no term damps the long ones either."""


class Method(NamedTuple):
    """A method, free of any grid."""

    name: str
    """The name by which stored results know the method."""
    step: Callable[[Equation, Choices], Step]
    caution: Callable[[Snapshot, Equation], None] | None = None
    """A check on the initial state that warns where this method is unstable."""
    amplification: Amplification = euler_amplification
    """The amplification matrix of a linear step, from which the CFL condition follows."""
    order: int = 1
    """The order of convergence in time, without noise."""


def noise_increment(equation: Equation) -> Vector:
    """Return Σ_j g_j ΔW_j for each component."""
    return tuple(dot(its.noise, equation.signature.increments) for its in equation.components)


def noise_terms(equation: Equation, increment: Vector) -> list[Terms]:
    """Return all that the noise does in a step, where `increment` stands for ∫ g dW."""
    signature = equation.signature
    return [
        Terms(
            source + guards(its, signature),
            tuple(dot(row, signature.increments) for row in zip(*its.noise_flux, strict=True)),
        )
        for its, source in zip(equation.components, increment, strict=True)
    ]


def explicit_terms(equation: Equation, implicit_drift: bool) -> list[Terms]:
    """Return the rate of change that the convection and an explicit drift give."""
    return [
        replace(
            Terms() if c in equation.algebraic else carried,
            source=split_drift(equation, c, implicit_drift).explicit,
        )
        for c, carried in enumerate(convection_terms(equation))
    ]


def source_terms(equation: Equation, limits: Limits, increment: Vector) -> list[Terms]:
    """Return the rate at which the drift and the walls' values change each component.

    The list is empty unless these, or the noise's `increment`, could push one out of its bounds.
    """
    rates = [
        Terms()
        if c in equation.algebraic
        else Terms(
            its.drift, facets={s: _at_rest(w, c) for s, w in its.walls.items() if w.kind == "open"}
        )
        for c, its in enumerate(equation.components)
    ]
    is_pushed = any(
        ends != UNBOUNDED and not expression.are_zero([*its.nodes, noise])
        for ends, its, noise in zip(limits.bounds, rates, increment, strict=False)
    )
    return rates if is_pushed else []


def _at_rest(wall: Wall, c: int) -> Node:
    """Return what a wall brings in whatever the component's own value."""
    return expression.substitute(wall.value, {expression.solution(c): ZERO})


def stored(
    equation: Equation, choices: Choices, stages: tuple[Stage, ...], field: int
) -> tuple[tuple[Stage, ...], list[Terms]]:
    """Return the mass S u of a field, and `stages` with the one that this may need.

    Interpolated at nodes, S u would not be the mass that the solve before it has left.
    """
    masses = [its.storage for its in equation.components]
    terms = [Terms(S * expression.solution(c, field)) for c, S in enumerate(masses)]
    if not choices.nodal or Varies.SPACE not in expression.variation(masses):
        return stages, terms
    stages, field = extended(stages, Stage(tuple(terms), solves=False, weight=0, is_exact=True))
    return stages, [Terms(expression.solution(c, field)) for c in range(len(masses))]


def euler_step(
    equation: Equation, choices: Choices, noise: Vector, before: Sequence[Stage] = ()
) -> Step:
    """Return the IMEX-Euler step in which `noise` stands for ∫ g dW, after the stages `before`."""
    implicit_drift, substeps, limits, *_ = choices
    if substeps > 1:
        raise ValueError(
            f"A first-order drift gains nothing from noise_substeps, got {substeps}. Drop it, or "
            "use IMEXTrapezoidalIntegrator."
        )
    changes = zip(
        explicit_terms(equation, implicit_drift), noise_terms(equation, noise), strict=True
    )
    before, mass = stored(equation, choices, tuple(before), START)
    terms = tuple(mass[c] + (rate.times(STEP) + kick) for c, (rate, kick) in enumerate(changes))
    implicit = tuple(
        row_of(equation, c, split_drift(equation, c, implicit_drift).implicit)
        for c in range(len(terms))
    )
    held = tuple(held_values(its.walls) for its in equation.components)
    sources = []
    for c, rate in enumerate(source_terms(equation, limits, noise)):
        later = rate.each(lambda f: equation.signature.later(f, ONE))
        rate = later if implicit_drift else replace(later, source=rate.source)
        sources.append(mass[c] + Terms(noise[c]) + rate.times(STEP))
    return Step((*before, Stage(terms, sources=tuple(sources), reaches=1.0)), implicit, held)


def guards(its: Component, signature: Signature) -> Node:
    """Return a term at t_n that is 0, or NaN where a random S is negative or A indefinite."""
    guard = ZERO if its.cross else _ellipticity_guard(its.diffusion, signature)
    if Varies.SAMPLE in its.storage.varies and value_range(its.storage)[0] < 0:
        guard += apply("sqrt", apply("min", its.storage, ZERO))
    return guard


def _ellipticity_guard(diffusion: Matrix, signature: Signature) -> Node:
    """Return a term at t_n that is 0, or NaN where a random A is indefinite at t_(n+1).

    No check before the run can cover all samples, and such a step would give garbage. With
    A(u) there is no guard, since a small undershoot of u is harmless.
    """
    if not is_random_but_given(entries(diffusion)):
        return ZERO
    is_definite = all(
        value_range(entry)[0] >= 0 if a == b else entry is ZERO
        for a, row in enumerate(diffusion)
        for b, entry in enumerate(row)
    )
    if is_definite:
        return ZERO
    A = [[signature.later(entry, ONE) for entry in row] for row in diffusion]
    trace = expression.total(row[a] for a, row in enumerate(A))
    for a, row in enumerate(A):
        row[a] += expression.number(1e-7) * apply("fabs", trace)  # so that round-off passes
    minors = (_determinant([row[:n] for row in A[:n]]) for n in range(1, len(A) + 1))
    return expression.total(apply("sqrt", apply("min", minor, ZERO)) for minor in minors)


def _determinant(A: list[list[Node]]) -> Node:
    if not A:
        return expression.ONE
    terms = (a * _determinant([r[:j] + r[j + 1 :] for r in A[1:]]) for j, a in enumerate(A[0]))
    return expression.total(-term if j % 2 else term for j, term in enumerate(terms))
