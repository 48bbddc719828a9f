"""Where does a spill go, in an aquifer that is known only by its statistics?

    0      = ∇·(K ∇h),    q = -K ∇h,    K = 10 exp(Z),
    0.3 dc = ∇·(0.5 ∇c - q c) dt + 5 δ(x - leak) dt    in a valley with a bend.

The head h is an algebraic component, and is solved once for each sample. The solute c is carried
by the very flux q that the scheme has for h.
"""

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sldg

# A valley of 400 m by 200 m, bent along a cosine. Mesh.read takes a mesh file in its place.
box = sldg.Mesh.from_mask(sldg.Grid.uniform((24, 12), (400, 200), False), np.ones((24, 12), bool))
x, y = box.points.T
points = np.column_stack([x, y + 40 * np.cos(np.pi * x / 200)])
valley = sldg.Mesh(points, box.cells, walls={"hill": box.walls["x-"], "river": box.walls["x+"]})


class Spill(sldg.System):  # in metres and days
    components = ("head", "solute")
    random_fields = (sldg.MaternNoise(valley, correlation_length=80, modes=400),)

    def storage_coefficient(self, s):
        return [0, 0.3]

    def initial(self, s):
        return [0, 0]

    def diffusion(self, s):
        return [10 * ufl.exp(s.Z[0]), 0.5]

    def convective_flux(self, s):
        return [0, s.u[1] * s.diffusive_flux[0, :]]

    def drift(self, s):
        return [0, 5 * s.delta([60, 120])]

    def boundary_conditions(self, s):
        return [
            {"hill": sldg.Dirichlet(12), "river": sldg.Dirichlet(10), "rest": sldg.NoFlux()},
            {"hill": sldg.Dirichlet(0), "river": sldg.Neumann(0), "rest": sldg.NoFlux()},
        ]


integrator = sldg.IMEXTrapezoidalIntegrator(
    Spill(), sldg.BrownianMotion(), valley, final_time=2000, steps=800
)
quantities = {
    "stored": lambda s: 0.3 * s.u[1],
    "river": sldg.WallFlux("river", "solute"),
    "hill": sldg.WallFlux("hill", "solute"),
}
ensemble = sldg.run_ensemble(integrator, 16, quantities=quantities)

if MPI.COMM_WORLD.rank == 0:
    stored, river, hill = (values[:, -1] for values in ensemble.quantities.values())
    print(f"Of 10000 kg, between {river.min():.0f} and {river.max():.0f} have reached the river.")
    print(
        f"The largest error of the balance is {np.abs(stored + river + hill - 1e4).max():.1e} kg."
    )

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    one, mean = figure.subplots(1, 2)
    sldg.plot_field(integrator.solve(comm=MPI.COMM_SELF)["solute"], ax=one)
    sldg.plot_field(ensemble["solute"], ax=mean)
    one.set(title="The plume in sample 0")
    mean.set(title="Its mean over 16 samples")
    figure.savefig("spill.png")
