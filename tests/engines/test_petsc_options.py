"""`petsc_options` take effect or are refused, and the defaults need no particular package."""

import re

import numpy as np
import pytest
import ufl
from helpers import ROOT, euler, points, problem, run

DIFFUSIONS = [1.0, lambda s: 1 + s.u**2]


def solve(diffusion, **settings):
    equation = problem(initial=lambda s: ufl.sin(s.x[0]) * ufl.cos(s.x[1]), diffusion=diffusion)
    return euler(equation, (6, 5), **settings).solve()


def assert_right(path, diffusion):
    expected = solve(diffusion, engine="batched")
    np.testing.assert_allclose(path(points(2)), expected(points(2)), rtol=0, atol=1e-9)


def test_eisenstat_walker_sets_the_linear_tolerances(capfd):
    def first_iterations(rtol):
        options = {"snes_ksp_ew": True, "snes_ksp_ew_rtol0": rtol, "pc_type": "jacobi"}
        path = solve(DIFFUSIONS[1], petsc_options=options | {"ksp_converged_reason": None})
        assert_right(path, DIFFUSIONS[1])
        return int(re.search(r"iterations (\d+)", capfd.readouterr().out)[1])

    assert 3 * first_iterations(0.5) < first_iterations(1e-8)


@pytest.mark.parametrize("diffusion", DIFFUSIONS)
def test_multigrid_on_request(diffusion):
    path = solve(diffusion, petsc_options={"pc_type": "mg"})
    assert path.solver.endswith("with mg")
    assert_right(path, diffusion)


@pytest.mark.parametrize(("degree", "more"), [(0, {}), (1, {"pc_mg_levels": 3})])
def test_multigrid_without_its_two_levels_is_refused(degree, more):
    with pytest.raises(ValueError, match="two levels"):
        solve(1.0, degree=degree, petsc_options={"pc_type": "mg"} | more)


@pytest.mark.parametrize(("name", "diffusion"), [("ksp", 1.0), ("snes", DIFFUSIONS[1])])
def test_absolute_tolerances_are_in_the_units_of_the_problem(name, diffusion):
    def change(atol):
        equation = problem(initial=lambda s: 1e-20 * ufl.sin(s.x[0]), diffusion=diffusion)
        options = {"pc_type": "jacobi", f"{name}_atol": atol}
        path = euler(equation, petsc_options=options).solve(record=[0])
        return np.abs(path(points(1)) - path(points(1), time=0)).max() / 1e-20

    assert change(1e-19) < 1e-12 and change(1e-26) > 0.1


@pytest.mark.parametrize("ranks", [1, 2])
def test_factor_packages(ranks):
    assert run(ROOT / "tests/ranks/factor_packages.py", ranks=ranks).stdout.count("passed") == ranks
