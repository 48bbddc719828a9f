"""What `nodal=True` saves in time, and what it costs in accuracy."""

import sldg
from benchmarks.common import against, heading, nanoseconds, report, scheme
from sldg import examples


def main() -> None:
    """Print the table."""
    heading(
        "Nodal interpolation",
        "Case",
        "Default, ns",
        "Nodal, ns",
        "Speed-up",
        "True L² error, nodal over default",
    )
    coloured, planar = examples.AdvectionReaction1D(), examples.AdvectionReaction2D()
    cases = [
        ("2D advection-reaction", planar, None, (80, 80), 1, 1 / 400, 200, 16, 1.3),
        ("2D advection-reaction", planar, None, (40, 40), 2, 1 / 400, 200, 16, None),
        (
            "1D advection-reaction, 25 modes",
            coloured,
            coloured.noise(),
            (80,),
            2,
            1e-5,
            1000,
            128,
            None,
        ),
    ]
    for name, problem, noise, cells, degree, k, steps, samples, target in cases:
        both = [
            scheme(problem, cells, k, steps, noise, degree=degree, nodal=nodal)
            for nodal in (False, True)
        ]
        default, nodal = nanoseconds(*((integrator, samples) for integrator in both))
        finer = (  # stands in where there is no exact solution
            [scheme(problem, [4 * n for n in cells], k, steps, noise, degree=degree)]
            if noise
            else []
        )
        errors = [
            sldg.convergence_study([integrator, *finer], samples, measures="final_l2")
            .error()
            .value[0]
            for integrator in both
        ]
        report(
            f"{name}, r = {degree}, N = {cells[0]}",
            f"{default:.2f}",
            f"{nodal:.2f}",
            against(default / nodal, target) if target else f"{default / nodal:.2f}×",
            f"{errors[1] / errors[0]:.2f}",
        )
