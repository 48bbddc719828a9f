"""A training set of pairs (W, u) for the Φ⁴ equation, in a NetCDF file.

    du = (u_xx - u³) dt + dW    on the periodic interval [0, 1], with white noise.

The diffusion soon brings the short waves to equilibrium, where mode m has the variance 1 / (2 (2π
m)²). The file can be read without sldg. If the run is killed, run it again.
"""

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sldg


class Phi4(sldg.Problem):
    random_parameters = 1

    def initial(self, s):
        return s.xi[0] * ufl.sin(2 * np.pi * s.x[0])

    def diffusion(self, s):
        return 1.0

    def drift(self, s):
        return -(s.u**3)

    def noise_coefficient(self, s):
        return 1.0


grid = sldg.Grid.uniform(64, length=1)
integrator = sldg.IMEXTrapezoidalIntegrator(
    Phi4(), sldg.WhiteNoise(), grid, final_time=0.1, steps=500
)
data = sldg.sample_fields(
    integrator, 1000, seed=1, record=np.linspace(0, 0.1, 51), noise=True, path="phi4.nc"
)

if MPI.COMM_WORLD.rank == 0:
    print(data)
    m = np.arange(1, 33)
    spectrum = (np.abs(np.fft.rfft(data.u[:, -1], norm="forward")[:, m]) ** 2).mean(axis=0)
    equilibrium = 1 / (2 * (2 * np.pi * m) ** 2)
    print(
        f"Spectrum over its equilibrium, modes 2 to 9: {(spectrum / equilibrium)[1:9].mean():.3f}"
    )

    figure = Figure(figsize=(12, 3.4), layout="constrained")
    *panels, modes = figure.subplots(1, 3)
    for name, ax in zip("Wu", panels, strict=True):
        data[name][0].plot(ax=ax)
        ax.set_title(f"{name} of sample 0")
    modes.loglog(m, spectrum, "o", label="1,000 samples")
    modes.loglog(m, equilibrium, "k--", label="equilibrium")
    modes.set(xlabel="m", title="variance of mode m at t = 0.1")
    modes.legend()
    figure.savefig("phi4.png")
