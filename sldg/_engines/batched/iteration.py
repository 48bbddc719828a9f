"""The structs of `iteration.h`, and the library that runs them."""

from typing import Any

from sldg._discretisation.blocks import Block
from sldg._discretisation.scheme import Scheme
from sldg._kernels.program import Program
from sldg._support import native
from sldg._support.arrays import aligned

_DEPTH = 5  # iterations that Anderson acceleration remembers
_TOLERANCE = 1e-12  # of the preconditioned residual, relative to u
_STEADY_TOLERANCE = 1e-11  # where no mass keeps round-off small
_PSEUDO_TOLERANCE = 1e-6  # at worst, in a long step in pseudo-time that the next one checks
_RESIDUAL_TOLERANCE = 1e-8  # of the residual itself, beyond its round-off
_MOST_ITERATIONS = 400
_PERSISTENCE = 5  # times as many iterations in a step, if the preconditioner is refreshed
_FALL = 1e-4  # of the residual of a nonlinear block with algebraic rows or cross-diffusion
_STEADY_GROWTH = 1e4  # of the residual, over that of the guess


def stepping_library(scheme: Scheme, lanes: int) -> Any:
    """Return the compiled `stepper.c`."""
    settings = f"#define DEPTH {_DEPTH}\n#define COMPONENTS {scheme.signature.components}\n"
    return native.library("_engines/batched/stepper.c", lanes, settings)


def iteration(
    scheme: Scheme, lanes: int, residual: Program, block: Block, is_joint: bool, per_round: int
) -> native.Struct:
    """Return an iteration whose preconditioner is refreshed after `per_round` steps, or never."""
    components, is_steady = len(block.parts), scheme.is_steady or scheme.is_constraining
    tolerance = _STEADY_TOLERANCE if is_steady else _TOLERANCE
    floats = any(part.floats for part in block.parts)
    return native.Struct(
        "iteration",
        residual=residual.function("implicit_residual"),
        centre=residual.function("centre") if floats else None,
        program=residual.struct,
        components=components,
        is_joint=is_joint,
        limit=_MOST_ITERATIONS * (_PERSISTENCE if per_round and not is_steady else 1),
        round=per_round,
        tolerance=tolerance,
        loosest=_PSEUDO_TOLERANCE
        if scheme.balances
        else tolerance * (100 if is_steady or block.is_crossed else 1),
        growth=_STEADY_GROWTH * is_steady,
        fall=_FALL * (block.is_crossed and not block.is_affine and not scheme.is_steady),
        residual_tolerance=_RESIDUAL_TOLERANCE,
        volume=scheme.space.volumes.mean(),
        work=aligned(4 + 2 * _DEPTH, components, scheme.space.size, lanes),
    )
