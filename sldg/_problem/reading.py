"""Calling the user's terms, checking what they return, and turning that into graphs."""

import inspect
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import ufl

from sldg._expressions import deltas, hashes, integrals, translation
from sldg._expressions.deltas import Point
from sldg._expressions.depth import remembered_shapes
from sldg._expressions.expression import Node, Vector, symbols_of
from sldg._expressions.lookup import Lookup
from sldg._expressions.placeholders import Placeholders, Signature
from sldg._expressions.stacks import entry_by_entry
from sldg._expressions.symbols import Kind
from sldg._expressions.tracing import trace
from sldg._problem.dependence import require_readable
from sldg._problem.problem import Expression, State
from sldg._support import checks
from sldg._support.arrays import Floats

_one_at_a_time = threading.RLock()  # reading changes UFL's classes for its duration


class Term(NamedTuple):
    """A scalar, vector or matrix that the user wrote."""

    nodes: Vector
    """The term's entries as graphs, in row-major order."""
    ufl: Any

    @property
    def node(self) -> Node:
        """The graph of a scalar."""
        (node,) = self.nodes
        return node


class Integrand(NamedTuple):
    """A scalar function of the state, and what identifies it in a stored result."""

    node: Node
    digest: str


class Reader:
    """Reads functions of the state. Get one from `reading`."""

    def __init__(self, signature: Signature, watched: Iterable[object]) -> None:
        """Prepare the state, and take note of calls to the `watched` methods."""
        self.signature = signature
        self._watched = set(filter(None, map(_code, watched)))
        self._called: set[CodeType] = set()
        self._term = ""  # the one that was called last
        self.placeholders = p = Placeholders(signature)
        # As variables, t, W and grad_u can be the second argument of ufl.diff.
        v, W = list(map(ufl.variable, p.v)), list(map(ufl.variable, p.W))
        self._state = {
            "x": p.x,
            "t": ufl.variable(p.t),
            "u": ufl.as_vector(p.u) if signature.names else p.u[0],
            "grad_u": ufl.as_tensor(v) if signature.names else v[0],
            "W": ufl.as_vector(W) if signature.has_noise_list else W[0],
            **({"xi": p.xi} if signature.random_parameters else {}),
            **({"Z": ufl.as_vector(p.Z)} if p.Z else {}),
        }

    def _inside(self, region: str) -> Expression:
        if not isinstance(name := checks.group_name(region), str):
            raise TypeError(
                f"s.inside takes the name of one region, got {region!r:.200}. For several, add up "
                "a call for each."
            )
        node = self.signature.indicator(name)
        return ufl.variable(Lookup.of(lambda *_: node, list(self.placeholders.x)))

    def _delta(self, point: Any) -> Expression:
        if any(isinstance(x, ufl.classes.Expr) for x in _entries(point) or [point]):
            raise TypeError(
                "s.delta takes a point of plain numbers, got one that reads the state. For a "
                "source that moves or lies at random, use a bell that is a few cells wide."
            )
        x, signature = checks.finite_array("The point of s.delta", point), self.signature
        if x.size != signature.dimension:
            raise ValueError(
                f"s.delta needs a point of {signature.dimension} coordinates, got {x.tolist()}. "
                "For several points, add up a call for each."
            )
        point = tuple(x.ravel().tolist())
        return Lookup.of(
            lambda _, edges: deltas.delta(_wrapped(point, edges, signature.periodic)),
            [self.placeholders.x[0]],
        )

    def _integral(self, f: Expression) -> Expression:
        if callable(f) and not isinstance(f, ufl.classes.Expr):
            f = f(State(self._values(), "s.integral"))
        if (f := _as_ufl("The argument of s.integral", f)).ufl_shape or f.ufl_free_indices:
            raise ValueError(
                f"s.integral takes a scalar, got the shape {f.ufl_shape}. Take an entry, as in "
                "s.u[0] for a component."
            )
        return Lookup.of(lambda nodes, _: integrals.integral(nodes[0]), [f, self.placeholders.x[0]])

    def _values(self) -> dict[str, Expression]:
        q = self.placeholders.q
        return self._state | {
            "diffusive_flux": ufl.as_tensor(q) if self.signature.names else q[0],
            "inside": self._inside,
            "delta": self._delta,
            "integral": self._integral,
        }

    def call(self, name: str, function: Callable[[State], Expression]) -> Expression:
        """Return what `function` makes of the state."""
        if not callable(function):
            raise TypeError(
                f"{name} must be a function of the state, got {function!r}. Give it an argument s."
            )
        values, self._term = self._values(), name
        if name == "boundary_conditions":
            values["normal"] = self.placeholders.normal
        try:
            return trace(name, function, State(values, name), self._watched, self._called)
        except (IndexError, ValueError) as error:
            if not isinstance(error, IndexError) and "out of bounds" not in str(error):
                raise
            shapes = (
                f"s.{n} has shape {e.ufl_shape}" for n, e in self._state.items() if e.ufl_shape
            )
            raise ValueError(
                f"{name} uses an index that is out of range: {str(error).rstrip('.')}. Indices "
                f"count from 0, and {', '.join(shapes)}."
                + " The component comes before the axis."
                * bool(self.signature.names)
            ) from error

    def has_called(self, method: object) -> bool:
        """Tell whether a term has called one of the watched methods."""
        return _code(method) in self._called

    def by_component(self, name: str, value: Expression) -> list[tuple[str, Expression]]:
        """Split what a term returned, and name each part."""
        if not (names := self.signature.names):
            return [(name, value)]
        parts = _split(name, value, len(names), f"components {list(names)}")
        return [(name + self.signature.of(c), part) for c, part in enumerate(parts)]

    def by_component_and_noise(
        self, name: str, value: Expression
    ) -> list[list[tuple[str, Expression]]]:
        """Split what a term of the noise returned."""
        signature, count = self.signature, len(self.signature.uniform_noises)
        if not signature.has_noise_list:
            return [[part] for part in self.by_component(name, value)]
        lengths = [len(_entries(row) or ()) for row in _entries(value) or ()]
        rows = signature.components
        if signature.names and rows != count and lengths == [rows] * count:
            raise ValueError(
                f"{name} is the wrong way round, got {count} rows of {rows}. Return a row for each "
                f"component, with an entry for each of the {count} noises."
            )
        return [
            [(f"{n}, noise {j},", g) for j, g in enumerate(_split(n, row, count, "noises"))]
            for n, row in self.by_component(name, value)
        ]

    def by_two_components(self, name: str, value: Expression) -> list[tuple[str, Expression]]:
        """Split a square table of terms, row by row."""
        names = list(self.signature.names or ())
        return [
            (f"{of_row}, by {other!r},", entry)
            for of_row, row in self.by_component(name, value)
            for other, entry in zip(
                names, _split(of_row, row, len(names), f"components {names}"), strict=True
            )
        ]

    def flux(self, name: str, value: Expression) -> Term:
        """Translate a vector with one entry an axis. 0 will do, and in 1D any scalar."""
        value, d = _as_ufl(name, value), self.signature.dimension
        if not value.ufl_shape and (d == 1 or isinstance(value, ufl.classes.Zero)):
            value = ufl.as_vector([value] * d)
        term = self.term(name, value, 1)
        self.refuse_white_noise(name, term.nodes, "between cells")
        return term

    def refuse_white_noise(self, name: str, nodes: Vector, where: str) -> None:
        """Refuse terms that read W of a white noise in a place where it has no value."""
        for s in symbols_of(nodes):
            if s.kind is Kind.W and self.signature.white_noises[s.component]:
                raise ValueError(
                    f"{name} reads s.W of a WhiteNoise, which has no value {where}. List a "
                    "BrownianMotion or a coloured noise beside it, and read that."
                )

    def term(self, name: str, value: Expression, *ranks: int) -> Term:
        """Translate a value that must be a scalar, or else of one of these `ranks`."""
        value, d = _as_ufl(name, value), self.signature.dimension
        if value.ufl_shape not in [(d,) * rank for rank in ranks or [0]] or value.ufl_free_indices:
            forms = ["a scalar", f"a vector of {d} entries", f"a {d}×{d} ufl.as_matrix"]
            vectors = ", ".join(f"s.{n}" for n, e in self._state.items() if e.ufl_shape)
            raise ValueError(
                f"{name} has the wrong shape, got {value.ufl_shape}. Return "
                f"{' or '.join(forms[rank] for rank in ranks or [0])}; {vectors} need an index "
                "even when they have one entry."
                + " A component diffuses by another's gradient through cross_diffusion."
                * (2 in ranks and bool(self.signature.names))
            )
        try:
            value = translation.lowered(value)
            nodes = translation.translate(value, self.placeholders)
        except ValueError as error:
            raise ValueError(f"In {name}: {error}") from None
        require_readable(name, self._term, nodes, self.signature)
        return Term(nodes, value)


@contextmanager
def reading(signature: Signature, watched: Iterable[object] = ()) -> Iterator[Reader]:
    """Yield a reader for a state of this shape."""
    with _one_at_a_time, remembered_shapes(), entry_by_entry():
        try:
            yield Reader(signature, watched)
        except RecursionError as error:
            raise ValueError(
                "A term recurses more deeply than Python allows. Build long sums and chains of "
                "conditionals in a loop, and apply tensor operations to their results only."
            ) from error


def read_integrand(
    signature: Signature, name: str, function: Callable[[State], Expression]
) -> Integrand:
    """Read a scalar function of the state."""
    with reading(signature) as reader:
        term = reader.term(name, reader.call(name, function))
        return Integrand(term.node, hashes.digest(hashes.as_stored(*term, reader.placeholders)))


def _code(method: Any) -> CodeType | None:
    return getattr(inspect.unwrap(method), "__code__", None)


def _entries(value: Any) -> list[Any] | None:
    """Return the entries of anything like a list."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, np.ndarray):
        return list(value) if value.shape else None
    shape = getattr(value, "ufl_shape", ())
    return [value[i, ...] for i in range(shape[0])] if shape else None


def _split(name: str, value: Any, count: int, what: str) -> list[Any]:
    if isinstance(value, int | float) and value == 0:
        return [value] * count
    parts = None if isinstance(value, ufl.classes.Condition) else _entries(value)
    if parts is None or len(parts) != count:
        got = f"{len(parts)} entries" if parts is not None else f"a single {type(value).__name__}"
        raise ValueError(
            f"{name} must return a list with one entry for each of the {count} {what}, got "
            f"{'None' if value is None else got}. Keep their order, and write 0 for an absent term."
        )
    return parts


def _as_ufl(name: str, value: Any) -> Any:
    checks.refuse_times(name, value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple) and value:
        rows = [_as_ufl(name, entry) for entry in value]
        if len(shapes := {row.ufl_shape for row in rows}) > 1:
            raise ValueError(
                f"{name} has rows of different shapes, got {sorted(shapes)}. Fill them with 0."
            )
        return ufl.as_tensor(rows)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return ufl.as_ufl(float(checks.finite_array(name, value)))
    if not isinstance(value, ufl.classes.Expr) or isinstance(value, ufl.classes.Condition):
        got = type(value).__name__ if isinstance(value, ufl.classes.Expr) else repr(value)
        raise TypeError(
            f"{name} must return a UFL expression or a real number, got {got:.200}. Check for "
            "a missing return, and wrap a comparison in ufl.conditional(comparison, 1, 0)."
        )
    return value


def _wrapped(point: Point, edges: Sequence[Floats], periodic: Sequence[bool]) -> Point:
    """Return the point within the box, if it lies beyond it on a periodic axis."""
    return tuple(
        float(e[0] + (x - e[0]) % (e[-1] - e[0])) if joined and not e[0] <= x < e[-1] else x
        for x, e, joined in zip(point, edges, periodic, strict=True)
    )
