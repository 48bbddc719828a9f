"""Saving a run as it goes, and picking it up again."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from sldg._support import archive, files, parallel
from sldg._support.archive import Record
from sldg._support.comparison import differences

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
                    require_same_run(self._path, record, kind, seed, settings)
                files.clear_leftovers(self._path)
        return parallel.broadcast(self._comm, record)

    def require_writable(self) -> None:
        """Fail now, rather than after the work, if a save could not succeed."""
        with parallel.together(self._comm):
            if self._path is not None and self._comm.rank == 0:
                files.probe(self._path)

    def is_writable(self) -> bool:
        """Tell whether a save could succeed."""
        try:
            self.require_writable()
        except OSError:
            return False
        return True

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


def require_same_run(
    path: Path, record: Record, kind: str, seed: int, settings: dict[str, Any]
) -> None:
    """Refuse to resume the `record` in `path` for another run."""
    places = ("in the file", "now")
    found = list(differences("kind", record.kind, kind, places)) or [
        *differences("seed", record.seed, seed, places),
        *differences("", record.settings, settings, places),
    ]
    if found:
        raise ValueError(
            f"The checkpoint {path} is from a different run: {'; '.join(found[:4])}. It is left as "
            "it is. Use another checkpoint path, or restore those settings."
        )
