"""Progress bars that show on a terminal or in a notebook, and stay out of logs."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from mpi4py import MPI

import psutil
from tqdm import tqdm

_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "orterun", "srun")


def _is_watched() -> bool:
    """Tell whether the error stream ends in a notebook or on a terminal, even through mpiexec."""
    if setting := os.environ.get("SLDG_PROGRESS"):
        return setting != "0"
    if sys.stderr is not None and sys.stderr.isatty():
        return True
    if (ipython := sys.modules.get("IPython")) and hasattr(ipython.get_ipython(), "kernel"):
        return True
    with suppress(OSError, psutil.Error):
        for parent in psutil.Process().parents()[:2]:
            if parent.name().startswith(_LAUNCHERS):
                return os.readlink(f"/proc/{parent.pid}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False


@contextmanager
def progress_bar(
    total: int, done: int, unit: str, comm: MPI.Intracomm
) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done. The first rank of the job draws the bar."""
    if MPI.COMM_WORLD.rank or comm.rank or not _is_watched():
        yield lambda _: None
        return
    layout = (
        "{percentage:3.0f}%|{bar:30}| {n:.0f}/{total} {unit}, {elapsed} so far, {remaining} left"
    )
    with tqdm(
        total=total,
        initial=done,
        unit=unit,
        bar_format=layout,
        delay=0.5,
        leave=False,
        miniters=0,
        smoothing=0.1,
    ) as bar:
        yield lambda amount: bar.update(amount - bar.n)
