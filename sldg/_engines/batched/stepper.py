"""Compiling a step into the structs of `stepper.c`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sldg._discretisation.implicit import Block
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.step import GENTLE, PLAIN, RANNACHER, Stage
from sldg._discretisation.terms import Held, held_values
from sldg._engines.batched.iteration import iteration, stepping_library
from sldg._engines.batched.joint import JointFactor, joint_factor_pays
from sldg._engines.batched.residuals import on_facets, residual_program
from sldg._engines.batched.strategy import Strategy
from sldg._engines.batched.surface import is_linear_inside, surface_solver
from sldg._expressions import calculus
from sldg._expressions.deltas import without_deltas
from sldg._expressions.expression import ZERO, entries, solution, substitute
from sldg._expressions.symbols import Symbol
from sldg._kernels.cells import Cells
from sldg._kernels.limiter import Limiter
from sldg._kernels.program import Compiler
from sldg._kernels.rewriting import split_linear
from sldg._support import native
from sldg._support.arrays import aligned


class Stepper:
    """The library and the struct that take steps, and each component's `strategies`."""

    def __init__(self, scheme: Scheme, lanes: int) -> None:
        self._scheme, self._lanes = scheme, lanes
        step, count = scheme.step, scheme.signature.components
        self.library = stepping_library(scheme, lanes)
        self.strategies: list[Strategy | JointFactor] = [None] * count  # type: ignore[list-item]
        self.iterations: list[native.Struct] = []
        blocks = [self._block(block) for block in step.blocks]
        stages = {stage: self._stage(stage, step.held_in(stage)) for stage in step.all_stages}
        components, tallies = scheme.tallies
        self.struct = native.Struct(
            "stepper",
            size=scheme.space.size,
            modes=scheme.noises.modes,
            parameters=scheme.normals,
            blocks=len(blocks),
            tallies=tallies,
            stage=[
                native.Pointers([stages[s] for s in step.variants.get(variant, ())])
                for variant in (PLAIN, RANNACHER, GENTLE)
            ],
            limiter=Limiter(scheme, lanes).struct if scheme.limits else None,
            entered=aligned(components, tallies, lanes) if scheme.tallies_walls else None,
            block=native.Pointers(blocks),
            field=native.Pointers([None] * count * len(stages)),
            spare=aligned(scheme.size, lanes),
            rhs=aligned(scheme.size, lanes) if self.iterations else None,
            dB=aligned(scheme.noises.modes, lanes),
        )

    def _stage(self, stage: Stage, held: Callable[[Symbol], Held]) -> native.Struct:
        scheme, step = self._scheme, self._scheme.step
        absent = (ZERO,) * scheme.space.dimension
        has_transport = any(f is not ZERO for its in stage.terms for f in its.transport)
        has_flux = any(f is not ZERO for its in stage.terms for f in its.flux)
        outputs = entries(
            (
                its.source,
                *(its.transport or absent) * has_transport,
                *(its.flux or absent) * has_flux,
            )
            for its in stage.terms
        )
        parts = [split_linear(node, i, scheme.signature) for i, node in enumerate(outputs)]
        cells = Cells(scheme.space, scheme.rule_of(stage), self._lanes)
        program = Compiler(scheme, cells, held).program(
            "_engines/batched/explicit.c",
            [rest for _, rest in parts],
            [factor for factors, _ in parts for factor in factors],
            {"HAS_TRANSPORT": int(has_transport), "HAS_FLUX": int(has_flux)},
            on_facets(stage.terms),
        )
        is_last = any(stage is stages[-1] for stages in step.variants.values())
        return native.Struct(
            "stage",
            terms=program.function("explicit_terms"),
            program=program.struct,
            solves=stage.solves,
            mirror=-1 if stage.mirror is None else stage.mirror,
            when=stage.when,
            weight=stage.weight,
            result=None if is_last else aligned(scheme.size, self._lanes),
            sources=self._stage(Stage(stage.sources, False), held) if stage.sources else None,
        )

    def _choose(self, block: Block) -> Block:
        """Set a block's `strategies`. Return the block that they solve, if they are exact."""
        scheme, lanes, own = (
            self._scheme,
            self._lanes,
            slice(block.components.start, block.components.stop),
        )
        if is_linear_inside(scheme, block):
            inner = tuple(part.without_reactions for part in block.parts)
            self.strategies[own] = [Strategy(scheme, part, Block((part,)), lanes) for part in inner]
            if all(strategy.is_exact for strategy in self.strategies[own]):
                return Block(inner)
        if joint_factor_pays(scheme, block):
            self.strategies[own] = [JointFactor(scheme, block, lanes)] * len(block.parts)
        else:
            self.strategies[own] = [Strategy(scheme, part, block, lanes) for part in block.parts]
        return block

    def _block(self, block: Block) -> native.Struct:
        struct = native.Struct("block", first=block.components.start, count=len(block.parts))
        inner = self._choose(block)
        if not self.strategies[block.components.start].is_exact:
            self.iterations.append(self._iteration(block))
            struct.set(iteration=self.iterations[-1])
        else:
            struct.set(is_late=any(part.reads for part in block.parts))
            if any(wall.value is not ZERO for p in inner.parts for wall in p.walls.values()):
                struct.set(sources=self._wall_terms(inner, at_rest=True))
        if inner is not block:
            surface = surface_solver(self._scheme, block, self._lanes)
            struct.set(react=surface.function("react"), surface=surface.struct)
        if self._scheme.tallies_walls:
            struct.set(tally=self._wall_terms(block, at_rest=False))
        return struct

    def _wall_terms(self, block: Block, at_rest: bool) -> native.Struct:
        """Compile the terms at the walls, for any values of the block or for those `at_rest`."""
        scheme = self._scheme
        zero = {solution(c): ZERO for c in block.components if at_rest}
        terms = [
            replace(p.terms, facets={s: substitute(p.terms.facets[s], zero) for s in p.walls})
            for p in block.parts
        ]
        first = block.components.start
        program = residual_program(scheme, self._lanes, first, terms, only_at_walls=True)
        layers = [
            scheme.space.sites(scheme.implicit_rule, side).cells
            for part in block.parts
            for side, value in held_values(part.walls).items()
            if value is not ZERO or not at_rest
        ]
        cells = np.unique(np.concatenate([np.zeros(0, np.int64), *layers]))
        return native.Struct(
            "wall_terms",
            add=program.function("add_wall_terms"),
            program=program.struct,
            count=cells.size,
            cells=cells,
            field=aligned(len(block.parts), scheme.space.size, self._lanes),
        )

    def _iteration(self, block: Block) -> native.Struct:
        scheme, terms = self._scheme, [part.terms for part in block.parts]
        strategies = self.strategies[block.components.start : block.components.stop]
        tuning = [
            (
                strategy.relative_size(),
                -calculus.partial(without_deltas(part.drift), solution(part.component)),
            )
            for strategy, part in zip(strategies, block.parts, strict=True)
        ]
        program = residual_program(scheme, self._lanes, block.components.start, terms, tuning)
        is_joint, per_round = (
            isinstance(strategies[0], JointFactor),
            max(s.per_round for s in strategies),
        )
        return iteration(scheme, self._lanes, program, len(terms), is_joint, per_round)
