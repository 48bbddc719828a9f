"""A missing factor package is refused on every rank, and the defaults do without any."""

from mpi4py import MPI

import pytest
from helpers import euler, problem
from test_petsc_options import DIFFUSIONS, assert_right, solve

from sldg._engines.assembled import options

for diffusion in DIFFUSIONS:
    for wrong in [
        {"pc_factor_mat_solver_type": "absent"},
        {"pc_type": "bjacobi", "sub_pc_type": "lu", "sub_pc_factor_mat_solver_type": "absent"},
    ]:
        integrator = euler(
            problem(initial=lambda s: s.x[0], diffusion=diffusion), petsc_options=wrong
        )
        for _ in range(2):
            with pytest.raises(ValueError, match=r"absent.*factor package"):
                integrator.solve()

if MPI.COMM_WORLD.size > 1:
    with pytest.raises(ValueError, match="factor package"):
        solve(1.0, petsc_options={"pc_factor_mat_solver_type": "petsc"})
    installed = options._parallel_packages()
    for first in range(len(installed) + 1):
        options._PARALLEL_PACKAGES = installed[first:]
        for diffusion in DIFFUSIONS:
            assert_right(path := solve(diffusion), diffusion)
            assert path.solver.endswith("redundant") == (first == len(installed))
print("passed")
