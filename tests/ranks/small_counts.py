"""Runs on a communicator that, like Open MPI's at 2³¹, refuses counts beyond a limit."""

import pickle
import sys

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from helpers import euler, problem

import sldg
from sldg._support import parallel

LIMIT = parallel._PIECE = 50


def limited(name):
    def collective(self, *arguments, **options):
        if name.islower():
            count = len(pickle.dumps(arguments[0])) / 8
        else:
            count = max(np.size(a[0] if isinstance(a, tuple) else a) for a in arguments)
        if count > LIMIT:
            raise MPI.Exception(MPI.ERR_ARG)
        return getattr(MPI.Intracomm, name)(self, *arguments, **options)

    return collective


NAMES = ["bcast", "allgather", "allreduce", "Bcast", "Allgatherv", "Allreduce"]
comm = type("Limited", (MPI.Intracomm,), {name: limited(name) for name in NAMES})(MPI.COMM_WORLD)
folder, x = sys.argv[1], [1.0, 4.0]

equation = sldg.examples.NonlinearTerms1D()
integrator, energy = euler(equation, 41), {"e": lambda s: s.u**2}
alone = sldg.run_ensemble(integrator, 150, quantities=energy, comm=MPI.COMM_SELF)
for samples in (70, 150):
    resumed = sldg.run_ensemble(
        integrator, samples, quantities=energy, comm=comm, checkpoint=f"{folder}/ensemble.h5"
    )
np.testing.assert_allclose(resumed.quantities["e"], alone.quantities["e"], rtol=1e-10)
np.testing.assert_allclose(resumed.mean(x), alone.mean(x), rtol=1e-10)
np.testing.assert_allclose(resumed.variance(x), alone.variance(x), rtol=1e-10)

for _ in range(2):
    path = integrator.solve(comm=comm, checkpoint=f"{folder}/path.h5")
    np.testing.assert_allclose(path(x), integrator.solve(comm=MPI.COMM_SELF)(x), rtol=1e-9)

doomed = euler(problem(initial=-1.0, drift=lambda s: ufl.sqrt(s.u)))
failures = sldg.run_ensemble(doomed, 40, on_failure="record", comm=comm).failures
assert [failure.sample for failure in failures] == list(range(40))

with pytest.raises(ValueError, match="x" * 1000), parallel.together(comm):
    if comm.rank == 1:
        raise ValueError("x" * 1000)
print("passed")
