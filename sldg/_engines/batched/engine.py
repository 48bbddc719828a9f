"""The batched engine: its kernels, and the calls into their time loop."""

from collections.abc import Callable

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._engines.batched.strategy import Strategy
from sldg._engines.contract import NOT_FINITE, Engine, Failure, Segment
from sldg._kernels.codegen import varying_symbols
from sldg._kernels.program import Cells, Program
from sldg._kernels.rewriting import split_linear
from sldg._model import expression
from sldg._model.symbols import Term
from sldg._support import native
from sldg._support.arrays import Floats, Ints, aligned

_DEPTH = 5  # iterations that Anderson acceleration remembers
_TOLERANCE = 1e-12  # of the preconditioned residual, relative to u
_RESIDUAL_TOLERANCE = 1e-8  # of the residual itself, beyond its round-off
_MOST_ITERATIONS = 400


class BatchedEngine:
    """Advances groups of `lanes` samples.

    A step whose iteration does not converge is handed, for that sample alone, to the serial engine
    that `fallback` returns.
    """

    name = "batched"

    def __init__(self, scheme: Scheme, lanes: int, fallback: Callable[[], Engine]) -> None:
        self.lanes = lanes
        self.fallbacks = 0
        self._fallback = fallback
        self._strategy = Strategy(scheme, lanes)
        self._library = native.library(
            "_engines/batched/stepper.c", lanes, f"#define DEPTH {_DEPTH}\n"
        )
        space = scheme.space
        cells = Cells(space, scheme.explicit_rule, lanes)
        explicit = _known_terms(scheme, cells, scheme.explicit)
        self._iteration = None if self._strategy.is_exact else self._set_up_iteration(scheme)
        self._stepper = native.Struct(
            "stepper",
            size=space.size,
            modes=int(scheme.noise.modes),
            parameters=scheme.symbols.random_parameters,
            right_side=explicit.function("right_side"),
            explicit_terms=explicit.struct,
            iteration=self._iteration,
            spare=aligned(space.size, lanes),
            rhs=aligned(space.size, lanes) if self._iteration else None,
            dB=aligned(int(scheme.noise.modes), lanes),
        )
        if scheme.auxiliary:
            terms, z = _known_terms(scheme, cells, scheme.auxiliary), aligned(space.size, lanes)
            self._stepper.set(
                projection=terms.function("projection"), auxiliary_terms=terms.struct, auxiliary=z
            )
            explicit.struct.set(z=z)

    @property
    def solver(self) -> str:
        """How the implicit part is solved."""
        return str(self._strategy)

    @property
    def iterations(self) -> int:
        """The iterations so far, each on one group."""
        return int(self._iteration.c.count) if self._iteration else 0

    def _set_up_iteration(self, scheme: Scheme) -> native.Struct:
        d, symbols = scheme.space.grid.dimension, scheme.symbols
        v = [expression.symbol(f"v{a}") for a in range(d)]
        A = scheme.diffusion.nodes
        flux = [expression.total(A[a * d + b] * v[b] for b in range(d)) for a in range(d)]
        damping = symbols.term(-symbols.derivative(scheme.implicit.ufl, symbols.u)).node
        outputs = [*flux, scheme.implicit.node, self._strategy.relative_size(), damping]
        cells = Cells.with_gauss_points(scheme.space, scheme.points, self.lanes)
        program = Program("_engines/batched/residual.c", cells, scheme.noise, outputs)
        return native.Struct(
            "iteration",
            residual=program.function("implicit_residual"),
            program=program.struct,
            limit=_MOST_ITERATIONS,
            tolerance=_TOLERANCE,
            residual_tolerance=_RESIDUAL_TOLERANCE,
            volume=scheme.space.volumes.mean(),
            work=aligned(3 + 2 * _DEPTH, scheme.space.size, self.lanes),
        )

    def advance(self, u: Floats, segment: Segment, slots: Ints, snapshots: Floats) -> list[Failure]:
        """Take `u` through `segment`, as `Engine.advance` describes."""
        sizes, which = np.unique(segment.k, return_inverse=True)
        solvers = np.array([self._strategy.solver(k).address for k in sizes], dtype=np.uintp)
        job = native.Struct(
            "job",
            groups=len(u),
            steps=segment.k.size,
            t=segment.t,
            k=segment.k,
            solvers=solvers[which],
            xi=segment.xi,
            B=segment.brownian,
            alive=segment.alive,
            u=u,
            slot=slots,
            snapshots=snapshots,
        )
        failures = []
        while self._library.advance(self._stepper.c, job.c):
            group, step = job.c.group, job.c.step
            for lane in range(self.lanes):
                field = u[group, None, ..., lane, None]
                if failure := self._rescue(
                    job.c.status[lane], field, segment.single(group, lane, step)
                ):
                    failures.append(failure._replace(position=group * self.lanes + lane))
                    segment.alive[group, lane], field[...] = False, np.nan
            if slots[step] >= 0:
                snapshots[slots[step], group] = u[group]
            job.c.step += 1
        return failures

    def _rescue(self, status: int, u: Floats, step: Segment) -> Failure | None:
        """Finish one sample's step if that is needed and possible, or else return the failure."""
        if status == self._library.NOT_FINITE:
            return Failure(NOT_FINITE, 0, step.first, u[0, ..., 0].copy())
        if status == self._library.NOT_CONVERGED:
            if failures := self._fallback().advance(u, step, np.array([-1]), np.empty(0)):
                return failures[0]
            self.fallbacks += 1
        return None


def _known_terms(scheme: Scheme, cells: Cells, term: Term) -> Program:
    axes = range(scheme.space.grid.dimension)
    fields = ["u", *(f"v{a}" for a in axes), "z", *(f"y{a}" for a in axes)]
    factors, rest = split_linear(term.node, fields, varying_symbols(scheme.symbols.uniform_noise))
    return Program("_engines/batched/explicit.c", cells, scheme.noise, [rest], factors)
