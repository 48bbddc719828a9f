"""A convection written as a drift: downwind for one sign, and not conservative if nonlinear."""

import re

import numpy as np
import pytest
import ufl
from helpers import euler, problem

import sldg
from sldg._checks.convection import LARGEST_PECLET
from sldg._discretisation.operators import gradient_blocks


def sine(s):
    return ufl.sin(s.x[0])


def transport(b, cells, **options):
    equation = problem(initial=sine, diffusion=0.01, drift=lambda s: b * s.grad_u[0])
    path = euler(equation, cells, final_time=1, steps=4000, **options).solve()
    x = np.linspace(0, 6, 50)
    return np.abs(path(x) - np.exp(-0.01) * np.sin(x + b)).max()


@pytest.mark.filterwarnings("ignore:UNSTABLE")
def test_a_downwind_drift_warns_and_its_remedies_suffice():
    with pytest.warns(sldg.ConvectionWarning, match="lower x.*15.7") as caught:
        assert transport(1, 40) > 1
    width, degree = re.search(
        r"wider than (\S+) there, or degree (\d)", str(caught[0].message)
    ).groups()
    assert transport(1, int(np.ceil(2 * np.pi / float(width)))) < 0.01
    assert transport(1, 40, degree=int(degree)) < 0.01
    assert transport(-1, 40) < 0.01


@pytest.mark.parametrize("degree", range(9))
def test_the_limits_are_where_a_fourier_mode_starts_to_grow(degree):
    own, lower = gradient_blocks(degree)
    G = own + np.exp(-1j * np.linspace(0.01, np.pi, 200))[:, None, None] * lower
    below, above = (
        np.linalg.eigvals(share * LARGEST_PECLET[degree] * G - G.conj().mT @ G).real.max()
        for share in (0.9999, 1.01)
    )
    assert below < 1e-9 < above


@pytest.mark.parametrize(
    ("drift", "axis"),
    [
        (lambda s: s.grad_u[1] - s.grad_u[0], "y"),
        (lambda s: s.grad_u[2], "z"),
        (lambda s: -ufl.sin(s.x[1]) * s.grad_u[0], "x"),
        (lambda s: -ufl.cos(20 * s.t) * s.grad_u[1], "y"),
        (lambda s: s.xi[0] * s.grad_u[0], "x"),
        (lambda s: -s.W * s.grad_u[2], "z"),
    ],
)
def test_on_any_axis_and_for_a_varying_velocity(drift, axis):
    equation = problem(1, initial=sine, diffusion=0.01, drift=drift)
    with pytest.raises(sldg.ConvectionWarning, match=f"lower {axis}"):
        euler(equation, (4, 4, 4)).solve(callback=lambda _: pytest.fail("took a step"))


def test_without_diffusion_no_grid_suffices():
    with pytest.raises(sldg.ConvectionWarning, match="No grid suffices"):
        euler(problem(initial=sine, diffusion=0.0, drift=lambda s: s.grad_u[0])).solve()


@pytest.mark.parametrize(
    "drift",
    [
        lambda s: -s.u * s.grad_u[0],
        lambda s: ufl.sin(s.u) - ufl.cos(s.u) * s.grad_u[0],
        lambda s: -ufl.conditional(s.u > 0, 1, 2) * s.grad_u[0],
    ],
)
def test_a_nonlinear_convection_warns_that_it_loses_mass(drift):
    with pytest.raises(sldg.ConvectionWarning, match="not conserve mass"):
        euler(problem(initial=sine, diffusion=0.25, drift=drift), 40).solve()


@pytest.mark.parametrize("drift", [lambda s: s.grad_u[0] ** 2, lambda s: s.grad_u[0] + s.u**2])
def test_other_drifts_do_not(drift):
    assert euler(problem(initial=sine, drift=drift), 40).solve().step == 4
