"""Each mistake or failure must raise the same error on both of two ranks, and leave them usable."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from helpers import euler, problem

import sldg

comm = MPI.COMM_WORLD
heat = euler(sldg.examples.Heat1D())

# ln(1 + W) fails for few samples, so on one rank first.
fragile = problem(initial=0.0, drift=lambda s: ufl.ln(1 + s.W))
for size in (1, 2):
    with pytest.raises(sldg.SolverError) as caught:
        sldg.run_ensemble(euler(fragile, final_time=1), 16, seed=4, ranks_per_sample=size)
    assert len(set(comm.allgather(str(caught.value)))) == 1
    with pytest.raises(sldg.SolverError) as replayed:
        euler(fragile, final_time=1).solve(caught.value.seed, caught.value.sample)
    assert replayed.value.step == caught.value.step


def mode(m, x):
    if comm.rank == 1 and x.shape[1] == 24:  # at the quadrature points
        raise KeyError("only here")
    return np.sin(x[0])


with pytest.raises(KeyError, match="only here"):
    sldg.run_ensemble(euler(sldg.examples.Heat1D(), noise=sldg.QWienerNoise([1], mode)), 4)
with pytest.raises(ZeroDivisionError):
    heat.solve(callback=lambda path: 1 / comm.rank)
with pytest.raises(ValueError, match="must divide the 2 ranks"):
    sldg.run_ensemble(heat, 4, ranks_per_sample=3)
with pytest.raises(ValueError, match="cannot split a mesh"):
    sldg.run_ensemble(euler(sldg.examples.Heat1D(), engine="batched"), 4, ranks_per_sample=2)
with pytest.raises(ValueError, match="disagree: seed"):
    sldg.run_ensemble(heat, 4, seed=comm.rank)
with pytest.raises(ValueError, match="disagree: sample"):
    heat.solve(sample=comm.rank)
with pytest.raises(ValueError, match=r"disagree: .*diffusion"):
    sldg.run_ensemble(euler(sldg.examples.Heat1D(a=1 + comm.rank)), 4)
with pytest.raises(ValueError, match=r"disagree: .*noise\.modes"):
    euler(heat.problem, noise=sldg.QWienerNoise([1 + comm.rank], lambda m, x: 1)).solve()
with pytest.raises(ValueError, match="samples is too small"):
    sldg.run_ensemble(heat, comm.rank)
with pytest.raises(OSError, match="Cannot write"):
    sldg.run_ensemble(heat, 4, checkpoint=f"{__file__}/under/a/file.h5")

own = heat.solve(sample=comm.rank, comm=MPI.COMM_SELF)([1.0])
assert comm.bcast(own, root=1) == pytest.approx(heat.solve(sample=1)([1.0]))
print("passed")
