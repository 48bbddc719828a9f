"""Integrals and maxima of expressions over the domain, for every frame of a batch."""

from collections.abc import Sequence

import numpy as np

from sldg._discretisation.rules import Rule, gauss_rule, interpolation
from sldg._discretisation.scheme import Scheme
from sldg._integrators.marching import Frames
from sldg._kernels.program import Cells, Program
from sldg._model.expression import Node
from sldg._support import native
from sldg._support.arrays import Floats, aligned


class Reduction:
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
        cells = Cells(scheme.space, rule, lanes)
        self._program = Program("_kernels/reduce.c", scheme, cells, expressions)
        self._count, self._maximum = len(expressions), maximum

    def __call__(self, frames: Frames, u: Floats | None = None) -> Floats:
        """Return shape (expressions, frames, samples), for the frames' own fields or for `u`."""
        count, groups, modes, lanes = frames.brownian.shape
        out = aligned(count, groups, self._count, lanes)
        given = native.Struct(
            "frames",
            times=count,
            groups=groups,
            modes=modes,
            parameters=frames.xi.shape[1],
            t=frames.t,
            k=frames.k,
            xi=frames.xi,
            B=frames.brownian,
            dB=frames.increments,
            u=frames.u if u is None else u,
        )
        program = self._program
        program.library.reduce(program.struct.c, self._maximum, given.c, native.pointer(out))
        return out.transpose(2, 0, 1, 3).reshape(self._count, count, groups * lanes)
