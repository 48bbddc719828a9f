"""The cost of one path on a large 2D grid, beside that of a sample in an ensemble."""

import sldg
from benchmarks.common import (
    FullMatrix,
    Quasilinear,
    Reaction,
    against,
    heading,
    report,
    scheme,
    seconds,
    unknown_steps,
)
from benchmarks.features import Cubic, Walled


def main() -> None:
    """Print the table."""
    heading("One path", "Case", "`solve`, ns", "Ensemble, ns", "Ratio")
    cases = {
        "heat, N = 256": scheme(sldg.examples.Heat2D(), (256, 256), 1e-4, 60),
        "sin u, N = 256": scheme(Reaction(), (256, 256), 1e-3, 60),
        "sin u, N = 512": scheme(Reaction(), (512, 512), 1e-3, 30),
        "u - u³, r = 3, N = 128": scheme(Cubic(), (128, 128), 1e-3, 60, degree=3),
        "A(u), N = 256": scheme(Quasilinear(), (256, 256), 1e-3, 4),
        "walls, N = 256": scheme(Walled(), (256, 256), 1e-3, 60, periodic=False),
        "full matrix A(x), N = 128": scheme(FullMatrix(), (128, 128), 1e-4, 60),
    }
    while cases:  # one at a time, to free its memory
        integrator = cases.pop(name := next(iter(cases)))
        times = seconds(integrator.solve, lambda i=integrator: sldg.run_ensemble(i, 8))
        alone, each = (
            1e9 * t / unknown_steps(integrator) / n for t, n in zip(times, (1, 8), strict=True)
        )
        report(name, f"{alone:.1f}", f"{each:.1f}", against(alone / each, 2.5, at_most=True))
