"""Running a fixed number of samples, with a checkpoint and a policy for failures."""

import abc
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from mpi4py import MPI

import numpy as np

from sldg._checks.findings import Findings, warn_of
from sldg._noise.brownian import LARGEST_SEED
from sldg._sampling.driver import Observer, Sampler
from sldg._sampling.failures import as_details, from_details
from sldg._sampling.teams import Teams, form_teams
from sldg._support import checks, parallel
from sldg._support.archive import Record
from sldg._support.arrays import Flags, Floats
from sldg._support.checkpoint import Checkpoint
from sldg._support.errors import SolverError, warn
from sldg._support.files import FileName


class Experiment(Observer):
    """An observer whose results can be stored, and taken up again."""

    kind: str
    details: Mapping[str, Any] = MappingProxyType({})
    """What is stored beside the engines, the failures and the findings of the watch."""

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return what, beside the runners and the seed, determines the results."""

    def begin(self, earlier: Record | None, samples: int, comm: MPI.Intracomm) -> None:
        """Start from nothing, or from an `earlier` record, on the way to `samples`."""

    def finish(
        self, seed: int, failures: list[SolverError], findings: Findings, teams: Teams
    ) -> bool:
        """Do what follows the samples, and tell if there is more to store. This is collective."""
        return False

    def undefined(self, values: Floats) -> Flags:
        """Tell which of the samples' values point to a mistake."""
        return ~np.isfinite(values)

    def arrays(self, comm: MPI.Intracomm) -> dict[str, np.ndarray]:
        """Return what is stored beside the values of each sample. This is collective."""
        return {}


def run_experiment(
    experiment: Experiment,
    samples: int,
    seed: int,
    ranks_per_sample: int,
    comm: MPI.Intracomm,
    checkpoint: FileName | None,
    on_failure: str,
) -> Record:
    """Run the samples that the checkpoint does not hold yet, and return the record of all."""
    with parallel.together(comm):
        samples = checks.integer("samples", samples, 1, 2**62)
        seed = checks.integer("seed", seed, 0, LARGEST_SEED)
        keep_going = checks.choice("on_failure", on_failure, ("raise", "record")) == "record"
    runners, names = experiment.runners, experiment.runners[0].scheme.signature.names
    parallel.require_same(
        comm,
        samples=samples,
        seed=seed,
        on_failure=on_failure,
        engines=[runner.engine_name(1) for runner in runners],
    )
    store = Checkpoint(checkpoint, comm)

    with form_teams(comm, ranks_per_sample) as teams:
        lanes = teams.plan(runners, samples, experiment.footprint(samples))
        with parallel.together(comm):
            settings = {"levels": [i.settings for i in runners], **experiment.settings()}
        parallel.require_same(comm, **settings)
        earlier = store.resume(experiment.kind, seed, settings)
        experiment.begin(earlier, samples, comm)

        keys = ["watch", *(f"watch {i}" for i in range(1, len(runners)))]
        findings = [Findings.from_details(earlier.details.get(k) if earlier else {}) for k in keys]
        values, done, failures = np.empty((samples, *experiment.shape)), 0, []
        engines = [runner.engine_name(teams.team.size) for runner in runners]
        if earlier is not None:
            done = min(len(earlier.arrays["values"]), samples)
            values[:done] = earlier.arrays["values"][:done]
            failures = [f for f in from_details(earlier) if f.sample < samples]
            if failures and not keep_going:
                raise failures[0]

        def record() -> Record:
            details: dict[str, Any] = {"engines": engines, "failures": as_details(failures)}
            for key, own in zip(keys, findings, strict=True):
                details[key] = own.as_details() | {"components": names and list(names)}
            details |= experiment.details
            return Record(
                experiment.kind,
                seed,
                settings,
                details,
                {"values": values[:done], **experiment.arrays(comm)},
                mesh=runners[0].scheme.space.arrays() if experiment.kind == "ensemble" else {},
            )

        if done < samples:
            store.require_writable()
            sampler = Sampler(teams, experiment, lanes, keep_going, is_watched=False)
            sampler.findings = findings
            for some, failed in sampler.run(seed, range(done, samples), done):
                values[done : done + len(some)] = some
                done += len(some)
                failures += failed
                store.offer(record, final=done == samples)
            sampler.review()
        is_cleared = teams.dismiss_forced_roughness(runners, seed, findings)
        if (
            experiment.finish(seed, failures, findings[0], teams) or is_cleared
        ) and store.is_writable():
            store.offer(record, final=True)
        result = record()
    with parallel.together(comm):
        if comm.rank == 0:
            warn_of(findings, names, seed)
    if failures and comm.rank == 0:
        warn(
            f"{len({f.sample for f in failures})} of {samples} samples failed; "
            f"see the result's failures. The first: {failures[0]}",
            RuntimeWarning,
        )
    elif (undefined := experiment.undefined(values)).any() and comm.rank == 0:
        sample = np.argwhere(undefined)[0, 0]
        warn(
            f"A measured value is not finite, first in sample {sample}. Look in the quantities or "
            "in exact() for an overflow, a root or logarithm of a negative number, or a Data that "
            "is read outside its axes.",
            RuntimeWarning,
        )
    return result
