"""Turning arrays as people have them into clean ones, or saying what is wrong with them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sldg._data import data_files, data_labels
from sldg._support import checks
from sldg._support.arrays import Floats, Ints

_RANKS = {"t": 0, "time": 0, "x": 2, "y": 3, "z": 4}


class Axis(NamedTuple):
    """Increasing coordinates, and how far beyond its ends round-off may take an argument."""

    knots: Floats
    slack: float


def _numbers(name: str, values: Any) -> Floats:
    """Return floats, with NaN for what is masked or None. Floats keep their precision."""
    array = floats = None
    with suppress(TypeError, ValueError):
        array = data_files.read(values)
        if array.dtype.kind in "biufO":
            floats = np.ma.filled(array if array.dtype.kind == "f" else array.astype(float), np.nan)
    if array is not None and checks.is_time(array):
        raise ValueError(
            f"{name} holds dates or durations, got {np.asarray(array).ravel()[:2]!r}. "
            + checks.TIME_REMEDY
        )
    if array is None or floats is None:
        raise TypeError(
            f"{name} must be a rectangular array of real numbers, got {values!r:.200}. Convert it "
            "with np.asarray(…, dtype=float)."
        )
    data_files.require_decoded(name, values, array)
    data_files.refuse_fill_values(name, values, array)
    return np.asarray(floats)


def _axis(name: str, given: Floats, are_edges: bool) -> tuple[Axis, Any]:
    """Return the axis, and the order in which to take the values along it."""
    x = given.astype(float)
    if x.ndim != 1 or x.size < 2:
        raise ValueError(
            f"{name} must be a flat array of at least two coordinates, got shape {x.shape}. Give "
            "one array an axis and not a meshgrid, and drop an axis along which nothing varies."
        )
    if not (finite := np.isfinite(x)).all():
        raise ValueError(
            f"{name} has a missing or infinite coordinate at position {finite.argmin()}. Drop it, "
            "with its values."
        )
    order = np.argsort(x, kind="stable")
    if (repeats := np.flatnonzero(np.diff(x[order]) == 0)).size:
        i, j = order[repeats[0] :][:2]
        raise ValueError(
            f"{name} repeats the coordinate {x[i]}, at positions {i} and {j}. Drop or average the "
            "repeats; for a jump use Data.piecewise."
        )
    if are_edges and np.ptp(np.diff(order)):
        raise ValueError(
            f"{name} must increase or decrease, got {np.array2string(x, threshold=8)}. Sort the "
            "edges, and the values with them."
        )
    precision = np.finfo(given.dtype).eps
    axis = Axis(x[order], float(4 * precision * np.abs(x).max() + 1e-9 * np.ptp(x)))
    return axis, slice(None, None, int(order[1] - order[0])) if are_edges else order


def clean(
    axes: Any, values: Any, are_edges: bool, names: Sequence[str] = ()
) -> tuple[list[Axis], Floats]:
    """Return the axes, and the values in their order. Edges have the values between them."""
    word = "edges" if are_edges else "axes"
    if not np.iterable(axes):
        raise TypeError(
            f"{word} must hold one array an axis, got {axes!r}. Pass for example [x, y]."
        )
    is_nested = np.iterable(next(iter(axes), None))
    given: list[Any] = list(axes) if is_nested else [axes]
    names = names or [f"{word}[{a}]" for a in range(len(given))]
    coordinates = [_numbers(n, x) for n, x in zip(names, given, strict=True)]
    found, orders = zip(
        *(_axis(n, x, are_edges) for n, x in zip(names, coordinates, strict=True)), strict=True
    )
    array = _numbers("values", values).astype(float, copy=False)
    shape = tuple(x.knots.size - are_edges for x in found)
    if array.shape != shape:
        remedy = "Give one value " + ("between each two edges." if are_edges else "a coordinate.")
        if sorted(array.shape) == sorted(shape):
            remedy = "They are transposed: pass values.T, or use np.meshgrid(…, indexing='ij')."
        elif array.shape == tuple(n - 1 for n in shape) and not are_edges:
            remedy = "For values between edges, use Data.piecewise."
        raise ValueError(
            f"values must have the shape {shape} for these {word}, got {array.shape}. {remedy}"
        )
    data_labels.require_same_order(word, given, coordinates, values)
    if (bad := ~np.isfinite(array)).any():
        index = np.unravel_index(bad.argmax(), shape)
        place = [float(x[i]) for x, i in zip(coordinates, index, strict=True)]
        raise ValueError(
            f"values has {bad.sum():,} NaN, masked or infinite entries, the first at index "
            f"{list(map(int, index))}, which is at {place}. Fill them in, for example with "
            "np.interp or xarray's interpolate_na."
        )
    for a, order in enumerate(orders):
        array = array[(slice(None),) * a + (order,)]
    return list(found), array


def on_mesh(values: Any, shapes: Sequence[tuple[int, ...]], what: str) -> Floats:
    """Return values for the cells or the points of a mesh, which must have one of some `shapes`."""
    array = _numbers("values", values).astype(float)
    if array.shape not in shapes:
        raise ValueError(
            f"values must have one entry for each of the mesh's {what}, in the shape "
            f"{' or '.join(map(str, dict.fromkeys(shapes)))}, got {array.shape}. For a vector or a "
            "series in time, make a Data of each column."
        )
    return array


def used_on_mesh(values: Floats, places: Ints, what: str) -> Floats:
    """Return the `values` at the `places` that a mesh uses. The others may be missing."""
    if not (finite := np.isfinite(used := values.ravel()[places])).all():
        raise ValueError(
            f"values is missing or infinite for {np.unique(places[~finite]).size:,} {what}, first "
            f"at index {list(map(int, np.unravel_index(places[~finite].min(), values.shape)))}. "
            "Fill them in."
        )
    return used


def periods(period: Any, axes: Sequence[Axis], outside: Sequence[str]) -> list[float | None]:
    """Return the period of each axis. One number holds for all that are periodic."""
    is_periodic = [word == "periodic" for word in outside]
    given = list(period) if np.ndim(period) else [period if flag else None for flag in is_periodic]
    if period is not None and (len(given) != len(axes) or not any(is_periodic)):
        raise ValueError(
            f"period needs outside='periodic', and one entry or {len(axes)}, got {period!r} with "
            f"outside={list(outside)}. Write None for the other axes."
        )
    for value, axis in zip(given, axes, strict=True):
        if value is not None and checks.positive("period", value) < np.ptp(axis.knots) - axis.slack:
            raise ValueError(
                f"period is shorter than its axis, got {value} for one of length "
                f"{np.ptp(axis.knots):g}. Cut the data to one period."
            )
    return given


def ordered_dimensions(array: Any, dims: Sequence[str] | None) -> list[Any]:
    """Return the dimensions of an `xarray.DataArray` in the order of a call: time, x, y, z."""
    if hasattr(array, "data_vars") or not hasattr(array, "dims"):
        names = list(getattr(array, "data_vars", ()))
        raise TypeError(
            f"from_xarray takes a DataArray, got a {type(array).__name__}. "
            + (
                f"Choose one of {names}, as in dataset[{names[0]!r}]."
                if names
                else "Use Data(axes, values)."
            )
        )
    own = list(array.dims)
    if dims is not None:
        chosen = [dims] if isinstance(dims, str) else list(dims)
    elif sum(str(n).lower() not in ("t", "time") for n in own) <= 1 or all(
        str(n).lower() in _RANKS for n in own
    ):
        chosen = sorted(own, key=lambda name: _RANKS.get(str(name).lower(), 1))
    else:
        raise ValueError(
            f"The order of the dimensions {own} cannot be told from their names. Pass dims=(…) in "
            "the order of the call's arguments, or rename them to time, x, y and z."
        )
    if not own or len(chosen) != len(own) or set(chosen) != set(own):
        raise ValueError(
            f"The dimensions must be all of the array's, {own}, and at least one, got {chosen}. "
            "Select or drop the others first."
        )
    if missing := [name for name in own if name not in array.coords]:
        raise ValueError(
            f"The dimension {missing[0]!r} has no coordinates. Give it some with assign_coords."
        )
    return chosen
