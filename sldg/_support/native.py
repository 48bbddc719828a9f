"""Compiling the package's C files and calling them through cffi.

The libraries are plain shared objects that cffi opens in ABI mode. So they need no Python headers,
and can hand each other function pointers.
"""

import functools
import hashlib
import os
import platform
import re
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cffi
import numpy as np

from sldg._support import arithmetic, cache

_PACKAGE = Path(__file__).parent.parent
# These follow any flags in CC. No -O3, and no `restrict` in the sources: they gain nothing on code
# that is vectorised by hand, and together they make gcc 12 drop stores in the contractions.
_FLAGS = (
    "-std=gnu11",
    "-O2",
    "-fpeel-loops",
    arithmetic.STRICT,
    "-fno-math-errno",
    "-fopenmp-simd",
    "-fPIC",
    "-shared",
)
_EXTENSIONS = ("AVX", "AVX2", "FMA", "AVX512F")

ffi = cffi.FFI()
ffi.cdef("typedef struct vec vec;")
_declared: set[str] = set()


@functools.cache
def predefined(*command: str) -> str:
    """Return the macros that a compiler predefines, which tell its version and its target CPU.

    The result is empty if the command does not work.
    """
    try:
        probe = subprocess.run(
            [*command, "-E", "-dM", "-x", "c", os.devnull],
            capture_output=True,
            text=True,
            stdin=subprocess.DEVNULL,
        )
    except OSError:
        return ""
    return "" if probe.returncode else "\n".join(sorted(probe.stdout.splitlines()))


@functools.cache
def _compiler() -> tuple[list[str], str]:
    """Return the command that compiles for this CPU or the one in CC, and its macros."""
    command = shlex.split(os.environ.get("CC") or "cc")
    has_target = any(word.startswith(("-march=", "-mcpu=")) for word in command)
    for target in [[]] if has_target else [["-march=native"], ["-mcpu=native"], []]:
        if macros := predefined(*command, *target):
            _require_runnable(command, macros)
            arithmetic.require_ieee(command, predefined(*command, *target, *_FLAGS))
            return [*command, *target], macros
    raise RuntimeError(
        f"No working C compiler, tried {shlex.join(command)!r}. Install gcc or clang (on Debian "
        "or Ubuntu: apt install build-essential), or name one in CC, with flags that it accepts."
    )


def _require_runnable(command: list[str], macros: str) -> None:
    """Refuse a target whose code would die here of an illegal instruction."""
    here = predefined(*command, "-march=native") or macros
    if lacking := [e for e in _EXTENSIONS if f"__{e}__" in macros and f"__{e}__" not in here]:
        raise RuntimeError(
            f"This CPU lacks {', '.join(lacking)}, which CC={shlex.join(command)!r} compiles for. "
            "Name an older CPU in -march, or leave that flag out."
        )


@functools.cache
def toolchain() -> str:
    """Identify the compiler, CPU and C library: clusters share one home folder."""
    return hashlib.sha256(repr((_compiler(), platform.libc_ver())).encode()).hexdigest()


def compiler_description() -> str:
    """Return the compiler's command and version."""
    command, macros = _compiler()
    version = re.search(r'__VERSION__ "(.*)"', macros)
    return (
        f"{shlex.join([*command, *_FLAGS[1:5]])} ({version[1] if version else 'unknown version'})"
    )


def vector_lanes() -> int:
    """Return how many doubles fit this CPU's widest vector register."""
    macros = _compiler()[1]
    return 8 if "__AVX512F__" in macros else 4 if "__AVX__" in macros else 2


@functools.cache
def _fingerprint(name: str) -> str:
    """Identify a C file, those that it includes, and how they are compiled."""
    text = (_PACKAGE / name).read_text()
    included = list(map(_fingerprint, _includes(text)))
    return hashlib.sha256(repr((text, included, _FLAGS, toolchain())).encode()).hexdigest()


def _includes(text: str) -> list[str]:
    """Return the package's own headers that a C file includes. Generated ones have no folder."""
    return re.findall(r'^#include "(.+/.+)"', text, re.MULTILINE)


def _declare(name: str) -> None:
    """Show cffi the parts of a C file, and of its includes, marked as the interface."""
    if name in _declared:
        return
    _declared.add(name)
    text = (_PACKAGE / name).read_text()
    for included in _includes(text):
        _declare(included)
    for part in re.findall(r"/\* interface \*/(.*?)/\* end of interface \*/", text, re.DOTALL):
        ffi.cdef(part)


@functools.lru_cache(maxsize=512)
def library(source: str, lanes: int, settings: str = "", expressions: str = "") -> Any:
    """Return the compiled form of the C file `source`, a path inside the package.

    `settings` and `expressions` are the generated files `settings.h` and `expressions.h`.
    """
    _declare(source)
    headers = {"settings.h": f"#define LANES {lanes}\n{settings}", "expressions.h": expressions}
    name, key = Path(source).stem, (_fingerprint(source), source, headers)
    folder = cache.entry(name, key, lambda private: [_compile(source, headers, private)])
    return _open(folder / f"{name}.so")


@functools.cache
def _open(path: Path) -> Any:
    """Open a library for good: other libraries may hold pointers to its functions."""
    with arithmetic.keeping_float_mode():
        return ffi.dlopen(str(path))


def _compile(source: str, headers: dict[str, str], folder: Path) -> Path:
    for name, text in headers.items():
        (folder / name).write_text(text)
    output = folder / f"{Path(source).stem}.so"
    command = [*_compiler()[0], *_FLAGS, f"-I{folder}", f"-I{_PACKAGE}"]
    command += [str(_PACKAGE / source), "-o", str(output), "-lm"]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise RuntimeError(
            f"Compiling {source} failed. Check the free space in {folder.parent} and that CC "
            f"names gcc or clang.\n{shlex.join(command)}\n{done.stderr}"
        )
    return output


def pointer(array: np.ndarray) -> Any:
    """Return the address of a contiguous array. The array lives as long as the result does."""
    return ffi.from_buffer("void *", array)


class Pointers:
    """A C array of pointers to structs or arrays, which it keeps alive."""

    def __init__(self, targets: Sequence[Any]) -> None:
        self._targets = targets
        self.c = ffi.new("void *[]", [Struct._convert(target) for target in targets])


class Inside(NamedTuple):
    """A struct that is copied into another, which keeps alive what it points to."""

    struct: "Struct"


class Struct:
    """A C struct that keeps alive the arrays and structs it points to."""

    def __init__(self, kind: str, **fields: Any) -> None:
        self.c = ffi.new(f"{kind} *")
        self._fields: dict[str, Any] = {}
        self.set(**fields)

    @property
    def address(self) -> int:
        """Where the struct is in memory."""
        return int(ffi.cast("uintptr_t", self.c))

    def set(self, **fields: Any) -> None:
        """Assign numbers, arrays, other structs, or lists of these."""
        for name, value in fields.items():
            setattr(self.c, name, self._convert(value))
        self._fields.update(fields)

    @classmethod
    def _convert(cls, value: Any) -> Any:
        if isinstance(value, Inside):
            return value.struct.c[0]
        if isinstance(value, Struct | Pointers):
            return ffi.cast("void *", value.c)
        if isinstance(value, np.ndarray):
            return pointer(value)
        if isinstance(value, list | tuple):
            return [cls._convert(item) for item in value]
        return ffi.NULL if value is None else value
