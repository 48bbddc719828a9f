"""A spill in a lake with an island: how much reaches the water intake on the far side?

    du = ∇·(A ∇u - b u) dt - 0.1 u dt + 0.3 u dW    between closed shores.

The current b circles the island, the reeds mix a tenth as fast as open water, and W is a Matérn
noise. Whatever the noise does, the mean of the total decays as exp(-t / 10).
"""

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sldg

# Rings of triangles between the two shores. With a file, this is sldg.Mesh.read("lake.msh").
rings, rays = 9, 64
ring, ray = np.indices((rings + 1, rays))
angle, share = 2 * np.pi * (ray + ring / 2) / rays, ring / rings
island = 0.7 + 0.08 * np.cos(2 * angle)
shore = 2 + 0.35 * np.cos(2 * angle - 0.4) + 0.15 * np.sin(3 * angle)
radius = island ** (1 - share) * shore**share
points = np.column_stack([(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()])
here = ring * rays + ray
after = np.roll(here, -1, axis=1)
corners = [(here[:-1], after[:-1], here[1:]), (after[:-1], after[1:], here[1:])]
edges = np.stack([here, after], axis=2)
lake = sldg.Mesh(
    points,
    np.vstack([np.stack(triangle, axis=2).reshape(-1, 3) for triangle in corners]),
    walls={"island": edges[0], "shore": edges[-1]},
    regions={"reeds": lambda x: x[1] < -1.2},
)
# A stream function that is constant on each shore gives a current that runs along both.
stream = sldg.Data.on_vertices(lake, share.ravel())


class Spill(sldg.Problem):
    def initial(self, s):
        return ufl.exp(-((s.x[0] - 1.5) ** 2 + s.x[1] ** 2) / 0.08) / (0.08 * np.pi)

    def diffusion(self, s):
        return 0.02 * (1 - 0.9 * s.inside("reeds"))

    def convective_flux(self, s):
        return ufl.perp(ufl.grad(stream(s.x))) * s.u

    def drift(self, s):
        return -0.1 * s.u

    def noise_coefficient(self, s):
        return 0.3 * s.u

    def boundary_conditions(self, s):
        return sldg.NoFlux()


noise = sldg.MaternNoise(lake, correlation_length=1, modes=200)
integrator = sldg.IMEXTrapezoidalIntegrator(Spill(), noise, lake, final_time=5, steps=250)
quantities = {"total": lambda s: s.u, "intake": sldg.At([-1.4, 0.2])}
times = np.linspace(0, 5, 11)
ensemble = sldg.run_ensemble(integrator, 64, seed=1, quantities=quantities, record=times)

if MPI.COMM_WORLD.rank == 0:
    print(ensemble)
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3, width_ratios=[3, 3, 2.4])
    sldg.plot_mesh(lake, ax=left)
    sldg.plot_field(ensemble, time=3, ax=middle)
    middle.plot(-1.4, 0.2, "wo")
    sldg.plot_quantity(ensemble, "intake", ax=right)
    figure.savefig("lake.png")
