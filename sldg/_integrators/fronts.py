"""Deciding whether a diffusion A(u) may vanish, so that the solution may have fronts."""

from dataclasses import replace

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.step import Implicit
from sldg._model import expression
from sldg._model.expression import Node
from sldg._model.ranges import Range, value_range
from sldg._model.symbols import Kind, Symbol, Varies

_NEARLY_ZERO = 1e-3  # of the largest A


def with_fronts(scheme: Scheme) -> Scheme:
    """Return `scheme` with a penalty at fronts for each component that may have any."""
    parts = [replace(part, has_fronts=_may_vanish(scheme, part)) for part in scheme.step.implicit]
    if not any(part.has_fronts for part in parts):
        return scheme
    return replace(scheme, step=replace(scheme.step, implicit=tuple(parts)))


def _may_vanish(scheme: Scheme, part: Implicit) -> bool:
    """A is safe if it is positive for every u, and not tiny within the range that u starts in."""
    own = Symbol(Kind.U, part.component)
    diagonal = dict.fromkeys(row[a] for a, row in enumerate(part.diffusion))
    if not (entries := [A for A in diagonal if own in expression.symbols_of([A])]):
        return False
    state = Snapshot(scheme, scheme.typical_start)

    def known(node: Node) -> Range | None:
        if node.varies not in Varies.SPACE:
            return None
        values = state.vector([node])
        return float(values.min()), float(values.max())

    if any(not value_range(A, known)[0] > 0 for A in entries):
        return True
    seen = [state.vector([expression.symbol(*own)]).ravel()]
    seen += [
        state.at(side).vector([wall.value], {Kind.T: t, Kind.WHEN: 1.0}).ravel()
        for side, wall in part.walls.items()
        for t in np.linspace(0, scheme.times.final_time, 5)
        if wall.kind == "held"
    ]
    u = np.nan_to_num(np.concatenate(seen), posinf=0, neginf=0)
    least, most = np.inf, 0.0
    for value in {*np.linspace(u.min(), u.max(), 5), np.clip(0, u.min(), u.max())}:
        A = state.vector(entries, {own: value})
        least, most = np.minimum(least, A), np.maximum(most, A)  # type: ignore[assignment]
    return bool(np.any(least < _NEARLY_ZERO * most))
