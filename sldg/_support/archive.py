"""The HDF5 files of results and checkpoints. docs/results.md specifies the format."""

import io
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sldg._support import environment
from sldg._support.files import replacing

FORMAT_VERSION = 3
# Settings of an integrator that a reader of version 1 would misread or ignore.
_SINCE_VERSION_2 = {"components", "noises", "periodic", "white_noises", "bounds", "random_fields"}
_DOCUMENTS = ("settings", "details", "versions")


@dataclass(frozen=True)
class Record:
    """The contents of a file."""

    kind: str
    seed: int
    settings: dict[str, Any]
    """Everything that determines the numbers. A run resumes only if these are equal."""
    details: dict[str, Any]
    """The parts of the result that are not arrays."""
    arrays: dict[str, np.ndarray]
    versions: dict[str, str] = field(default_factory=lambda: dict(environment.versions()))
    mesh: dict[str, np.ndarray] = field(default_factory=dict)
    """The arrays of the mesh, if the result has a field on one."""


def oldest_format(settings: dict[str, Any]) -> int:
    """Return the first version that can hold a result with these settings."""
    levels = settings.get("levels", [settings])
    if any("mesh" in level for level in levels):
        return 3
    return 2 if any(_SINCE_VERSION_2 & level.keys() for level in levels) else 1


def write(record: Record, path: Path) -> None:
    """Write `record`, or leave `path` as it was."""
    # The file is built in memory, because HDF5 does not recover from a full disk.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        for name, text in (("format", "sldg"), ("kind", record.kind)):
            file.attrs[name] = np.bytes_(text)
        file.attrs["format_version"] = oldest_format(record.settings)
        file.attrs["seed"] = np.uint64(record.seed)
        documents = {
            name: np.array([json.dumps(getattr(record, name))], dtype="S") for name in _DOCUMENTS
        }
        mesh = {f"mesh/{name}": array for name, array in record.mesh.items()}
        for name, array in (documents | record.arrays | mesh).items():
            file.create_dataset(name, data=array, fletcher32=bool(array.size))
    with replacing(path) as temporary:
        temporary.write_bytes(image.getvalue())


def read(path: Path) -> Record:
    """Return the record in `path`, whose checksums must hold."""
    with open(path, "rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                attributes = dict(file.attrs)
                is_ours = isinstance(mark := attributes.get("format"), bytes) and mark == b"sldg"
                if is_ours and attributes["format_version"] <= FORMAT_VERSION:
                    arrays = {name: file[name][()] for name in file if name != "mesh"}
                    documents = {name: json.loads(arrays.pop(name)[0]) for name in _DOCUMENTS}
                    return Record(
                        attributes["kind"].decode(),
                        int(attributes["seed"]),
                        arrays=arrays,
                        mesh={name: its[()] for name, its in file.get("mesh", {}).items()},
                        **documents,
                    )
        except (OSError, KeyError, RuntimeError, ValueError, OverflowError) as error:
            raise ValueError(
                f"{path} ({os.path.getsize(path)} bytes) is truncated, damaged or not an HDF5 "
                f"file: {error}. It is left as it is. Restore it from a copy, or use another name."
            ) from error
    if is_ours:
        raise ValueError(
            f"{path} has the format version {attributes['format_version']}, and this sldg reads "
            f"up to {FORMAT_VERSION}. Upgrade sldg."
        )
    if attributes.get("kind") == "fields":
        raise ValueError(f"{path} is a file of sample_fields. Read it with xarray.open_dataset.")
    raise ValueError(f"{path} is an HDF5 file that sldg did not write. Check the name.")


class Stored:
    """A result that `sldg.save` can write and `sldg.load` can read."""

    seed: int
    settings: dict[str, Any]
    """What determines the numbers: digests of the terms, the grid, the steps and so on."""
    versions: dict[str, str]
    """The versions of the packages that computed the result."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.seed, self.settings, self.versions = record.seed, record.settings, record.versions
