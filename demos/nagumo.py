"""A Nagumo front that wanders between two closed walls.

    du = [u_xx + u (1 - u) (u - α)] dt + σ u (1 - u) dB,    α = 0.25, σ = 0.7.

Far from the walls, the front keeps the shape 1 / (1 + exp(x / w)) with w² = 2 / (1 + σ²), and
stands at w (½ - α) t + w σ B. So noise makes it steeper and slower.
"""

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sldg

alpha, sigma = 0.25, 0.7
width = np.sqrt(2 / (1 + sigma**2))


class Nagumo(sldg.Problem):
    def initial(self, s):
        return 1 / (1 + ufl.exp(s.x[0] / width))

    def diffusion(self, s):
        return 1.0

    def drift(self, s):
        return s.u * (1 - s.u) * (s.u - alpha)

    def noise_coefficient(self, s):
        return sigma * s.u * (1 - s.u)

    def boundary_conditions(self, s):
        return sldg.NoFlux()


grid = sldg.Grid(np.linspace(-20, 30, 51), periodic=False)
integrator = sldg.IMEXTrapezoidalIntegrator(
    Nagumo(), sldg.BrownianMotion(), grid, degree=2, final_time=20, steps=1000, bounds=(0, 1)
)
position = {"position": lambda s: s.u - ufl.conditional(s.x[0] < 0, 1, 0)}
ensemble = sldg.run_ensemble(
    integrator, 1000, seed=1, quantities=position, record=np.linspace(0, 20, 11)
)

if MPI.COMM_WORLD.rank == 0:
    print(ensemble)
    print(f"The mean position should end at {width * (0.5 - alpha) * 20:.4f}")
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    profile, course = figure.subplots(1, 2)
    sldg.plot_field(ensemble, ax=profile)
    sldg.plot_quantity(ensemble, "position", ax=course)
    figure.savefig("nagumo.png")
