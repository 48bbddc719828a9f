"""When the algebraic equations are solved again, after the stages of a step.

A stage solves only for the algebraic components that its implicit terms read, and a reflection, a
limiter or an explicit term leaves even those off their equations.
"""

import enum

from sldg._discretisation.blocks import Block, needed_for
from sldg._discretisation.implicit import MIRRORED
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.step import START, Stage
from sldg._expressions import expression
from sldg._expressions.expression import entries
from sldg._expressions.integrals import inner_graphs, symbols_within
from sldg._expressions.symbols import Varies


class Due(enum.IntEnum):
    """Whether a block of the constraints is solved on some field."""

    NEVER = 0
    IF_KEPT = 1
    """Only if the field is recorded, since no term reads these components."""
    ALWAYS = 2


def moving_blocks(scheme: Scheme) -> list[Block]:
    """Return the blocks of the constraints that change in time."""
    blocks = scheme.constraints.blocks if scheme.constraints else []
    return [block for block in blocks if not scheme.step.fixed.issuperset(block.components)]


def due_after(scheme: Scheme, stage: Stage) -> list[Due]:
    """Tell for each block of the constraints whether to solve it on the field of a stage."""
    if scheme.constraints is None:
        return []
    step, is_last = scheme.step, False
    read: set[int] = set()
    for stages in (stages for stages in step.variants.values() if stage in stages):
        if stage is stages[-1]:
            is_last, read = True, read | _read_from(scheme, step.all_stages, START)
        else:
            read |= _read_from(scheme, list(stages), stages.index(stage) + 1)
    moving = moving_blocks(scheme) if stage.reaches is not None else []
    needed = needed_for(moving, read, step.fixed)
    return [
        Due.NEVER
        if block not in moving or _is_met(scheme, stage, block)
        else (Due.ALWAYS if block in needed else Due.IF_KEPT if is_last else Due.NEVER)
        for block in scheme.constraints.blocks
    ]


def _read_from(scheme: Scheme, stages: list[Stage], field: int) -> set[int]:
    """Return the components of a field that some `stages` use, other than as a first guess."""
    step = scheme.step
    nodes = entries(
        its.nodes
        for stage in stages
        for c, its in enumerate(step.terms_of(stage.terms) + stage.sources)
        if stage.solves or stage.reaches is None or c not in step.algebraic
    )
    read = {s.component for s in symbols_within(nodes, Varies.SOLUTION) if s.field == field}
    if any(stage.mirror == field for stage in stages):
        rows = entries(part.nodes for block in step.blocks for part in block.parts)
        read |= {s.component for s in symbols_within(rows, Varies.SOLUTION) if s.field == MIRRORED}
    return read


def _is_met(scheme: Scheme, stage: Stage, block: Block) -> bool:
    """Tell whether a stage has solved the very equations of a block, as an Euler step does."""
    step = scheme.step
    is_plain = not scheme.limits and all(its.mirror is None for its in step.all_stages)
    return is_plain and all(
        c not in step.carried and expression.are_zero(stage.terms[c].nodes)
        for c in block.components
    )


def jumps_between_steps(scheme: Scheme) -> bool:
    """Tell whether data in the constraints jump, so that each step must solve them as it begins."""
    nodes = entries(part.nodes for block in moving_blocks(scheme) for part in block.parts)
    return any(
        node.op == "search" and node.value.has_jumps and node.varies == Varies.TIME
        for node in expression.ordered([*nodes, *inner_graphs(nodes)])
    )
