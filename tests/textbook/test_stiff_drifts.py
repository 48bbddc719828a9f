"""An explicit drift that is too stiff for the step warns, and both remedies give the solution."""

import re

import numpy as np
import pytest
import ufl
from helpers import error, euler, problem, trapezoid

import sldg


def box(cells, length=1.0, periodic=False):
    return sldg.Grid.uniform(cells, length, periodic)


def remedies(integrator, category):
    """Return the options that the warning of `integrator` advises."""
    with pytest.raises(category, match=r"too stiff.*implicit_drift=True") as caught:
        integrator.solve(callback=lambda _: pytest.fail("took a step"))
    return [{"implicit_drift": True}, {"steps": advised_steps(caught)}]


def advised_steps(caught):
    return int(re.search(r"([\d,]+) steps", str(caught.value))[1].replace(",", ""))


def sphere(degree, cells=10, **options):
    """u = sin(πr) / (πr) decays at the rate π²."""
    equation = problem(
        initial=lambda s: ufl.sin(np.pi * s.x[0]) / (np.pi * s.x[0]),
        drift=lambda s: 2 / s.x[0] * s.grad_u[0],
        boundary_conditions=lambda s: {"x-": sldg.Neumann(0), "x+": sldg.Dirichlet(0)},
    )
    options = {"final_time": 0.25, "steps": 25} | options
    return trapezoid(equation, box(cells), degree=degree, **options)


@pytest.mark.parametrize("degree", [1, 2])
def test_radial_diffusion_in_a_sphere(degree):
    for remedy in remedies(sphere(degree), sldg.ConvectionWarning):
        path = sphere(degree, **remedy).solve()
        assert error(path, lambda r: np.exp(-(np.pi**2) / 4) * np.sinc(r)) < 1e-3


def test_the_centre_of_a_sphere_is_no_downwind_convection_on_a_fine_grid():
    path = sphere(1, 1000, implicit_drift=True).solve()
    assert error(path, lambda r: np.exp(-(np.pi**2) / 4) * np.sinc(r)) < 1e-3


def test_a_downwind_cell_that_is_unstable_still_warns():
    equation = problem(
        initial=lambda s: s.x[0],
        drift=lambda s: ufl.conditional(abs(s.x[0] - 0.5) < 0.1, 1000, 0) * s.grad_u[0],
        boundary_conditions=lambda s: sldg.Dirichlet(0),
    )
    with pytest.raises(sldg.ConvectionWarning, match="Péclet"):
        trapezoid(equation, box(10), implicit_drift=True).solve()


@pytest.mark.parametrize(
    ("method", "cells", "second", "steps"),
    [
        (trapezoid, 10, 1, 100),
        (trapezoid, 10, 1, 500),  # the error neither grows nor decays
        (euler, 1000, 1e-9, 100),
        (euler, (3, 3, 3), 1e6, 500),
    ],
)
def test_a_fast_relaxation(method, cells, second, steps):
    def relaxation(**options):
        equation = problem(
            initial=0.0, diffusion=1 / second, drift=lambda s: 1000 / second * (1 - s.u)
        )
        options = {"final_time": second, "steps": steps} | options
        return method(equation, box(cells, periodic=True), **options)

    for remedy in remedies(relaxation(), sldg.ResolutionWarning):
        assert np.allclose(relaxation(**remedy).solve()(np.full((1, np.size(cells)), 0.3)), 1)


@pytest.mark.parametrize("unit", [1, 1e8])
def test_a_fast_exchange_between_components(unit):
    def exchange(rate, **options):
        equation = problem(
            components=("a", "b"),
            initial=[1.0, 0.0],
            drift=lambda s: [rate * (s.u[1] / unit - s.u[0]), rate * (unit * s.u[0] - s.u[1])],
        )
        return trapezoid(
            equation, box(5, periodic=True), **{"final_time": 1, "steps": 100} | options
        )

    # Each component alone bears the rate 150, but their difference decays twice as fast.
    runs = [exchange(150, **remedy) for remedy in remedies(exchange(150), sldg.ResolutionWarning)]
    for integrator in [*runs, exchange(75)]:
        assert np.allclose(integrator.solve()["a"]([0.3]), 0.5)


def test_a_reaction_that_is_stiff_only_where_it_leads():
    def bistable(**options):
        equation = problem(initial=0.01, drift=lambda s: 150 * (s.u - s.u**3))
        return euler(equation, box(5, periodic=True), **{"final_time": 1, "steps": 100} | options)

    with pytest.raises(sldg.ResolutionWarning, match="too stiff") as caught:
        bistable().solve()
    shorter = {"steps": advised_steps(caught)}
    assert np.allclose(bistable(**shorter).solve()([0.3]), 1)


@pytest.mark.parametrize(
    ("velocity", "cells"), [((1,), 40), ((-1,), 400), ((0, -1), (3, 40)), ((1, 1), (20, 20))]
)
def test_gradient_terms_beyond_their_limit(velocity, cells):
    A, moving = 0.01, np.flatnonzero(velocity).tolist()

    def transport(**options):
        equation = problem(
            initial=lambda s: ufl.sin(2 * np.pi * sum(s.x[a] for a in moving)),
            diffusion=A,
            drift=lambda s: -sum(b * s.grad_u[a] for a, b in enumerate(velocity)),
        )
        options = {"final_time": 1, "steps": 10} | options
        return trapezoid(equation, box(cells, periodic=True), **options)

    _, shorter = remedies(transport(), sldg.ConvectionWarning)
    decay = np.exp(-4 * np.pi**2 * A * len(moving))
    exact = lambda *x: decay * np.sin(2 * np.pi * sum(x[a] for a in moving))  # noqa: E731
    assert error(transport(**shorter).solve(), exact) < 0.02


def test_true_growth_is_no_fault():
    equation = problem(initial=1.0, drift=lambda s: 20 * s.u)
    path = trapezoid(equation, box(5, periodic=True), final_time=1, steps=400).solve()
    assert np.allclose(path([0.3]), np.exp(20), rtol=0.01)


def test_nor_is_a_stiff_spot_that_diffusion_damps():
    """k |∂ψ/∂u| is 10, but only in a fiftieth of the box."""
    equation = problem(
        initial=1.0,
        drift=lambda s: -ufl.conditional(abs(s.x[0] - 0.5) < 0.01, 1000, 0) * s.u,
        boundary_conditions=lambda s: sldg.Dirichlet(1),
    )
    path = euler(equation, box(1000), final_time=3, steps=300).solve()
    m = np.sqrt(1000)
    assert np.allclose(path([0.5]), 1 / (np.cosh(0.01 * m) + 0.49 * m * np.sinh(0.01 * m)), 1e-3)


@pytest.mark.parametrize(("method", "rate"), [(euler, 200), (trapezoid, 2000)])
def test_logistic_growth_that_an_implicit_step_would_stifle_warns(method, rate):
    logistic = problem(initial=0.01, drift=lambda s: rate * s.u * (1 - s.u))

    def run(**options):
        return method(logistic, box(4, periodic=True), final_time=0.1, **options).solve()

    with pytest.raises(sldg.ResolutionWarning, match="too fast for an implicit drift to help"):
        run(steps=5)
    with pytest.raises(sldg.ResolutionWarning, match="grow at the rate") as caught:
        run(steps=5, implicit_drift=True)
    steps = advised_steps(caught)
    assert run(steps=steps, implicit_drift=True)([0.5]) == pytest.approx(1, abs=1e-5)


def test_a_growth_that_diffusion_outweighs_takes_long_implicit_steps():
    """u'' + 9 u + 1 = 0 is stable between cold walls, since 9 < π²."""
    rod = problem(initial=0.0, drift=lambda s: 9 * s.u + 1, boundary_conditions=sldg.Dirichlet(0))
    path = euler(rod, box(20), final_time=100, steps=20, degree=2, implicit_drift=True).solve()
    assert path([0.49]) == pytest.approx((np.cos(0.03) / np.cos(1.5) - 1) / 9, rel=1e-4)
