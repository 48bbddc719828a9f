"""Checks of arguments. Each message gives the cause, the value received and the remedy."""

import math
import numbers
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from sldg._support.arrays import Floats

TIME_REMEDY = (
    "Convert it to numbers in the problem's unit, as in (t - t[0]) / np.timedelta64(1, 'h')."
)


def is_time(value: object) -> bool:
    """Tell whether `value` is a date or a duration, or a NumPy array that holds one."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return value.dtype.kind in "mM"
    if isinstance(value, np.ndarray):
        return any(map(is_time, np.asarray(value).flat))
    return hasattr(type(value), "year") or hasattr(type(value), "days")


def refuse_times(name: str, value: object) -> None:
    """Refuse dates and durations, which NumPy would take for their count of ticks."""
    if is_time(value):
        raise TypeError(f"{name} holds dates or durations, got {value!r:.200}. {TIME_REMEDY}")


def _scalar(name: str, value: object) -> object:
    refuse_times(name, value)
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def integer(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    """Return `value` as an int within the bounds. A whole float such as 1e4 is accepted."""
    value = _scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, got {value!r}. Pass a whole number.")
    if not math.isfinite(value) or value != math.floor(value):
        raise ValueError(f"{name} must be an integer, got {value!r}. Round it first.")
    whole = int(value)  # type: ignore[call-overload]
    if whole < minimum:
        raise ValueError(f"{name} is too small, got {whole}. Use at least {minimum}.")
    if maximum is not None and whole > maximum:
        raise ValueError(f"{name} is too large, got {whole}. Use at most {maximum}.")
    return int(whole)


def positive(name: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    value = _scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}. Pass a positive number.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} is out of range, got {value!r}. Pass a finite, positive number.")
    return float(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"Unknown {name}, got {value!r}. Use {' or '.join(map(repr, options))}.")
    return value


def instance[T](name: str, value: object, kind: type[T], example: str) -> T:
    """Return `value` if it is a `kind`; `example` shows how to make one."""
    if not isinstance(value, kind):
        remedy = f"{value.__name__}(), with the brackets" if isinstance(value, type) else example
        raise TypeError(f"{name} must be a {kind.__name__} object, got {value!r}. Pass {remedy}.")
    return value


def finite_array(name: str, values: object) -> Floats:
    """Return a float copy of `values`, which must all be real and finite."""
    given = array = None
    with suppress(TypeError, ValueError):
        given = np.asanyarray(values)
        if given.dtype.kind not in "cmM":
            array = np.array(given, dtype=float)
    refuse_times(name, given)
    if array is None:
        raise TypeError(
            f"{name} must be an array of real numbers, got {values!r:.200}. "
            "Pass a list or a NumPy array of floats, with no complex or symbolic entries."
        )
    if np.ma.is_masked(given):
        raise ValueError(f"{name} has masked entries, got {given!r:.200}. Remove or replace them.")
    if not np.isfinite(array).all():
        bad = array[~np.isfinite(array)].flat[0]
        raise ValueError(f"{name} must be finite, got {bad}. Remove or replace that value.")
    return array


def increasing(name: str, values: object) -> Floats:
    """Return `values` as a strictly increasing vector."""
    array = finite_array(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat list, got shape {array.shape}. Pass a 1D array.")
    if (wrong := np.flatnonzero(np.diff(array) <= 0)).size:
        i = wrong[0]
        raise ValueError(
            f"{name} must increase, got {array[i]} and then {array[i + 1]} at position {i + 1}. "
            "Sort the values and drop repeats."
        )
    return array


def group_name(given: Any) -> Any:
    """Return the name of a wall or a region. One without a name may be given by its number."""
    return str(given) if isinstance(given, numbers.Integral) else given
