"""Thermal noise starts the separation of a mixture: the Cahn-Hilliard-Cook equation.

    dc = Δμ dt + 0.02 ∇·dW,    μ = c³ - c - Δc,    from c = 0.

The chemical potential μ is an algebraic component, and both Laplacians are cross-diffusions. The
noise is a flux, so the mass stays zero. Waves of number 1/√2 grow fastest, and then coarsen.
"""

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import sldg


class CahnHilliardCook(sldg.System):
    components = ("c", "mu")

    def storage_coefficient(self, s):
        return [1, 0]

    def initial(self, s):
        return [0, 0]

    def diffusion(self, s):
        return 0

    def cross_diffusion(self, s):
        return [[0, 1], [-1, 0]]

    def drift(self, s):
        c, mu = s.u
        return [0, c**3 - c - mu]

    def noise_flux(self, s):  # a noise for each axis
        return [[[0.02, 0], [0, 0.02]], 0]


grid = sldg.Grid.uniform((32, 32), length=64)
noise = sldg.GaussianNoise(grid, correlation_length=1.5, modes=800)
integrator = sldg.IMEXTrapezoidalIntegrator(
    CahnHilliardCook(), [noise, noise], grid, degree=2, final_time=200, steps=500
)
path = integrator.solve(seed=1, record=[20, 50], comm=MPI.COMM_SELF)["c"]

if MPI.COMM_WORLD.rank == 0:
    figure, k = (
        Figure(figsize=(11, 3.2), layout="constrained"),
        2 * np.pi * np.fft.fftfreq(128, 0.5),
    )
    for time, ax in zip(path.times, figure.subplots(1, 3), strict=True):
        _, c = sldg.to_numpy(path, 128, time=time)
        number = np.average(np.hypot(*np.ix_(k, k)), weights=np.abs(np.fft.fft2(c)) ** 4)
        print(f"t = {time:g}: wave number {number:.3f}, mean {c.mean():.4f}, largest {c.max():.3f}")
        sldg.plot_field(path, time=time, ax=ax)
    figure.savefig("spinodal.png")
