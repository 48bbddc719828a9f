"""Saving and loading results."""

from collections.abc import Callable
from typing import Any

from sldg._marching.path import Path
from sldg._sampling.multilevel_result import MultilevelEstimate
from sldg._sampling.resolution import Resolution
from sldg._sampling.results import Ensemble
from sldg._sampling.study import ConvergenceStudy, StabilityStudy
from sldg._support import archive, checks, files

_KINDS: dict[str, Callable[[archive.Record], archive.Stored]] = {
    "path": Path,
    "ensemble": Ensemble,
    "convergence": ConvergenceStudy,
    "stability": StabilityStudy,
    "multilevel": MultilevelEstimate,
    "resolution": Resolution,
}


def save(result: archive.Stored, path: files.FileName) -> None:
    """Write a path, ensemble, study, multilevel estimate or resolution check to an HDF5 file.

    This is not collective. Any rank may call it, and the file is replaced only once it is whole.
    """
    if not isinstance(result, archive.Stored):
        raise TypeError(
            f"Only the result of a run can be saved, got {result!r:.200}. Call save(result, path)."
        )
    archive.write(result._record, files.as_path("path", path))


def load(path: files.FileName) -> Any:
    """Return the result that `save` wrote, or what a checkpoint holds so far."""
    record = archive.read(files.as_path("path", path))
    return _KINDS[checks.choice(f"kind of result in {path}", record.kind, _KINDS)](record)
