"""Compiling a step into the structs of `stepper.c`."""

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.step import Block, Stage
from sldg._engines.batched.strategy import Strategy
from sldg._kernels.program import Cells, Program
from sldg._kernels.rewriting import split_linear
from sldg._model import calculus, expression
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
        parts = [split_linear(terms.source, c) for c, terms in enumerate(stage.terms)]
        program = Program(
            "_engines/batched/explicit.c",
            scheme,
            Cells(scheme.space, scheme.explicit_rule, self._lanes),
            [rest for _, rest in parts],
            [factor for factors, _ in parts for factor in factors],
        )
        return native.Struct(
            "stage",
            terms=program.function("explicit_terms"),
            program=program.struct,
            solves=stage.solves,
            result=None if is_last else aligned(scheme.size, self._lanes),
        )

    def _block(self, block: Block) -> native.Struct:
        first, count = block.components.start, len(block.parts)
        iteration = None
        if not self.strategies[first].is_exact:
            self.iterations.append(iteration := self._iteration(block))
        return native.Struct("block", first=first, count=count, iteration=iteration)

    def _iteration(self, block: Block) -> native.Struct:
        scheme, outputs = self._scheme, []
        for c, part in zip(block.components, block.parts, strict=True):
            damping = -calculus.partial(part.drift, expression.solution(c))
            outputs += [*part.terms.flux, part.drift, self.strategies[c].relative_size(), damping]
        program = Program(
            "_engines/batched/residual.c",
            scheme,
            Cells(scheme.space, scheme.implicit_rule, self._lanes),
            outputs,
            macros={"FIRST": block.components.start, "COUNT": len(block.parts)},
        )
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
