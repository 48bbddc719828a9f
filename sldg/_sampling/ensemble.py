"""Running many samples of one integrator."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._integrators.base import Integrator, runner_of
from sldg._integrators.marching import Batch, Flags, Frames
from sldg._integrators.runner import Runner
from sldg._model.problem import Expression, State
from sldg._model.reading import read_integrand
from sldg._sampling.experiment import Experiment, run_experiment
from sldg._sampling.moments import MomentSums, empty_moments, moment_points, unstack
from sldg._sampling.reductions import Reduction
from sldg._sampling.results import Ensemble
from sldg._support import parallel
from sldg._support.archive import Record
from sldg._support.arrays import Floats, Ints
from sldg._support.files import FileName

_QUANTITIES_AT_ONCE = 32  # a kernel keeps their values in one cell on the stack


def run_ensemble(
    integrator: Integrator,
    samples: int,
    *,
    seed: int = 0,
    quantities: Mapping[str, Callable[[State], Expression]] | None = None,
    record: npt.ArrayLike | None = None,
    ranks_per_sample: int = 1,
    comm: MPI.Intracomm | None = None,
    checkpoint: FileName | None = None,
    on_failure: str = "raise",
) -> Ensemble:
    """Run samples 0 … `samples` - 1 of `seed`, and return their statistics on every rank.

    `quantities` maps names to integrands over the domain, written like a problem's terms. `record`
    lists the times at which to observe, by default the final one. The ranks of `comm` share out
    the samples in teams of `ranks_per_sample`, and each team splits the mesh.

    The file `checkpoint` is written as the run goes. If it exists, only the samples that it lacks
    are run. With `on_failure="record"`, a failed sample is listed in the result, not raised.
    """
    comm = parallel.communicator(comm)
    with parallel.together(comm):
        recorder = _Recorder(runner_of("integrator", integrator), quantities, record)
    return Ensemble(
        run_experiment(recorder, samples, seed, ranks_per_sample, comm, checkpoint, on_failure)
    )


class _Recorder(Experiment):
    """Integrates the quantities and adds up the field's moments at each recorded time."""

    kind = "ensemble"

    def __init__(
        self,
        runner: Runner,
        quantities: Mapping[str, Callable[[State], Expression]] | None,
        record: npt.ArrayLike | None,
    ) -> None:
        self.runners, self._scheme = [runner], runner.scheme
        quantities = {} if quantities is None else quantities
        if not isinstance(quantities, Mapping) or not all(
            isinstance(name, str) for name in quantities
        ):
            raise TypeError(
                f"quantities must map names to functions of the state, got {quantities!r}. "
                "Pass for example {'energy': lambda s: s.u**2}."
            )
        self._terms = {
            name: read_integrand(self._scheme.signature, f"The quantity {name!r}", f)
            for name, f in quantities.items()
        }
        self._levels = self._scheme.times.recorded(record)
        self._moved = 2 * len(self._scheme.limits.bounds)  # rows after those of the quantities
        self.shape = (len(self._terms) + self._moved, self._levels.size)

    def settings(self) -> dict[str, Any]:
        return {
            "quantities": [
                {"name": name, "integrand": term.digest} for name, term in self._terms.items()
            ],
            "record": self._scheme.times.at(self._levels).tolist(),
        }

    def footprint(self, samples: int) -> Counter[str]:
        space, times = self._scheme.space, self._levels.size
        points = (
            self._scheme.signature.components
            * space.shape[0]
            * moment_points(space) ** space.grid.dimension
        )
        purpose = f"the mean and variance of {self._scheme.size:,} unknowns, recorded {times}×"
        return super().footprint(samples) + Counter({purpose: 48 * points * times})

    def begin(self, earlier: Record | None, samples: int, comm: MPI.Intracomm) -> None:
        if earlier is not None and (stored := len(earlier.arrays["values"])) > samples:
            raise ValueError(
                f"The checkpoint holds {stored} samples, and its mean and variance cannot be cut "
                f"back to {samples}. Ask for at least {stored}, or use another checkpoint path."
            )
        arrays = earlier.arrays if earlier and comm.rank == 0 else self._no_samples()
        self._sums = [list(map(MomentSums, some)) for some in unstack(self._scheme.space, arrays)]

    def _no_samples(self) -> dict[str, np.ndarray]:
        return empty_moments(self._scheme.space, self._levels.size, *self._scheme.stored_shape[:-2])

    def arrays(self, comm: MPI.Intracomm) -> dict[str, np.ndarray]:
        arrays = self._no_samples()
        for i, views in enumerate(unstack(self._scheme.space, arrays)):
            for sums, view in zip(self._sums[i], views, strict=True):
                arrays["counts"][i] = sums.total(comm, view.mean, view.powers)
        return arrays

    def wanted(self, level: int) -> Callable[[Ints], Flags]:
        return lambda levels: np.isin(levels, self._levels)

    def prepare(self, lanes: int) -> None:
        nodes = [self._scheme.limits.guarded(term.node) for term in self._terms.values()]
        self._integrals = [
            Reduction(self._scheme, some, self._scheme.points, lanes)
            for some in itertools.batched(nodes, _QUANTITIES_AT_ONCE)
        ]

    def observe(self, batches: Sequence[Batch], frames: Iterator[list[Frames]]) -> Floats:
        (batch,) = batches
        values = np.empty((batch.alive.size, *self.shape))
        for (some,) in frames:
            columns = np.searchsorted(self._levels, some.levels)
            for column, level, u in zip(columns, some.levels, some.u, strict=True):
                for component, sums in enumerate(self._sums[column]):
                    sums.add(u, component, level < batch.lost_at)
            if self._terms and len(some):
                values[:, : len(self._terms), columns] = np.concatenate(
                    [f(some) for f in self._integrals]
                ).transpose(2, 0, 1)
            if self._moved and len(some):
                moved = some.tallies[:, :, :, :2].transpose(1, 4, 2, 3, 0)
                values[:, -self._moved :, columns] = moved.reshape(len(values), self._moved, -1)
        return np.where(self._levels < batch.lost_at.reshape(-1, 1, 1), values, np.nan)
