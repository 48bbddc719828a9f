"""How much water seeps into a river through a steady aquifer that is known by its statistics?

    0 = ∇·(exp(Z) ∇u) + rain - pumping δ(x - well)    in a valley with a bend.

The head u is held in the hills and at the river, and Z is a Matérn field of variance 1. Multilevel
Monte Carlo takes most samples on a coarse mesh, and few on its refinements.
"""

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sldg

# A valley of 2 km by 1 km, bent along a cosine. Mesh.read takes a mesh file in its place.
box = sldg.Mesh.from_mask(sldg.Grid.uniform((16, 8), (2000, 1000), False), np.ones((16, 8), bool))
x, y = box.points.T
points = np.column_stack([x, y + 200 * np.cos(np.pi * x / 1000)])
valley = sldg.Mesh(points, box.cells, walls={"hills": box.walls["x-"], "river": box.walls["x+"]})
well = [1300, 400]


class Seepage(sldg.Problem):  # in metres and days
    random_fields = (sldg.MaternNoise(valley, correlation_length=400, modes=400),)

    def initial(self, s):
        return 0.0

    def diffusion(self, s):
        return 100 * ufl.exp(s.Z[0])

    def drift(self, s):
        return 2e-4 - 300 * s.delta(well)

    def boundary_conditions(self, s):
        return {"hills": sldg.Dirichlet(20), "river": sldg.Dirichlet(10), "rest": sldg.NoFlux()}


solver = sldg.SteadySolver(Seepage(), valley)
estimate = sldg.multilevel_estimate(solver, sldg.WallFlux("river"), tolerance=8, seed=1)

if MPI.COMM_WORLD.rank == 0:
    print("The mean outflow to the river, in m³ a day:")
    print(estimate)

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    head, levels = figure.subplots(1, 2, width_ratios=[3, 2])
    fine = sldg.SteadySolver(Seepage(), valley.refined().refined())
    sldg.plot_field(fine.solve(seed=1, comm=MPI.COMM_SELF), ax=head)
    head.plot(*well, "ko")
    head.set(title="The head in sample 0, and the well")
    sldg.plot_levels(estimate, ax=levels)
    figure.savefig("seepage.png")
