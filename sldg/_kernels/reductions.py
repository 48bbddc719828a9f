"""Integrals, maxima and projections of expressions, for every frame of a batch."""

from collections.abc import Sequence

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._expressions.expression import Node
from sldg._geometry.rules import Rule, gauss_rule, interpolation
from sldg._kernels.cells import Cells
from sldg._kernels.frames import Frames
from sldg._kernels.program import Compiler
from sldg._support import native
from sldg._support.arrays import Floats, Scratch, aligned


class _OverFrames:
    def __init__(
        self,
        scheme: Scheme,
        expressions: Sequence[Node],
        rule: Rule,
        lanes: int,
        kind: str,
        is_reused: bool = True,
    ) -> None:
        compiler = Compiler(scheme, Cells(scheme.space, rule, lanes))
        self.program = compiler.program(
            "_kernels/reduce.c", expressions, macros={"KIND": kind}, is_reused=is_reused
        )
        self._count = len(expressions)

    def _run(self, frames: Frames, u: Floats | None, out: Floats) -> None:
        count, groups, modes, _ = frames.brownian.shape
        given = native.Struct(
            "frames",
            times=count,
            groups=groups,
            modes=modes,
            parameters=frames.xi.shape[1],
            draw=frames.draw,
            t=frames.t,
            k=frames.k,
            xi=frames.xi,
            B=frames.brownian,
            dB=frames.increments,
            u=frames.u if u is None else u,
        )
        self.program.library.reduce(self.program.struct.c, given.c, native.pointer(out))


class Reduction(_OverFrames):
    """Integrates `expressions` with `points` Gauss points per axis.

    With `maximum`, it takes their largest value on `points` equally spaced points, ends included.
    Either way, a rule may stand in place of the number of points.
    """

    def __init__(
        self,
        scheme: Scheme,
        expressions: Sequence[Node],
        points: int | Rule,
        lanes: int,
        maximum: bool = False,
    ) -> None:
        if isinstance(points, Rule):
            rule = points
        elif maximum:
            rule = interpolation(scheme.space.degree, np.linspace(0, 1, points))
        else:
            rule = gauss_rule(scheme.space.degree, points)
        super().__init__(scheme, expressions, rule, lanes, "MAXIMUM" if maximum else "INTEGRAL")

    def __call__(self, frames: Frames, u: Floats | None = None) -> Floats:
        """Return shape (expressions, frames, samples), for the frames' own fields or for `u`."""
        count, groups, _, lanes = frames.brownian.shape
        self._run(frames, u, out := aligned(count, groups, self._count, lanes))
        return out.transpose(2, 0, 1, 3).reshape(self._count, count, groups * lanes)


class Projection(_OverFrames):
    """Takes `expressions` into the space by a `rule`."""

    def __init__(
        self,
        scheme: Scheme,
        expressions: Sequence[Node],
        rule: Rule,
        lanes: int,
        is_reused: bool = True,
    ) -> None:
        super().__init__(scheme, expressions, rule, lanes, "PROJECTION", is_reused)
        self._shape, self._result = scheme.space.shape, Scratch()

    def __call__(self, frames: Frames) -> Floats:
        """Return fields with a component for each expression, valid until the next call."""
        count, groups, _, lanes = frames.brownian.shape
        out = self._result.take(count, groups, self._count, *self._shape, lanes)
        self._run(frames, None, out)
        return out
