"""Telling whether a file of samples is still laid out as it was written.

Samples are written to it, and copied from it, as bare bytes. Another program may have saved it
again in between, with the same attributes and quite another meaning for those bytes.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import h5py
import numpy as np

from sldg._sampling.trajectories import Trajectories

# The attributes that NetCDF and xarray keep for themselves.
_BOOKKEEPING = {
    *("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "coordinates", "_FillValue"),
    *("_NCProperties", "_Netcdf4Coordinates", "_Netcdf4Dimid"),
}
_ENCODINGS = ("scale_factor", "add_offset", "missing_value", "_FillValue")


def changes(file: h5py.File, layout: Trajectories) -> Iterator[str]:
    """Yield how `file` departs from `layout`. Take only the first, as later checks build on it."""
    variables = {"finished": ()} | layout.variables
    for name in ("sample", *layout.coordinates, *variables):
        if not isinstance(file.get(name), h5py.Dataset):
            yield f"{name} is missing"
    coordinates = {"sample": np.arange(file["sample"].size)} | layout.coordinates
    for name, own in variables.items():
        variable, dimensions = file[name], ("sample", *own)
        kind = np.dtype("i1" if name == "finished" else "<f8")
        shape = tuple(coordinates[dimension].size for dimension in dimensions)
        found = tuple(axis[0].name[1:] if len(axis) else "?" for axis in variable.dims)
        for what, has, wanted in (
            ("type", variable.dtype, kind),
            ("dimensions", found, dimensions),
            ("shape", variable.shape, shape),
        ):
            if has != wanted:
                yield f"{name} has the {what} {has} in place of {wanted}"
        if variable.id.get_offset() is None:
            yield f"{name} is compressed or in chunks"
        for key in _ENCODINGS:
            value = variable.attrs.get(key, np.nan)
            if np.any(value == value):  # xarray's own _FillValue, NaN, changes nothing
                yield f"{name} has the {key} {value}"
    for name, values in coordinates.items():
        if not _holds(file[name], values):
            yield f"the coordinate {name} has other values, or another order"


def _holds(variable: h5py.Dataset, values: Any) -> bool:
    if variable.shape != values.shape:
        return False
    if h5py.check_string_dtype(variable.dtype):
        return bool(variable.asstr()[()].tolist() == values.tolist())
    if values.dtype.kind == "U":
        return False
    return bool(
        np.abs(variable[()] - values).max(initial=0) <= 1e-12 * np.abs(values).max(initial=0)
    )


def additions(file: h5py.File, layout: Trajectories, attributes: Mapping[str, Any]) -> list[str]:
    """List the variables, groups and attributes of `file` that a new one would not have."""

    def extra(owner: Any, known: Collection[str] = ()) -> list[str]:
        return [key for key in owner.attrs if key not in known and key not in _BOOKKEEPING]

    ours = {"sample", "finished", *layout.coordinates, *layout.variables}
    found = [name for name in file if name not in ours]
    found += [f"{name}.attrs[{key!r}]" for name in sorted(ours) for key in extra(file[name])]
    return found + [f"attrs[{key!r}]" for key in extra(file, attributes)]
