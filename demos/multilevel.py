"""An expectation to a requested accuracy, by multilevel Monte Carlo.

    du = u_xx dt + 0.5 u dW,    u(0) = sin x,    has    E ∫ u² dx = π exp(-1.75 t).

Many cheap samples on a coarse level give the bulk of the mean, and a few pairs of finer levels on
shared paths correct it. sldg chooses the levels and the sample counts.
"""

from mpi4py import MPI

import numpy as np
import ufl

import sldg


class Decay(sldg.Problem):
    def initial(self, s):
        return ufl.sin(s.x[0])

    def diffusion(self, s):
        return 1.0

    def noise_coefficient(self, s):
        return 0.5 * s.u


# This is the coarsest level. With Milstein's method the corrections vary least.
coarsest = sldg.IMEXMilsteinIntegrator(
    Decay(), sldg.BrownianMotion(), sldg.Grid.uniform(4), final_time=0.5, steps=16
)
estimate = sldg.multilevel_estimate(coarsest, lambda s: s.u**2, tolerance=2e-3, seed=1)

if MPI.COMM_WORLD.rank == 0:
    print(estimate)
    print(f"Exact: {np.pi * np.exp(-1.75 * 0.5):.5f}")
    sldg.plot_levels(estimate).savefig("multilevel.png")
