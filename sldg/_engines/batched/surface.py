"""The solver in 1D of a block that is linear but for its walls, as `surface.c` describes."""

from sldg._discretisation.blocks import Block
from sldg._discretisation.operators import end_values
from sldg._discretisation.scheme import Scheme
from sldg._expressions import calculus
from sldg._expressions.expression import ZERO, solution
from sldg._kernels.cells import Cells, c_table
from sldg._kernels.program import Compiler, Program
from sldg._support import native
from sldg._support.arrays import aligned

_MOST_COMPONENTS = 8


def is_linear_inside(scheme: Scheme, block: Block) -> bool:
    """Tell whether a block in 1D is linear and uncoupled without the reactions at its walls."""
    parts = block.parts
    if scheme.space.dimension > 1 or scheme.is_steady or len(parts) > _MOST_COMPONENTS:
        return False
    if (
        block.is_linear
        or block.is_crossed
        or block.has_feedback
        or any(part.needs_jacobian for part in parts)
    ):
        return False
    inner = [part.without_reactions for part in parts]
    return all(
        Block((p,)).is_linear and len(p.couplings) == 1 and p.reads.isdisjoint(block.components)
        for p in inner
    )


def surface_solver(scheme: Scheme, block: Block, lanes: int) -> Program:
    """Return the library and the struct of its function `react`."""
    space, parts, (cells, n) = scheme.space, block.parts, scheme.space.shape
    walls = [side for side in space.walls if any(side in part.reactions for part in parts)]
    compiler, programs = Compiler(scheme, Cells(space, scheme.implicit_rule, lanes)), []
    for side in walls:
        g = [part.reactions.get(side, ZERO) for part in parts]
        slopes = [calculus.partial(f, solution(c)) for f in g for c in block.components]
        macros = {"AXIS": 0, "AT_WALL": 1}
        programs.append(compiler.program("_kernels/facet.c", g + slopes, macros=macros, place=side))
    sizes = {
        "N": n,
        "COMPONENTS": scheme.signature.components,
        "FIRST": block.components.start,
        "COUNT": len(parts),
        "ENDS": len(walls),
    }
    settings = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
    settings += c_table("TRACE", end_values(space.degree)[[int(s.is_upper) for s in walls]])
    library = native.library("_engines/batched/surface.c", lanes, settings)
    struct = native.Struct(
        "surface",
        values=[program.function("facet_values") for program in programs],
        program=[program.struct for program in programs],
        start=[side.is_upper * (cells - 1) * n for side in walls],
        size=space.size,
        is_shared=all(Block((part.without_reactions,)).is_fixed for part in parts),
        response=aligned(len(walls), len(parts), space.size, lanes),
        state=aligned(len(parts), space.size, lanes),
    )
    return Program(library, struct)
