"""A step on a space and a time grid: all that an engine is given."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sldg._discretisation.limits import Limits
from sldg._discretisation.projections import continues, project
from sldg._discretisation.step import Stage, Step
from sldg._discretisation.terms import Held
from sldg._expressions.expression import ONE, ZERO, Node, Vector
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.contract import Space
from sldg._geometry.rules import Rule, gauss_rule, lobatto_rule
from sldg._geometry.timegrid import TimeGrid
from sldg._noise.modes import Modes
from sldg._noise.noises import Noises
from sldg._support.arrays import Floats

_STEPS_IN_A_STEADY_SOLVE = 100  # about what a factorisation for each sample costs


class Balances(NamedTuple):
    """The totals that the steady equations leave free, and that the solution takes from its guess.

    Each is Σ_c weight_c ∫ S_c u_c over a region.
    """

    members: sparse.csr_array
    """For each total, a row with the weight of each unknown in its region."""
    weights: Floats
    """The shape is (totals, components)."""


@dataclass(frozen=True, eq=False)
class Scheme:
    """Take `step` through `times`, from the `projection` of `initial`.

    Integrals take `points` Gauss points per axis. If `nodal`, the terms of the stages stand for
    their interpolants.
    """

    space: Space
    times: TimeGrid
    noises: Noises
    fields: Noises
    """The random fields."""
    signature: Signature
    step: Step
    initial: Vector
    projection: str
    points: int
    nodal: bool
    limits: Limits
    substeps: int
    """The parts of each step at which the noise is sampled: a power of 2."""
    pole_test: Node = ZERO
    """A term that is NaN where a state lies beyond a pole of the equation, and otherwise zero."""
    tallies_walls: bool = False
    """Whether the engines tally what passes through the walls."""
    reached: tuple[Held, ...] = ()
    """Each component's wall values at a time level, as the step that ends there has left them."""
    averaged: Mapping[Node, Node] = field(default_factory=dict)
    """What stands in the step for each term of which some part has been averaged."""
    doubts: tuple[str, ...] = ()
    """What to warn of before a run, as it was found while the step was made."""
    refines_a_continuation: bool = False
    """Whether the scheme refines a continued run, and so must start as that does."""
    round_off_growth: float = 0.0
    """The logarithm of the factor by which an unstable zero amplifies round-off, if it is large."""
    units: tuple[float, ...] = ()
    """The number by which each component's equation has been divided, so that its mass is near 1.

    The engines' tallies are those of the divided equations.
    """
    balances: Balances | None = None
    """The totals that fix a steady solution, if the equations leave it free."""
    implicit_drift: bool = False
    constraints: Step | None = None
    """The algebraic equations by themselves, as a step without stages."""
    fluxes: Mapping[Node, Node] = field(default_factory=dict)
    """Each `s.diffusive_flux` as it is read, and as it holds its formula."""
    tolerated: tuple[float, ...] = ()
    """For each component that floats between walls, an imbalance of its sources that is nothing."""

    @functools.cached_property
    def constraining(self) -> "Scheme":
        """The scheme whose solve makes a state satisfy the `constraints`."""
        assert self.constraints is not None
        return replace(self, step=self.constraints, constraints=None, tallies_walls=False)

    @property
    def is_constraining(self) -> bool:
        """Whether this is such a scheme."""
        return any(part.weight is ONE for part in self.step.implicit)

    @property
    def weights(self) -> Floats:
        """The values that the factor k of the implicit terms takes."""
        return np.ones(1) if self.is_constraining else self.times.sizes

    @property
    def has_implicit_drift(self) -> bool:
        """Whether some drift is implicit that could be explicit."""
        has_any = any(part.drift is not ZERO for part in self.step.implicit)
        return has_any and (self.implicit_drift or self.constraints is None)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of a field: (components, cells, basis functions)."""
        return self.signature.components, *self.space.shape

    @property
    def stored_shape(self) -> tuple[int, ...]:
        """The shape of a field in a result, where a scalar problem has no axis for components."""
        return self.shape if self.signature.names else self.space.shape

    @property
    def size(self) -> int:
        """The number of unknowns, of all components."""
        return math.prod(self.shape)

    @property
    def is_steady(self) -> bool:
        """Whether the one step solves a steady problem, whose start is only a guess."""
        return not self.times.steps

    @property
    def work(self) -> int:
        """A count of the work of one sample, in unknowns times steps."""
        return self.size * (self.times.steps or _STEPS_IN_A_STEADY_SOLVE)

    @property
    def masses(self) -> Vector:
        """The storage coefficients, in the `units`."""
        return tuple(part.mass for part in self.step.implicit)

    def in_true_units(self, tallies: Floats) -> None:
        """Turn tallies of the shape (…, components, kinds, lanes) into the user's, in place."""
        if self.units:
            tallies *= np.reshape(self.units, (-1, 1, 1))

    def rule_of(self, stage: Stage) -> Rule:
        """Return the rule for the terms of a stage."""
        return self.implicit_rule if stage.is_exact else self.explicit_rule

    @functools.cached_property
    def noise_times(self) -> TimeGrid:
        """The levels of the steps and of their substeps."""
        times = self.times
        while times.steps < self.substeps * self.times.steps:
            times = times.halved()
        return times

    @property
    def normals(self) -> int:
        """How many are fixed for a sample: the random parameters, then the fields' modes."""
        return self.signature.random_parameters + self.fields.modes

    def modes_of(self, s: Symbol) -> Modes:
        """Return the modes of the noise or the random field that a symbol stands for."""
        return (self.fields if s.kind is Kind.Z else self.noises)[s.component]

    def columns_of(self, s: Symbol) -> slice:
        """Return the place of a symbol's modes among the B_m, the shifts or the fixed normals."""
        own, before = self.noises.columns, s.end * self.noises.modes
        if s.kind is Kind.Z:
            own, before = self.fields.columns, self.signature.random_parameters
        return slice(before + own(s.component).start, before + own(s.component).stop)

    def amplitudes(self, s: Symbol, xi: Floats, B: Floats, dB: Floats, shifts: Floats) -> Floats:
        """Return what multiplies those modes, taken from the first axis of one of the arrays."""
        return {Kind.Z: xi, Kind.W: B, Kind.B: B, Kind.DW: dB, Kind.DB: dB}.get(s.kind, shifts)[
            self.columns_of(s)
        ]

    def coarsened(self, cells: int = 1 << 15) -> "Scheme":
        """Return the scheme on at most about `cells`, to probe one that may not fit in memory."""
        space = self.space.coarsened(cells)
        return self if space is self.space else replace(self, space=space)

    @property
    def is_continuation(self) -> bool:
        """Whether the scheme starts where an earlier run in the same space ended."""
        return self.refines_a_continuation or all(
            continues(node, self.space) for node in self.initial
        )

    @property
    def tallies(self) -> tuple[int, int]:
        """The shape of what a step reports of each component's mass.

        That is what the bounds added and what they removed, and then what left through each side.
        """
        sides = self.space.wall_numbers * self.tallies_walls
        return self.signature.components, 2 + sides if sides or self.limits.bounds else 0

    @functools.cached_property
    def implicit_rule(self) -> Rule:
        """Where the implicit terms are evaluated, and how they get into the space."""
        return gauss_rule(self.space.degree, self.points)

    @functools.cached_property
    def explicit_rule(self) -> Rule:
        """Where the explicit terms are evaluated, and how they get into the space."""
        return lobatto_rule(self.space.degree) if self.nodal else self.implicit_rule

    def start(self, xi: Floats) -> Floats:
        """Return u⁰ for the random parameters `xi`, with the random fields at zero."""
        return np.stack(
            [
                project(
                    self.space,
                    self.projection,
                    node,
                    lambda s: xi[s.component] if s.kind is Kind.XI else 0.0,
                )
                for node in self.initial
            ]
        )

    @functools.cached_property
    def typical_start(self) -> Floats:
        """u⁰ with every random parameter at zero."""
        return self.start(np.zeros(self.signature.random_parameters))


def step_class(k: float) -> float:
    """Round a step size, so that steps that differ by round-off share their matrices."""
    return float(np.format_float_scientific(k, precision=11))
