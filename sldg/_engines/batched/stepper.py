"""Compiling a step into the structs of `stepper.c`."""

from collections.abc import Callable

import numpy as np

from sldg._discretisation.constraints import Due, due_after, jumps_between_steps, moving_blocks
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.step import GENTLE, PLAIN, RANNACHER, Stage
from sldg._discretisation.terms import Held
from sldg._engines.batched.iteration import stepping_library
from sldg._engines.batched.residuals import c_flags, on_facets
from sldg._engines.batched.solves import Solves
from sldg._expressions.expression import ZERO, entries
from sldg._expressions.symbols import Symbol
from sldg._kernels.cells import Cells
from sldg._kernels.limiter import Limiter
from sldg._kernels.program import Compiler
from sldg._kernels.rewriting import split_linear
from sldg._support import native
from sldg._support.arrays import aligned


class Stepper:
    """The library and the struct that take steps, with the `solves` of a stage."""

    def __init__(self, scheme: Scheme, lanes: int) -> None:
        self._scheme, self._lanes = scheme, lanes
        step, count = scheme.step, scheme.signature.components
        self.library = stepping_library(scheme, lanes)
        self.solves = solves = Solves(scheme, lanes)
        self.constraints = Solves(scheme.constraining, lanes) if scheme.constraints else None
        self.iterations = solves.iterations + (
            self.constraints.iterations if self.constraints else []
        )
        stages = {stage: self._stage(stage, step.held_in(stage)) for stage in step.all_stages}
        components, tallies = scheme.tallies
        needs_zeros = self.constraints or any(block.c.at_rest for block in solves.blocks)
        self.struct = native.Struct(
            "stepper",
            size=scheme.space.size,
            modes=scheme.noises.modes,
            parameters=scheme.normals,
            blocks=len(solves.blocks),
            idle_blocks=len(solves.idle_blocks),
            is_carried=np.isin(np.arange(count), step.carried),
            tolerated=np.array(scheme.tolerated),
            unbalanced=aligned(lanes),
            zeros=aligned(scheme.size, lanes) if needs_zeros else None,
            tallies=tallies,
            stage=[
                native.Pointers([stages[s] for s in step.variants.get(variant, ())])
                for variant in (PLAIN, RANNACHER, GENTLE)
            ],
            limiter=Limiter(scheme, lanes).struct if scheme.limits else None,
            entered=aligned(components, tallies, lanes) if scheme.tallies_walls else None,
            block=native.Pointers(solves.blocks + solves.idle_blocks),
            field=native.Pointers([None] * count * len(stages)),
            spare=aligned(scheme.size, lanes),
            rhs=aligned(scheme.size, lanes) if solves.iterations else None,
            dB=aligned(scheme.noises.modes, lanes),
        )
        if self.constraints and scheme.constraints:
            moving = moving_blocks(scheme)
            opening = [Due.ALWAYS * (block in moving) for block in scheme.constraints.blocks]
            self.struct.set(
                constraints=len(self.constraints.blocks),
                constraint=native.Pointers(self.constraints.blocks),
                constraint_solver=np.array(self.constraints.addresses(1.0), np.uintp),
                opening=np.array(opening, np.int64) if jumps_between_steps(scheme) else None,
            )

    def _stage(self, stage: Stage, held: Callable[[Symbol], Held]) -> native.Struct:
        scheme, step = self._scheme, self._scheme.step
        absent, terms = (ZERO,) * scheme.space.dimension, step.terms_of(stage.terms)
        has_transport = any(f is not ZERO for its in terms for f in its.transport)
        has_flux = any(f is not ZERO for its in terms for f in its.flux)
        outputs = entries(
            (
                its.source,
                *(its.transport or absent) * has_transport,
                *(its.flux or absent) * has_flux,
            )
            for its in terms
        )
        parts = [split_linear(node, i, scheme.signature) for i, node in enumerate(outputs)]
        cells = Cells(scheme.space, scheme.rule_of(stage), self._lanes)
        program = Compiler(scheme, cells, held, step.fixed).program(
            "_engines/batched/explicit.c",
            [rest for _, rest in parts],
            [factor for factors, _ in parts for factor in factors],
            {
                "HAS_TRANSPORT": int(has_transport),
                "HAS_FLUX": int(has_flux),
                "CARRIED": c_flags(c in step.carried for c in range(len(terms))),
            },
            on_facets(terms),
        )
        is_last = any(stage is stages[-1] for stages in step.variants.values())
        due = np.array(due_after(scheme, stage), np.int64)
        if self.iterations:  # whose first guess must not depend on which times are recorded
            due[due == Due.IF_KEPT] = Due.ALWAYS
        return native.Struct(
            "stage",
            reaches=-1 if stage.reaches is None else stage.reaches,
            due=due if due.any() else None,
            terms=program.function("explicit_terms"),
            program=program.struct,
            solves=stage.solves,
            mirror=-1 if stage.mirror is None else stage.mirror,
            when=stage.when,
            weight=stage.weight,
            result=None if is_last else aligned(scheme.size, self._lanes),
            sources=self._stage(Stage(stage.sources, False), held) if stage.sources else None,
        )
