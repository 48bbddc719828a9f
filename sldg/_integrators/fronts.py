"""Deciding whether a diffusion A(u) may vanish, so that the solution may have fronts."""

from dataclasses import replace

import numpy as np

from sldg._discretisation.fluxes import AT_FRONTS, ON_GUARD
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.space import Space
from sldg._discretisation.step import Implicit
from sldg._model import expression
from sldg._model.expression import Node
from sldg._model.grid import Grid
from sldg._model.ranges import Range, value_range
from sldg._model.symbols import Kind, Symbol, Varies

_ZERO, _NEARLY_ZERO = 1e-6, 1e-3  # of the largest A
_HUGE = 1e30
_MOST_CELLS = 1 << 15


def with_fronts(scheme: Scheme) -> Scheme:
    """Return `scheme` with a penalty at fronts for each component that may have any."""
    parts = [replace(part, front_ratio=_ratio(scheme, part)) for part in scheme.step.implicit]
    if not any(part.front_ratio for part in parts):
        return scheme
    return replace(scheme, step=replace(scheme.step, implicit=tuple(parts)))


def _ratio(scheme: Scheme, part: Implicit) -> float:
    own = Symbol(Kind.U, part.component)
    diagonal = dict.fromkeys(row[a] for a, row in enumerate(part.diffusion))
    if not (entries := [A for A in diagonal if own in expression.symbols_of([A])]):
        return 0.0
    probed = _coarsened(scheme)
    state = Snapshot(probed, probed.typical_start)
    if (contrast := _least_over_most(state, part, entries)) <= _ZERO:
        return AT_FRONTS

    def known(node: Node) -> Range | None:
        if node.varies not in Varies.SPACE:
            return (-_HUGE, _HUGE) if node.op == "symbol" else None
        values = state.vector([node])
        return float(values.min()), float(values.max())

    is_safe = contrast > _NEARLY_ZERO and all(value_range(A, known)[0] > 0 for A in entries)
    return 0.0 if is_safe else ON_GUARD


def _coarsened(scheme: Scheme) -> Scheme:
    """Merge the cells of a large grid: nothing has checked yet that its fields fit in memory."""
    grid = scheme.space.grid
    if scheme.space.shape[0] <= _MOST_CELLS:
        return scheme
    most = round(_MOST_CELLS ** (1 / grid.dimension))
    edges = [e[np.linspace(0, e.size - 1, min(e.size, most + 1)).astype(int)] for e in grid.edges]
    return replace(scheme, space=Space(Grid(edges, grid.periodic), scheme.space.degree))


def _least_over_most(state: Snapshot, part: Implicit, entries: list[Node]) -> float:
    """Compare A at one point, over the values that u starts with and that the walls bring in."""
    own, end = Symbol(Kind.U, part.component), state.scheme.times.final_time
    seen = [state.vector([expression.symbol(*own)]).ravel()]
    seen += [
        state.at(side).vector([wall.value], {Kind.T: t, Kind.WHEN: 1.0}).ravel()
        for side, wall in part.walls.items()
        for t in np.linspace(0, end, 5)
        if wall.kind == "held"
    ]
    u = np.nan_to_num(np.concatenate(seen), posinf=0, neginf=0)
    values = {*np.linspace(u.min(), u.max(), 5), np.clip(0, u.min(), u.max())}
    A = np.array([state.vector(entries, {own: value, Kind.T: end / 2}) for value in values])
    least, most = np.fmin.reduce(A), np.fmax.reduce(A)
    return float((least[most > 0] / most[most > 0]).min()) if (most > 0).any() else 0.0
