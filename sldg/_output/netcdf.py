"""A NetCDF-4 file that samples are streamed into, and that survives a kill at any moment.

It is laid out whole and filled with NaN before it gets its name. After that, values are written
straight to their places, and HDF5's structures never change. A sample counts once its flag in the
variable `finished` is set, which happens after its values are on the disk.
"""

import json
import math
import os
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from sldg._output import netcdf_checks
from sldg._sampling.trajectories import Trajectories
from sldg._support import files
from sldg._support.archive import FORMAT_VERSION, Record
from sldg._support.arrays import Floats
from sldg._support.checkpoint import require_same_run

_PIECE = 1 << 20  # values
_SECONDS_BETWEEN_FLAGS = 1.0


class SampleFile:
    """The file `path` with room for at least `samples`, made or taken up again. Use one rank."""

    done: int
    """How many samples it holds."""

    def __init__(
        self, path: Path, layout: Trajectories, samples: int, attributes: Mapping[str, Any]
    ) -> None:
        self._path, self._layout = path, layout
        self._sizes = {name: 8 * math.prod(shape) for name, shape in layout.shapes.items()}
        self._offsets: dict[str, int] = {}
        self.done = room = 0
        files.clear_leftovers(path)
        if path.exists():
            self.done, room, self._offsets = self._inspect(samples, attributes)
        if room < samples:
            self._create(samples, attributes)
        self._flagged, self._flagged_at = self.done, time.monotonic()

    def _inspect(
        self, samples: int, attributes: Mapping[str, Any]
    ) -> tuple[int, int, dict[str, int]]:
        """Return the samples that the file holds and has room for, and its variables' places."""
        try:
            with open(self._path, "rb") as stream, h5py.File(stream, "r") as file:
                flags = file["finished"][()]
                self._require_same_run(dict(file.attrs), attributes)
                if change := next(netcdf_checks.changes(file, self._layout), None):
                    raise ValueError(
                        f"{self._path} has been rewritten since sample_fields made it: {change}. "
                        "It is left as it is. Use the original file, or another path."
                    )
                added = netcdf_checks.additions(file, self._layout, attributes)
                offsets = self._offsets_in(file)
        except (OSError, KeyError) as error:
            raise ValueError(
                f"{self._path} is damaged, or not a file of sample_fields: {error}. It is left as "
                "it is. Use another path."
            ) from error
        if added and flags.size < samples:
            raise ValueError(
                f"{self._path} has room for {flags.size:,} samples, and a file for {samples:,} "
                f"would lose what has been added to it: {', '.join(added)}. It is left as it is. "
                "Move those to a file of their own, or use another path."
            )
        return int(np.r_[flags, 0].argmin()), flags.size, offsets

    def _require_same_run(self, stored: Mapping[str, Any], attributes: Mapping[str, Any]) -> None:
        if stored.get("format") != "sldg" or stored["format_version"] > FORMAT_VERSION:
            raise ValueError(
                f"{self._path} was not written by this sample_fields, or has been rewritten since. "
                "It is left as it is. Use another path."
            )
        earlier = Record(
            stored["kind"], int(stored["seed"]), json.loads(stored["settings"]), {}, {}
        )
        settings = json.loads(attributes["settings"])
        require_same_run(self._path, earlier, attributes["kind"], int(attributes["seed"]), settings)

    def _offsets_in(self, file: h5py.File) -> dict[str, int]:
        """Return where the values of each variable start."""
        return {name: file[name].id.get_offset() for name in ("finished", *self._sizes)}

    def _create(self, samples: int, attributes: Mapping[str, Any]) -> None:
        """Lay out a new file, and move into it what an earlier and smaller one holds."""
        with files.replacing(self._path) as temporary:
            needed = samples * sum(self._sizes.values())
            if needed + (1 << 20) > (free := shutil.disk_usage(temporary.parent).free):
                raise OSError(
                    28, f"it needs {needed / 1e9:,.2f} GB, and {free / 1e9:,.2f} are free"
                )
            offsets = self._lay_out(temporary, samples, attributes)
            with open(temporary, "r+b") as new:
                for name, size in self._sizes.items():
                    new.seek(offsets[name])
                    self._copy(name, new)
                    for left in range((samples - self.done) * size // 8, 0, -_PIECE):
                        new.write(np.full(min(left, _PIECE), np.nan, "<f8").data)
        self._offsets = offsets

    def _lay_out(self, path: Path, samples: int, attributes: Mapping[str, Any]) -> dict[str, int]:
        import h5netcdf

        coordinates = {"sample": np.arange(samples)} | self._layout.coordinates
        with h5netcdf.File(path, "w") as file:
            file.attrs.update(attributes)
            file.dimensions = {name: values.size for name, values in coordinates.items()}
            for name, values in coordinates.items():
                kind = h5py.string_dtype() if values.dtype.kind == "U" else values.dtype
                file.create_variable(name, (name,), kind, values.astype(kind))
            flags = (coordinates["sample"] < self.done).astype(np.int8)
            file.create_variable("finished", ("sample",), data=flags)
            for name, dimensions in self._layout.variables.items():
                variable = file.create_variable(name, ("sample", *dimensions), "<f8")
                variable.attrs["coordinates"] = "finished"
                variable[(0,) * variable.ndim] = np.nan  # the first value gives all their place
        with h5py.File(path, "r") as file:
            return self._offsets_in(file)

    def _copy(self, name: str, new: BinaryIO) -> None:
        if self.done:
            with open(self._path, "rb") as old:
                old.seek(self._offsets[name])
                for left in range(self.done * self._sizes[name], 0, -8 * _PIECE):
                    new.write(old.read(min(left, 8 * _PIECE)))

    def append(self, values: Floats) -> None:
        """Write the next samples."""
        with open(self._path, "r+b") as file:
            for name, part in self._layout.split(values).items():
                file.seek(self._offsets[name] + self.done * self._sizes[name])
                file.write(np.ascontiguousarray(part, "<f8").data)
        self.done += len(values)
        if time.monotonic() - self._flagged_at >= _SECONDS_BETWEEN_FLAGS:
            self.flag()

    def flag(self) -> None:
        """Make the samples so far count."""
        if self.done > self._flagged:
            with open(self._path, "r+b") as file:
                os.fsync(file.fileno())
                file.seek(self._offsets["finished"] + self._flagged)
                file.write(b"\1" * (self.done - self._flagged))
        self._flagged, self._flagged_at = self.done, time.monotonic()
