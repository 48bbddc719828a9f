"""Multilevel against plain Monte Carlo, for E ∫ u² of du = Δu dt + u dW / 2 in 2D at t = ¼."""

import functools
import math
from typing import Any

import sldg
from benchmarks.common import Reaction, against, heading, report, scheme, seconds

TIME, TOLERANCE = 0.25, 2e-3
EXACT = math.pi**2 * math.exp(-3.75 * TIME)


class Linear(Reaction):
    def __init__(self, strength: float) -> None:
        self.strength = strength

    def drift(self, s: sldg.State) -> Any:
        return 0.0

    def noise_coefficient(self, s: sldg.State) -> Any:
        return self.strength * s.u


def energy(s: sldg.State) -> Any:
    return s.u**2


@functools.cache
def level(n: int) -> sldg.Integrator:
    """Twice the cells and four times the steps, so that the errors h² and k fall alike."""
    grid = sldg.Grid.uniform((4 * 2**n,) * 2)
    return sldg.IMEXMilsteinIntegrator(
        Linear(0.5), sldg.BrownianMotion(), grid, final_time=TIME, steps=4 * 4**n
    )


def _bias(cells: int, steps: int) -> float:
    """Return |bias in space| + |bias in time| of Euler's method, exactly: each step's noise is a
    factor of mean square 1 + k/4 on the solution without noise."""
    k = TIME / steps
    quiet = sldg.run_ensemble(
        scheme(Linear(0), (cells, cells), k, steps), 1, quantities={"": energy}
    )
    noise, in_time_alone = (1 + k / 4) ** steps, math.pi**2 * (1 + 2 * k) ** (-2 * steps)
    return abs(noise * (quiet.quantities[""].item() - in_time_alone)) + abs(
        noise * in_time_alone - EXACT
    )


def main() -> None:
    """Print the table."""
    estimates = []
    (multilevel,) = seconds(
        lambda: estimates.append(sldg.multilevel_estimate(level, energy, TOLERANCE)), repeats=2
    )
    estimate = estimates[-1]

    # Plain Monte Carlo gets the cheapest level of its own whose true bias is small enough.
    options = sorted(
        ((n, steps) for n in (16, 24, 32, 48, 64) for steps in (600, 700, 800, 1000, 1400)),
        key=lambda o: o[0] ** 2 * o[1],
    )
    cells, steps = next(option for option in options if _bias(*option) <= TOLERANCE / math.sqrt(2))
    plain = scheme(Linear(0.5), (cells, cells), TIME / steps, steps)
    samples = math.ceil(
        2 * EXACT**2 * math.expm1(TIME) / TOLERANCE**2
    )  # the variance is lognormal's
    total = samples / 32 * seconds(lambda: sldg.run_ensemble(plain, 32, quantities={"": energy}))[0]

    heading(
        f"A tolerance of {TOLERANCE:g} on an expectation of {EXACT:.4f}",
        "Method",
        "Finest level",
        "Samples",
        "Seconds",
        "Error",
    )
    finest = estimate.levels[-1]
    report(
        "multilevel",
        f"N = {finest.cells[0]}, {finest.steps} steps",
        f"{estimate.samples.sum():,}",
        f"{multilevel:.1f}",
        f"{estimate.value - EXACT:.1e}",
    )
    report(
        "plain, time scaled from 32 samples",
        f"N = {cells}, {steps} steps",
        f"{samples:,}",
        f"{total:,.0f}",
        "",
    )
    print(f"\nMultilevel is cheaper by {against(total / multilevel, 10)}")
