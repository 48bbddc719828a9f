"""Checks of arguments. Each message gives the cause, the value received and the remedy."""

import math
import numbers
from collections.abc import Collection

import numpy as np

from sldg._support.arrays import Floats


def _scalar(value: object) -> object:
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def integer(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    """Return `value` as an int within the bounds. A whole float such as 1e4 is accepted."""
    value = _scalar(value)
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
    value = _scalar(value)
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
    try:
        if np.iscomplexobj(values):  # type: ignore[arg-type]
            raise TypeError("complex values")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be an array of real numbers, got {values!r:.200}. "
            "Pass a list or a NumPy array of floats, with no complex or symbolic entries."
        ) from error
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
