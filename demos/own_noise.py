"""A noise of one's own: three heaters that flicker independently.

    du = (0.05 u_xx - u) dt + dW,    W = Σ_m a_m φ(x - c_m) B_m(t),

where φ is a narrow bump. A NoiseModel needs only its number of modes and their shapes, which need
not be orthogonal. sldg supplies the Brownian motions B_m.
"""

from mpi4py import MPI

import numpy as np

import sldg


class Heaters(sldg.NoiseModel):
    def __init__(self, centres, strengths):
        self.centres, self.strengths = centres, strengths
        self.modes = len(centres)

    def mode(self, m, x):  # NumPy here, not UFL: x has shape (d, points)
        return self.strengths[m] * np.exp(8 * (np.cos(x[0] - self.centres[m]) - 1))


class Cooling(sldg.Problem):
    def initial(self, s):
        return 0.0

    def diffusion(self, s):
        return 0.05

    def drift(self, s):
        return -s.u

    def noise_coefficient(self, s):
        return 1.0


noise = Heaters(centres=[1.0, 3.0, 5.0], strengths=[1.0, 0.5, 0.8])
integrator = sldg.IMEXEulerIntegrator(
    Cooling(), noise, sldg.Grid.uniform(48), degree=2, final_time=2.0, steps=200
)
ensemble = sldg.run_ensemble(
    integrator, samples=2000, seed=1, quantities={"energy": lambda s: s.u**2}
)

if MPI.COMM_WORLD.rank == 0:
    print(ensemble)
    sldg.plot_field(ensemble, field="variance").savefig("own_noise.png")
