"""Patterns that only noise keeps alive, in a system of two species: the Brusselator.

    du = [Δu   + a - (b + 1) u + u² v] dt + 0.1 u dW₁,
    dv = [9 Δv +      b u      - u² v] dt + 0.1 v dW₂,    a = 3, b = 3.9.

Turing's instability begins at b = 4, so without noise the uniform state is stable. The noise
excites the waves that are damped least, whose wave number is 1.
"""

from mpi4py import MPI

import numpy as np

import sldg

a, b = 3.0, 3.9


class Brusselator(sldg.System):
    components = ("activator", "inhibitor")

    def initial(self, s):
        return [a, b / a]

    def diffusion(self, s):
        return [1, 9]

    def drift(self, s):
        u, v = s.u
        return [a - (b + 1) * u + u**2 * v, b * u - u**2 * v]

    def noise_coefficient(self, s):  # a row for each component, and a column for each noise
        u, v = s.u
        return [[0.1 * u, 0], [0, 0.1 * v]]


grid = sldg.Grid.uniform((48, 48), length=48)
noise = sldg.GaussianNoise(grid, correlation_length=0.6, modes=2000)
integrator = sldg.IMEXTrapezoidalIntegrator(
    Brusselator(), [noise, noise], grid, final_time=40, steps=800
)
path = integrator.solve(seed=1, comm=MPI.COMM_SELF)

if MPI.COMM_WORLD.rank == 0:
    _, u = sldg.to_numpy(path["activator"])
    power = np.abs(np.fft.fft2(u - u.mean())) ** 4
    k = 2 * np.pi * np.fft.fftfreq(96, 0.5)
    print(f"Dominant wave number: {np.average(np.hypot(*np.ix_(k, k)), weights=power):.3f}")
    sldg.plot_field(path).savefig("patterns.png")
