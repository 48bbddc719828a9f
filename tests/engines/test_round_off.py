"""Iterations stop at the round-off floor, and the user hears of those that do not converge."""

import warnings

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, points, problem, run

import sldg
from sldg._engines.assembled.pool import EnginePool
from sldg._engines.batched import iteration

QUASILINEAR = problem(initial=lambda s: ufl.sin(s.x[0]), diffusion=lambda s: 1 + s.u**2)


def test_a_fine_grid_needs_no_more_iterations_than_a_coarse_one(monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_ITERATIONS", 20)
    monkeypatch.setattr(EnginePool, "serial", lambda _: pytest.fail("a step fell back"))
    fine, reference = (
        euler(QUASILINEAR, cells, degree=degree, final_time=0.5, steps=5).solve()(points(1))
        for cells, degree in [(100_000, 1), (100, 5)]
    )
    np.testing.assert_allclose(fine, reference, rtol=0, atol=2e-9)  # h² / 6 is 7e-10


@pytest.mark.filterwarnings("error:The batched iteration")
@pytest.mark.parametrize("engine", ENGINES)
def test_the_floor_in_tiny_cells_hides_no_error_elsewhere(engine):
    def solution(h):  # cells of width h hardly change u far from them
        edges = np.sort(np.r_[np.linspace(0, 2 * np.pi, 201), 1 + h * np.arange(30)])
        integrator = euler(QUASILINEAR, sldg.Grid([edges]), final_time=0.5, steps=5, engine=engine)
        return integrator.solve()([3.0, 4.0, 5.0])

    np.testing.assert_allclose(solution(1e-8), solution(1e-7), rtol=0, atol=1e-12)


def test_each_run_reports_its_own_fallbacks_once(monkeypatch, tmp_path):
    monkeypatch.setattr(iteration, "_MOST_ITERATIONS", 1)
    coarse, fine = euler(QUASILINEAR), euler(QUASILINEAR, steps=8)
    for call in [
        coarse.solve,
        coarse.solve,
        lambda: sldg.run_ensemble(coarse, 3, checkpoint=tmp_path / "e.h5"),
        lambda: sldg.convergence_study([coarse, fine], 2),
    ]:
        with pytest.warns(Warning, match="in step 1 .*engine='assembled'") as caught:
            call()
        assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        sldg.run_ensemble(coarse, 3, checkpoint=tmp_path / "e.h5")


@pytest.mark.parametrize(
    "run_it",
    [lambda i: i.solve(), lambda i: sldg.run_ensemble(i, 3)],
    ids=["path", "ensemble"],
)
@pytest.mark.filterwarnings("error:The batched iteration")
def test_the_warning_comes_with_the_first_fallback(run_it, monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_ITERATIONS", 1)
    integrator = euler(QUASILINEAR, steps=100)
    with pytest.raises(Warning, match="in step 1 "):
        run_it(integrator)
    assert [engine.fallbacks for engine in integrator._runner._batched.values()] == [1]


ON_TWO_RANKS = """
import warnings
from mpi4py.MPI import COMM_WORLD as comm
from test_round_off import *
iteration._MOST_ITERATIONS = 1
integrator = euler(QUASILINEAR, engine="batched")
at_rest_on_rank_0 = lambda s: ufl.conditional(abs(s.xi[0] - xi) < 1e-9, 0, ufl.sin(s.x[0]))
xi = float(euler(problem(1, initial=0.0)).xi(sample=0)[0])
uneven = euler(problem(1, initial=at_rest_on_rank_0, diffusion=lambda s: 1 + s.u**2))
for call in [
    integrator.solve,
    lambda: sldg.run_ensemble(integrator, 2),
    lambda: sldg.run_ensemble(uneven, 2),
]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    assert ["in step 1 " in str(w.message) for w in caught] == [True] * (comm.rank == 0)
    with warnings.catch_warnings(action="error"), pytest.raises(Warning, match="batched"):
        call()
print("passed")
"""


def test_rank_0_reports_the_fallbacks_of_all():
    assert run("-c", ON_TWO_RANKS, ranks=2).stdout.count("passed") == 2
