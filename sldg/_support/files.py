"""Writing files so that a failure loses nothing."""

import glob
import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

type FileName = str | os.PathLike[str]


def as_path(name: str, value: object) -> Path:
    """Return the argument `name` as the path of a file."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a file name, got {value!r}. Pass a str or a pathlib.Path.")
    path = Path(value).expanduser()
    if path.is_dir():
        raise ValueError(f"{name} must name a file, got the folder {path}. Add a file name to it.")
    return path


def short_name(name: str) -> str:
    """Return `name`, or a digest of it if it is too long to be part of another file's name."""
    return name if len(os.fsencode(name)) <= 200 else plain_name(name)


def plain_name(name: str) -> str:
    """Return letters and digits that stand for `name`."""
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:24]


@contextmanager
def _beside(path: Path) -> Iterator[Path]:
    """Yield a new name in the folder of `path`, and remove that file afterwards."""
    target = path.resolve()
    temporary = target.with_name(f".{short_name(target.name)}.{uuid.uuid4().hex[:8]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write {path}: {error.strerror or error}. Any earlier file of that name is "
            "unchanged. Free some space, or choose a place that you can write to",
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a name to write to, and move that file to `path` once it is whole and on disk."""
    with _beside(path) as temporary:
        yield temporary
        with open(temporary, "rb") as file:
            os.fsync(file.fileno())
        temporary.replace(path.resolve())


def probe(path: Path) -> None:
    """Check that `replacing(path)` can create its file."""
    with _beside(path) as temporary:
        temporary.write_bytes(b"\0")


def clear_leftovers(path: Path) -> None:
    """Remove what killed calls of `replacing(path)` left behind."""
    target = path.resolve()
    name = glob.escape(short_name(target.name))
    for leftover in target.parent.glob(f".{name}.{'[0-9a-f]' * 8}.part"):
        with suppress(OSError):
            leftover.unlink()
