"""The first equation of the textbooks: heat flow on an interval, forced by white noise.

    du = 0.1 u_xx dt + dW,    u = 0 at both ends of [0, 1] and at t = 0.

Each sine is an Ornstein-Uhlenbeck process, so with λ = 0.1 π² m² the variance is the series

    E u(x, t)² = Σ_m sin²(m π x) (1 - exp(-2 λ t)) / λ.
"""

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import sldg


class Heat(sldg.Problem):
    def initial(self, s):
        return 0.0

    def diffusion(self, s):
        return 0.1

    def noise_coefficient(self, s):
        return 1.0

    def boundary_conditions(self, s):
        return sldg.Dirichlet(0)


# The trapezoidal method gives even the stiffest modes their true variance. Euler's damps them.
grid = sldg.Grid.uniform(128, length=1, periodic=False)
integrator = sldg.IMEXTrapezoidalIntegrator(
    Heat(), sldg.WhiteNoise(), grid, final_time=0.1, steps=100
)
ensemble = sldg.run_ensemble(integrator, 8000, seed=1, quantities={"energy": lambda s: s.u**2})

if MPI.COMM_WORLD.rank == 0:
    m, x = np.arange(1, 20_001), np.linspace(0, 1, 101)
    rates = 0.1 * (np.pi * m) ** 2
    terms = -np.expm1(-0.2 * rates) / rates
    print(f"Energy: {ensemble.expectation('energy')}, and the series has {terms.sum() / 2:.4f}")

    figure = Figure(figsize=(10, 3.7), layout="constrained")
    one, variance = figure.subplots(1, 2)
    sldg.plot_field(integrator.solve(seed=1, comm=MPI.COMM_SELF), ax=one)
    sldg.plot_field(ensemble, field="variance", ax=variance)
    variance.plot(x, np.sin(np.pi * np.outer(x, m)) ** 2 @ terms, "k--", label="series")
    variance.legend()
    figure.savefig("white_noise.png")
