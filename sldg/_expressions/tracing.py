"""Calling a user's term on symbolic values, and catching what would silently go wrong there."""

import functools
import inspect
import numbers
import operator
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from types import CodeType, FrameType
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals

from sldg._expressions.depth import TooDeep
from sldg._support import checks
from sldg._support.patching import replaced

_REMEDY = (
    "The attributes of s are symbolic: use ufl.sin, ufl.exp, ufl.max_value and so on in place of "
    "NumPy and math, and ufl.conditional(s.u > 0, a, b) or ufl.eq in place of if and ==."
)
_POINTWISE = (
    "A term sees one point at a time, and a quantity is integrated over the domain. For values at "
    "points and extremes, use the quantities sldg.At, sldg.Maximum and sldg.Minimum, or evaluate "
    "the result, as in path([1.0]) or sldg.to_numpy(path)."
)
_EXPLANATIONS = {
    "Expecting scalar": "passes a vector where UFL needs a scalar. Take an entry, as in s.x[0]: "
    "s.x, s.grad_u and s.xi are vectors even when they have only one, and so are s.u in a System "
    "and s.W with a list of noises.",
    "Expecting a Variable": "differentiates by something that is no variable. ufl.diff takes s.x, "
    "s.t, s.u, s.grad_u, s.W, s.Z or a ufl.variable: for an entry of a vector, index the result, "
    "as in ufl.diff(f, s.x)[0].",
    "A^indices": "uses ^, which is no power in Python. Write ** instead.",
}
_WATCHED = {
    member.__code__
    for kind in classes.all_ufl_classes
    if issubclass(kind, classes.Expr)
    for name in ("__bool__", "__float__", "__eq__", "__ne__", "__call__")
    if inspect.isfunction(member := getattr(kind, name, None))
} | {ufl.as_ufl.__code__}
# NumPy functions that mean the same for one point as for an array of them, and those that rightly
# act on the entries of a vector or matrix.
_ON_SCALARS = {
    *("polyval", "real", "ones_like", "zeros_like", "shape", "ndim", "size"),
    *("append", "hstack", "stack", "concatenate", "atleast_1d", "outer", "kron"),
}
_ON_TENSORS = {
    "sum",
    "prod",
    "dot",
    "vdot",
    "multi_dot",
    "inner",
    "cross",
    "einsum",
    "tensordot",
    "diag",
}

_COMPARISONS: dict[np.ufunc, Callable[[Any, Any], Any]] = {
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
}


class _Misuse(TypeError):
    """A symbolic value was used as if it were a number or an array. It holds cause and remedy."""


def _package(frame: FrameType | None) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0] if frame else ""


def _watch(thread: int, called: set[CodeType], code: CodeType, _: int) -> None:
    """Raise when code outside UFL asks a symbolic value for a truth value or a number.

    UFL answers `if s.u` with True and `s.t == 0` with False, and never returns from `s.u(1.0)`.
    """
    if code not in _WATCHED:
        called.add(code)
        return
    frame = sys._getframe(1)
    if code is ufl.as_ufl.__code__:
        _refuse_time(frame.f_locals[code.co_varnames[0]])
        return
    if _package(frame.f_back) in ("ufl", "basix") or threading.get_ident() != thread:
        return
    value, *others = (frame.f_locals[arg] for arg in code.co_varnames[: code.co_argcount])
    if not isinstance(value, classes.Expr) or isinstance(value, classes.ConstantValue):
        return
    if code is classes.Expr.__call__.__code__:
        unknown = classes.Coefficient | classes.Constant
        if not others[1] and any(isinstance(e, unknown) for e in traverse_unique_terminals(value)):
            raise _Misuse("calls the state like a function", _POINTWISE)
    elif code.co_name == "__float__":
        raise _Misuse("passes a UFL value to a math function or to float()", _REMEDY)
    elif all(isinstance(other, numbers.Number) for other in others):
        raise _Misuse("uses a UFL value in a Python if, ==, and, or, min or max", _REMEDY)


def _refuse_time(value: object) -> None:
    if not isinstance(value, classes.Expr) and checks.is_time(value):
        raise _Misuse(f"uses a date or a duration, got {value!r:.200}", checks.TIME_REMEDY)


def _in_ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    """Do as NumPy does, but refuse a date or a duration, which UFL would get as its ticks."""
    for value in inputs:
        _refuse_time(value)
    first = inputs[0]
    if ufunc in _COMPARISONS and isinstance(first, np.ndarray | np.generic) and not first.ndim:
        return _COMPARISONS[ufunc](first.item(), inputs[1])  # as a NumPy scalar's operators do
    if any(isinstance(e, classes.Expr) for e in (*options.get("out", ()), options.get("where"))):
        return NotImplemented
    arrays = (np.asarray(e) if isinstance(e, classes.Expr) else e for e in inputs)
    return getattr(ufunc, method)(*arrays, **options)


def _in_numpy(value: Any, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
    """NumPy takes a UFL scalar for an array of one entry, which is its own mean and maximum."""
    for argument in args:
        _refuse_time(argument)
    name, leaves = function.__name__, traverse_unique_terminals(value)
    is_tensor = value.ufl_shape or isinstance(value, classes.Inner)  # as in np.sum(s.grad_u**2)
    fields = classes.Coefficient | classes.GeometricQuantity
    is_of_xi = not any(  # ξ is the one constant with a shape
        isinstance(e, fields) or (isinstance(e, classes.Constant) and not e.ufl_shape)
        for e in leaves
    )
    if name in _ON_SCALARS or (name in _ON_TENSORS and is_tensor) or is_of_xi:
        with replaced(classes.Expr, "__array_function__", _unchecked):  # it may call others
            return _unchecked(value, function, _, args, kwargs)
    raise _Misuse(f"passes a UFL value to a NumPy function, {name}", f"{_REMEDY} {_POINTWISE}")


def _unchecked(value: Any, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
    return function._implementation(*args, **kwargs)


@contextmanager
def _watching(helpers: Collection[CodeType], called: set[CodeType]) -> Iterator[None]:
    monitoring, start = sys.monitoring, sys.monitoring.events.PY_START
    tool = next(i for i in (4, 3, 5, 2, 1, 0) if monitoring.get_tool(i) is None)
    monitoring.use_tool_id(tool, "sldg")
    watch = functools.partial(_watch, threading.get_ident(), called)
    monitoring.register_callback(tool, start, watch)
    for code in (*_WATCHED, *helpers):
        monitoring.set_local_events(tool, code, start)
    try:
        with (
            replaced(classes.Expr, "__array_function__", _in_numpy),
            replaced(classes.Expr, "__array_ufunc__", _in_ufunc),
        ):
            yield
    finally:
        for code in (*_WATCHED, *helpers):
            monitoring.set_local_events(tool, code, 0)
        monitoring.register_callback(tool, start, None)
        monitoring.free_tool_id(tool)


def trace[S](
    name: str,
    function: Callable[[S], Any],
    state: S,
    helpers: Collection[CodeType],
    called: set[CodeType],
) -> Any:
    """Return `function(state)`, with the usual mistakes explained.

    Those of `helpers` that it calls are added to `called`.
    """
    try:
        with _watching(helpers, called):
            return function(state)
    except TooDeep as error:
        raise ValueError(f"In {name}: {error}") from None
    except Exception as error:
        misuse = error if isinstance(error, _Misuse) else error.__cause__
        if isinstance(misuse, _Misuse):
            raise TypeError("{} {}. {}".format(name, *misuse.args)) from error
        if "ufunc" in str(error):
            raise TypeError(f"{name} passes a UFL value to a NumPy function. {_REMEDY}") from error
        for symptom, explanation in _EXPLANATIONS.items():
            if symptom in str(error):
                raise ValueError(f"{name} {explanation}") from error
        error.add_note(f"Raised in {name}. {_REMEDY}")
        raise
