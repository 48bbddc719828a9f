"""Calling a user's term on symbolic values, and catching what would silently go wrong there."""

import numbers
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from ufl import classes

_REMEDY = (
    "The attributes of s are symbolic: use ufl.sin, ufl.exp, ufl.max_value and so on in place of "
    "NumPy and math, and ufl.conditional(s.u > 0, a, b) or ufl.eq in place of if and ==."
)
_EXPLANATIONS = {
    "Expecting scalar": "passes a vector where UFL needs a scalar. Take an entry, as in s.x[0]: "
    "s.x, s.grad_u and s.xi are vectors even when they have only one.",
    "A^indices": "uses ^, which is no power in Python. Write ** instead.",
}
_CONVERSIONS = {"__bool__", "__float__", "__eq__", "_ne", "expr_equals", "equals"}


class _Misuse(TypeError):
    """A symbolic value was used as if it were a number."""


def _package(frame: FrameType | None) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0] if frame else ""


def _watch(frame: FrameType, event: str, _: Any) -> None:
    """Raise when code outside UFL asks a symbolic value for a truth value or a float.

    UFL answers `if s.u` with True and `s.t == 0` with False, so the term would come out wrong.
    """
    name = frame.f_code.co_name
    if event != "call" or name not in _CONVERSIONS:
        return
    if _package(frame) != "ufl" or _package(frame.f_back) in ("ufl", "basix"):
        return
    value, *others = (
        frame.f_locals[arg] for arg in frame.f_code.co_varnames[: frame.f_code.co_argcount]
    )
    if not isinstance(value, classes.Expr) or isinstance(value, classes.ConstantValue):
        return
    if name == "__float__":
        raise _Misuse("passes a UFL value to a math function or to float()")
    if all(isinstance(other, numbers.Number) for other in others):
        raise _Misuse("uses a UFL value in a Python if, ==, and, or, min or max")


@contextmanager
def _watching() -> Iterator[None]:
    if sys.getprofile() is not None:  # leave a profiler in peace
        yield
        return
    sys.setprofile(_watch)
    try:
        yield
    finally:
        sys.setprofile(None)


def trace[S](name: str, function: Callable[[S], Any], state: S) -> Any:
    """Return `function(state)`, with the usual mistakes explained."""
    try:
        with _watching():
            return function(state)
    except Exception as error:
        misuse = error if isinstance(error, _Misuse) else error.__cause__
        if isinstance(misuse, _Misuse):
            raise TypeError(f"{name} {misuse}. {_REMEDY}") from error
        if "ufunc" in str(error):
            raise TypeError(f"{name} passes a UFL value to a NumPy function. {_REMEDY}") from error
        for symptom, explanation in _EXPLANATIONS.items():
            if symptom in str(error):
                raise ValueError(f"{name} {explanation}") from error
        error.add_note(f"Raised in {name}. {_REMEDY}")
        raise
