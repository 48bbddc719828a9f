"""Stratonovich or Itô: the same terms, two different equations.

    du = 0.2 u_xx dt + 0.8 u ∘ dW,    u(0) = sin x.

Read as Stratonovich, the mean amplitude is exp((0.8²/2 - 0.2) t) and grows. Read as Itô, it is
exp(-0.2 t) and decays.
"""

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sldg


class Ito(sldg.Problem):
    def initial(self, s):
        return ufl.sin(s.x[0])

    def diffusion(self, s):
        return 0.2

    def noise_coefficient(self, s):
        return 0.8 * s.u


class Stratonovich(Ito):
    interpretation = "stratonovich"


def amplitude(s):
    return s.u * ufl.sin(s.x[0]) / np.pi


figure = Figure(figsize=(10, 3.7), layout="constrained")
cases = [(Ito(), -0.2), (Stratonovich(), 0.8**2 / 2 - 0.2)]
for ax, (problem, rate) in zip(figure.subplots(1, 2, sharey=True), cases, strict=True):
    integrator = sldg.IMEXMilsteinIntegrator(
        problem, sldg.BrownianMotion(), sldg.Grid.uniform(16), degree=2, final_time=1.0, steps=200
    )
    t = integrator.times[::5]
    ensemble = sldg.run_ensemble(
        integrator, 4000, seed=1, quantities={"amplitude": amplitude}, record=t
    )
    ax.plot(t, np.exp(rate * t), "k--", label="exact mean")
    sldg.plot_quantity(ensemble, "amplitude", ax=ax)
    ax.set(title=type(problem).__name__, ylim=(0.7, 1.3))
    mean = ensemble.expectation("amplitude")
    if MPI.COMM_WORLD.rank == 0:
        ours = f"{mean.value[-1]:.4f} ± {mean.stderr[-1]:.4f}"
        print(f"{type(problem).__name__}: {ours}, exact {np.exp(rate):.4f}")

if MPI.COMM_WORLD.rank == 0:
    figure.savefig("stratonovich.png")
