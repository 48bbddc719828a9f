"""Time to a given strong error, beside the scripts that a user would write instead."""

import importlib.util
import os

from benchmarks.races import convection, spectral, walls


def main() -> None:
    """Print the three tables."""
    if not all(map(importlib.util.find_spec, ("jax", "pde"))):
        raise SystemExit("The races need JAX and py-pde: ./run pip install -e '.[benchmark]'")
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # before JAX starts its threads
    for race in (spectral, walls, convection):
        race.main()
    os.sched_setaffinity(0, cores)
