"""Diffusion that depends on the solution, with both the mesh and the samples split by MPI.

    du = ∇·(A(u) ∇u) dt + 0.4 u dW,    A(u) = (0.05 + u²) [[1, 0.6], [0.6, 1]].

Where u is large it spreads fast, and most along the diagonal. On 4 ranks, two teams of two ranks
each take half the samples, and each team splits the mesh:

    ./run mpirun -n 4 python demos/quasilinear.py

Splitting the mesh pays only when one sample is too large for one rank. This one is small.
"""

from mpi4py import MPI

import ufl
from matplotlib.figure import Figure

import sldg


class Spreading(sldg.Problem):
    def initial(self, s):
        return 2 * ufl.exp(-2 * (2 + ufl.cos(s.x[0]) + ufl.cos(s.x[1])))

    def diffusion(self, s):
        return (0.05 + s.u**2) * ufl.as_matrix([[1, 0.6], [0.6, 1]])

    def noise_coefficient(self, s):
        return 0.4 * s.u


comm = MPI.COMM_WORLD
grid = sldg.Grid.uniform((20, 20))
integrator = sldg.IMEXEulerIntegrator(
    Spreading(), sldg.BrownianMotion(), grid, final_time=1.0, steps=10
)
ensemble = sldg.run_ensemble(
    integrator,
    samples=6,
    seed=1,
    quantities={"energy": lambda s: s.u**2},
    record=[0, 1],
    ranks_per_sample=2 if comm.size % 2 == 0 else 1,
)

if comm.rank == 0:
    print(ensemble)
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    for ax, time in zip(figure.subplots(1, 2), ensemble.times, strict=True):
        sldg.plot_field(ensemble, time=time, ax=ax)
    figure.savefig("quasilinear.png")
