"""The distance from what one core can compute and fetch."""

import math

import numpy as np

from benchmarks.common import heading, nanoseconds, report, scheme, seconds
from sldg import examples


def _heat_2d(n: int) -> tuple[float, float]:
    """Count the operations and the bytes streamed per unknown-step, from the kernels."""
    transforms = 2 * 2.5 * math.log2(n * n)  # the usual count for real data, there and back
    # 20 for the explicit terms and 16 for the 4×4 complex matrices. Four sweeps read and write.
    return transforms + 20 + 16, 4 * 16


def main() -> None:
    """Print the table."""
    matrix, field = np.ones((1500, 1500)), np.ones(25_000_000)
    product, sweep = seconds(lambda: matrix @ matrix, lambda: np.add(field, 1, out=field))
    peak, bandwidth = 2 * len(matrix) ** 3 / product / 1e9, 2 * field.nbytes / sweep / 1e9
    heading(
        f"Limits: {peak:.0f} GFLOP/s in a matrix product, {bandwidth:.0f} GB/s from memory",
        "Case",
        "ns",
        "GFLOP/s",
        "Over the product's",
        "GB/s streamed",
        "Share of memory's",
    )
    for name, integrator, samples, (operations, traffic) in [
        ("1D heat, N = 160", scheme(examples.Heat1D(), (160,), 1 / 1600, 1600), 1024, (30, 3 * 16)),
        ("2D heat, N = 80", scheme(examples.Heat2D(), (80, 80), 1 / 1600, 400), 8, _heat_2d(80)),
        (
            "2D heat, N = 400",
            scheme(examples.Heat2D(), (400, 400), 1 / 1600, 100),
            8,
            _heat_2d(400),
        ),
    ]:
        (ns,) = nanoseconds((integrator, samples))
        in_memory = math.prod(integrator.grid.cells) > 100_000
        share = f"{traffic / ns / bandwidth:.0%}" if in_memory else "in cache"
        report(
            name,
            f"{ns:.2f}",
            f"{operations / ns:.0f}",
            f"{operations / ns / peak:.0%}",
            f"{traffic / ns:.0f}",
            share,
        )
