"""Milstein's method: order 1 in time where Euler's has ½.

    du = u_xx dt + u_x dW,    u = exp(-t/2) sin(x + W).

The two integrators take the same arguments. sldg differentiates g for the correction.
"""

from mpi4py import MPI

from matplotlib.figure import Figure

import sldg

problem, grid = sldg.examples.Heat1D(a=1, b=1), sldg.Grid.uniform(16)
studies = {}
for method in (sldg.IMEXEulerIntegrator, sldg.IMEXMilsteinIntegrator):
    levels = [
        method(problem, sldg.BrownianMotion(), grid, degree=3, final_time=1.0, steps=steps)
        for steps in (50, 100, 200, 400)
    ]
    studies[method.__name__] = sldg.convergence_study(levels, 1000, seed=1, measures="final_l2")

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    for ax, (name, study) in zip(figure.subplots(1, 2, sharey=True), studies.items(), strict=True):
        print(f"{name}: {study}\n")
        sldg.plot_study(study, ax=ax)
        ax.set_title(name)
    figure.savefig("milstein.png")
