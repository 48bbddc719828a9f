"""Running many samples of one integrator."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._integrators.base import Integrator
from sldg._integrators.marching import Batch, Flags, Frames
from sldg._model.problem import Expression, State, read_term
from sldg._sampling.driver import Observer, Sampler, sample_range
from sldg._sampling.moments import Moments, MomentSums
from sldg._sampling.reductions import Reduction
from sldg._sampling.results import Ensemble
from sldg._sampling.teams import form_teams
from sldg._support import checks, parallel
from sldg._support.arrays import Floats, Ints


def run_ensemble(
    integrator: Integrator,
    samples: int,
    *,
    seed: int = 0,
    quantities: Mapping[str, Callable[[State], Expression]] | None = None,
    record: npt.ArrayLike | None = None,
    ranks_per_sample: int = 1,
    comm: MPI.Intracomm | None = None,
) -> Ensemble:
    """Run samples 0 … `samples` - 1 of `seed`, and return their statistics on every rank.

    `quantities` maps names to integrands over the domain, written like a problem's terms. `record`
    lists the times at which to observe, by default the final one. The ranks of `comm` share out
    the samples in teams of `ranks_per_sample`, and each team splits the mesh.
    """
    comm = parallel.communicator(comm)
    with parallel.together(comm):
        checks.instance("integrator", integrator, Integrator, "an sldg.IMEXEulerIntegrator")
        numbers, seed = sample_range(samples, seed)
        observer = _Recorder(integrator, quantities, record)
    parallel.require_same(
        comm,
        samples=len(numbers),
        seed=seed,
        integrator=repr(integrator),
        record=observer.levels.tolist(),
        quantities=list(observer.terms),
    )
    with form_teams(comm, ranks_per_sample) as teams:
        sampler = Sampler(teams, [integrator], observer, len(numbers))
        values = sampler.run(seed, numbers)
    return Ensemble(
        seed=seed,
        engine=sampler.engines[0].name,
        times=integrator._scheme.times.at(observer.levels),
        quantities=dict(zip(observer.terms, values.transpose(1, 0, 2), strict=True)),
        moments=[sums.total(comm) for sums in observer.sums],
    )


class _Recorder(Observer):
    """Integrates the quantities and adds up the field's moments at each recorded time."""

    def __init__(
        self,
        integrator: Integrator,
        quantities: Mapping[str, Callable[[State], Expression]] | None,
        record: npt.ArrayLike | None,
    ) -> None:
        self._scheme = scheme = integrator._scheme
        quantities = {} if quantities is None else quantities
        if not isinstance(quantities, Mapping) or not all(
            isinstance(name, str) for name in quantities
        ):
            raise TypeError(
                f"quantities must map names to functions of the state, got {quantities!r}. "
                "Pass for example {'energy': lambda s: s.u**2}."
            )
        self.terms = {
            name: read_term(scheme.symbols, f"The quantity {name!r}", f)
            for name, f in quantities.items()
        }
        self.levels = scheme.times.recorded(record)
        self.shape = (len(self.terms), self.levels.size)
        self.sums = [MomentSums(Moments.empty(scheme.space)) for _ in self.levels]

    def wanted(self, level: int) -> Callable[[Ints], Flags]:
        return lambda levels: np.isin(levels, self.levels)

    def prepare(self, lanes: int) -> None:
        if self.terms:
            nodes = [term.node for term in self.terms.values()]
            self._integrate = Reduction(self._scheme, nodes, self._scheme.points, lanes)

    def observe(self, batches: Sequence[Batch], frames: Iterator[list[Frames]]) -> Floats:
        values = np.empty((batches[0].alive.size, *self.shape))
        for (some,) in frames:
            columns = np.searchsorted(self.levels, some.levels)
            for column, u in zip(columns, some.u, strict=True):
                self.sums[column].add(u, batches[0].alive)
            if self.terms and len(some):
                values[:, :, columns] = self._integrate(some).transpose(2, 0, 1)
        return values
