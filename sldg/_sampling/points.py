"""An expression at one point, for every frame of a batch."""

from typing import Any

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._expressions import expression
from sldg._expressions.evaluation import Evaluator
from sldg._expressions.expression import Node
from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.rules import gauss_rule
from sldg._kernels.frames import Frames
from sldg._kernels.reductions import Projection, Reduction
from sldg._support.arrays import Floats


class PointValue:
    """Evaluates `node` at `x` with NumPy. Only gradients, fluxes and integrals need kernels."""

    def __init__(self, scheme: Scheme, node: Node, x: Floats, lanes: int) -> None:
        space, read = scheme.space, expression.symbols_of([node])
        self._scheme, self._evaluate, self._x = scheme, Evaluator([node]), x
        cells, reference = space.locate(x[None])
        self._cell, self._basis = cells[0], space.basis(reference)[0]
        self._modes = {
            s: scheme.modes_of(s).at(x) for s in read if s.kind in (Kind.W, Kind.B, Kind.Z)
        }
        self._integrals = {
            s: Reduction(scheme, [s.of], scheme.points, lanes)
            for s in read
            if s.kind is Kind.INTEGRAL
        }
        self._slopes = [s for s in read if s.kind in (Kind.GRADIENT, Kind.FLUX)]
        if self._slopes:
            rule = gauss_rule(space.degree, scheme.points)
            slopes = [expression.symbol(*s) for s in self._slopes]
            self._gradient = Projection(scheme, slopes, rule, lanes)

    def __call__(self, frames: Frames) -> Floats:
        """Return shape (1, frames, samples)."""
        gradient = self._gradient(frames) if self._slopes else frames.u
        shape = len(frames), *frames.xi.shape[::2]

        def value(s: Symbol) -> Any:
            if s.kind is Kind.U:
                return self._basis @ frames.u[:, :, s.component, self._cell]
            if s in self._slopes:
                return self._basis @ gradient[:, :, self._slopes.index(s), self._cell]
            if s in self._integrals:
                return self._integrals[s](frames).reshape(shape)
            if s in self._modes:
                amplitudes = frames.xi if s.kind is Kind.Z else frames.brownian
                return self._modes[s] @ amplitudes[..., self._scheme.columns_of(s), :]
            if s.kind is Kind.XI:
                return frames.xi[:, s.component]
            return self._x[s.axis] if s.kind is Kind.X else frames.t[:, None, None]

        return np.broadcast_to(self._evaluate(value)[0], shape).reshape(1, len(frames), -1)
