"""Runs under mpiexec. The scripts are in ranks/."""

import functools
import json

import numpy as np
import pytest
from helpers import ROOT, run

RANKS = ROOT / "tests" / "ranks"


@functools.cache
def figures(ranks):
    return json.loads(run(RANKS / "same_results.py", ranks=ranks).stdout)


@pytest.mark.parametrize("ranks", [2, 3])
def test_results_do_not_depend_on_the_ranks(ranks):
    # On three ranks there are also more ranks than samples.
    np.testing.assert_allclose(figures(ranks), figures(1), rtol=1e-9, atol=1e-10)


MORE_RANKS_THAN_CELLS = """
from helpers import *
equation = sldg.examples.AdvectionReaction1D()
integrator = euler(equation, 3, equation.noise(1), steps=1)
path = integrator.solve()
teams = sldg.run_ensemble(integrator, 3, ranks_per_sample=2)
assert path.engine == teams.engine == "assembled"
alone = sldg.run_ensemble(integrator, 3)
assert np.allclose(path([1, 4]), sldg.run_ensemble(integrator, 1).mean([1, 4]), 1e-10)
assert np.allclose(teams.variance([1, 4]), alone.variance([1, 4]), 1e-10)
print("passed")
"""


def test_more_ranks_than_cells_and_an_empty_cache_with_split_communicators(tmp_path):
    assert (
        run("-c", MORE_RANKS_THAN_CELLS, ranks=4, SLDG_CACHE_DIR=tmp_path).stdout.count("passed")
        == 4
    )


def test_no_message_exceeds_what_mpi_can_count(tmp_path):
    assert run(RANKS / "small_counts.py", tmp_path, ranks=2).stdout.count("passed") == 2


def test_errors_reach_every_rank():
    assert run(RANKS / "errors_everywhere.py", ranks=2).stdout.count("passed") == 2


@pytest.mark.parametrize(
    "code",
    [
        "1 / comm.rank; heat.solve()",
        "sldg._marching.single._PATIENCE = 1; "
        "heat.solve(callback=lambda path: comm.allreduce(1 / comm.rank))",
    ],
    ids=["in the script", "in a collective callback"],
)
def test_an_exception_on_one_rank_ends_all_with_its_traceback(code):
    start = "from helpers import *; from mpi4py.MPI import COMM_WORLD as comm; "
    start += "heat = euler(sldg.examples.Heat1D()); "
    done = run("-c", start + code, ranks=2, check=False)
    assert done.returncode != 0
    assert "Traceback" in done.stderr and "ZeroDivisionError" in done.stderr


@pytest.mark.parametrize(
    ("count", "engine", "ranks"),
    [(1000, "batched", 1), (300, "assembled", 1), (300, "assembled", 2)],
)
def test_integrators_made_in_a_loop_leak_nothing(count, engine, ranks):
    assert (
        run(RANKS / "many_integrators.py", count, engine, ranks=ranks).stdout.count("flat") == ranks
    )


MIXED_NODES = """
from mpi4py import MPI
from helpers import *
integrator, energy = euler(sldg.examples.Heat1D()), {"e": lambda s: s.u**2}
alone = sldg.run_ensemble(integrator, 21, quantities=energy, comm=MPI.COMM_SELF)
lanes = sldg._support.native.vector_lanes() >> MPI.COMM_WORLD.rank
sldg._support.native.vector_lanes = lambda: lanes
shared = sldg.run_ensemble(integrator, 21, quantities=energy)
print(np.allclose(shared.quantities["e"], alone.quantities["e"]))
"""


def test_ranks_with_different_vector_widths():
    assert run("-c", MIXED_NODES, ranks=2).stdout.count("True") == 2
