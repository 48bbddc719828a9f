"""Replaying one suspect sample at half the step, to tell an instability from the true solution."""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from sldg._checks.findings import Findings, field_name
from sldg._checks.watch import Watch
from sldg._expressions.symbols import Kind
from sldg._marching.marching import Batch, march
from sldg._marching.runner import Runner
from sldg._marching.starting import fixed_normals
from sldg._noise.brownian import Draws
from sldg._support.arrays import Floats

_ROUGHNESS = 10  # the factor on the finest modes' energy within which a replay agrees
_SIZE = 2  # the same for the norm
_SHARE = 0.05  # of the sum of the samples' norms, from which one sample is an outlier
_STANDS_OUT = 5  # times the mean norm


@dataclass(frozen=True)
class Replays:
    """Collective replays of samples of `seed`, on the ranks `comm` that share one sample."""

    runner: Runner
    seed: int
    comm: MPI.Intracomm
    xi: Floats | None = None
    """The fixed normals, if they are not the seed's."""

    def _energies(self, sample: int, time: float, component: int) -> tuple[float, float]:
        """Return the energy of the finest modes and the whole one, or NaN if the replay fails."""
        finer, draws = self.runner.refined(cells=False), Draws.one(self.seed, sample)
        scheme, level = finer.scheme, finer.scheme.times.recorded([time])[0]
        batch = Batch(scheme, finer.engine(self.comm, 1), lambda levels: levels == level)
        batch.start(draws, 1, fixed_normals(draws, [scheme])[0] if self.xi is None else self.xi)
        for (frames,) in march([batch]):
            if len(frames):
                with np.errstate(all="ignore"):
                    finest, whole = Watch(scheme).energies(frames.u[0])
                return float(finest[0, component, 0]), float(whole[0, component, 0])
        return math.nan, math.nan

    def dismiss_forced_roughness(self, findings: Findings) -> bool:
        """Forget the unstable samples if the roughest is as rough at half the step, and tell if so.

        That is tried only where a noise or a source that sets in late could be the cause, or on a
        mesh the error of another component: one that is zero by symmetry holds nothing else.
        """
        equation = self.runner.equation
        is_forced = equation.is_noisy or any(Kind.T in c.drift.kinds for c in equation.as_written)
        is_forced |= len(equation.components) > 1 and not self.runner.scheme.space.has_boxes
        if not is_forced or not (worst := findings.roughest):
            return False
        finest, _ = self._energies(worst.sample, worst.time, worst.component)
        if is_alike := 1 / _ROUGHNESS < finest / worst.energy < _ROUGHNESS:
            findings.unstable, findings.count, findings.roughest = [], 0, None
        return is_alike

    def judge_outlier(self, findings: Findings, samples: int) -> str:
        """Return what is wrong with the sample that stands out most among `samples`, if anything.

        A sample from the far tail can be unstable and yet smooth in space, as under a random rate
        of decay. Neither the watch nor the few samples of a resolution check see that.
        """
        shares = [
            (its.largest / its.norms, look)
            for look, its in findings.tallies.items()
            if 0 < its.norms < math.inf
        ]
        if findings.count or not shares or max(shares)[0] < max(_SHARE, _STANDS_OUT / samples):
            return ""
        share, look = max(shares)
        tally, time, c = findings.tallies[look], look.time, look.component
        ratio = math.sqrt(self._energies(tally.sample, time, c)[1]) / tally.largest
        if 1 / _SIZE < ratio < _SIZE:
            return ""
        outcome = f"is {ratio:.2g} times as large" if math.isfinite(ratio) else "overflows"
        return (
            f"UNSTABLE: sample {tally.sample} of seed {self.seed} alone makes {share:.0%} of the "
            f"mean size of {field_name(self.runner.scheme.signature.names, c)} at t = {time:.6g}, "
            f"and with half the step it {outcome}. The step is too long for the extreme samples: "
            "take more steps, or set implicit_drift=True."
        )
