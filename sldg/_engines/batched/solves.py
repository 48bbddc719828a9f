"""Choosing the solver of each block of a scheme, and compiling it into a struct of `stepper.c`."""

from dataclasses import replace

import numpy as np

from sldg._discretisation.blocks import Block
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.terms import held_values
from sldg._engines.batched.iteration import iteration
from sldg._engines.batched.joint import JointFactor, joint_factor_pays
from sldg._engines.batched.residuals import residual_program
from sldg._engines.batched.strategy import Strategy
from sldg._engines.batched.surface import is_linear_inside, surface_solver
from sldg._engines.batched.typical import TypicalBlock, typical_block_pays
from sldg._expressions import calculus
from sldg._expressions.deltas import without_deltas
from sldg._expressions.expression import ZERO, Node, gradient, solution, substitute, symbol
from sldg._expressions.symbols import Kind
from sldg._kernels.program import Program
from sldg._support import native
from sldg._support.arrays import aligned

type Solver = Strategy | JointFactor | TypicalBlock


class Solves:
    """The structs of the `blocks` that a solve of a scheme takes, and each component's solver."""

    def __init__(self, scheme: Scheme, lanes: int) -> None:
        self._scheme, self._lanes = scheme, lanes
        self.solvers: dict[int, Solver] = {}
        self.iterations: list[native.Struct] = []
        self.blocks = [self._block(block) for block in scheme.step.blocks]
        idle = (b for b in scheme.step.all_blocks if b not in scheme.step.blocks)
        self.idle_blocks = [self._tallied(block) for block in idle if scheme.tallies_walls]
        """Those of the other blocks, if what passes through the walls is tallied."""

    def addresses(self, k: float) -> list[int]:
        """Return that of each component's linear solver for a step of this size, or 0."""
        solvers = map(self.solvers.get, range(self._scheme.signature.components))
        return [its.solver(k).address if its else 0 for its in solvers]

    def _choose(self, block: Block) -> Block:
        """Set a block's `solvers`. Return the block that they solve, if they are exact."""
        scheme, lanes = self._scheme, self._lanes
        if is_linear_inside(scheme, block):
            inner = tuple(part.without_reactions for part in block.parts)
            own = {part.component: Strategy(scheme, part, Block((part,)), lanes) for part in inner}
            if all(strategy.is_exact for strategy in own.values()):
                self.solvers |= own
                return Block(inner)
        if typical_block_pays(scheme, block):
            self.solvers |= dict.fromkeys(block.components, TypicalBlock(scheme, block, lanes))
        elif joint_factor_pays(scheme, block):
            self.solvers |= dict.fromkeys(block.components, JointFactor(scheme, block, lanes))
        else:
            self.solvers |= {p.component: Strategy(scheme, p, block, lanes) for p in block.parts}
        return block

    def _tallied(self, block: Block) -> native.Struct:
        """Return the struct of a block without its solver."""
        tally = self._wall_terms(block, at_rest=False) if self._scheme.tallies_walls else None
        return native.Struct(
            "block", first=block.components.start, count=len(block.parts), tally=tally
        )

    def _block(self, block: Block) -> native.Struct:
        scheme, struct, inner = self._scheme, self._tallied(block), self._choose(block)
        solver, program = self.solvers[block.components.start], None
        struct.set(is_joint=not isinstance(solver, Strategy))
        if not solver.is_exact:
            program = self._residual(block)
            per_round = max(self.solvers[c].per_round for c in block.components)
            own = iteration(scheme, self._lanes, program, block, struct.c.is_joint, per_round)
            self.iterations.append(own)
            struct.set(iteration=own)
        elif inner.has_sources or scheme.is_constraining:
            program = self._at_rest(block)
            struct.set(is_late=True, at_rest=program.function("implicit_residual"))
        else:
            struct.set(is_late=any(part.reads for part in block.parts))
            if any(wall.value is not ZERO for p in inner.parts for wall in p.walls.values()):
                struct.set(sources=self._wall_terms(inner, at_rest=True))
        if program:
            struct.set(program=program.struct)
        if program and any(part.floats for part in block.parts):
            struct.set(centre=program.function("centre"))
            if scheme.space.walls:
                struct.set(find_imbalance=program.function("find_imbalance"))
        if inner is not block:
            surface = surface_solver(scheme, block, self._lanes)
            struct.set(react=surface.function("react"), surface=surface.struct)
        return struct

    def _at_rest(self, block: Block) -> Program:
        """Compile the terms of a block for zeros in its own components."""
        zeros: dict[Node, Node] = {}
        for part in block.parts:
            c, is_lifted = (
                part.component,
                any(f is not ZERO for f in held_values(part.walls).values()),
            )
            slopes = () if is_lifted else gradient(c, self._scheme.space.dimension)
            zeros |= dict.fromkeys([solution(c), symbol(Kind.BELOW, c), *slopes], ZERO)
        terms = [part.terms.each(lambda f: substitute(f, zeros)) for part in block.parts]
        first = block.components.start
        return residual_program(self._scheme, self._lanes, first, terms, is_centred=True)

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

    def _residual(self, block: Block) -> Program:
        tuning = [
            (
                self.solvers[part.component].relative_size(),
                -calculus.partial(without_deltas(part.drift), solution(part.component)),
            )
            for part in block.parts
        ]
        terms, first = [part.terms for part in block.parts], block.components.start
        return residual_program(self._scheme, self._lanes, first, terms, tuning, is_centred=True)
