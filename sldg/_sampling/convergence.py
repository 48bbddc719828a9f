"""Measuring the error, or the solution, as the grid and the step are refined."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from sldg._integrators.base import Integrator, runner_of
from sldg._kernels.frames import Frames
from sldg._marching.marching import Batch
from sldg._marching.runner import Runner
from sldg._sampling.experiment import Experiment, run_experiment
from sldg._sampling.measures import (
    MEASURES,
    NODAL_MEASURES,
    Comparison,
    ExactComparison,
    NestedComparison,
    check_nesting,
    needs_every_level,
)
from sldg._sampling.study import ConvergenceStudy, StabilityStudy
from sldg._support import checks, parallel
from sldg._support.arrays import Flags, Floats, Ints
from sldg._support.files import FileName


def convergence_study(
    integrators: Iterable[Integrator],
    samples: int,
    *,
    seed: int = 0,
    measures: str | Iterable[str] = ("max_l2",),
    reference: str | None = None,
    ranks_per_sample: int = 1,
    comm: MPI.Intracomm | None = None,
    checkpoint: FileName | None = None,
    on_failure: str = "raise",
) -> ConvergenceStudy:
    """Measure the strong error of each integrator, with all of them on each sample's noise path.

    `reference` is "exact", "next" (the following level) or "finest" (the last). The default is the
    exact solution where the problem has one, else the next level. The `measures` of an error e are

    - "max_l2": max_n ‖eⁿ‖, the norm of the error theorem
    - "final_l2" and "final_sup": ‖e‖ and max |e| at the final time
    - "gradient_l2": (Σ_n k ‖e_vⁿ‖²)^½, for the LDG gradient v
    - "variation": (Σ_n ‖eⁿ⁺¹ - eⁿ‖²)^½
    - "nodal_l2" and "nodal_sup": as the final ones, from the values at the Gauss-Lobatto nodes
      alone. Where two levels are compared, these are the nodes of the finer.

    For a system, ‖e‖² sums over the components, and `study[name]` has each alone.
    The remaining arguments are as in `run_ensemble`.
    """
    comm = parallel.communicator(comm)
    with parallel.together(comm):
        levels = as_levels(integrators)
        observer = Errors(levels, _as_measures(measures), _as_reference(reference, levels))
    return ConvergenceStudy(
        run_experiment(observer, samples, seed, ranks_per_sample, comm, checkpoint, on_failure)
    )


def stability_study(
    integrators: Integrator | Iterable[Integrator],
    samples: int,
    *,
    seed: int = 0,
    ranks_per_sample: int = 1,
    comm: MPI.Intracomm | None = None,
    checkpoint: FileName | None = None,
    on_failure: str = "raise",
) -> StabilityStudy:
    """Measure the three norms that the stability theorem bounds, for one integrator or several.

    They are "max_l2", "variation" and "gradient_l2" as in `convergence_study`, taken of the
    solution in place of the error. The other arguments are the same too.
    """
    comm = parallel.communicator(comm)
    with parallel.together(comm):
        levels = as_levels([integrators] if isinstance(integrators, Integrator) else integrators)
        observer = Errors(levels, ["max_l2", "variation", "gradient_l2"], "zero")
    return StabilityStudy(
        run_experiment(observer, samples, seed, ranks_per_sample, comm, checkpoint, on_failure)
    )


def as_levels(integrators: Iterable[Integrator]) -> list[Runner]:
    """Return the runners of `integrators`, which must be able to share a noise path."""
    if not isinstance(integrators, Iterable):
        raise TypeError(
            f"integrators must be a list, got {integrators!r}. Pass one for each level."
        )
    return require_comparable([runner_of("Each level", i) for i in integrators])


def require_comparable(levels: list[Runner]) -> list[Runner]:
    """Return `levels` if they have one final time and the same components."""
    ends = [level.scheme.times.final_time for level in levels]
    if not levels or not np.allclose(ends, ends[0], 1e-13, 0):
        raise ValueError(
            f"A study needs levels with one final time, got the final times {ends}. "
            "Pass at least one integrator, and give all the same final_time."
        )
    if len(names := {level.scheme.signature.names for level in levels}) > 1:
        raise ValueError(
            f"The levels differ in their components, got {' and '.join(sorted(map(str, names)))}. "
            "Give all the same System, or compare them in separate studies."
        )
    return levels


def _as_measures(measures: str | Iterable[str]) -> list[str]:
    names = (
        list(measures)
        if isinstance(measures, Iterable) and not isinstance(measures, str)
        else [measures]
    )
    return list(dict.fromkeys(checks.choice("measure", name, MEASURES) for name in names or [""]))


def _as_reference(reference: str | None, levels: Sequence[Runner]) -> str:
    has_exact = all(level.equation.exact is not None for level in levels)
    if reference is None:
        reference = "exact" if has_exact else "next"
    checks.choice("reference", reference, ("exact", "next", "finest"))
    if reference == "exact" and not has_exact:
        raise ValueError(
            "reference='exact' needs an exact solution on every level. "
            "Define exact() in the Problem, or use reference='next'."
        )
    if reference != "exact" and len(levels) < 2:
        raise ValueError(
            f"Comparing levels needs at least two, got {len(levels)}. "
            "Add a finer integrator, or define exact() in the Problem."
        )
    return reference


class Errors(Experiment):
    """Compares each level with its reference, which for a stability study is zero."""

    def __init__(self, levels: Sequence[Runner], measures: list[str], reference: str) -> None:
        self.runners, self.measures, self.reference = levels, measures, reference
        count = len(levels)
        others = {"next": range(1, count), "finest": [count - 1] * (count - 1)}
        self._pairs = list(enumerate(others.get(reference, range(count))))
        for i, j in self._pairs:
            if i != j:
                check_nesting(levels[i].scheme, levels[j].scheme, (i, j))
            if levels[j].scheme.space.degree == 0 and (
                nodal := [m for m in measures if m in NODAL_MEASURES]
            ):
                raise ValueError(
                    f"The measure {nodal[0]!r} needs a node at each end of a cell, got degree 0 "
                    f"on level {j}. Use 'final_l2' or 'final_sup'."
                )
        names = levels[0].scheme.signature.names  # the whole system comes first, then each of them
        self.shape = (len(self._pairs), len(measures), *([1 + len(names)] if names else []))
        self.kind = "stability" if reference == "zero" else "convergence"

    def settings(self) -> dict[str, Any]:
        """Return the measures and what they refer to."""
        exact = [
            r.equation.exact_digest if self.reference == "exact" else None for r in self.runners
        ]
        return {"measures": self.measures, "reference": self.reference, "exact": exact}

    def wanted(self, level: int) -> Callable[[Ints], Flags]:
        """Want the final time, or else every time of the levels that this one serves."""
        times = self.runners[level].scheme.times
        if not needs_every_level(self.measures):
            return lambda n: n == times.steps
        served = [self.runners[pair[0]].scheme.times for pair in self._pairs if level in pair]
        return lambda n: np.logical_or.reduce([times.shared(n, other) for other in served])

    def prepare(self, lanes: int) -> None:
        """Compile the comparisons."""
        self._comparisons = [
            self._comparison(self.runners[i], self.runners[j], i == j, lanes)
            for i, j in self._pairs
        ]

    def _comparison(self, level: Runner, other: Runner, alone: bool, lanes: int) -> Comparison:
        if not alone:
            return NestedComparison(level.scheme, other.scheme, self.measures, lanes)
        exact = level.equation.exact if self.reference == "exact" else None
        return ExactComparison(level.scheme, exact, self.measures, lanes)

    def observe(self, batches: Sequence[Batch], frames: Iterator[list[Frames]]) -> Floats:
        """Return shape (samples, *shape)."""
        for comparison in self._comparisons:
            comparison.start(batches[0].alive.size)
        for by_level in frames:
            for comparison, (i, j) in zip(self._comparisons, self._pairs, strict=True):
                comparison.add(by_level[i], by_level[j])
        values = np.stack([comparison.result() for comparison in self._comparisons], axis=1)
        for column, (i, j) in enumerate(self._pairs):
            values[~(batches[i].alive & batches[j].alive).ravel(), column] = np.nan
        return values.reshape(-1, *self.shape)
