"""What crosses facets and walls, beside the alternating fluxes."""

from sldg._model import expression
from sldg._model.expression import HALF, ZERO, Matrix, Node, solution, symbol
from sldg._model.grid import Side
from sldg._model.symbols import Kind


def wall_penalty(component: int, diffusion: Matrix, side: Side, value: Node) -> Node:
    """Return the factor of u - value in what leaves through a wall that holds u at `value`.

    At an upper wall the gradient does not see the last cell's top mode, and without the penalty
    (r + 1)² n·An / h the order drops by ½ to 1. At a lower wall it would cost the gradient ½.
    """
    if not side.end:
        return ZERO
    a, size = side.axis, symbol(Kind.BASIS_SIZE)
    inner = expression.substitute(
        diffusion[a][a], {symbol(Kind.X, axis=a): symbol(Kind.X_BELOW, axis=a)}
    )
    outer = expression.substitute(inner, {solution(component): value})
    mean = inner if outer is inner else HALF * (inner + outer)
    return size * size / symbol(Kind.WIDTH, axis=a) * mean
