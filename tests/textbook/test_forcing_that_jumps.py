"""The trapezoidal rule does not ring after a jump in time."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, problem, trapezoid
from scipy.special import erfc

import sldg

ROD = sldg.Grid.uniform(500, 5, periodic=False)
X = np.r_[0, 0.002, 0.01, 0.03, 0.1, 0.3, 1, 2]
SWITCHES = {
    "data": lambda t, when: sldg.Data.piecewise([0, when, 1], [0, 1])(t),
    "conditional": lambda t, when: ufl.conditional(t >= when, 1, 0),
}


def rod(left, **terms):
    terms = {"initial": 0.0} | terms
    return problem(boundary_conditions=lambda s: {"x-": left(s), "x+": sldg.NoFlux()}, **terms)


@pytest.mark.parametrize("options", [{}, {"engine": "assembled"}, {"bounds": (0, 1)}])
@pytest.mark.parametrize("when", [0.2, 0.2037])
@pytest.mark.parametrize("switch", SWITCHES)
def test_a_wall_is_heated_later(switch, when, options):
    """u = erfc(x / 2√(t - t₀))."""
    heated = rod(lambda s: sldg.Dirichlet(SWITCHES[switch](s.t, when)))
    integrator = trapezoid(heated, ROD, final_time=1, steps=100, **options)
    path = integrator.solve(record=integrator.times)
    assert max(path(X, t).max() for t in integrator.times) < 1 + 1e-3
    for t, tolerance in (0.3, 2e-3), (1, 1e-4):
        np.testing.assert_allclose(path(X, t), erfc(X / 2 / np.sqrt(t - when)), atol=tolerance)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_heat_flux_is_switched_on(engine):
    """The wall's temperature is 2 √((t - t₀) / π)."""
    heated = rod(lambda s: sldg.Neumann(SWITCHES["data"](s.t, 0.2)))
    times = np.linspace(0.4, 1, 61)
    path = trapezoid(heated, ROD, final_time=1, steps=100, engine=engine).solve(record=times)
    found = [path([0.0], t)[0] for t in times]
    np.testing.assert_allclose(found, 2 * np.sqrt((times - 0.2) / np.pi), atol=2e-3)


def test_a_source_is_switched_on_in_a_thin_plate():
    """The plate is steady within a step: u = x (1 - x) / 2A."""
    plate = problem(
        initial=0.0,
        diffusion=1e4,
        drift=lambda s: SWITCHES["data"](s.t, 0.5),
        boundary_conditions=sldg.Dirichlet(0),
    )
    path = trapezoid(
        plate, sldg.Grid.uniform(8, 1, False), degree=2, final_time=1, steps=20
    ).solve()
    assert path([0.5]) == pytest.approx(1 / 8e4, rel=1e-3)


def test_a_source_that_jumps_in_every_step_keeps_order_2():
    """sin x gains a (1 - e^-k) in a step with the source a sin x, and loses the factor e^-k."""
    errors = []
    for steps in (40, 160):
        a = 1.0 + np.arange(steps) % 2
        data = sldg.Data.piecewise(np.linspace(0, 2, steps + 1), a)
        pulsed = problem(
            initial=lambda s: 5 * ufl.sin(s.x[0]),
            diffusion=0.5,
            drift=lambda s, data=data: data(s.t) * ufl.sin(s.x[0]) - s.u / 2,
        )
        path = trapezoid(pulsed, 16, degree=5, final_time=2, steps=steps).solve()
        loss = np.exp(-2 / steps)
        exact = 5 * np.exp(-2) + (1 - loss) * a @ loss ** np.arange(steps)[::-1]
        errors.append(abs(path([np.pi / 2])[0] - exact))
    assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(2, abs=0.2)


def test_a_continued_run_meets_a_new_wall_value():
    cold = trapezoid(rod(lambda s: sldg.Dirichlet(0)), ROD).solve()
    heated = rod(lambda s: sldg.Dirichlet(1), initial=lambda s: sldg.Data.from_result(cold)(s.x))
    path = trapezoid(heated, ROD, final_time=0.8, steps=80).solve()
    np.testing.assert_allclose(path(X), erfc(X / 2 / np.sqrt(0.8)), atol=1e-4)


def test_a_tiny_first_step_does_not_spoil_the_damped_start():
    times = np.r_[0, 1e-9, np.linspace(0.01, 1, 100)]
    path = trapezoid(rod(lambda s: sldg.Dirichlet(1)), ROD, times=times).solve()
    np.testing.assert_allclose(path(X), erfc(X / 2), atol=1e-4)


@pytest.mark.parametrize(
    "ramp",
    [
        sldg.Data([0, 0.2049, 0.2051, 1], [0, 0, 1, 1]),
        lambda t: (1 + ufl.tanh(1e4 * (t - 0.205))) / 2,
    ],
)
def test_a_steep_ramp_acts_as_a_jump(ramp):
    """It lies between the solutions for a jump at either end of its step."""
    heated = rod(lambda s: sldg.Dirichlet(ramp(s.t)))
    path = trapezoid(heated, ROD, final_time=1, steps=100).solve(record=[0.3])
    for t in (0.3, 1):
        early, late = (erfc(X / 2 / np.sqrt(t - when)) for when in (0.2, 0.21))
        assert (late - 1e-4 < path(X, t)).all() and (path(X, t) < early + 1e-4).all()


def test_the_gradient_takes_the_wall_value_that_u_has_met():
    """∫ u_x dx is the difference of the walls' values, also at a jump and at the data's end."""
    heated = rod(lambda s: sldg.Dirichlet(SWITCHES["data"](s.t, 0.8)))
    integrator = trapezoid(heated, ROD, final_time=1, steps=100)
    quantities = {"rise": lambda s: s.grad_u[0], "wall": sldg.At(0, lambda s: s.grad_u[0])}
    found = sldg.run_ensemble(integrator, 1, quantities=quantities, record=[0, 0.8, 0.99, 1])
    np.testing.assert_allclose(found.quantities["rise"][0], [0, 0, -1, -1], atol=1e-6)
    exact = -1 / np.sqrt(np.pi * np.array([0.19, 0.2]))
    np.testing.assert_allclose(found.quantities["wall"][0, 2:], exact, rtol=5e-3)
