"""A pollutant enters a channel with a meandering current, and decays at an uncertain rate.

    du = [0.0002 Δu - ∇·(b u) - 0.2 u] dt + 0.4 u dW    on [0, 4] × [0, 1].

The current b follows a stream function that is constant along the banks, and W is a Matérn field.
The cell Péclet number |b| h / A is over 200, so the convection must be upwinded: it is stated as a
flux.
"""

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sldg


class Plume(sldg.Problem):
    def initial(self, s):
        return 0.0

    def diffusion(self, s):
        return 2e-4

    def convective_flux(self, s):
        x, y = s.x
        stream = y + 0.15 * ufl.sin(np.pi * x) * ufl.sin(np.pi * y)
        return s.u * ufl.as_vector([stream.dx(1), -stream.dx(0)])

    def drift(self, s):
        return -0.2 * s.u

    def noise_coefficient(self, s):
        return 0.4 * s.u

    def boundary_conditions(self, s):
        inflow = sldg.Dirichlet(ufl.exp(-(((s.x[1] - 0.5) / 0.1) ** 2)))
        return {"x-": inflow, "x+": sldg.Neumann(0), "y-": sldg.NoFlux(), "y+": sldg.NoFlux()}


grid = sldg.Grid.uniform((96, 24), length=(4, 1), periodic=False)
noise = sldg.MaternNoise(grid, correlation_length=0.3, modes=500)
integrator = sldg.IMEXTrapezoidalIntegrator(
    Plume(), noise, grid, final_time=5, steps=750, bounds=(0, None)
)
quantities = {"pollutant": lambda s: s.u, "gone downstream": sldg.WallFlux("x+")}
ensemble = sldg.run_ensemble(
    integrator, 32, seed=1, quantities=quantities, record=np.linspace(0, 5, 6)
)

if MPI.COMM_WORLD.rank == 0:
    print(ensemble)
    sldg.write_paraview(ensemble, "plume/plume.pvd")
    figure = Figure(figsize=(8, 6), layout="constrained")
    one, mean, variance = figure.subplots(3)
    sldg.plot_field(integrator.solve(seed=1, comm=MPI.COMM_SELF), ax=one)
    sldg.plot_field(ensemble, ax=mean)
    sldg.plot_field(ensemble, field="variance", ax=variance)
    figure.savefig("plume.png")
