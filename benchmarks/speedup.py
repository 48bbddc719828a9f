"""sldg beside the plain DOLFINx script: the same problem, steps, quadrature and core."""

import functools
from typing import NamedTuple

import numpy as np

import sldg
from benchmarks.common import (
    FullMatrix,
    Quasilinear,
    heading,
    report,
    scheme,
    seconds,
    unknown_steps,
)
from benchmarks.plain import PlainScript
from sldg import examples


class Case(NamedTuple):
    name: str
    problem: sldg.Problem
    cells: tuple[int, ...]
    k: float
    steps: int
    plain_steps: int
    """The plain script takes only the first of the steps, where they all cost the same."""
    engines: dict[str, tuple[int, int]]
    """The samples to time and the target speed-up of each engine."""


CASES = [
    Case("1D heat", examples.Heat1D(), (160,), 1 / 1600, 1600, 1600, {"batched": (2048, 100)}),
    Case(
        "1D nonlinear ψ and g",
        examples.NonlinearTerms1D(),
        (160,),
        1 / 3200,
        3200,
        3200,
        {"batched": (128, 15)},
    ),
    Case("1D A(u)", Quasilinear(), (160,), 1 / 1600, 400, 400, {"batched": (128, 20)}),
    Case("2D heat", examples.Heat2D(), (80, 80), 1 / 1600, 200, 10, {"batched": (32, 150)}),
    Case(
        "2D advection-reaction",
        examples.AdvectionReaction2D(),
        (80, 80),
        1 / 400,
        200,
        10,
        {"batched": (16, 100), "assembled": (1, 4)},
    ),
    Case("2D full matrix A(x)", FullMatrix(), (80, 80), 1 / 1600, 200, 10, {"batched": (8, 40)}),
    Case(
        "2D A(u)",
        Quasilinear(),
        (40, 40),
        1 / 200,
        3,
        3,
        {"batched": (128, 100), "assembled": (2, 10)},
    ),
]


def measure(case: Case) -> None:
    """Time one case, after checking that both programs give the same path."""
    ours, short = (
        {
            e: scheme(case.problem, case.cells, case.k, steps, engine=e, initial_projection="l2")
            for e in case.engines
        }
        for steps in (case.steps, case.plain_steps)
    )
    paths = {engine: integrator.solve() for engine, integrator in short.items()}
    increments = short["batched"].increments()[:, 0]
    space = paths["batched"].function.function_space

    scripts = {
        name: PlainScript(case.problem, space.mesh, 1, case.k, name) for name in ("petsc", "mumps")
    }
    for script in scripts.values():
        script.solve(increments[:0])
    trial = increments[: max(case.plain_steps // 4, 1)]
    times = seconds(*(functools.partial(s.solve, trial) for s in scripts.values()), repeats=1)
    package, plain = list(scripts.items())[np.argmin(times)]

    theirs = []
    jobs = [
        functools.partial(sldg.run_ensemble, ours[e], samples)
        for e, (samples, _) in case.engines.items()
    ]
    baseline, *totals = seconds(lambda: theirs.append(plain.solve(increments)), *jobs)
    baseline *= case.steps / case.plain_steps
    expected = paths["batched"].function.copy()
    expected.interpolate(theirs[-1])

    scale = 1e9 / unknown_steps(ours["batched"])
    for (engine, (samples, target)), total in zip(case.engines.items(), totals, strict=True):
        centres = space.tabulate_dof_coordinates()[space.dofmap.list].mean(axis=1)[
            :, : len(case.cells)
        ]
        difference = np.abs(
            paths[engine](centres) - expected.x.array[space.dofmap.list].mean(axis=1)
        ).max()
        if not difference < 1e-8:
            raise SystemExit(f"{case.name}: {engine} differs from the plain script by {difference}")
        ratio = baseline * samples / total
        report(
            f"{case.name}, N = {case.cells[0]}",
            engine,
            f"{scale * baseline:,.0f} ({package})",
            f"{scale * total / samples:,.2f}",
            f"{ratio:,.{int(ratio < 20)}f}×",
            f"{target}×" + " MISSED" * (ratio < target),
            f"{difference:.0e}",
        )


def main() -> None:
    """Print the table."""
    heading(
        "Speed-up",
        "Case",
        "Engine",
        "Plain, ns (LU)",
        "sldg, ns",
        "Speed-up",
        "Target",
        "Difference",
    )
    for case in CASES:
        measure(case)
