"""How hot does a chip get under a finned heat sink, if the cooling air is uncertain?

    u_t = A Δu    in aluminium, with A = 90 mm²/s,

where u is the temperature above that of the air. A chip of 20 mm × 20 mm feeds in 10 W, and the
air takes h u from every other surface, with a log-normal h around 60 W/(m² K). What the chip has
given is either stored or has gone to the air.
"""

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sldg

# A base with four fins, in millimetres. With a file, this is sldg.Mesh.read("sink.msh").
x = [0, 2, 6, 10, 12, 14, 20, 26, 28, 30, 34, 38, 40]
grid = sldg.Grid([x, np.linspace(0, 40, 9), [0, 2, 4, 8, 13, 19, 25]], periodic=False)
is_metal = np.zeros(grid.cells, bool)
is_metal[:, :, :2] = is_metal[[0, 4, 7, 11]] = True
body = sldg.Mesh.from_mask(grid, is_metal)
under_chip = {"chip": lambda x: (x[2] == 0) & (abs(x[0] - 20) <= 10) & (abs(x[1] - 20) <= 10)}
sink = sldg.Mesh(body.points, body.cells, walls=under_chip)
CAPACITY = 2.43e-3  # of aluminium, in J/(mm³ K)


class HeatSink(sldg.Problem):
    random_parameters = 1

    def initial(self, s):
        return 0.0

    def diffusion(self, s):
        return 90.0

    def boundary_conditions(self, s):
        h = 60e-6 * ufl.exp(0.3 * s.xi[0])
        return {"chip": sldg.Neumann(10 / 400 / CAPACITY), "rest": sldg.Robin(h / CAPACITY, 0)}


# There is no noise in time, so any will do.
integrator = sldg.IMEXTrapezoidalIntegrator(
    HeatSink(), sldg.BrownianMotion(), sink, final_time=300, steps=60
)
quantities = {"chip": sldg.At([20, 20, 0]), "stored": lambda s: s.u, "air": sldg.WallFlux("rest")}
times = np.linspace(0, 300, 13)
ensemble = sldg.run_ensemble(integrator, 64, seed=1, quantities=quantities, record=times)

if MPI.COMM_WORLD.rank == 0:
    stored, lost = (CAPACITY * ensemble.quantities[n][:, -1].mean() for n in ("stored", "air"))
    print(f"Of 3,000 J, {stored:.2f} are stored and {lost:.2f} have gone to the air")
    print(
        f"The chip after five minutes: {ensemble.quantities['chip'][:, -1].mean():.1f} K above it"
    )
    figure = Figure(figsize=(11, 4), layout="constrained")
    sldg.plot_field(ensemble, ax=figure.add_subplot(1, 2, 1, projection="3d"))
    sldg.plot_quantity(ensemble, "chip", ax=figure.add_subplot(1, 2, 2))
    figure.savefig("heat_sink.png")
