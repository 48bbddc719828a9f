"""How the batched engine's cost grows: with ranks, unknowns, steps, samples, modes and measures."""

import functools

from mpi4py import MPI

import sldg
from benchmarks.common import (
    Quasilinear,
    Reaction,
    against,
    heading,
    in_new_processes,
    nanoseconds,
    report,
    scheme,
    seconds,
)
from sldg import examples
from sldg._support import parallel


def ensemble_seconds() -> list[float]:
    """On two ranks, time an ensemble on one of them, on both, and as two separate halves."""
    comm, integrator = MPI.COMM_WORLD, scheme(examples.NonlinearTerms1D(), (160,), 1 / 3200, 3200)

    def run(samples: int, on: MPI.Intracomm) -> None:
        with parallel.together(comm):  # a rank that waits here sleeps
            if samples:
                sldg.run_ensemble(integrator, samples, comm=on)

    jobs = [(0 if comm.rank else 256, MPI.COMM_SELF), (256, comm), (128, MPI.COMM_SELF)]
    return seconds(*(functools.partial(run, *job) for job in jobs), repeats=8)


def study(steps: int, samples: int) -> None:
    """Run a study and an ensemble, for their peak memory."""
    integrator = scheme(examples.Heat1D(), (20,), 1 / steps, steps)
    sldg.convergence_study([integrator], samples)
    sldg.run_ensemble(integrator, samples)


def _ranks() -> None:
    one, two, halves = in_new_processes(ensemble_seconds, ranks=2)[0]
    heading("Ranks", "One rank, s", "Two ranks, s", "Speed-up", "Of two separate half runs")
    report(f"{one:.2f}", f"{two:.2f}", against(one / two, 1.8), f"{one / halves:.2f}×")


def _unknowns() -> None:
    heading("Ten times the unknowns", "Case", "N", "ns", "Growth")
    for name, problem, d, sizes, work in [
        ("1D heat", examples.Heat1D(), 1, (160, 1600), 3e8),
        ("1D nonlinear ψ and g", examples.NonlinearTerms1D(), 1, (160, 1600), 5e7),
        ("2D heat", examples.Heat2D(), 2, (25, 80), 1e8),
        ("2D heat", examples.Heat2D(), 2, (80, 256), 4e8),
        ("2D advection-reaction", examples.AdvectionReaction2D(), 2, (25, 80), 5e7),
        ("2D advection-reaction", examples.AdvectionReaction2D(), 2, (80, 256), 3e8),
        ("2D A(u)", Quasilinear(), 2, (20, 64), 5e6),
        ("3D reaction", Reaction(), 3, (9, 20), 5e7),
    ]:
        runs = [
            (scheme(problem, (n,) * d, 1 / 1600, int(work / 8 / (2 * n) ** d)), 8) for n in sizes
        ]
        small, large = nanoseconds(*runs)
        report(
            name,
            "{} → {}".format(*sizes),
            f"{small:.2f} → {large:.2f}",
            against(large / small, 1.5, at_most=True),
        )


def _memory() -> None:
    heading("Peak memory", "Steps", "Samples", "MB")
    in_new_processes(study, 10, 16)  # compile
    for steps, samples in [(2000, 1000), (20_000, 1000), (2000, 10_000)]:
        report(steps, samples, f"{in_new_processes(study, steps, samples)[1] / 1e6:.0f}")


def _modes() -> None:
    heading(
        "Noise modes, 128² cells", "Equation", "Brownian, ns", "2,000 Matérn modes, ns", "Ratio"
    )
    noise = sldg.MaternNoise(sldg.Grid.uniform((128, 128)), correlation_length=0.5, modes=2000)
    plain, coloured = nanoseconds(
        *((scheme(Reaction(), (128, 128), 1 / 400, 100, n), 8) for n in (None, noise))
    )
    report(
        "du = (Δu + sin u) dt + u dW",
        f"{plain:.2f}",
        f"{coloured:.2f}",
        against(coloured / plain, 2, at_most=True),
    )


def _measuring() -> None:
    heading(
        "Measuring at every step: time over that of stepping alone",
        "Case",
        "max_l2",
        "A quantity, mean and variance",
    )
    for name, integrator, samples in [
        ("1D heat, N = 160", scheme(examples.Heat1D(), (160,), 1 / 1600, 200), 1024),
        (
            "2D advection-reaction, N = 40",
            scheme(examples.AdvectionReaction2D(), (40, 40), 1 / 200, 50),
            128,
        ),
    ]:
        ensemble = functools.partial(sldg.run_ensemble, integrator, samples)
        norms = functools.partial(sldg.convergence_study, [integrator], samples)
        recorded = functools.partial(
            ensemble, quantities={"energy": lambda s: s.u**2}, record=integrator.times
        )
        alone, *others = seconds(ensemble, norms, recorded)
        report(name, *(f"{time / alone:.2f}×" for time in others))


def main() -> None:
    """Print the tables."""
    for part in (_ranks, _unknowns, _memory, _modes, _measuring):
        part()
