"""Reading the user's quantities, and measuring them along each sample."""

import functools
import itertools
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sldg._data.coverage import require_covered
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._expressions import calculus, expression
from sldg._expressions.expression import ZERO, Node
from sldg._expressions.integrals import everywhere, integrands_of
from sldg._expressions.symbols import Kind
from sldg._geometry.contract import Points, wall_names
from sldg._kernels.frames import Frames
from sldg._kernels.reductions import Reduction
from sldg._marching.runner import Runner
from sldg._problem.coupling import with_definitions
from sldg._problem.equation import require_inside
from sldg._problem.reading import read_integrand
from sldg._sampling.points import PointValue
from sldg._sampling.quantities import At, FirstPassage, Maximum, Minimum, Quantity, WallFlux
from sldg._support import checks
from sldg._support.arrays import Flags, Floats, Ints

_ROUND_OFF = 1e-13  # a start so near to a passage's level is on it
_OF_THE_MASS = 0.01  # the amplitude of a wall's flux, which may be a slight leak
_BLUR = 1e-6  # of the largest coefficient
_INTEGRALS_AT_ONCE = 32  # a kernel keeps their values in one cell on the stack

type _Meter = Callable[[Frames], Floats]
"""What measures some quantities in frames: its result has shape (quantities, frames, samples)."""


@dataclass(frozen=True)
class _Reading:
    """A quantity, checked against a scheme."""

    kind: type | None
    """The class of the quantity, or of what a first passage watches. An integral has None."""
    digest: str
    node: Node = ZERO
    place: Any = None
    passage: FirstPassage | None = None
    has_offset: bool = False
    """Whether the quantity is affine in u, so that an offset of u shifts it."""


def _read(scheme: Scheme, name: str, quantity: Any, span: tuple[float, float]) -> _Reading:
    if isinstance(quantity, FirstPassage):
        return _read_passage(scheme, name, quantity, span[1])
    if isinstance(quantity, WallFlux):
        return _read_wall_flux(scheme, name, quantity)
    if isinstance(quantity, type):
        raise TypeError(f"{name} is the class {quantity.__name__}. Call it, with the brackets.")
    kind = type(quantity) if isinstance(quantity, At | Maximum | Minimum) else None
    if kind and quantity.f is None and scheme.signature.names:
        raise ValueError(
            f"{name} must say which of the components {list(scheme.signature.names)} it takes. "
            f"Give {kind.__name__} a function, such as f=lambda s: s.u[0]."
        )
    f = (lambda s: s.u) if kind and quantity.f is None else quantity.f if kind else quantity
    node, digest = read_integrand(scheme.signature, name, f)
    node = with_definitions(node, scheme.fluxes)
    x = _point(scheme, name, quantity.point) if isinstance(quantity, At) else None
    places = scheme.space.outline if x is None else lambda: Points(list(x[:, None]))
    require_covered(name, [node], places, span)
    require_covered(name, integrands_of([node]), scheme.space.outline, span)
    require_inside(name, (node,), scheme.space)
    if kind and Kind.DELTA in node.kinds:
        raise ValueError(f"{name} takes a value of s.delta, which has only integrals. Drop it.")
    has_offset = node.kinds <= {Kind.X, Kind.T, Kind.U} and calculus.is_polynomial(node, 1)
    if kind is None:
        return _Reading(
            None, digest, everywhere(scheme.limits.guarded)(node), has_offset=has_offset
        )
    digest = f"{kind.__name__} {digest}" + ("" if x is None else f" {x.tolist()}")
    return _Reading(kind, digest, scheme.limits.clipped(node), x, has_offset=has_offset)


def _point(scheme: Scheme, name: str, point: Any) -> Floats:
    """Return the point, wrapped into the box."""
    space, x = scheme.space, checks.finite_array(f"{name}'s point", point)
    if x.size != space.dimension:
        raise ValueError(
            f"{name} needs a point of {space.dimension} coordinates, got {x.tolist()}. For several "
            "points, make a quantity for each."
        )
    x = x.ravel()
    space.locate(x[None])
    for a in np.flatnonzero(space.periodic):
        low, high = space.lattice()[a][[0, -1]]
        x[a] = x[a] if low <= x[a] < high else low + (x[a] - low) % (high - low)
    return x


def _read_wall_flux(scheme: Scheme, name: str, flux: WallFlux) -> _Reading:
    walls, names, side = scheme.space.walls, scheme.signature.names, checks.group_name(flux.side)
    if side not in (sides := wall_names(walls)):
        remedy = f"The walls are {sides}" if sides else "Make the grid with periodic=False"
        raise ValueError(f"{name} needs a wall, got {flux.side!r}. {remedy}.")
    if flux.component not in (names or [None]):
        remedy = f"Name one of {list(names)}" if names else "A scalar problem has none"
        raise ValueError(f"{name} has an unknown component, got {flux.component!r}. {remedy}.")
    c = names.index(flux.component) if names else 0  # type: ignore[arg-type]
    parts = [2 + (wall.wall or 0) for wall in walls if side in wall.names]
    return _Reading(WallFlux, f"WallFlux {side} {c}", place=(c, parts))


def _read_passage(scheme: Scheme, name: str, passage: FirstPassage, end: float) -> _Reading:
    level, otherwise = passage.level, passage.otherwise
    checks.refuse_times(f"{name}'s level", level)
    checks.refuse_times(f"{name}'s otherwise", otherwise)
    are_numbers = isinstance(level, numbers.Real) and isinstance(otherwise, numbers.Real)
    if not are_numbers or not math.isfinite(level) or math.isnan(otherwise):
        raise ValueError(
            f"{name} needs a finite level and a number for otherwise, got {level!r:.80} and "
            f"{otherwise!r:.80}. Call FirstPassage(quantity, level)."
        )
    if scheme.is_steady:
        raise ValueError(f"{name} is a FirstPassage, but a SteadySolver has no time. Drop it.")
    if isinstance(passage.quantity, FirstPassage):
        raise TypeError(
            f"{name} watches another FirstPassage. Give it that one's quantity instead."
        )
    watched = _read(scheme, name, passage.quantity, (0, end))
    digest = f"FirstPassage {float(level)!r} {float(otherwise)!r} {watched.digest}"
    return replace(watched, digest=digest, passage=passage)


def _meter(scheme: Scheme, reading: _Reading, lanes: int) -> _Meter:
    if reading.kind is At:
        return PointValue(scheme, reading.node, reading.place, lanes)
    if reading.kind is WallFlux:
        c, parts = reading.place
        return lambda frames: (
            frames.tallies[:, :, c][:, :, parts].sum(2).reshape(1, len(frames), -1)
        )
    if reading.kind is None:
        return Reduction(scheme, [reading.node], scheme.points, lanes)
    degree, sign = scheme.space.degree, 1 if reading.kind is Maximum else -1
    # A linear polynomial, clipped or not, has its extremes in the corners.
    nodes = expression.ordered([reading.node])
    is_plain = reading.node.kinds == {Kind.U} and all(
        n.op in ("min", "max") for n in nodes if n.args
    )
    is_plain &= len(expression.symbols_of(nodes)) == 1
    points = 2 if degree < 2 and is_plain else 2 * degree + 5
    largest = Reduction(
        scheme, [expression.number(sign) * reading.node], points, lanes, maximum=True
    )
    return lambda frames: sign * largest(frames)


def named_quantities(quantities: Mapping[str, Quantity] | None) -> dict[str, Quantity]:
    """Check the user's `quantities`, and return them under the names that messages give them."""
    quantities = {} if quantities is None else quantities
    if not isinstance(quantities, Mapping) or not all(isinstance(n, str) for n in quantities):
        raise TypeError(
            f"quantities must map names to functions of the state, got {quantities!r}. "
            "Pass for example {'energy': lambda s: s.u**2}."
        )
    return {f"The quantity {name!r}": quantity for name, quantity in quantities.items()}


class Meters:
    """Measures `quantities`, whose keys name them in messages, at some time `levels`.

    They need not be defined at the `further` levels.
    """

    def __init__(
        self,
        runner: Runner,
        quantities: Mapping[str, Quantity],
        levels: Ints,
        further: Ints | None = None,
    ) -> None:
        first, last = runner.scheme.times.at(levels[[0, -1]]).tolist()
        self._readings = [_read(runner.scheme, *pair, (first, last)) for pair in quantities.items()]
        self._levels = levels if further is None else np.union1d(levels, further)
        self.nodes = [reading.node for reading in self._readings]
        self.digests = [reading.digest for reading in self._readings]
        self.passages = [i for i, reading in enumerate(self._readings) if reading.passage]
        self.runner = (
            runner.with_wall_tallies if any(r.kind is WallFlux for r in self._readings) else runner
        )
        """The runner to use, which tallies the walls' fluxes if a quantity needs them."""
        nodes = expression.ordered(self.nodes)
        self.has_jumps = bool(self.passages) or any(
            node.op == "choose" and Kind.U in node.args[0].kinds for node in nodes
        )
        """Whether a quantity can change at once with a small change of the solution."""

    def described(self, names: Sequence[str]) -> list[dict[str, str]]:
        """Return the settings that stand for the quantities of these names."""
        return [{"name": n, "integrand": d} for n, d in zip(names, self.digests, strict=True)]

    def extents(self, u: Floats, t: float) -> Floats:
        """Return a row for each quantity: its amplitude, and the least and most that it could be.

        They come from its function's values anywhere in the field `u`, and the last two are NaN
        unless it is affine. The field is blurred a little, to stay clear of round-off.
        """
        blur = _BLUR * np.abs(u).max(axis=(1, 2), keepdims=True)
        state = Snapshot(
            self.runner.scheme, u + blur * np.random.default_rng(0).normal(size=u.shape)
        )
        rows, volumes = np.full((len(self._readings), 3), np.nan), state.scheme.space.volumes
        for row, reading in zip(rows, self._readings, strict=True):
            if reading.passage:
                continue
            is_flux = reading.kind is WallFlux
            node = expression.solution(reading.place[0]) if is_flux else reading.node
            f = np.broadcast_to(state.vector([node], {Kind.T: t})[..., 0], state.shape)
            f = f.reshape(volumes.size, -1) - (np.median(f) if is_flux else 0)
            row[:] = np.abs(f).max(), f.min(), f.max()
            if reading.kind is None or is_flux:
                row[:] = np.abs(f).mean(axis=1) @ volumes, *(row[1:] * volumes.sum())
            row[0] *= _OF_THE_MASS if is_flux else 1
            if not reading.has_offset:
                row[1:] = np.nan
        return rows

    def wanted(self, levels: Ints) -> Flags:
        """Tell which time levels must be seen."""
        return levels <= self._levels[-1] if self.passages else np.isin(levels, self._levels)

    def prepare(self, lanes: int) -> None:
        """Compile the quantities for so many lanes."""
        scheme, readings = self.runner.scheme, self._readings
        meter = functools.partial(_meter, scheme, lanes=lanes)
        plain = [i for i, reading in enumerate(readings) if not reading.passage]
        integrals = itertools.batched(
            (i for i in plain if not readings[i].kind), _INTEGRALS_AT_ONCE
        )
        self._meters: list[tuple[Sequence[int], _Meter]] = [
            (rows, Reduction(scheme, [readings[i].node for i in rows], scheme.points, lanes))
            for rows in integrals
        ]
        self._meters += [([i], meter(readings[i])) for i in plain if readings[i].kind]
        self._passages = {
            i: _Passage(r.passage, meter(r)) for i, r in enumerate(readings) if r.passage
        }

    def measure(self, frames: Frames, values: Floats) -> Frames:
        """Fill in `values`, (samples, quantities, levels), and return the frames at those."""
        recorded = frames[np.isin(frames.levels, self._levels)]
        columns = np.searchsorted(self._levels, recorded.levels)
        for i, watch in self._passages.items() if len(frames) else ():
            values[:, i, columns] = watch(frames, recorded.t)
        for rows, meter in self._meters if len(recorded) else ():
            values[:, np.array(rows)[:, None], columns] = meter(recorded).transpose(2, 0, 1)
        return recorded


class _Passage:
    """Follows a first passage through all the frames of one batch after another."""

    def __init__(self, passage: FirstPassage, meter: _Meter) -> None:
        self._passage, self._meter = passage, meter

    def __call__(self, frames: Frames, times: Floats) -> Floats:
        """Take in `frames`, and return the values at `times` among them: (samples, times)."""
        distance = self._meter(frames)[0] - self._passage.level
        if frames.levels[0] == 0:
            is_on_it = np.abs(distance[0]) <= _ROUND_OFF * abs(self._passage.level)
            self._side = np.where(is_on_it, 0, np.sign(distance[0]))
            self._time = np.full(distance.shape[1], np.inf)
            self._is_lost = np.zeros(distance.shape[1], bool)
        is_over = ~(self._side * distance > 0)  # so is a sample whose quantity is undefined
        new, first = np.isinf(self._time) & is_over.any(axis=0), is_over.argmax(axis=0)
        self._time[new] = frames.t[first[new]]
        self._is_lost |= new & np.isnan(np.take_along_axis(distance, first[None], 0)[0])
        found = np.where(self._is_lost, np.nan, self._time)
        return np.where(self._time[:, None] <= times, found[:, None], self._passage.otherwise)
