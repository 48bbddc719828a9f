"""The norms of the error theorem, measured against an exact solution or against a finer level."""

import abc
from collections.abc import Collection, Sequence

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Node, Vector, solution
from sldg._expressions.symbols import Kind
from sldg._geometry.rules import gauss_rule, lobatto_rule
from sldg._kernels.frames import Frames
from sldg._kernels.nesting import Nesting
from sldg._kernels.reductions import Projection, Reduction
from sldg._support.arrays import Floats, Scratch

NODAL_MEASURES = ("nodal_l2", "nodal_sup")
MEASURES = ("max_l2", "final_l2", "final_sup", "gradient_l2", "variation", *NODAL_MEASURES)
_OVER_TIME = {"max_l2", "gradient_l2", "variation"}


def needs_every_level(measures: Collection[str]) -> bool:
    """Tell whether any of `measures` looks at more than the final time."""
    return not _OVER_TIME.isdisjoint(measures)


def _final_reductions(
    scheme: Scheme, errors: Vector, measures: Sequence[str], lanes: int
) -> dict[str, Reduction]:
    """Return what gives the square of each of the `measures` that samples e at the final time."""
    degree, square = scheme.space.degree, list(map(_square, errors))
    found = {}
    for name in measures:
        if name == "final_sup":
            found[name] = Reduction(scheme, square, 2 * degree + 5, lanes, maximum=True)
        elif name in NODAL_MEASURES:
            found[name] = Reduction(
                scheme, square, lobatto_rule(degree), lanes, maximum=name == "nodal_sup"
            )
    return found


class Comparison(abc.ABC):
    """Accumulates the `measures` of one level's error e along each sample.

    Squares have shape (components, frames, samples). For a system the whole is put before them.
    """

    def __init__(self, measures: Sequence[str], scheme: Scheme) -> None:
        self._measures, self._steps = measures, scheme.times.steps
        self._rows = 1 + len(scheme.signature.names or ())
        self._changes = Scratch()

    def start(self, samples: int) -> None:
        """Begin a new batch."""
        self._squares = {name: np.zeros((self._rows, samples)) for name in MEASURES}
        self._last: Floats | None = None

    def result(self) -> Floats:
        """Return shape (samples, measures, rows)."""
        return np.sqrt(np.stack([self._squares[name] for name in self._measures])).transpose(
            2, 0, 1
        )

    def _with_whole(self, squares: Floats, maximum: bool = False) -> Floats:
        if self._rows == 1:
            return squares
        return np.concatenate([[squares.max(axis=0) if maximum else squares.sum(axis=0)], squares])

    def add(self, frames: Frames, reference: Frames) -> None:
        """Take in the next frames of the level, and those of its reference."""
        if not len(frames):
            return
        wanted, squares = self._measures, self._squares
        u = self._field(frames, reference)
        if "max_l2" in wanted or "final_l2" in wanted:
            l2 = self._with_whole(self._l2(frames, u))
            squares["max_l2"], squares["final_l2"] = (
                np.maximum(squares["max_l2"], l2.max(axis=1)),
                l2[:, -1],
            )
        if "gradient_l2" in wanted:
            squares["gradient_l2"] += frames.k @ self._with_whole(self._gradient(frames, reference))
        if "variation" in wanted:
            changes = self._changes.take(*u.shape)
            np.subtract(u[1:], u[:-1], out=changes[1:])
            np.subtract(u[0], u[0] if self._last is None else self._last, out=changes[0])
            self._last = u[-1].copy()
            each = self._with_whole(self._change(frames, changes))
            squares["variation"] += each[:, frames.levels > 0].sum(axis=1)
        if frames.levels[-1] == self._steps:
            for name, reduction in self._final.items():
                last = reduction(frames[-1:], u[-1:])[:, 0]
                squares[name] = self._with_whole(last, maximum=name.endswith("_sup"))

    @abc.abstractmethod
    def _field(self, frames: Frames, reference: Frames) -> Floats:
        """Return the discrete part of e, which the next methods get as `u`."""

    @abc.abstractmethod
    def _l2(self, frames: Frames, u: Floats) -> Floats:
        """Return ‖e‖²."""

    @abc.abstractmethod
    def _gradient(self, frames: Frames, reference: Frames) -> Floats:
        """Return ‖e_v‖²."""

    @abc.abstractmethod
    def _change(self, frames: Frames, changes: Floats) -> Floats:
        """Return ‖eⁿ - eⁿ⁻¹‖², given the changes of the discrete part."""

    _final: dict[str, Reduction]
    """The result of `_final_reductions`."""


def _square(node: Node) -> Node:
    return node * node


class ExactComparison(Comparison):
    """e = u_h - `exact`. With no `exact`, these are the norms of u_h itself."""

    def __init__(
        self, scheme: Scheme, exact: Vector | None, measures: Sequence[str], lanes: int
    ) -> None:
        super().__init__(measures, scheme)
        known = exact or (ZERO,) * scheme.signature.components
        errors = tuple(u - f for u, f in zip(_components(scheme), known, strict=True))
        points = (
            scheme.space.degree + 1
            if exact is None
            else max(scheme.space.degree + 3, scheme.points)
        )
        integrands = {}
        if "max_l2" in measures or "final_l2" in measures:
            integrands["l2"] = list(map(_square, errors))
        if "gradient_l2" in measures:
            integrands["gradient"] = [_gradient_error(scheme, c, f) for c, f in enumerate(known)]
        if "variation" in measures:
            integrands["change"] = [
                _square(e + scheme.signature.later(f, -expression.ONE))
                for e, f in zip(errors, known, strict=True)
            ]
        self._integral = {
            name: Reduction(scheme, f, points, lanes) for name, f in integrands.items()
        }
        self._final = _final_reductions(scheme, errors, measures, lanes)

    def _field(self, frames: Frames, reference: Frames) -> Floats:
        return frames.u

    def _l2(self, frames: Frames, u: Floats) -> Floats:
        return self._integral["l2"](frames)

    def _gradient(self, frames: Frames, reference: Frames) -> Floats:
        return self._integral["gradient"](frames)

    def _change(self, frames: Frames, changes: Floats) -> Floats:
        return self._integral["change"](frames, changes)


def _components(scheme: Scheme) -> Vector:
    return tuple(map(solution, range(scheme.signature.components)))


def _gradient_error(scheme: Scheme, component: int, exact: Node) -> Node:
    if Kind.W in exact.kinds:
        raise ValueError(
            "gradient_l2 needs the gradient of exact(), which reads s.W of a noise that varies in "
            "space, whose gradient is not known. Use reference='next', or drop that measure."
        )
    v = expression.gradient(component, scheme.space.dimension)
    return expression.total(_square(v[a] - calculus.along_axis(a)(exact)) for a in range(len(v)))


class NestedComparison(Comparison):
    """e = u_h - the solution on a `fine` level that refines it, at the times of the `coarse` one.

    The coarse function lies in the fine space, so the norms need no quadrature.
    """

    def __init__(self, coarse: Scheme, fine: Scheme, measures: Sequence[str], lanes: int) -> None:
        super().__init__(measures, coarse)
        self._times, self._fine_times = coarse.times, fine.times
        self._nesting = Nesting(coarse.space, fine.space, lanes)
        d, count = coarse.space.dimension, coarse.signature.components
        gradients = expression.entries(expression.gradient(c, d) for c in range(count))
        self._slopes = [
            Projection(its, gradients, gauss_rule(its.space.degree, its.space.degree + 1), lanes)
            for its in (coarse, fine)
            if "gradient_l2" in measures
        ]
        self._errors, self._slope_errors = Scratch(), Scratch()
        self._final = _final_reductions(fine, _components(fine), measures, lanes)

    def add(self, frames: Frames, reference: Frames) -> None:
        """Take in the next frames of both levels, of which only those at shared times count."""
        super().add(frames, reference[self._fine_times.shared(reference.levels, self._times)])

    def _field(self, frames: Frames, reference: Frames) -> Floats:
        return self._nesting.difference(frames.u, reference.u, self._errors)

    def _l2(self, frames: Frames, u: Floats) -> Floats:
        squares = self._nesting.squared_norms(u)
        return squares.transpose(2, 0, 1, 3).reshape(u.shape[2], len(u), -1)

    def _change(self, frames: Frames, changes: Floats) -> Floats:
        return self._l2(frames, changes)

    def _gradient(self, frames: Frames, reference: Frames) -> Floats:
        coarse, fine = (f(some) for f, some in zip(self._slopes, (frames, reference), strict=True))
        squares = self._l2(frames, self._nesting.difference(coarse, fine, self._slope_errors))
        return squares.reshape(frames.u.shape[2], -1, *squares.shape[1:]).sum(axis=1)


def check_nesting(coarse: Scheme, fine: Scheme, numbers: tuple[int, int]) -> None:
    """Refuse a `fine` level that does not refine `coarse` in space, degree and time."""
    cause = fine.space.why_not_nested(coarse.space)
    if not cause and fine.space.degree < coarse.space.degree:
        cause = f"the degree falls from {coarse.space.degree} to {fine.space.degree}"
    if not cause and not fine.times.holds(coarse.times):
        cause = f"the {fine.times.steps} steps do not subdivide the {coarse.times.steps} steps"
    if cause:
        raise ValueError(
            f"Levels {numbers[0]} and {numbers[1]} do not nest: {cause}. List the levels from "
            "coarse to fine, each with whole multiples of the cells and steps of the one before."
        )
