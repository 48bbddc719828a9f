"""Compiling a step into the structs of `stepper.c`."""

from collections.abc import Sequence

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.sites import Place, Sites
from sldg._discretisation.step import Block, Stage, Terms, facet_places, held_values
from sldg._engines.batched.strategy import Strategy
from sldg._kernels.cells import Cells
from sldg._kernels.program import Compiler, Program
from sldg._kernels.rewriting import split_linear
from sldg._model import calculus
from sldg._model.expression import ZERO, Vector, entries, solution, substitute
from sldg._support import native
from sldg._support.arrays import aligned

_DEPTH = 5  # iterations that Anderson acceleration remembers
_TOLERANCE = 1e-12  # of the preconditioned residual, relative to u
_RESIDUAL_TOLERANCE = 1e-8  # of the residual itself, beyond its round-off
_MOST_ITERATIONS = 400


class Stepper:
    """The library and the struct that take steps, and each component's `strategies`."""

    def __init__(self, scheme: Scheme, lanes: int) -> None:
        self._scheme, self._lanes = scheme, lanes
        step, count = scheme.step, scheme.signature.components
        settings = f"#define DEPTH {_DEPTH}\n#define COMPONENTS {count}\n"
        self.library = native.library("_engines/batched/stepper.c", lanes, settings)
        is_fixed = {c: block.is_fixed for block in step.blocks for c in block.components}
        self.strategies = [
            Strategy(scheme, part, is_fixed[part.component], lanes) for part in step.implicit
        ]
        self.iterations: list[native.Struct] = []
        blocks = [self._block(block) for block in step.blocks]
        self.struct = native.Struct(
            "stepper",
            size=scheme.space.size,
            modes=scheme.noises.modes,
            parameters=scheme.signature.random_parameters,
            stages=len(step.stages),
            blocks=len(blocks),
            stage=native.Pointers([self._stage(s, s is step.stages[-1]) for s in step.stages]),
            block=native.Pointers(blocks),
            field=native.Pointers([None] * count * len(step.stages)),
            spare=aligned(scheme.size, lanes),
            rhs=aligned(scheme.size, lanes) if self.iterations else None,
            dB=aligned(scheme.noises.modes, lanes),
        )

    def _stage(self, stage: Stage, is_last: bool) -> native.Struct:
        scheme = self._scheme
        absent = (ZERO,) * scheme.space.grid.dimension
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
        program = Compiler(scheme, Cells(scheme.space, scheme.explicit_rule, self._lanes)).program(
            "_engines/batched/explicit.c",
            [rest for _, rest in parts],
            [factor for factors, _ in parts for factor in factors],
            {"HAS_TRANSPORT": int(has_transport), "HAS_FLUX": int(has_flux)},
            _on_facets(stage.terms),
        )
        return native.Struct(
            "stage",
            terms=program.function("explicit_terms"),
            program=program.struct,
            solves=stage.solves,
            result=None if is_last else aligned(scheme.size, self._lanes),
        )

    def _block(self, block: Block) -> native.Struct:
        struct = native.Struct("block", first=block.components.start, count=len(block.parts))
        if not self.strategies[block.components.start].is_exact:
            self.iterations.append(self._iteration(block))
            struct.set(iteration=self.iterations[-1])
        elif any(wall.value is not ZERO for wall in block.parts[0].walls.values()):
            struct.set(walls=self._wall_sources(block))
        return struct

    def _residual(self, block: Block, only_wall_sources: bool) -> Program:
        scheme, outputs = self._scheme, []
        terms = [Terms()] * scheme.signature.components
        for c, part in zip(block.components, block.parts, strict=True):
            damping = -calculus.partial(part.drift, solution(c))
            outputs += [*part.terms.flux, part.drift, self.strategies[c].relative_size(), damping]
            terms[c] = part.terms
            if only_wall_sources:
                at_rest = {s: substitute(f, {solution(c): ZERO}) for s, f in terms[c].walls.items()}
                terms[c] = Terms(walls=at_rest)
        cells = Cells(scheme.space, scheme.implicit_rule, self._lanes)
        return Compiler(scheme, cells, scheme.step.held_while_solving).program(
            "_engines/batched/residual.c",
            outputs,
            macros={
                "FIRST": block.components.start,
                "COUNT": len(block.parts),
                "ONLY_WALL_SOURCES": int(only_wall_sources),
            },
            facets=_on_facets(terms),
        )

    def _wall_sources(self, block: Block) -> native.Struct:
        scheme, program = self._scheme, self._residual(block, only_wall_sources=True)
        sides = [s for s, f in held_values(block.parts[0].walls).items() if f is not ZERO]
        layers = [Sites(scheme.space, scheme.implicit_rule, side).cells for side in sides]
        cells = np.unique(np.concatenate([np.zeros(0, np.int64), *layers]))
        return native.Struct(
            "wall_sources",
            add=program.function("add_wall_sources"),
            program=program.struct,
            count=cells.size,
            cells=cells,
            zeros=aligned(scheme.space.size, self._lanes),
        )

    def _iteration(self, block: Block) -> native.Struct:
        scheme, program = self._scheme, self._residual(block, only_wall_sources=False)
        return native.Struct(
            "iteration",
            residual=program.function("implicit_residual"),
            program=program.struct,
            components=len(block.parts),
            limit=_MOST_ITERATIONS,
            tolerance=_TOLERANCE,
            residual_tolerance=_RESIDUAL_TOLERANCE,
            volume=scheme.space.volumes.mean(),
            work=aligned(3 + 2 * _DEPTH, len(block.parts), scheme.space.size, self._lanes),
        )


def _on_facets(terms: Sequence[Terms]) -> dict[Place, Vector]:
    return {place: entries(its.at(place) for its in terms) for place in facet_places(terms)}
