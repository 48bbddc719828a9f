"""Reading the arrays of xarray, h5py and netCDF4, and noticing values that are still encoded."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_UNWRITTEN = 9.969209968386869e36  # what NetCDF holds where no float was written
_UNWRITTEN_INTEGERS = {"i2": -32767, "i4": -2147483647, "i8": -9223372036854775806}
_PACKING = {"scale_factor": 1, "add_offset": 0}  # with the values that change nothing
_MISSING = ("_FillValue", "missing_value")


def read(given: Any) -> np.ma.MaskedArray:
    """Return the entries of anything like an array, with the mask that it has."""
    if isinstance(given, list | tuple):  # whose rows may have masks
        return np.ma.asarray(given)
    is_read_by_index = hasattr(given, "maskandscale")  # SciPy's variables
    return np.ma.asarray(np.asanyarray(given[...] if is_read_by_index else given))


def _encoding(given: Any) -> Mapping[str, Any]:
    """Return the attributes of an array, less those that its library applies on reading."""
    if hasattr(given, "ncattrs") and hasattr(given, "scale"):  # netCDF4
        applied = [*_PACKING, "_Unsigned"] * bool(given.scale) + [*_MISSING] * bool(given.mask)
        return {name: given.getncattr(name) for name in given.ncattrs() if name not in applied}
    if hasattr(given, "maskandscale"):  # SciPy
        return {} if given.maskandscale else given._attributes
    return getattr(given, "attrs", {})


def require_decoded(name: str, given: Any, array: np.ma.MaskedArray) -> None:
    """Refuse `given`, whose entries are `array`, if its attributes say that these are packed."""
    attributes = _encoding(given)
    found = {
        key: attributes[key]
        for key, neutral in _PACKING.items()
        if np.any(attributes.get(key, neutral) != neutral)
    }
    if attributes.get("_Unsigned") in ("true", b"true") and np.any(array < 0):
        found["_Unsigned"] = "true"
    if found:
        stated = ", ".join(f"{key}={value}" for key, value in found.items())
        raise ValueError(
            f"{name} is still packed, got the attributes {stated}. Decode it, as "
            "xarray.open_dataset and xarray.decode_cf do, or drop them if they have been applied."
        )


def refuse_fill_values(name: str, given: Any, array: np.ma.MaskedArray) -> None:
    """Refuse `given`, whose entries are `array`, if some of these stand for missing ones."""
    attributes, entries = _encoding(given), np.asarray(array)
    is_default = np.abs(entries.astype(float) / _UNWRITTEN - 1) < 1e-3
    is_from_file = hasattr(given, "dimensions") or hasattr(given, "dims")
    if is_from_file and "_FillValue" not in attributes:
        is_default |= entries == _UNWRITTEN_INTEGERS.get(entries.dtype.str[1:], np.nan)
    suspects = {"NetCDF's default fill value": is_default}
    for key in _MISSING:
        if (fill := np.asarray(attributes.get(key, ""))).dtype.kind in "iuf":
            with np.errstate(over="ignore"):  # it may be a double where the entries are not
                fill = fill.astype(entries.dtype) if entries.dtype.kind == "f" else fill
            suspects[f"its {key}"] = np.isin(entries, fill)
    for meaning, flags in suspects.items():
        if (missing := flags & ~np.ma.getmaskarray(array)).any():
            index = np.unravel_index(missing.argmax(), entries.shape)
            raise ValueError(
                f"{name} has {missing.sum():,} missing entries, got {meaning} {entries[index]:g} "
                f"at index {list(map(int, index))}. Mask them, as xarray's where does, and fill "
                "them in, for example with interpolate_na."
            )
