"""Randomly forced turbulence in a plane: the Navier-Stokes equations for the vorticity ω.

    dω = [∇·(0.002 ∇ω - v ω) - 0.05 ω] dt + dW,    v = (ψ_y, -ψ_x),    0 = Δψ + ω.

The stream function ψ is an algebraic component, and v is its diffusive flux turned by a right
angle. The flow only moves energy between scales, so what the noise gives is stored or dissipated.
"""

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sldg

viscosity, drag = 0.002, 0.05


class Turbulence(sldg.System):
    components = ("vorticity", "stream")

    def storage_coefficient(self, s):
        return [1, 0]

    def initial(self, s):
        return [0, 0]

    def diffusion(self, s):
        return [viscosity, 1]

    def convective_flux(self, s):
        q = s.diffusive_flux[1, :]  # -∇ψ
        return [s.u[0] * ufl.as_vector([-q[1], q[0]]), 0]

    def drift(self, s):
        return [-drag * s.u[0], s.u[0]]

    def noise_coefficient(self, s):
        return [1, 0]


grid = sldg.Grid.uniform((24, 24))
noise = sldg.GaussianNoise(grid, correlation_length=0.3, modes=600)
integrator = sldg.IMEXTrapezoidalIntegrator(
    Turbulence(), noise, grid, degree=2, final_time=6, steps=1200
)
quantities = {
    "energy": lambda s: s.u[0] * s.u[1] / 2,
    "loss": lambda s: viscosity * s.u[0] ** 2 + drag * s.u[0] * s.u[1],
}
ensemble = sldg.run_ensemble(integrator, 4, quantities=quantities, record=integrator.times[::20])

if MPI.COMM_WORLD.rank == 0:
    energy, loss = ensemble.quantities.values()
    kept = energy[:, -1] + np.trapezoid(loss, ensemble.times)
    # A wave κ gets half its variance over κ², and the variances add up to the area.
    squares = np.add.outer(*[np.arange(-30.0, 31) ** 2] * 2).ravel()
    spectrum = np.exp(-(0.3**2) * squares / 2)
    given = 6 * 2 * np.pi**2 * (spectrum[squares > 0] / squares[squares > 0]).sum() / spectrum.sum()
    error = kept.std(ddof=1) / np.sqrt(len(kept))
    print(f"On average the noise gives {given:.1f} of energy.")
    print(f"In these samples, {kept.mean():.1f} ± {error:.1f} is stored or lost.")

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    field, history = figure.subplots(1, 2)
    sldg.plot_field(integrator.solve(comm=MPI.COMM_SELF)["vorticity"], ax=field)
    history.plot(ensemble.times, energy.T)
    history.set(xlabel="t", ylabel="kinetic energy", title="Four samples")
    figure.savefig("turbulence.png")
