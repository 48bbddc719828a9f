"""Checking the labels of an xarray or pandas array against the axes that it is given with.

The axes may differ from the labels, as after a change of units. What is refused is a sign that the
values lie in another order than the axes: transposed, reversed or shuffled.
"""

from collections.abc import Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from sldg._support import checks
from sldg._support.arrays import Floats

_UNLABELLED = "If the order is meant, pass np.asarray(values)."


class _Dimension(NamedTuple):
    """What an array says about one of its indices."""

    name: Any = None
    labels: Any = np.empty(0)
    coordinates: Floats | None = None
    """The labels, if they are numbers and more than a count of rows."""


def _numbers(labels: Any) -> Floats | None:
    array = np.asarray(getattr(labels, "mid", labels))  # an interval stands for its middle
    try:
        return None if checks.is_time(array) else array.astype(float)
    except (TypeError, ValueError):
        return None


def _dimensions(array: Any) -> list[_Dimension]:
    if hasattr(array, "iloc"):  # pandas
        return [
            _Dimension(index.name, np.asarray(index), None if _counts(index) else _numbers(index))
            for index in array.axes
        ]
    if hasattr(array, "isel"):  # xarray
        known = {n: array[n].values for n in array.dims if n in getattr(array, "coords", ())}
        return [
            _Dimension(n, known[n], _numbers(known[n])) if n in known else _Dimension(n)
            for n in array.dims
        ]
    return [_Dimension(name) for name in getattr(array, "dimensions", ())]  # NetCDF


def _counts(index: Any) -> bool:
    """Tell whether a pandas index is the one that an array gets by default."""
    return index.name is None and getattr(index, "step", 0) == 1 and index.start == 0


def _fits(labels: Floats, x: Floats) -> bool:
    """Tell whether `labels` are the coordinates `x`, or lie one between each two of them."""
    slack = 1e-3 * np.abs(np.diff(x)).min()
    if labels.size == x.size - 1:
        return bool((np.abs(labels - (x[1:] + x[:-1]) / 2) <= np.abs(np.diff(x)) / 2 + slack).all())
    return labels.size == x.size and bool((np.abs(labels - x) <= slack + 1e-7 * np.abs(x)).all())


def _fits_once_sorted(dimension: _Dimension, x: Floats) -> bool:
    return dimension.coordinates is not None and _fits(np.sort(dimension.coordinates), np.sort(x))


def require_same_order(
    word: str, given: Sequence[Any], axes: Sequence[Floats], values: Any
) -> None:
    """Refuse `values` whose labels contradict the `given` arrays, which hold the numbers `axes`."""
    if len(theirs := _dimensions(values)) != len(axes):
        return
    ours = [next(iter(_dimensions(x)), _Dimension()) for x in given]
    names = [
        {getattr(x, "name", None), its.name} - {None} for x, its in zip(given, ours, strict=True)
    ]
    fit = [_fits_once_sorted(its, x) for its, x in zip(theirs, axes, strict=True)]
    for a, b in permutations(range(len(axes)), 2):
        by_name = theirs[a].name in names[b] - names[a] and theirs[b].name not in names[b]
        by_labels = not (fit[a] or fit[b]) and theirs[a].name not in names[a]
        by_labels &= axes[a].size == axes[b].size and _fits_once_sorted(theirs[a], axes[b])
        if by_name or by_labels:
            raise ValueError(
                f"values is transposed: its index {a}, {_described(theirs[a])}, is that of "
                f"{word}[{b}]. Pass values.transpose(…), or use Data.from_xarray. {_UNLABELLED}"
            )
    for a, (its, own, x) in enumerate(zip(theirs, ours, axes, strict=True)):
        mine, others = own.labels.tolist(), its.labels.tolist()
        if mine and mine == others:
            continue  # as for two columns of one table, whatever the labels of its rows
        is_shuffled = bool(mine) and set(mine) == set(others)
        if is_shuffled or (fit[a] and not _fits(np.asarray(its.coordinates), x)):
            raise ValueError(
                f"values is in another order than {word}[{a}]: its index {a} is {_described(its)}, "
                f"against {np.array2string(x, threshold=8)}. Sort both alike, with sortby or "
                f"sort_index. {_UNLABELLED}"
            )


def _described(dimension: _Dimension) -> str:
    parts = [] if dimension.name is None else [f"named {dimension.name!r}"]
    if dimension.labels.size:
        parts.append(f"labelled {np.array2string(dimension.labels, threshold=8)}")
    return " and ".join(parts)
