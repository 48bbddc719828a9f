"""Saving a run as it goes, and picking it up again."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from sldg._support import archive, files, parallel
from sldg._support.archive import Record

# A save is due after a twentieth of the run so far, within these bounds in seconds, but never so
# soon that saving takes more than a twentieth of the time.
_SHARE, _SOONEST, _LATEST = 0.05, 0.25, 300.0


class Checkpoint:
    """The file `path`, which rank 0 alone touches. With no path, it does nothing.

    All methods are collective.
    """

    def __init__(self, path: files.FileName | None, comm: MPI.Intracomm) -> None:
        with parallel.together(comm):
            self._path = None if path is None else files.as_path("checkpoint", path)
        parallel.require_same(comm, checkpoint=self._path)
        self._comm = comm
        self._start = self._saved = time.monotonic()
        self._cost = 0.0

    def resume(self, kind: str, seed: int, settings: dict[str, Any]) -> Record | None:
        """Return what the file holds, if it exists. Refuse a file from another run."""
        if self._path is None:
            return None
        record = None
        with parallel.together(self._comm):
            if self._comm.rank == 0:
                if self._path.exists():
                    record = archive.read(self._path)
                    _require_same_run(self._path, record, kind, seed, settings)
                files.clear_leftovers(self._path)
        return self._comm.bcast(record, root=0)

    def require_writable(self) -> None:
        """Fail now, rather than after the work, if a save could not succeed."""
        with parallel.together(self._comm):
            if self._path is not None and self._comm.rank == 0:
                files.probe(self._path)

    def offer(self, record: Callable[[], Record], *, final: bool = False) -> None:
        """Save what `record`, which may be collective, returns, if a save is due or `final`."""
        if self._path is None:
            return
        now = time.monotonic()
        wait = max(min(_SHARE * (now - self._start), _LATEST), _SOONEST, self._cost / _SHARE)
        if self._comm.bcast(final or now - self._saved >= wait, root=0):
            contents = record()
            with parallel.together(self._comm):
                if self._comm.rank == 0:
                    archive.write(contents, self._path)
            self._saved = time.monotonic()
            self._cost = self._saved - now


def _require_same_run(
    path: Path, record: Record, kind: str, seed: int, settings: dict[str, Any]
) -> None:
    found = list(_differences("kind", record.kind, kind)) or [
        *_differences("seed", record.seed, seed),
        *_differences("", record.settings, settings),
    ]
    if found:
        raise ValueError(
            f"The checkpoint {path} is from a different run: {'; '.join(found[:4])}. It is left as "
            "it is. Use another checkpoint path, or restore those settings."
        )


def _differences(name: str, stored: Any, current: Any) -> Iterator[str]:
    """Describe where two JSON values differ by more than round-off. A `label` is not compared."""
    if isinstance(stored, dict) and isinstance(current, dict) and stored.keys() == current.keys():
        for key in stored:
            if key != "label":
                yield from _differences(f"{name}.{key}".lstrip("."), stored[key], current[key])
    elif isinstance(stored, list) and isinstance(current, list) and len(stored) == len(current):
        if all(isinstance(value, float) for value in stored + current):
            gaps = np.abs(np.subtract(stored, current))
            if gaps.max(initial=0) > 1e-12 * np.abs(stored).max(initial=0):
                i = int(gaps.argmax())
                yield f"{name}[{i}] is {stored[i]} in the file and {current[i]} now"
        else:
            for i, pair in enumerate(zip(stored, current, strict=True)):
                yield from _differences(f"{name}[{i}]", *pair)
    elif isinstance(stored, list) and isinstance(current, list):
        yield f"{name} has {len(stored)} entries in the file and {len(current)} now"
    elif stored != current:
        yield f"{name} is {stored!r:.80} in the file and {current!r:.80} now"
