"""Whether this engine can take a scheme, and how it tries again where a step has failed."""

import math
from dataclasses import replace

from sldg._discretisation.scheme import Scheme
from sldg._engines.batched.joint import joint_factor_fits
from sldg._engines.batched.strategy import own_factor_pays
from sldg._engines.batched.typical import typical_block_pays
from sldg._expressions.symbols import Kind

_MOST_CELLS = {2: 4e6, 3: 1e6}  # of a mesh, whose vertices must be factored


def with_own_factors(scheme: Scheme) -> Scheme | None:
    """Return `scheme` with own factors for its nonlinear solves, or None if none gains one."""
    parts, is_new = list(scheme.step.implicit), False
    for block in (block for block in scheme.step.blocks if not block.is_linear):
        is_coupled = any(part.reactions or Kind.DELTA in part.drift.kinds for part in block.parts)
        is_coupled |= block.has_feedback or block.is_crossed
        for part in () if scheme.is_steady else block.parts:
            steep = replace(part, contrast=math.inf)
            if is_coupled and joint_factor_fits(scheme, block):
                parts[part.component] = replace(part, needs_jacobian=True)
                is_new |= not part.needs_jacobian
            elif own_factor_pays(scheme, steep, block) and not own_factor_pays(scheme, part, block):
                parts[part.component], is_new = steep, True
    return replace(scheme, step=replace(scheme.step, implicit=tuple(parts))) if is_new else None


def has_a_solver(scheme: Scheme) -> bool:
    """Tell whether this engine can solve a step at a fair cost. A huge mesh is beyond it."""
    space, is_idle = scheme.space, all(part.is_idle for part in scheme.step.implicit)
    carried = (block for block in scheme.step.blocks if scheme.is_steady and block.has_convection)
    if not all(joint_factor_fits(scheme, block) for block in carried):
        return False
    crossed = (b for b in scheme.step.blocks if b.is_crossed and (b.parts[1:] or b.has_convection))
    if not all(joint_factor_fits(scheme, b) or typical_block_pays(scheme, b) for b in crossed):
        return False
    if scheme.constraints and not has_a_solver(scheme.constraining):
        return False
    return space.has_boxes or is_idle or space.shape[0] <= _MOST_CELLS[space.dimension]
