"""When does a flood reach a well, through an aquifer that is known only by its statistics?

    u_t = ∇·(exp(Z) ∇u)    on [0, 2] × [0, 1],

where u is the rise of the water table and Z a Matérn field of variance 1. A river feeds the left
wall at a rate that a gauge has recorded, and the right wall is held at its old level.
"""

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sldg

# The gauge's record: any arrays will do, and so will Data.from_xarray.
days = np.array([0, 0.1, 0.2, 0.4, 0.7, 1.2, 2])
inflow = sldg.Data(days, [0, 0.4, 2, 3, 1.5, 0.5, 0.2])
grid = sldg.Grid.uniform((32, 16), length=(2, 1), periodic=False)


class Aquifer(sldg.Problem):
    random_fields = (sldg.MaternNoise(grid, correlation_length=0.25, modes=1000),)

    def initial(self, s):
        return 0.0

    def diffusion(self, s):
        return ufl.exp(s.Z[0])

    def boundary_conditions(self, s):
        closed = sldg.NoFlux()
        return {
            "x-": sldg.Neumann(inflow(s.t)),
            "x+": sldg.Dirichlet(0),
            "y-": closed,
            "y+": closed,
        }


# There is no noise in time, so any will do.
integrator = sldg.IMEXTrapezoidalIntegrator(
    Aquifer(), sldg.BrownianMotion(), grid, final_time=2, steps=200
)
quantities = {"arrival": sldg.FirstPassage(sldg.At([1.2, 0.5]), 0.2), "river": sldg.WallFlux("x-")}
ensemble = sldg.run_ensemble(integrator, 400, seed=1, quantities=quantities)

if MPI.COMM_WORLD.rank == 0:
    print(f"Water from the river: {-ensemble.quantities['river'].mean():.4f}")
    print(f"Median arrival: {ensemble.quantile('arrival', 0.5)}")
    low, high = np.ravel(ensemble.exceedance("arrival", 1).interval())
    print(f"Probability of no arrival by t = 1: {low:.3f} to {high:.3f}")

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    medium, times = figure.subplots(1, 2, width_ratios=[3, 2])
    sample = sldg.sample_fields(
        integrator, 1, seed=1, shape=(256, 128), noise=True, comm=MPI.COMM_SELF
    )
    sample.Z[0, 0].plot(x="x", ax=medium)
    medium.plot(1.2, 0.5, "ko")
    medium.set(title="Z of sample 0, and the well", aspect="equal")
    sldg.plot_histogram(ensemble, "arrival", ax=times)
    figure.savefig("aquifer.png")
