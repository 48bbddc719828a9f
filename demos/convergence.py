"""A convergence study: how fast does the error fall as the step shrinks?

The heat equation with gradient noise,

    du = u_xx dt + u_x dW,    has the solution    u = exp(-t/2) sin(x + W).

The error theorem promises the order ½ in time, for the largest L² error over all steps.
"""

from mpi4py import MPI

import ufl

import sldg


class Heat(sldg.Problem):
    def initial(self, s):
        return ufl.sin(s.x[0])

    def diffusion(self, s):
        return 1.0

    def noise_coefficient(self, s):
        return s.grad_u[0]

    def exact(self, s):
        return ufl.exp(-0.5 * s.t) * ufl.sin(s.x[0] + s.W)


# Degree 3 makes the error in space negligible, so the levels differ in their step alone.
def scheme(steps):
    grid = sldg.Grid.uniform(16)
    return sldg.IMEXEulerIntegrator(
        Heat(), sldg.BrownianMotion(), grid, degree=3, final_time=1.0, steps=steps
    )


# All levels follow the same Brownian paths. Without exact(), each is compared with the next.
levels = [scheme(steps) for steps in (100, 200, 400, 800)]
study = sldg.convergence_study(levels, samples=1000, seed=1, measures=["max_l2", "final_l2"])

if MPI.COMM_WORLD.rank == 0:
    print(study)
    low, high = study.rates("max_l2").interval(0.95)
    print(f"Finest rate, with 95% confidence: {low[-1]:.2f} to {high[-1]:.2f}")
    sldg.write_csv(study, "convergence.csv")
    sldg.write_latex(study, "convergence.tex")
    sldg.plot_study(study, paths=5).savefig("convergence.png")
