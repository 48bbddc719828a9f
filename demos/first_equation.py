"""A first equation: state it, solve one path, then average thousands.

A population density u diffuses and grows logistically, at a growth rate that fluctuates:

    du = [0.1 u_xx + u (1 - u)] dt + 0.5 u dW    on the periodic interval [0, 2π].

Run it with  ./run mpirun -n 2 python demos/first_equation.py
"""

from mpi4py import MPI

import ufl

import sldg


# Each term is a UFL expression of the state s, or a number.
class Population(sldg.Problem):
    def initial(self, s):
        return 0.5 * ufl.exp(-2 * (1 + ufl.cos(s.x[0])))

    def diffusion(self, s):
        return 0.1

    def drift(self, s):
        return s.u * (1 - s.u)

    def noise_coefficient(self, s):
        return 0.5 * s.u


# An integrator adds the noise, the grid and the steps.
integrator = sldg.IMEXEulerIntegrator(
    Population(), sldg.BrownianMotion(), sldg.Grid.uniform(40), degree=2, final_time=2.0, steps=400
)

# The seed fixes every sample, on any number of ranks. This path is the ensemble's sample 0.
path = integrator.solve(seed=1)
ensemble = sldg.run_ensemble(
    integrator, samples=4000, seed=1, quantities={"population": lambda s: s.u}, record=[0, 1, 2]
)

# Every rank has the results, so one of them reports.
if MPI.COMM_WORLD.rank == 0:
    print(ensemble)
    figure = sldg.plot_field(ensemble)
    (x,), u = sldg.to_numpy(path)
    figure.axes[0].plot(x, u, label="sample 0")
    figure.axes[0].legend()
    figure.savefig("first_equation.png")
    print("Wrote first_equation.png")
