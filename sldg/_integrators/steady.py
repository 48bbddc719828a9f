"""The solver of steady problems: one implicit step, with all terms on its left side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sldg._discretisation.implicit import Coupling
from sldg._discretisation.method import Choices, Method, guards
from sldg._discretisation.rows import convection_terms, row_of, split_loss
from sldg._discretisation.step import Stage, Step
from sldg._discretisation.terms import Terms, held_values
from sldg._expressions import expression, integrals
from sldg._expressions.expression import ONE, STEP, TIME, ZERO, Node, solution
from sldg._expressions.ranges import value_range
from sldg._geometry.contract import Space
from sldg._geometry.spaces import Domain
from sldg._geometry.timegrid import TimeGrid, Timeless
from sldg._integrators.base import Integrator
from sldg._noise.noise import BrownianMotion
from sldg._noise.noises import Noises
from sldg._problem.component import Component
from sldg._problem.equation import Equation
from sldg._problem.problem import Problem
from sldg._problem.relations import with_explicit_relations


def _split(its: Component, c: int) -> tuple[Node, Node, Node]:
    """Write the drift as source - loss u + rest. Without a rest, one factorisation solves it."""
    if not integrals.components_read([its.drift]):
        return its.drift, ZERO, ZERO
    parts = split_loss(its.drift, c)
    if parts and not integrals.components_read(parts) and its.storage is ZERO:
        source, loss = parts
        if value_range(loss)[0] >= 0:
            return source, loss, ZERO
    return ZERO, ZERO, its.drift


def _step(equation: Equation, choices: Choices) -> Step:
    plain = replace(
        equation, components=tuple(replace(its, storage=ONE) for its in equation.components)
    )
    terms, rows = [], []
    for c, (its, carried) in enumerate(
        zip(equation.components, convection_terms(plain), strict=True)
    ):
        source, loss, rest = _split(its, c)
        terms.append(
            Terms(its.storage * solution(c) + STEP * source + guards(its, equation.signature))
        )
        row = row_of(equation, c, rest)
        own = Coupling(its.storage + loss, its.diffusion)
        row = replace(row, couplings={**row.couplings, c: own})
        rows.append(row if expression.are_zero(its.flux) else replace(row, convection=carried))
    held = tuple(held_values(its.walls) for its in equation.components)
    return Step((Stage(tuple(terms), reaches=1.0),), tuple(rows), held)


def _potentials(components: tuple[Component, ...]) -> frozenset[int]:
    """Return the components that only a drift sets, and that another one's flux reads."""
    read = {e for its in components for e in (*its.cross, *integrals.components_read(its.flux))}
    return frozenset(
        c
        for c in read
        if expression.are_zero([*expression.entries(components[c].diffusion), *components[c].flux])
        and c in integrals.components_read([components[c].drift])
    )


class SteadySolver(Integrator):
    """Solves 0 = ∇·(A ∇u - F) + ψ, from the guess `initial`, with `s.t` and `s.W` at zero.

    It goes wherever an integrator does, and has the one time 0. Samples differ by `s.xi` and `s.Z`.
    `WallFlux` is a rate. If the equation leaves the level of u free, as between closed walls
    without a reaction, the solution has the mean of the guess, and the sources must balance.

    The arguments are those of an `Integrator`.
    """

    _method = Method("steady", _step)

    def __init__(
        self,
        problem: Problem,
        grid: Domain,
        *,
        degree: int = 1,
        quadrature_points: int | None = None,
        engine: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(
            problem,
            BrownianMotion(),
            grid,
            degree=degree,
            initial_projection="l2",
            quadrature_points=quadrature_points,
            engine=engine,
            petsc_options=petsc_options,
        )

    @staticmethod
    def _time_grid(*_: object) -> TimeGrid:  # type: ignore[override]
        return Timeless()

    @staticmethod
    def _read(problem: Problem, noises: Noises, fields: Noises, space: Space) -> Equation:
        equation = Equation.read(problem, noises, fields, space)
        if equation.is_noisy:
            raise ValueError(
                f"A steady problem has no noise, but {type(problem).__name__} has a "
                "noise_coefficient or a noise_flux. For a random source, put s.Z or s.xi into the "
                "drift. For the steady state without noise, let a subclass return 0 for those "
                "terms."
            )
        at_zero = {TIME: ZERO, equation.signature.noise(0): ZERO}

        def timeless(parts: tuple[Component, ...]) -> tuple[Component, ...]:
            return tuple(
                its.each(lambda f: integrals.substitute_within(f, at_zero)) for its in parts
            )

        components, written = map(timeless, (equation.components, equation.as_written))
        algebraic = equation.algebraic | _potentials(components)
        components, written = (
            with_explicit_relations(its, algebraic) for its in (components, written)
        )
        return replace(equation, components=components, as_written=written, algebraic=algebraic)
