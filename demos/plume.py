"""A pollutant plume in a meandering current, with a decay rate that is uncertain in space and time.

    du = [0.02 Δu - b·∇u - 0.5 u + f] dt + u dW,    b = (1, 0.5 cos 2x),

on the periodic box [0, 2π] × [0, π]. The source f is a small patch, and W is a Matérn field of
variance 0.3 and correlation length 0.6.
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
        return 0.02

    def drift(self, s):
        x, y = s.x
        b = ufl.as_vector([1, 0.5 * ufl.cos(2 * x)])
        f = 3 * ufl.exp(-((x - 0.8) ** 2 + (y - 1.7) ** 2) / 0.08)
        return -ufl.dot(b, s.grad_u) - 0.5 * s.u + f

    def noise_coefficient(self, s):
        return s.u


grid = sldg.Grid.uniform((48, 24), length=(2 * np.pi, np.pi))
noise = sldg.MaternNoise(grid, variance=0.3, correlation_length=0.6, modes=300)

# Convection is explicit, so a step should carry u across only a small part of a cell.
integrator = sldg.IMEXEulerIntegrator(Plume(), noise, grid, final_time=4.0, steps=400)
ensemble = sldg.run_ensemble(
    integrator,
    samples=96,
    seed=1,
    quantities={"pollutant": lambda s: s.u},
    record=np.linspace(0, 4, 9),
)

if MPI.COMM_WORLD.rank == 0:
    print(noise)
    print(ensemble)
    sldg.write_paraview(ensemble, "plume/plume.pvd")
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    (one, mean), (variance, total) = figure.subplots(2, 2)
    sldg.plot_field(integrator.solve(seed=1, comm=MPI.COMM_SELF), ax=one)
    sldg.plot_field(ensemble, ax=mean)
    sldg.plot_field(ensemble, field="variance", ax=variance)
    sldg.plot_quantity(ensemble, "pollutant", ax=total)
    figure.savefig("plume.png")
