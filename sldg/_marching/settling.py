"""Solving a steady problem for a batch of samples.

If its equations fix the solution, that is one step without a mass. If they leave some totals free,
it is a few implicit steps in a pseudo-time, which keep those totals. What the sources add to one
in a step is their imbalance: it is taken off, and refused if it is large.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from sldg._discretisation.scheme import Balances, Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._engines.contract import Engine, Failure, Segment
from sldg._expressions import expression
from sldg._expressions.symbols import Varies
from sldg._geometry.timegrid import Timeless
from sldg._kernels.frames import Frames
from sldg._kernels.reductions import Projection
from sldg._support.arrays import Flags, Floats, aligned
from sldg._support.errors import NOT_FINITE, UNBALANCED, UNSETTLED

_SETTLED, _ROUND_OFF = 1e-9, 1e-12  # of u: its change in a step, and that for each unit of time
_FADED = 1e-3  # of its largest size: a component that has faded so far counts as that large
# An imbalance makes u uncertain by its rate over π². These are shares of the range of u, and of u.
_TOLERATED, _NOTHING = 1e-3 * np.pi**2, 1e-8


def settle(scheme: Scheme, engine: Engine, start: Frames, step: Segment) -> list[Failure]:
    """Turn the guesses in `start` into solutions, and the tallies of the one `step` into rates."""
    (u,) = start.u
    if scheme.balances:
        masses = _masses(scheme, start)
        failures = _Relaxation(scheme, scheme.balances, u, masses).run(engine, step)
    else:
        failures = _advance(engine, u, step)
    lost = step.alive & ~np.isfinite(u).all(axis=(1, 2, 3))
    failures += [Failure(NOT_FINITE, i, 0) for i in np.flatnonzero(lost).tolist()]
    for failure in failures:
        group, lane = divmod(failure.position, u.shape[-1])
        step.alive[group, lane], u[group, ..., lane] = False, np.nan
    return failures


def _masses(scheme: Scheme, start: Frames) -> Floats:
    """Return the masses of the step's rows, shaped like the fields of the samples."""
    if Varies.SAMPLE in expression.variation(scheme.masses):
        return Projection(scheme, scheme.masses, scheme.implicit_rule, start.u.shape[-1])(start)[0]
    state = Snapshot(scheme, np.zeros(0))
    values = (state.sites.by_cell(state.vector([S])[..., 0]) for S in scheme.masses)
    masses = np.array(list(map(state.sites.from_points, values)))
    return np.broadcast_to(masses[..., None], start.u.shape[1:])


def _by_sample(fields: Floats) -> Floats:
    return np.moveaxis(fields, -1, 1).ravel()


def _advance(engine: Engine, u: Floats, step: Segment) -> list[Failure]:
    return engine.advance(u, step, np.array([-1]), np.empty(0))


class _Relaxation:
    """The steps in pseudo-time. Each sample stops by itself, whatever its batch."""

    def __init__(self, scheme: Scheme, balances: Balances, u: Floats, masses: Floats) -> None:
        assert isinstance(scheme.times, Timeless)
        self._sizes, self._weights, self._u = scheme.times.pseudo_steps, balances.weights, u
        # One block for each sample. A shift is the field that is a total's weights in its region.
        members = sparse.kron(sparse.eye_array(len(u) * u.shape[-1]), balances.members, "csr")
        is_constant = np.arange(members.shape[1]) % scheme.space.shape[1] == 0
        self._shift = sparse.diags_array(is_constant.astype(float)) @ members.T
        sizes = np.multiply.outer(scheme.units or [1] * len(u[0]), scheme.space.volumes)
        self._totals = members @ sparse.diags_array(_by_sample(masses * sizes[..., None, None]))
        gram = self._totals @ self._shift
        is_void = ~(gram.diagonal() > 0) | ~np.isfinite(abs(gram).sum(axis=1))  # its solve fails
        kept = sparse.diags_array(1.0 * ~is_void)
        gram.data = np.nan_to_num(gram.data, posinf=0, neginf=0)
        self._inverse = linalg.splu(
            (kept @ gram @ kept + sparse.diags_array(1.0 * is_void)).tocsc(), "NATURAL"
        )

    def _amounts(self, fields: Floats) -> Floats:
        """Return the multiples of the shifts that have these fields' totals: (totals, samples)."""
        totals = np.nan_to_num(self._totals @ _by_sample(fields), posinf=0, neginf=0)
        return np.asarray(self._inverse.solve(totals).reshape(fields[:, 0, 0, 0].size, -1).T)

    def _shifts(self, amounts: Floats) -> Floats:
        groups, *shape, lanes = self._u.shape
        return np.moveaxis((self._shift @ amounts.T.ravel()).reshape(groups, lanes, *shape), 1, -1)

    def _is_unbalanced(self, rates: Floats) -> Flags:
        """Tell for each sample whether the `rates` of its totals are more than the cells' error."""
        means = np.moveaxis(self._u[..., 0, :], 0, -2).reshape(*self._u.shape[1:3], -1)
        bearable = _TOLERATED * np.ptp(means, axis=1) + _NOTHING * np.abs(means).max(axis=1)
        weights = np.abs(self._weights)
        is_over = np.abs(rates) * (weights**2).sum(axis=1, keepdims=True) > weights @ bearable
        return np.asarray(is_over.any(axis=0).reshape(len(self._u), -1))

    def run(self, engine: Engine, step: Segment) -> list[Failure]:
        """Return the samples that have failed."""
        u, is_open, failures = self._u, step.alive.copy(), []
        target, trial = self._amounts(u), aligned(*u.shape)
        rates, peak = np.zeros(target.shape), np.abs(u).max(axis=(2, 3))
        for n, k in enumerate(self._sizes):
            trial[...] = u - self._shifts(k * rates)
            own = replace(
                step, k=np.array([k]), alive=is_open, tallies=aligned(*step.tallies.shape)
            )
            failed, before = _advance(engine, trial, own), u.copy()
            is_unbalanced = self._is_unbalanced(rates)
            failures += [
                Failure(UNBALANCED, f.position, 0) if is_unbalanced.flat[f.position] else f
                for f in failed
            ]
            gains = self._amounts(trial) - target
            rates = np.where(is_open.ravel(), rates + gains / k, rates)
            np.copyto(u, trial - self._shifts(gains), where=is_open[:, None, None, None])
            np.copyto(step.tallies[0], own.tallies[0] / k, where=is_open[:, None, None])
            change, now = (np.abs(its).max(axis=(2, 3)) for its in (u - before, u))
            peak = np.maximum(peak, now)
            size = np.maximum(now, _FADED * peak)
            is_open &= (change > max(_SETTLED, _ROUND_OFF * k) * size).any(axis=1) | (n == 0)
            if not is_open.any():
                break
        known = {failure.position for failure in failures}
        for cause, is_so in ((UNBALANCED, self._is_unbalanced(rates)), (UNSETTLED, is_open)):
            found = set(np.flatnonzero(is_so & step.alive).tolist()) - known
            failures += [Failure(cause, i, 0) for i in sorted(found)]
            known |= found
        return failures
