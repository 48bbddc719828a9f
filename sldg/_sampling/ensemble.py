"""Running many samples of one integrator."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._checks.findings import Findings
from sldg._integrators.base import Integrator, runner_of
from sldg._kernels.frames import Frames
from sldg._marching.marching import Batch
from sldg._marching.replays import Replays
from sldg._marching.runner import Runner
from sldg._sampling import halving
from sldg._sampling.experiment import Experiment, run_experiment
from sldg._sampling.meters import Meters, named_quantities
from sldg._sampling.moments import MomentSums, empty_moments, moment_sites, unstack
from sldg._sampling.quantities import Quantity
from sldg._sampling.resolution import Resolution
from sldg._sampling.results import Ensemble
from sldg._sampling.teams import Teams
from sldg._support import parallel
from sldg._support.archive import Record
from sldg._support.arrays import Flags, Floats, Ints
from sldg._support.errors import ResolutionWarning, SolverError, warn
from sldg._support.files import FileName


def run_ensemble(
    integrator: Integrator,
    samples: int,
    *,
    seed: int = 0,
    quantities: Mapping[str, Quantity] | None = None,
    record: npt.ArrayLike | None = None,
    ranks_per_sample: int = 1,
    comm: MPI.Intracomm | None = None,
    checkpoint: FileName | None = None,
    on_failure: str = "raise",
    check: bool | str = "auto",
) -> Ensemble:
    """Run samples 0 … `samples` - 1 of `seed`, and return their statistics on every rank.

    `quantities` maps names to integrands over the domain, written like a problem's terms, or to
    an `At`, `Maximum`, `Minimum`, `WallFlux` or `FirstPassage`. `record` lists the times at which
    to observe, by default the final one. The ranks of `comm` share out the samples in teams of
    `ranks_per_sample`, and each team splits the mesh.

    The file `checkpoint` is written as the run goes. If it exists, only the samples that it lacks
    are run. With `on_failure="record"`, a failed sample is listed in the result, not raised.

    With `check=True`, the result's `resolution` is that of `check_resolution`, and a change of over
    5% gives a warning. "auto" checks if that adds under 5% to the work.
    """
    comm = parallel.communicator(comm)
    with parallel.together(comm):
        recorder = _Recorder(runner_of("integrator", integrator), quantities, record, check)
    parallel.require_same(comm, check=check)
    ensemble = Ensemble(
        run_experiment(recorder, samples, seed, ranks_per_sample, comm, checkpoint, on_failure)
    )
    if check is False:  # a checkpoint keeps the one that it has
        ensemble.resolution = None
    with parallel.together(comm):
        if comm.rank == 0 and recorder.obstacle:
            warn(
                f"The resolution could not be checked, so the discretisation error is unknown: "
                f"{recorder.obstacle} The ensemble itself is whole. Pass check=False to skip this.",
                ResolutionWarning,
            )
        elif comm.rank == 0 and ensemble.resolution and not ensemble.resolution.is_resolved():
            warn(
                f"The ensemble is {ensemble.resolution._verdict} Its standard errors leave that "
                "error out. Print the ensemble for all changes.",
                ResolutionWarning,
            )
    return ensemble


class _Recorder(Experiment):
    """Integrates the quantities and adds up the field's moments at each recorded time."""

    kind = "ensemble"

    def __init__(
        self,
        runner: Runner,
        quantities: Mapping[str, Quantity] | None,
        record: npt.ArrayLike | None,
        check: bool | str,
    ) -> None:
        if not isinstance(check, bool | np.bool_) and (
            not isinstance(check, str) or check != "auto"
        ):
            raise ValueError(f"check must be True, False or 'auto', got {check!r}.")
        self._check, self._quantities, named = check, quantities, named_quantities(quantities)
        self.obstacle = ""
        """Why the resolution could not be checked."""
        self._names, self._levels = list(quantities or ()), runner.scheme.times.recorded(record)
        self._meters = Meters(runner, named, self._levels)
        self.runners, self._scheme = [self._meters.runner], self._meters.runner.scheme
        self._moved = 2 * len(self._scheme.limits.bounds)  # rows after those of the quantities
        self.shape = (len(named) + self._moved, self._levels.size)

    def settings(self) -> dict[str, Any]:
        return {
            "quantities": self._meters.described(self._names),
            "record": self._scheme.times.at(self._levels).tolist(),
        }

    def undefined(self, values: Floats) -> Flags:
        wrong = super().undefined(values)
        wrong[:, self._meters.passages] = np.isnan(values[:, self._meters.passages])
        return wrong

    def footprint(self, samples: int) -> Counter[str]:
        space, times = self._scheme.space, self._levels.size
        points = (
            self._scheme.signature.components * space.shape[0] * moment_sites(space).weights.size
        )
        purpose = f"the mean and variance of {self._scheme.size:,} unknowns, recorded {times}×"
        return super().footprint(samples) + Counter({purpose: 48 * points * times})

    def begin(self, earlier: Record | None, samples: int, comm: MPI.Intracomm) -> None:
        if earlier is not None and (stored := len(earlier.arrays["values"])) > samples:
            raise ValueError(
                f"The checkpoint holds {stored} samples, and its mean and variance cannot be cut "
                f"back to {samples}. Ask for at least {stored}, or use another checkpoint path."
            )
        self._samples = samples
        if earlier is not None and "resolution" in earlier.details:
            self.details = {"resolution": earlier.details["resolution"]}
        arrays = earlier.arrays if earlier and comm.rank == 0 else self._no_samples()
        self._sums = [list(map(MomentSums, some)) for some in unstack(self._scheme.space, arrays)]

    def finish(
        self, seed: int, failures: list[SolverError], findings: Findings, teams: Teams
    ) -> bool:
        runner, before = self.runners[0], (self.details, findings.outlier)
        times, failed = self._scheme.times.at(self._levels), [f.sample for f in failures]
        spare = halving.affordable_samples(runner, self._samples)

        def measured(samples: int) -> Record:
            team = teams.team.size
            return halving.measure(
                runner, self._quantities, times, samples, seed, teams.comm, team, failed
            )

        try:
            with parallel.together(teams.comm):
                if self._check:
                    replays = Replays(runner, seed, teams.team)
                    findings.outlier = replays.judge_outlier(findings, self._samples)
            if not self.details and (
                spare > halving.SAMPLES if self._check == "auto" else self._check
            ):
                self.details = (first := measured(halving.SAMPLES)).details
                if more := halving.samples_to_settle(Resolution(first), spare):
                    self.details = measured(more).details
        except Exception as error:  # whatever it is, it must not cost the ensemble
            self.obstacle = str(error) or f"{type(error).__name__}."
        return (self.details, findings.outlier) != before

    def _no_samples(self) -> dict[str, np.ndarray]:
        return empty_moments(self._scheme.space, self._levels.size, *self._scheme.stored_shape[:-2])

    def arrays(self, comm: MPI.Intracomm) -> dict[str, np.ndarray]:
        arrays = self._no_samples()
        for i, views in enumerate(unstack(self._scheme.space, arrays)):
            for sums, view in zip(self._sums[i], views, strict=True):
                arrays["counts"][i] = sums.total(comm, view.mean, view.powers)
        return arrays

    def wanted(self, level: int) -> Callable[[Ints], Flags]:
        return self._meters.wanted

    def prepare(self, lanes: int) -> None:
        self._meters.prepare(lanes)

    def observe(self, batches: Sequence[Batch], frames: Iterator[list[Frames]]) -> Floats:
        (batch,) = batches
        values = np.empty((batch.alive.size, *self.shape))
        for (seen,) in frames:
            some = self._meters.measure(seen, values)
            columns = np.searchsorted(self._levels, some.levels)
            for column, level, u in zip(columns, some.levels, some.u, strict=True):
                for component, sums in enumerate(self._sums[column]):
                    sums.add(u, component, level < batch.lost_at)
            if self._moved and len(some):
                moved = some.tallies[:, :, :, :2].transpose(1, 4, 2, 3, 0)
                values[:, -self._moved :, columns] = moved.reshape(len(values), self._moved, -1)
        return np.where(self._levels < batch.lost_at.reshape(-1, 1, 1), values, np.nan)
