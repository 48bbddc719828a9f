"""Burgers' equation without viscosity, stirred from rest by a smooth noise.

    du + (u² / 2)_x dt = dW    on the periodic interval [0, 2π].

The noise has no mean in space, so the mass stays zero. It brings in ∫ u² at a known rate until
shocks form, and from then on they destroy as much.
"""

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import sldg


class Burgers(sldg.Problem):
    def initial(self, s):
        return 0.0

    def diffusion(self, s):
        return 0.0

    def convective_flux(self, s):
        return s.u**2 / 2

    def noise_coefficient(self, s):
        return 1.0


grid = sldg.Grid.uniform(128)
noise = sldg.FourierNoise(grid, lambda k: 0.05 * (k[0] != 0), modes=9)

# A run starts at rest, so sldg cannot foresee the speed. These steps bear |u| up to 3.
integrator = sldg.IMEXTrapezoidalIntegrator(
    Burgers(), noise, grid, final_time=8, steps=1600, limiter="minmod"
)
quantities = {"energy": lambda s: s.u**2, "mass": lambda s: s.u}
ensemble = sldg.run_ensemble(
    integrator, 500, seed=1, quantities=quantities, record=np.linspace(0, 8, 33)
)

if MPI.COMM_WORLD.rank == 0:
    rate, energy = 2 * np.pi * noise.variance, ensemble.expectation("energy")
    print(f"Energy over its input at t = 0.25: {energy.value[1] / (0.25 * rate):.3f}")
    print(f"Energy over its input at t = 8: {energy.value[-1] / (8 * rate):.3f}")
    print(f"Largest mass: {np.abs(ensemble.quantities['mass']).max():.1e}")

    figure = Figure(figsize=(10, 3.7), layout="constrained")
    one, course = figure.subplots(1, 2)
    sldg.plot_field(integrator.solve(seed=1, comm=MPI.COMM_SELF), ax=one)
    sldg.plot_quantity(ensemble, "energy", ax=course)
    course.plot([0, 3], [0, 3 * rate], "k--", label="input")
    course.legend()
    figure.savefig("burgers.png")
