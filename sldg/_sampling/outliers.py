"""Replaying at half the step a sample that dominates an ensemble's mean.

A sample from the far tail can be unstable and yet smooth in space, as under a random rate of decay.
Neither the watch nor the few samples of a resolution check see that.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sldg._integrators.findings import Findings, field_name
from sldg._integrators.marching import Batch
from sldg._integrators.runner import Runner
from sldg._kernels.frames import Frames
from sldg._sampling.driver import Observer, Sampler
from sldg._sampling.teams import Teams
from sldg._support.arrays import Flags, Floats, Ints

_SHARE = 0.05  # of the sum of the samples' norms
_STANDS_OUT = 5  # times the mean norm
_FACTOR = 2  # by which the replay must differ


def judge_outlier(runner: Runner, findings: Findings, samples: int, seed: int, teams: Teams) -> str:
    """Return what is wrong with the sample that stands out most, if anything. It is collective."""
    shares = [
        (its.largest / its.norms, look)
        for look, its in findings.tallies.items()
        if 0 < its.norms < math.inf
    ]
    if findings.count or not shares or max(shares)[0] < max(_SHARE, _STANDS_OUT / samples):
        return ""
    share, look = max(shares)
    tally, replay = findings.tallies[look], _Norm(runner.refined(cells=False), look.time)
    teams.plan(replay.runners, 1, replay.footprint(1), speaking=0)
    sampler = Sampler(teams, replay, 1, keep_going=True, is_watched=False)
    ((values, _),) = sampler.run(seed, range(tally.sample, tally.sample + 1))
    if 1 / _FACTOR < (ratio := values[0, look.component] / tally.largest) < _FACTOR:
        return ""
    outcome = f"is {ratio:.2g} times as large" if np.isfinite(ratio) else "overflows"
    return (
        f"UNSTABLE: sample {tally.sample} of seed {seed} alone makes {share:.0%} of the mean size "
        f"of {field_name(runner.scheme.signature.names, look.component)} at t = {look.time:.6g}, "
        f"and with half the step it {outcome}. The step is too long for the extreme samples: take "
        "more steps, or set implicit_drift=True."
    )


class _Norm(Observer):
    """Measures the Euclidean norm of each component's coefficients at one time."""

    def __init__(self, runner: Runner, time: float) -> None:
        self.runners, self.shape = [runner], (runner.scheme.signature.components,)
        self._level = runner.scheme.times.recorded([time])[0]

    def wanted(self, level: int) -> Callable[[Ints], Flags]:
        return lambda levels: levels == self._level

    def prepare(self, lanes: int) -> None:
        """There is nothing to compile."""

    def observe(self, batches: Sequence[Batch], frames: Iterator[list[Frames]]) -> Floats:
        norms = np.full((1, *self.shape), np.nan)
        for (seen,) in frames:
            if len(seen):
                norms = np.sqrt((seen.u[0] ** 2).sum(axis=(2, 3, 4)))
        return norms
