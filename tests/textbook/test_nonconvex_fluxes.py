"""Riemann problems for non-convex fluxes, against the convex-hull construction."""

import re

import numpy as np
import pytest
import ufl
from helpers import problem, trapezoid

import sldg


def buckley_leverett(u):
    return u**2 / (u**2 + (1 - u) ** 2 / 2)


def sine(u):
    return np.sin(u) if isinstance(u, np.ndarray) else ufl.sin(u)


CASES = {
    "cubic": (lambda u: u**3, 1.0, -1.0),
    "Buckley-Leverett": (buckley_leverett, 1.0, 0.0),
    "with gravity": (lambda u: buckley_leverett(u) * (1 - 5 * (1 - u) ** 2), 1.0, 0.0),
    "sine": (sine, 3.5 * np.pi, np.pi / 4),
    "quartic": (lambda u: u**4 - u**2, -1.0, 1.0),
}


def entropy_solution(F, left, right, speed):
    """Osher's formula: the u between the two states at which F(u) - speed u is extreme."""
    u = np.linspace(left, right, 2001)
    return u[(np.sign(right - left) * (F(u) - speed[:, None] * u)).argmin(axis=1)]


def riemann(F, left, right, cells, axis=0, diffusion=0.0, degree=1, **options):
    """Return the mean error, as a share of the jump, once the fastest wave has nearly left."""
    u = np.linspace(left, right, 1001)
    end, d = 0.9 / np.abs(np.diff(F(u)) / np.diff(u)).max(), axis + 1
    ends = {"xyz"[axis] + "-": sldg.Dirichlet(left), "xyz"[axis] + "+": sldg.Dirichlet(right)}
    equation = problem(
        initial=lambda s: ufl.conditional(s.x[axis] < 1, left, right),
        diffusion=diffusion,
        convective_flux=lambda s: [0] * axis + [F(s.u)],
        boundary_conditions=lambda s: ends,
    )
    grid = sldg.Grid.uniform([3] * axis + [cells], 2.0, [True] * axis + [False])
    options |= {"final_time": end, "steps": cells * {0: 1, 1: 2, 2: 6}[degree], "degree": degree}
    x = (np.arange(1000) + 0.5) / 500
    found = trapezoid(equation, grid, **options).solve()(np.tile(x[:, None], d))
    return np.abs(found - entropy_solution(F, left, right, (x - 1) / end)).mean() / abs(
        right - left
    )


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("sign", [1, -1])
def test_it_warns_and_the_limiter_converges_to_the_entropy_solution(case, sign):
    F, *states = CASES[case]
    arguments = (lambda u: sign * F(u), *states[::sign])
    with pytest.raises(sldg.ConvectionWarning, match=r"not convex.*limiter='minmod'"):
        riemann(*arguments, 100)
    coarse, fine = (riemann(*arguments, cells, limiter="minmod") for cells in (100, 400))
    assert fine < min(coarse / 2.5, 3e-3)


@pytest.mark.parametrize(("degree", "axis"), [(2, 0), (1, 1)])
def test_at_degree_2_and_along_y(degree, axis):
    options = {"degree": degree, "axis": axis}
    with pytest.raises(sldg.ConvectionWarning, match="not convex"):
        riemann(*CASES["cubic"], 100, **options)
    assert riemann(*CASES["cubic"], 400, limiter="minmod", **options) < 3e-3


def flood(cells=400, diffusion=0.0, **options):
    equation = problem(
        initial=0.0,
        diffusion=diffusion,
        convective_flux=lambda s: buckley_leverett(s.u),
        boundary_conditions=lambda s: {"x-": sldg.Dirichlet(1), "x+": sldg.Neumann(0)},
    )
    grid = sldg.Grid.uniform(cells, 1.0, False)
    return trapezoid(equation, grid, final_time=0.5, steps=4 * cells, **options).solve()


def test_a_water_flood_has_the_front_of_welges_tangent():
    with pytest.raises(sldg.ConvectionWarning, match="not convex for u from 0 to 1"):
        flood()
    x = np.linspace(0, 1, 2001)
    u = flood(limiter="minmod")(x)
    assert abs(x[(u < 0.29).argmax()] - (1 + 3**0.5) / 4) < 0.004
    assert abs(u[1300] - entropy_solution(buckley_leverett, 1, 0, x[[1300]] / 0.5)[0]) < 0.01


def test_cells_that_resolve_the_diffusion_need_no_limiter():
    with pytest.raises(sldg.ConvectionWarning, match="not convex") as caught:
        flood(100, diffusion=5e-4)
    width = float(re.search(r"wider than (\S+)\.$", str(caught.value))[1])
    x = np.linspace(0, 1, 2001)
    u = flood(int(np.ceil(1 / width)), diffusion=5e-4)(x)
    assert abs(x[(u < 0.29).argmax()] - (1 + 3**0.5) / 4) < 0.01


def test_a_flux_that_is_convex_on_each_axis_but_not_between_them():
    equation = problem(
        initial=lambda s: ufl.conditional(ufl.sin(3 * s.x[0] - s.x[1]) > 0, 2, 1),
        diffusion=0.0,
        convective_flux=lambda s: [s.u**2 / 2, s.u**3 / 3],
    )
    with pytest.raises(sldg.ConvectionWarning, match="not convex"):
        trapezoid(equation, (16, 16), steps=40).solve()


def test_no_warning_where_it_is_convex_for_these_values_or_at_degree_0():
    assert riemann(lambda u: u**3, 0.0, 1.0, 100) < 0.01
    assert riemann(*CASES["cubic"], 400, degree=0) < 0.02


def test_nor_before_a_front_forms():
    equation = problem(
        initial=lambda s: ufl.sin(s.x[0]), diffusion=0.0, convective_flux=lambda s: s.u**3
    )
    path = trapezoid(equation, 100, final_time=0.2, steps=50).solve()
    x = np.linspace(0, 6, 30)
    assert np.allclose(path(x + 0.2 * 3 * np.sin(x) ** 2), np.sin(x), atol=5e-3)
