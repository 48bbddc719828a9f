"""The command line."""

import argparse
import contextlib
import io
import math
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from mpi4py import MPI

import sldg
from sldg._cli.info import info
from sldg._cli.paper import TABLES
from sldg._cli.reproduce import reproduce


def _number[T: (int, float)](
    kind: type[T], least: float, most: float = math.inf
) -> Callable[[str], T]:
    def parse(text: str) -> T:
        with contextlib.suppress(ValueError):
            if least <= (value := kind(text)) <= most and value != math.inf:
                return value
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise argparse.ArgumentTypeError(
            f"got {text!r}; give a {'whole ' * (kind is int)}number {bounds}"
        )

    return parse


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sldg", description=sldg.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"sldg {sldg.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    tables = commands.add_parser(
        "reproduce",
        allow_abbrev=False,
        help="compute the tables of Chen, Li and Xing",
        description="Compute the paper's tables beside the published figures, also under mpirun. "
        "By default each table is cut to about two minutes of one core.",
    )
    tables.set_defaults(run=reproduce)
    add = tables.add_argument
    add(
        "tables",
        nargs="*",
        metavar="TABLE",
        type=_number(int, 1, len(TABLES)),
        help="1 to 10 (default: all)",
    )
    add("--full", action="store_true", help="run the paper's sizes, after an estimate of the time")
    add(
        "--limit",
        type=_number(float, 0.001),
        metavar="MINUTES",
        help="as --full, but a row that takes longer on one core gets fewer samples, 32 at least",
    )
    add(
        "--samples",
        type=_number(int, 2),
        help="samples for every row, in place of the paper's count",
    )
    add("--seed", type=_number(int, 0, 2**64 - 1), default=0, help="default: 0")
    add(
        "--max-cells", type=_number(int, 10), metavar="N", help="leave out the rows with a larger N"
    )
    add(
        "--galerkin",
        action="store_true",
        help="use the scheme and norms of the paper's text, not the nodal ones of its figures",
    )
    add("--max-norm", action="store_true", help="also show the theorem's maximum over time")
    add(
        "--output",
        type=Path,
        metavar="DIR",
        help="write CSV, LaTeX and a plot there, after every row",
    )
    add(
        "--checkpoint",
        type=Path,
        metavar="DIR",
        help="save samples there as they finish, and resume from there",
    )

    commands.add_parser(
        "info", help="print versions, MPI, compiler and vector support"
    ).set_defaults(run=info)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    speaks = MPI.COMM_WORLD.rank == 0
    with contextlib.ExitStack() as quiet:
        if not speaks:
            quiet.enter_context(contextlib.redirect_stdout(io.StringIO()))
            quiet.enter_context(contextlib.redirect_stderr(io.StringIO()))
        options = _parser().parse_args(arguments)
    try:
        options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, ValueError, RuntimeError, MemoryError) as error:
        if speaks:
            print(f"sldg: error: {error}", file=sys.stderr)
        return 1
    return 0
