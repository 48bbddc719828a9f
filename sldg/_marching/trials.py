"""Solving the algebraic equations for a few samples, so that the checks see their velocities."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sldg._discretisation.fluxes import wave_speeds
from sldg._discretisation.limits import Limits
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._engines.batched.choice import has_a_solver
from sldg._engines.batched.engine import BatchedEngine
from sldg._engines.contract import Engine
from sldg._expressions import integrals
from sldg._expressions.expression import entries
from sldg._expressions.symbols import Kind, Symbol
from sldg._kernels.frames import Frames
from sldg._kernels.gridding import synthesis_at
from sldg._marching.starting import Starter, first_step, fixed_normals, next_draw
from sldg._noise.brownian import Draws
from sldg._planning.probes import Probe, start_of
from sldg._problem.coupling import terms_of
from sldg._problem.equation import Equation
from sldg._support.arrays import Floats, aligned

_MOST_TRIALS, _FEWEST_TRIALS, _UNKNOWNS = 16, 2, 4e5  # the last in all trials together


def fastest_start(scheme: Scheme, rates: Equation, assembled: Callable[[], Engine]) -> Snapshot:
    """Return the start with its algebraic equations solved, if the other equations read those.

    Of a few samples and times, it is the one whose convection crosses the most cells.
    """
    stored = [its for c, its in enumerate(rates.components) if c not in rates.algebraic]
    if scheme.constraints is None or rates.algebraic.isdisjoint(
        integrals.components_read(entries(map(terms_of, stored)))
    ):
        return start_of(scheme)
    space, axes = scheme.space, range(scheme.space.dimension)
    speeds = [f for a in axes for f in wave_speeds(tuple(its.flux[a] for its in rates.components))]
    widths = np.stack([space.widths(a) for a in axes], axis=1)[:, None, :, None]

    def crossing(state: Snapshot) -> float:
        values = np.broadcast_to(state.vector(speeds, state.drawn), (*state.shape, len(speeds)))
        by_axis = np.nan_to_num(values).reshape(
            space.shape[0], -1, len(axes), len(rates.components)
        )
        return float((by_axis / widths).sum(axis=2).max())

    with np.errstate(all="ignore"):
        return max(_trials(scheme, rates, assembled), key=crossing, default=start_of(scheme))


def _trials(scheme: Scheme, rates: Equation, assembled: Callable[[], Engine]) -> Iterator[Snapshot]:
    """Yield the solved starts of the first samples, at times across the run if that matters."""
    idle = replace(scheme.step, stages=(), damped={}, wanted=frozenset())
    bare = replace(scheme, step=idle, limits=Limits(None, ()), tallies_walls=False)
    engine = BatchedEngine(bare, 1, assembled) if has_a_solver(bare) else assembled()
    nodes = entries(terms_of(rates.components[c]) for c in rates.algebraic)
    is_timed = any(s.kind is Kind.T for s in integrals.symbols_within(nodes))
    count = int(np.clip(_UNKNOWNS // scheme.size, _FEWEST_TRIALS, _MOST_TRIALS))
    starter, last = Starter(bare, 1), scheme.times.final_time - scheme.times.time(1)
    for sample in range(count if is_timed or scheme.normals else 1):
        (xi,), t = (
            fixed_normals(Draws.one(0, sample), [scheme]),
            is_timed * last * (0.618 * sample % 1),
        )
        step, u = (
            first_step(bare, t, xi, np.ones((1, 1), bool), next_draw()),
            aligned(1, *scheme.shape, 1),
        )
        B = step.brownian[:1]
        starter.fill(
            Frames(
                np.zeros(1, int), np.zeros(1), step.k, u[None], B, B, xi, step.tallies, step.draw
            )
        )
        if not engine.constrain(u, step):
            yield Snapshot(scheme, u[0, ..., 0], drawn=drawn_values(scheme, t, xi[0, :, 0]))


def drawn_values(scheme: Scheme, t: float, xi: Floats) -> Probe:
    """Return the time, and a sample's random parameters and fields in the cells."""
    sites = scheme.space.sites(scheme.implicit_rule)
    drawn: Probe = {Kind.T: t, Kind.K: scheme.times.time(1)}
    drawn |= {Symbol(Kind.XI, i): xi[i] for i in range(scheme.signature.random_parameters)}
    for j, field in enumerate(scheme.fields):
        amplitudes = xi[scheme.columns_of(Z := Symbol(Kind.Z, j))]
        drawn[Z] = synthesis_at(field, sites.points)(amplitudes).reshape(sites.shape)
    return drawn
