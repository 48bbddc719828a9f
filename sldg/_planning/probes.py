"""Trial states that span a run: its times, its random numbers, and the values that u takes."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._discretisation.terms import Held
from sldg._expressions import expression
from sldg._expressions.expression import Node
from sldg._expressions.symbols import Kind, Symbol, Varies
from sldg._geometry.rules import Rule
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats

type Probe = dict[Kind | Symbol, Any]
"""The values of some symbols, or of whole kinds of them, in place of those of the start."""


def probes(state: Snapshot, nodes: list[Node]) -> Iterator[Probe]:
    """Yield values that span the run: irregular times, and W, ξ and Z at ±2 standard deviations."""
    kinds, end = expression.kinds_of(nodes), state.scheme.times.final_time
    is_timed = Varies.TIME in expression.variation(nodes) and kinds & {Kind.T, Kind.W, Kind.B}
    random = [
        s for s in expression.symbols_of(nodes) if s.kind in (Kind.XI, Kind.Z, Kind.W, Kind.B)
    ]
    signs = np.random.default_rng(0).choice([-2.0, 2.0], (2, len(random)))
    for t in end * np.r_[0, np.arange(1, 12) * 0.6180339887 % 1, 1] if is_timed else [0.0]:
        yield {Kind.T: t}
        spread = [1 if s.kind is Kind.XI else _spread(state, s, t) for s in random]
        for row in [*signs, *-signs] if random else []:
            yield {Kind.T: t} | {
                s: z * size for s, z, size in zip(random, row, spread, strict=True)
            }


def _spread(state: Snapshot, noise: Symbol, t: float) -> Any:
    if noise.kind is Kind.Z:
        variance = state.scheme.fields[noise.component].variance(state.sites.points)
        return np.sqrt(variance).reshape(state.shape)
    return np.sqrt(t * state.values({})(Symbol(Kind.Q, noise.component)))


def states(state: Snapshot, equation: Equation, nodes: list[Node]) -> Iterator[Probe]:
    """Yield the probes of the run, and for `nodes` that read u also the values that walls hold."""
    entering: list[Probe] = [{}]
    for c, its in enumerate(equation.components if Kind.U in expression.kinds_of(nodes) else ()):
        values = [
            state.at(side).vector([wall.value], probe).ravel()
            for side, wall in its.walls.items()
            if wall.kind == "held"
            for probe in probes(state.at(side), [wall.value])
        ]
        if values and (u := np.concatenate(values)).size:
            entering += [{Symbol(Kind.U, c): value} for value in {u.min(), u.max()}]
    for probe, held in itertools.product(probes(state, nodes), entering):
        yield probe | held


def wall_values(state: Snapshot, held: Held, times: int) -> Floats:
    """Return the values that the walls hold, at so many `times` across the run."""
    seen = [
        state.at(side).vector([value], {Kind.T: t, Kind.WHEN: 1.0}).ravel()
        for side, value in held.items()
        for t in np.linspace(0, state.scheme.times.final_time, times if value.kinds else 1)
    ]
    return np.nan_to_num(np.concatenate([np.zeros(0), *seen]), posinf=0, neginf=0)


def typical_values(state: Snapshot, component: Symbol, held: Held, count: int = 5) -> list[float]:
    """Return values of a component across its start and its walls, and then the nearest to 0."""
    start = np.nan_to_num(state.vector([expression.symbol(*component)]), posinf=0, neginf=0)
    u = np.concatenate([start.ravel(), wall_values(state, held, 5)])
    return [*np.linspace(u.min(), u.max(), count), np.clip(0, u.min(), u.max())]


def start_of(scheme: Scheme, rule: Rule | None = None) -> Snapshot:
    """Return u⁰, with every random parameter at zero."""
    return Snapshot(scheme, scheme.typical_start, rule)
