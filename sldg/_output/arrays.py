"""Fields as NumPy arrays on a regular grid."""

from collections.abc import Sequence

import numpy as np

from sldg._kernels.raster import all_combinations, box_centres
from sldg._marching.path import Path
from sldg._sampling.results import Ensemble
from sldg._support import checks
from sldg._support.arrays import Floats

STATISTICS = ("mean", "variance", "mean_stderr", "variance_stderr")


def require_field(result: object) -> None:
    """Refuse a result that has no field."""
    if not isinstance(result, Path | Ensemble):
        raise TypeError(
            f"Only a Path or an Ensemble has a field, got {result!r:.200}. "
            "Pass the result of solve or run_ensemble."
        )


def field_name(result: Path | Ensemble, field: str | None) -> str:
    """Return the checked name of a field: "u" of a path, or a statistic of an ensemble."""
    require_field(result)
    if field in (result.components or ()):
        raise ValueError(
            f"field names a statistic, got the component {field!r}. Pass result[{field!r}] instead."
        )
    names = ("u",) if isinstance(result, Path) else STATISTICS
    return names[0] if field is None else checks.choice("field", field, names)


def at_points(result: Path | Ensemble, name: str, points: Floats, time: float | None) -> Floats:
    """Return a field at some points (n, d), with NaN at those outside the domain."""
    is_inside = result._space.holds(points)
    inner = (result if isinstance(result, Path) else getattr(result, name))(points[is_inside], time)
    values = np.full((*inner.shape[:-1], len(points)), np.nan)
    values[..., is_inside] = inner
    return values


def on_tensor_grid(
    result: Path | Ensemble, name: str, axes: Sequence[Floats], time: float | None
) -> Floats:
    """Return a field at all combinations of the coordinates `axes`."""
    values = at_points(result, name, all_combinations(axes), time)
    return values.reshape(*values.shape[:-1], *(axis.size for axis in axes))


def to_numpy(
    result: Path | Ensemble,
    shape: int | Sequence[int] | None = None,
    *,
    field: str | None = None,
    time: float | None = None,
) -> tuple[list[Floats], Floats]:
    """Return the coordinates on each axis, and a field's values there, indexed [x, y, z].

    The points are the centres of `shape` equal boxes, by default degree + 1 for each cell. `field`
    is "u" for a path; for an ensemble it is "mean" (the default), "variance", "mean_stderr" or
    "variance_stderr". `time` is a recorded time, by default the last. For a system the values
    have the component as a first index. The boxes of a mesh fill its bounding box, and points
    outside the domain have NaN.
    """
    name, axes = field_name(result, field), box_centres(result._space, shape)
    return axes, on_tensor_grid(result, name, axes, time)
