"""Time to a given strong error, beside the scripts that a user would write instead."""

import ctypes
import importlib.util
import os

from benchmarks.races import convection, separation, spectral, walls


def main() -> None:
    """Print the four tables."""
    if not all(map(importlib.util.find_spec, ("jax", "pde"))):
        raise SystemExit("The races need JAX and py-pde: ./run pip install -e '.[benchmark]'")
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # before JAX starts its threads
    libc = ctypes.CDLL(None)
    for threshold in (-1, -3):  # of trimming and of mmap, lest the peers' arrays be paged in anew
        libc.mallopt(threshold, 1 << 25)
    for race in (spectral, walls, convection, separation):
        race.main()
    os.sched_setaffinity(0, cores)
