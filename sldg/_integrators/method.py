"""What a method of time stepping supplies, and the terms that all methods share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.step import Implicit, Stage, Step, Terms, held_values
from sldg._model import expression
from sldg._model.component import is_random_but_given
from sldg._model.equation import Equation
from sldg._model.expression import STEP, TIME, ZERO, Matrix, Node, Vector, apply, dot, entries
from sldg._model.placeholders import Signature


class Method(NamedTuple):
    """A method, free of any grid."""

    name: str
    """In stored results."""
    step: Callable[[Equation, bool], Step]
    """Gives the step for an equation, with the drift implicit or not."""
    caution: Callable[[Snapshot, Equation], None] | None = None
    """Warns, from the initial state, of what this method cannot bear."""


def noise_increment(equation: Equation) -> Vector:
    """Return Σ_j g_j ΔW_j for each component."""
    increments = list(map(equation.signature.increment, range(len(equation.variance_rates))))
    return tuple(dot(component.noise, increments) for component in equation.components)


def euler_step(
    equation: Equation, implicit_drift: bool, noise: Vector, before: Sequence[Stage] = ()
) -> Step:
    """Return the IMEX-Euler step in which `noise` stands for ∫ g dW, after the stages `before`."""
    terms, implicit = [], []
    for c, its in enumerate(equation.components):
        drift = ZERO if implicit_drift else its.drift
        guard = ellipticity_guard(its.diffusion, equation.signature)
        terms.append(Terms(expression.solution(c) + (STEP * drift + noise[c] + guard)))
        implicit.append(
            Implicit(c, its.diffusion, its.drift if implicit_drift else ZERO, its.walls)
        )
    held = tuple(held_values(its.walls) for its in equation.components)
    return Step((*before, Stage(tuple(terms))), tuple(implicit), held)


def ellipticity_guard(diffusion: Matrix, signature: Signature) -> Node:
    """Return a term at t_n that is 0, or NaN where a random A is indefinite at t_(n+1).

    No check before the run can cover all samples, and such a step would give garbage. With
    A(u) there is no guard, since a small undershoot of u is harmless.
    """
    if not is_random_but_given(entries(diffusion)):
        return ZERO
    noises = range(len(signature.uniform_noises))
    later = {signature.noise(j): signature.noise(j) + signature.increment(j) for j in noises}
    later[TIME] = TIME + STEP
    A = [[expression.substitute(entry, later) for entry in row] for row in diffusion]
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
