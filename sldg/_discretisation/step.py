"""One time step, stated without a grid for the engines to carry out.

A step passes through numbered fields, each with all components. Field 0 is uⁿ, stage i gives field
i + 1, and the last of them is uⁿ⁺¹.
"""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sldg._discretisation.blocks import Block, needed_for, smallest_blocks
from sldg._discretisation.implicit import Implicit
from sldg._discretisation.terms import Held, Terms, held_values
from sldg._expressions.expression import ZERO, Node
from sldg._expressions.integrals import everywhere, on_field
from sldg._expressions.symbols import Symbol
from sldg._support.arrays import Ints

START = 0  # the number of the field uⁿ
PLAIN, RANNACHER, GENTLE = range(3)  # the variants of a step


@dataclass(frozen=True, eq=False)
class Stage:
    """Find the field u with (u, r) = terms, or if it `solves`, by the step's `Implicit` rows.

    The `terms`, one a component, read the earlier fields, t and W at t_n, and k and dW. The field
    of a stage that solves is a state of the solution, so the limits apply to it.
    """

    terms: tuple[Terms, ...]
    solves: bool = True
    held: tuple[Held, ...] = ()
    """The wall values of its field, if a later stage reads its gradient."""
    when: float = 1.0
    """The share of the step at which the implicit terms are read: the symbol `Kind.WHEN`."""
    mirror: int | None = None
    """A field that is then reflected in the solution, to give this stage's field."""
    weight: float = 1.0
    """How many times its terms count in the mass of uⁿ⁺¹."""
    sources: tuple[Terms, ...] = ()
    """The field that the sources would give without any flux, if there are bounds and sources.

    The bounds may create as much mass as this lies outside them, and must borrow the rest.
    """
    is_exact: bool = False
    """Whether its terms take the implicit terms' Gauss points, even in a nodal scheme."""
    reaches: float | None = None
    """If its field is a state of the solution, the share of the step at which that stands."""


def extended(stages: tuple[Stage, ...], stage: Stage) -> tuple[tuple[Stage, ...], int]:
    """Return `stages` with one more, and the number of the field that this one gives."""
    return (*stages, stage), len(stages) + 1


@dataclass(frozen=True, eq=False)
class Step:
    """The stages, and the implicit terms of each component."""

    stages: tuple[Stage, ...]
    implicit: tuple[Implicit, ...]
    start: tuple[Held, ...]
    """The wall values of field 0."""
    damped: Mapping[int, tuple[Stage, ...]] = field(default_factory=dict)
    """The variants that damp stiff modes, each with the stages that replace the plain ones."""
    schedule: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The variant of each step. Those beyond its end are `PLAIN`."""
    wanted: frozenset[int] | None = None
    """The components that a solve must give, if not all."""
    fixed: frozenset[int] = frozenset()
    """The algebraic components that keep the values of the start."""

    @property
    def variants(self) -> dict[int, tuple[Stage, ...]]:
        """The stages of each variant, the plain one included."""
        return {PLAIN: self.stages, **self.damped}

    def scheduled(self, first: int, count: int) -> Ints:
        """Return the variants of `count` steps from the time level `first`."""
        found = np.full(count, PLAIN)
        listed = self.schedule[first : first + count]
        found[: listed.size] = listed
        return found

    def stages_from(self, level: int) -> tuple[Stage, ...]:
        """Return the stages of the step that starts at a time level."""
        return self.variants[self.scheduled(level, 1)[0]]

    @property
    def all_stages(self) -> list[Stage]:
        """The stages of all variants, once each."""
        return list(dict.fromkeys(itertools.chain(*self.variants.values())))

    def each(self, explicit: Callable[[Node], Node], implicit: Callable[[Node], Node]) -> "Step":
        """Return the step with a change to what is read at t_n, and one to the implicit terms."""
        explicit, implicit = everywhere(explicit), everywhere(implicit)

        def held(values: tuple[Held, ...]) -> tuple[Held, ...]:
            return tuple({side: explicit(f) for side, f in its.items()} for its in values)

        def terms(rows: tuple[Terms, ...]) -> tuple[Terms, ...]:
            return tuple(its.each(explicit) for its in rows)

        changed = {
            old: replace(
                old, terms=terms(old.terms), held=held(old.held), sources=terms(old.sources)
            )
            for old in self.all_stages
        }
        parts = tuple(part.each(implicit) for part in self.implicit)
        variants = {name: tuple(changed[s] for s in some) for name, some in self.variants.items()}
        plain = variants.pop(PLAIN)
        return replace(self, stages=plain, implicit=parts, start=held(self.start), damped=variants)

    @property
    def algebraic(self) -> frozenset[int]:
        """The components that have no storage."""
        return frozenset(part.component for part in self.implicit if part.is_algebraic)

    @functools.cached_property
    def all_blocks(self) -> list[Block]:
        """The blocks of all rows, each after those that it needs."""
        return smallest_blocks(self.implicit)

    @functools.cached_property
    def blocks(self) -> list[Block]:
        """Those that a solve takes: the blocks of the `wanted` components, and what they read.

        The `fixed` ones are known, and to a step without stages so are all that it does not want.
        """
        if self.wanted is None:
            return self.all_blocks
        known = self.fixed if self.stages else frozenset(range(len(self.implicit)))
        return needed_for(self.all_blocks, set(self.wanted), known - self.wanted)

    @property
    def carried(self) -> list[int]:
        """The components that a solve leaves as they are in the last state."""
        solved = {c for block in self.blocks for c in block.components}
        return [c for c in range(len(self.implicit)) if c not in solved]

    def terms_of(self, rows: tuple[Terms, ...]) -> tuple[Terms, ...]:
        """Return some terms of a stage, without those of the `carried` components."""
        carried = self.carried
        return tuple(Terms() if c in carried else its for c, its in enumerate(rows))

    def held(self, s: Symbol, variant: int = PLAIN) -> Held:
        """Return the wall values, read at t_n, of the field and component of a symbol."""
        values = self.variants[variant][s.field - 1].held if s.field else self.start
        return {side: on_field(f, s.field) for side, f in values[s.component].items()}

    def held_in(self, stage: Stage) -> Callable[[Symbol], Held]:
        """Return `held` for the terms of one stage."""
        variant = next(name for name, stages in self.variants.items() if stage in stages)
        return functools.partial(self.held, variant=variant)

    def held_while_solving(self, s: Symbol) -> Held:
        """Return the wall values, read at t_(n+1), of the field that is being solved for."""
        return held_values(self.implicit[s.component].walls)

    def held_in_a_derivative(self, s: Symbol) -> Held:
        """Return those of field 1 in `Implicit.linearised`, or the zeros of a change in field 0."""
        held = self.held_while_solving(s)
        return {side: on_field(f, 1) if s.field else ZERO for side, f in held.items()}
