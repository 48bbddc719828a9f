"""Shorthand for the textbook problems.

Each test states a classical problem as a user would, and holds it to a closed form. A warning is
an error here, so each also shows that a correct run is silent.
"""

import numpy as np

import sldg


def solve(problem, grid, method=sldg.IMEXTrapezoidalIntegrator, record=None, **options):
    """Return the solution of a problem without noise."""
    return method(problem, sldg.BrownianMotion(), grid, **options).solve(record=record)


def measure(problem, grid, quantities, method=sldg.IMEXTrapezoidalIntegrator, **options):
    """Return the quantities of a problem without noise, at `record` or else at the final time."""
    record = options.pop("record", None)
    integrator = method(problem, sldg.BrownianMotion(), grid, **options)
    ensemble = sldg.run_ensemble(integrator, 1, quantities=quantities, record=record)
    return {name: values[0].squeeze() for name, values in ensemble.quantities.items()}


def interval(low, high, cells):
    """Return a uniform grid between two walls."""
    return sldg.Grid([np.linspace(low, high, cells + 1)], periodic=False)


def lattice(*axes):
    """Return every combination of the coordinates, with a row for each point."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def assert_close(value, exact, tolerance):
    """Assert that no error is larger than `tolerance`."""
    error = np.max(np.abs(np.subtract(value, exact)))
    assert error <= tolerance, f"the error is {error:.3g}, and may be {tolerance:.3g}"


def assert_sampled(value, stderr, exact, *, resolution):
    """Assert that a statistic is within four standard errors of `exact`.

    Four standard errors must also be below the share `resolution` of the largest exact value, so
    that a wide scatter cannot pass for agreement.
    """
    assert np.all(np.abs(value - exact) <= 4 * stderr), f"{value} ± {stderr} is not {exact}"
    assert np.all(4 * stderr <= resolution * np.max(np.abs(exact))), f"± {stderr} is too wide"
