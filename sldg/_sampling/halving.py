"""Rerunning a few samples with the step halved, and then with the cells halved too.

The change in space is taken between the last two runs, so the finer cells keep the CFL number.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._integrators.base import Integrator, runner_of
from sldg._marching.runner import Runner
from sldg._noise.brownian import LARGEST_SEED
from sldg._sampling.changes import Changes
from sldg._sampling.driver import Sampler
from sldg._sampling.quantities import Quantity
from sldg._sampling.resolution import Resolution
from sldg._sampling.teams import Teams, form_teams
from sldg._support import checks, parallel
from sldg._support.archive import Record

SAMPLES = 16
_LARGE, _MOST_FOR_A_DOUBT = 0.25, 528  # a share of the size, and a number of samples
_CHEAP = 20  # the least ratio of an ensemble's work to that of its check
# Of an unknown and step in a check: its batches are small, and each level sums up white noise.
_WEIGHT, _WEIGHT_IF_WHITE = 1.5, 2.5
_FOR_TETRAHEDRA = 4  # whose solver costs more for each unknown of a finer mesh


def check_resolution(
    integrator: Integrator,
    *,
    quantities: Mapping[str, Quantity] | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
    record: npt.ArrayLike | None = None,
    comm: MPI.Intracomm | None = None,
) -> Resolution:
    """Measure the discretisation error of the mean field and of the means of `quantities`.

    Each sample follows one noise path three times: as `integrator` is, with the step halved, and
    with the cells halved too. That is the work of 3 + 2^(d + 1) runs. A problem without randomness
    takes one sample. The arguments are those of `run_ensemble`, and every rank gets the result.
    """
    comm = parallel.communicator(comm)
    with parallel.together(comm):
        runner = runner_of("integrator", integrator)
        samples = checks.integer("samples", samples, 1, 2**62)
        seed = checks.integer("seed", seed, 0, LARGEST_SEED)
    return Resolution(measure(runner, quantities, record, samples, seed, comm))


def affordable_samples(runner: Runner, samples: int) -> float:
    """Return how many a check can take, and add little to the work of an ensemble of `samples`."""
    scheme = runner.scheme
    weight = _WEIGHT_IF_WHITE if any(scheme.signature.white_noises) else _WEIGHT
    if scheme.space.dimension == 3 and not scheme.space.has_boxes:
        weight *= _FOR_TETRAHEDRA
    return float(samples / _CHEAP / (weight * (3 + 2 ** (scheme.space.dimension + 1))))


def samples_to_settle(first: Resolution, affordable: float) -> int:
    """Return with how many samples to check again, or 0 if `first` leaves no doubt that they lift.

    A change that may be large is worth as much work again as the ensemble took.
    """
    if first._doubt > _LARGE:
        affordable = max(affordable, min(_CHEAP * affordable, _MOST_FOR_A_DOUBT))
    return int(affordable) - SAMPLES if first._doubt and affordable > 3 * SAMPLES else 0


def measure(
    runner: Runner,
    quantities: Mapping[str, Quantity] | None,
    record: npt.ArrayLike | None,
    samples: int,
    seed: int,
    comm: MPI.Intracomm,
    ranks_per_sample: int = 1,
    known_failures: Sequence[int] = (),
) -> Record:
    """Run the check, and return its stored form. Samples that are known to fail are left out."""
    with parallel.together(comm):
        changes = Changes(runner, quantities, record, known_failures)
        if changes.is_random and samples < 2:
            raise ValueError(
                f"samples must be at least 2 for a random problem, got {samples}. One path cannot "
                f"tell an error of the mean from noise: use the default of {SAMPLES}."
            )
        samples = samples if changes.is_random else 1
    parallel.require_same(comm, samples=samples, seed=seed)
    with form_teams(comm, ranks_per_sample) as teams:
        found, is_stable = _run(changes, samples, seed, teams, is_first=True)
        if not is_stable:  # a limit on the step that falls as h², unlike the CFL condition
            with parallel.together(comm):
                shorter = Changes(changes.runners[1], quantities, record, known_failures)
            found["space"] = _run(shorter, samples, seed, teams, is_first=False)[0]["space"]
    settings = {"levels": [runner.settings], **changes.settings}
    return Record("resolution", seed, settings, {"resolution": found}, {})


def _run(
    changes: Changes, samples: int, seed: int, teams: Teams, is_first: bool
) -> tuple[dict[str, Any], bool]:
    """Return the changes, and whether the finer cells were stable. At first they may even fail."""
    comm, runners = teams.comm, changes.runners
    lanes = teams.plan(runners, samples, changes.footprint(samples), speaking=int(is_first))
    with parallel.together(comm):
        settings = runners[0].settings | changes.settings
        changes.begin()
    parallel.require_same(comm, **settings)
    sampler = Sampler(teams, changes, lanes, keep_going=True, is_watched=False)
    values = np.concatenate([some.copy() for some, _ in sampler.run(seed, range(samples))])
    for level, runner in enumerate(runners[: 2 if is_first else 3]):
        if failures := [f for some in parallel.gather(comm, changes.failures[level]) for f in some]:
            failure = min(failures, key=lambda f: f.sample)
            failure.add_note(f"That was in a resolution check, with {runner}.")
            raise failure
    is_stable = all(parallel.gather(comm, changes.is_stable))
    return changes.details(values, comm), is_stable
