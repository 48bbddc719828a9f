"""The folder of compiled code, which any number of jobs share without locks.

An entry is built in private and enters by one atomic rename, under a name that is never used again.
So a killed job does no harm, and no file is replaced while another node has it loaded. The name
starts with a checksum, which shows up files that were purged or cut short: loading one could crash.
"""

import hashlib
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

_ABANDONED = 24 * 3600  # seconds after which a private folder is taken for a killed job's


def directory() -> Path:
    """Return the folder for compiled code, creating it if need be."""
    base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = Path(os.environ.get("SLDG_CACHE_DIR") or base / "sldg").absolute()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(
            f"Cannot create the cache for compiled code, {path}: {error.strerror}. "
            "Set SLDG_CACHE_DIR to a folder that you can write to."
        ) from error
    return path


def entry(kind: str, key: object, build: Callable[[Path], Iterable[Path]]) -> Path:
    """Return a folder that holds the files for `key`, whose `repr` must identify them.

    If there is none, `build` makes them in the empty folder that it is given, and lists them.
    """
    home = directory() / f"{kind}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}"
    try:
        return _find(home) or _add(home, build)
    except OSError as error:
        raise OSError(
            f"Cannot add to the cache for compiled code, {home.parent}: {error}. "
            "Free some space, or set SLDG_CACHE_DIR to a folder that you can write to."
        ) from error


def _find(home: Path) -> Path | None:
    """Return a whole copy of an entry, removing the damaged ones on the way."""
    for copy in sorted(home.glob("*-*")):
        with suppress(OSError):
            if copy.name.startswith(_checksum(copy)):
                return copy
            shutil.rmtree(copy)
    return None


def _add(home: Path, build: Callable[[Path], Iterable[Path]]) -> Path:
    for folder in home.parent.glob("building-*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED:
                shutil.rmtree(folder)
    with tempfile.TemporaryDirectory(
        dir=home.parent, prefix="building-", ignore_cleanup_errors=True
    ) as private:
        files = list(build(Path(private)))
        copy = Path(private, "entry")
        copy.mkdir()
        for file in files:
            shutil.copy(file, copy)
        name = f"{_checksum(copy)}-{uuid.uuid4().hex[:8]}"
        home.mkdir(exist_ok=True)
        return _find(home) or copy.rename(home / name)  # another job may have been quicker


def _checksum(folder: Path) -> str:
    files = [(f.name, hashlib.sha256(f.read_bytes()).digest()) for f in sorted(folder.iterdir())]
    return hashlib.sha256(repr(files).encode()).hexdigest()[:32]
