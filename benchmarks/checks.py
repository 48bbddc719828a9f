"""What the automatic resolution check and the watch add to the time of a run."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import sldg
from benchmarks.common import Reaction, heading, report, scheme
from sldg import examples
from sldg._checks.watch import Watch
from sldg._sampling import halving


@contextmanager
def timed(owner: Any, *names: str) -> Iterator[list[float]]:
    """Collect the seconds of each call to some functions. Two runs would differ more by noise."""
    spent: list[float] = []

    def wrapped(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            spent.append(time.perf_counter() - start)
            return result

        return call

    with ExitStack() as stack:
        for name in names:
            stack.enter_context(mock.patch.object(owner, name, wrapped(getattr(owner, name))))
        yield spent


def share(run: Callable[[], object], target: float, owner: Any, *names: str) -> list[str]:
    """Return the seconds of a warm run, and what the named functions add to the rest of it."""
    found = []
    for _ in range(3):
        with timed(owner, *names) as spent:
            start = time.perf_counter()
            run()
            whole = time.perf_counter() - start
        found.append((sum(spent) / (whole - sum(spent)), whole))
    added, whole = min(found[1:])
    return [f"{whole:.2f}", f"{added:.1%} (target < {target:.0%}{', MISSED' * (added >= target)})"]


def main() -> None:
    """Print the tables."""
    trapezoid, energy = sldg.IMEXTrapezoidalIntegrator, {"energy": lambda s: s.u**2}
    heat = scheme(examples.Heat1D(), (160,), 1 / 1600, 1600)
    white = scheme(Reaction(), (64,), 1e-3, 800, sldg.WhiteNoise(), trapezoid)
    plane = scheme(examples.Heat2D(), (24, 24), 1 / 400, 100)
    box = scheme(Reaction(), (10, 10, 10), 1e-3, 40, initial_projection="l2")

    heading('check="auto", at the fewest samples that it checks', "Case", "Samples", "s", "Added")
    for name, integrator, samples in (
        ("1D heat", heat, 3361),
        ("1D heat, four times as long", scheme(examples.Heat1D(), (160,), 1 / 1600, 6400), 3361),
        ("1D white noise", white, 5601),
        ("2D heat", plane, 5281),
        ("3D reaction", box, 9121),
    ):

        def run(integrator: sldg.Integrator = integrator, samples: int = samples) -> object:
            return sldg.run_ensemble(integrator, samples, quantities=energy)

        report(name, samples, *share(run, 0.05, halving, "measure"))

    heading("The watch", "Case", "s", "Added")
    bounded = scheme(Reaction(), (160,), 1e-3, 400, bounds=(-9, 9))
    for name, job in {
        "1D heat, 1,024 samples": lambda: sldg.run_ensemble(heat, 1024),
        "the same, recorded 100 times": lambda: sldg.run_ensemble(
            heat, 1024, record=heat.times[16::16]
        ),
        "1D with bounds, 1,024 samples": lambda: sldg.run_ensemble(bounded, 1024),
        "2D heat, 100 steps, 512 samples": lambda: sldg.run_ensemble(plane, 512),
        "3D reaction, 40 steps, 256 samples": lambda: sldg.run_ensemble(box, 256),
        "1D heat, one path": scheme(examples.Heat1D(), (160,), 1e-4, 40000).solve,
        "2D heat, 200 steps, one path": scheme(examples.Heat2D(), (80, 80), 1e-3, 200).solve,
    }.items():
        report(name, *share(job, 0.02, Watch, "start", "choose", "look"))
