"""Print one JSON list of figures, which must not depend on the ranks or on how they are teamed."""

import json

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from helpers import ENGINES, euler, graded, points, problem

import sldg
from sldg._discretisation.compilation import compile_form
from sldg._engines.assembled import options

comm = MPI.COMM_WORLD
quasilinear = problem(
    initial=lambda s: ufl.sin(s.x[0]) * ufl.cos(s.x[1]),
    diffusion=lambda s: ufl.as_matrix([[1 + s.u**2, 0.2], [0.2, 1 + s.t]]),
    noise_coefficient=lambda s: 0.3 * s.grad_u[1] + s.u,
)
grid = graded(4, 3)
noise = sldg.GaussianNoise(grid, correlation_length=2, modes=5)
figures = []

for engine in ENGINES:
    path = euler(quasilinear, grid, noise, engine=engine, steps=2).solve(1, 2)
    assert path.function.function_space.mesh.comm.size == comm.size
    energy = comm.allreduce(
        dolfinx.fem.assemble_scalar(compile_form(path.function**2 * ufl.dx, comm))
    )
    figures += [*path(points(2, 5)), energy]
cube = problem(initial=lambda s: ufl.sin(sum(s.x)), noise_coefficient=lambda s: s.u)
figures += list(euler(cube, (3, 3, 4), steps=2).solve()(points(3, 5)))
figures += list(
    sldg.IMEXMilsteinIntegrator(
        sldg.examples.Heat1D(), sldg.BrownianMotion(), graded(3), final_time=0.1, steps=2
    ).solve()(points(1, 5))
)

for size in (1, 2 if comm.size == 4 else comm.size):
    parallel = {"seed": 3, "ranks_per_sample": size}
    ensemble = sldg.run_ensemble(
        euler(quasilinear, grid, noise, steps=2), 2, quantities={"e": lambda s: s.u**2}, **parallel
    )
    assert ensemble.engine == ("assembled" if size > 1 else "batched")
    figures += [
        *ensemble.quantities["e"].ravel(),
        *ensemble.mean(points(2, 5)),
        *ensemble.variance(points(2, 5)),
    ]
    levels = [euler(sldg.examples.NonlinearTerms1D(), n, steps=n // 3) for n in (3, 6)]
    figures += list(sldg.convergence_study(levels, 3, **parallel).per_sample().ravel())

many = sldg.run_ensemble(euler(sldg.examples.Heat1D()), 1300, quantities={"e": lambda s: s.u**2})
figures += [*many.quantities["e"][::97, 0], *many.variance_stderr(points(1, 5))]
estimate = sldg.multilevel_estimate(euler(sldg.examples.Heat1D()), lambda s: s.u**2, 0.02)
figures += [estimate.value, estimate.stderr, *estimate.samples.tolist()]

engineered = problem(
    1,
    initial=0,
    storage_coefficient=lambda s: 2 + ufl.sin(s.x[0]),
    drift=lambda s: (2 + s.xi[0]) * s.delta([np.pi, 1]) - s.integral(s.u) / 9,
    boundary_conditions=lambda s: sldg.Neumann(-s.u * (1 + s.u**2)),
)
closed = sldg.Grid.uniform((4, 3), periodic=False)
for run in (euler(engineered, closed, steps=2), sldg.SteadySolver(engineered, closed)):
    figures += list(run.solve()(points(2, 5)))
    figures += list(sldg.run_ensemble(run, 3).mean(points(2, 5)))

coupled = problem(
    components=("c", "mu", "head"),
    storage_coefficient=[1, 0, 0],
    initial=lambda s: [ufl.cos(s.x[0]), 0, 0],
    diffusion=[0, 0, 1],
    cross_diffusion=[[0, 1, 0], [-1, 0, 0], 0],
    drift=lambda s: [0, s.u[0] ** 3 - s.u[1], s.u[0]],
    convective_flux=lambda s: [s.u[0] * s.diffusive_flux[2, :] / 9, 0, 0],
    boundary_conditions=sldg.NoFlux(),
)
figures += list(euler(coupled, closed, steps=2).solve()(points(2, 5)).ravel())

options._LARGEST_DIRECT[2] = 0
figures += list(
    euler(sldg.examples.Heat2D(), (6, 5), engine="assembled", steps=1).solve()(points(2, 5))
)

assert all(np.array_equal(other, figures) for other in comm.allgather(figures))
if comm.rank == 0:
    print(json.dumps(figures))
