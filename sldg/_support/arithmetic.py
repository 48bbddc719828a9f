"""Keeping compiled code to IEEE arithmetic, whatever flags the environment gives the compiler.

The random numbers round by adding and subtracting 2⁵², and failed samples are found by their NaN.
A compiler that may regroup sums, or assume that numbers are finite, removes both.
"""

import ctypes
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

STRICT = "-fno-fast-math"
"""The flag with which gcc and clang undo any earlier -Ofast, -ffast-math or part of that."""

_LAX = (
    "__FAST_MATH__ 1",
    "__FINITE_MATH_ONLY__ 1",
    "__GCC_IEC_559 0",
    "__FLT_EVAL_METHOD__ 2",
    "__FLT_EVAL_METHOD__ -1",
)


def require_ieee(command: Sequence[str], macros: str) -> None:
    """Refuse a compiler `command` whose predefined `macros` admit to other arithmetic."""
    if lax := [macro for macro in _LAX if f"#define {macro}" in macros.splitlines()]:
        raise RuntimeError(
            f"The C compiler does not keep to IEEE double precision, got {lax[0]!r} from "
            f"{shlex.join(command)!r}. Remove flags such as -fsingle-precision-constant and "
            "-mfpmath=387 from CC and CFLAGS, and -ffast-math from any script that CC names."
        )


@contextmanager
def keeping_float_mode() -> Iterator[None]:
    """Undo what the block does to the processor's rounding and its handling of tiny numbers.

    A library that was linked with -ffast-math turns on flush-to-zero as it loads, for NumPy too.
    """
    libm = ctypes.CDLL(None)
    mode = (ctypes.c_uint64 * 64)()  # ample for a fenv_t
    libm.fegetenv(mode)
    try:
        yield
    finally:
        libm.fesetenv(mode)
