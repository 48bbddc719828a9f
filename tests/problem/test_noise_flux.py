"""Conservative noise."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, mass, points, problem, trapezoid

import sldg


def fluctuating(d, **walls):
    return problem(initial=1.0, noise_flux=np.sqrt(2) * np.eye(d), **walls)


@pytest.mark.parametrize(
    ("cells", "periodic"), [((16,), True), ((16,), False), ((6, 6), True), ((6, 6), False)]
)
def test_every_mode_has_variance_one_at_long_steps_where_eulers_do_not(cells, periodic):
    d, grid = len(cells), sldg.Grid.uniform(cells, 1, periodic)
    equation = fluctuating(d, **({} if periodic else {"boundary_conditions": sldg.NoFlux()}))
    steps, modes, samples = 3000, (2 * cells[0]) ** d - 1, 400
    quantities = {
        "all": lambda s: (s.u - 1) ** 2,
        "first": lambda s: 2**0.5 * ufl.cos(2 * np.pi * s.x[0]) * s.u,
        "mass": lambda s: s.u,
    }
    options = {"final_time": steps * 10 * grid.h**2, "steps": steps}
    ours, eulers = (
        sldg.run_ensemble(
            method(equation, grid, [sldg.WhiteNoise()] * d, **options), n, quantities=quantities
        ).quantities
        for method, n in ((trapezoid, samples), (euler, 16))
    )
    assert ours["all"].mean() / modes == pytest.approx(1, abs=3.5 * (2 / modes / samples) ** 0.5)
    assert ours["first"].var() == pytest.approx(1, abs=3.5 * (2 / samples) ** 0.5)
    np.testing.assert_allclose(ours["mass"], 1, atol=1e-9)
    assert eulers["all"].mean() / modes < 0.3


@pytest.mark.parametrize("method", [euler, trapezoid])
def test_dean_kawasaki_keeps_its_mass_on_both_engines(method):
    equation = problem(
        initial=lambda s: 1 + ufl.sin(s.x[0]) / 2,
        noise_flux=lambda s: ufl.sqrt(s.u) * ufl.Identity(2) / 10,
        boundary_conditions=sldg.NoFlux(),
    )
    grid = sldg.Grid(graded(5, 4).edges, (True, False))
    noises = [sldg.GaussianNoise(grid, correlation_length=1, modes=20)] * 2
    a, b = (method(equation, grid, noises, bounds=(0, None), engine=e).solve() for e in ENGINES)
    np.testing.assert_allclose(a(points(2)), b(points(2)), atol=1e-11)
    assert mass(a) == pytest.approx(4 * np.pi**2, rel=1e-9)


def test_stratonovich_transport_in_flux_form():
    """du = ∂(σ u) ∘ dB + u ∘ dB / 2 carries σ u along dx = σ dB, here with σ = 2 + x."""

    def exact(s):
        return ufl.exp(1.5 * s.W) * ufl.sin((2 + s.x[0]) * ufl.exp(s.W) / 4)

    equation = problem(
        initial=exact,
        exact=exact,
        diffusion=0,
        noise_flux=lambda s: (2 + s.x[0]) * s.u,
        noise_coefficient=lambda s: s.u / 2,
        boundary_conditions=lambda s: sldg.Dirichlet(exact(s)),
        interpretation="stratonovich",
    )
    grid = sldg.Grid.uniform(6, 2, periodic=False)
    levels = [euler(equation, grid, degree=2, final_time=0.05, steps=n) for n in (100, 1600)]
    study = sldg.convergence_study(levels, 64, measures="final_l2")
    assert study.rates().value[0] == pytest.approx(0.5, abs=0.15)
    assert study.error().value[1] < 5e-3


def test_the_parabolicity_check_counts_it():
    integrator = euler(problem(initial=1.0, noise_flux=lambda s: 2 * s.u))
    assert integrator.parabolicity_margin() == -2
    with pytest.warns(sldg.ParabolicityWarning):
        integrator.solve()


def test_a_nonlinear_flux_of_white_noise_depends_on_the_grid():
    equation = problem(initial=1.0, noise_flux=lambda s: ufl.sqrt(s.u) / 100)
    with pytest.warns(sldg.ResolutionWarning, match="in a noise_flux"):
        euler(equation, noise=sldg.WhiteNoise()).solve()


def test_milstein_takes_it_only_if_it_is_additive():
    additive = problem(initial=0.0, noise_flux=lambda s: ufl.sin(s.x[0]))
    both = (
        euler(additive, method=m) for m in (sldg.IMEXEulerIntegrator, sldg.IMEXMilsteinIntegrator)
    )
    np.testing.assert_allclose(*(integrator.solve()(points(1)) for integrator in both))
    for terms in (
        {"noise_flux": lambda s: s.u},
        {"noise_flux": 1, "noise_coefficient": lambda s: s.u},
    ):
        with pytest.raises(ValueError, match="incomplete for the noise_flux"):
            euler(problem(initial=0.0, **terms), method=sldg.IMEXMilsteinIntegrator)


def test_a_stratonovich_flux_with_a_coloured_noise_is_refused_unless_it_is_additive():
    def integrator(flux):
        equation = problem(initial=0.0, noise_flux=flux, interpretation="stratonovich")
        return euler(equation, noise=sldg.WhiteNoise())

    assert integrator(1.0).solve().step == 4
    with pytest.raises(ValueError, match="noise_flux cannot be converted"):
        integrator(lambda s: s.u)


@pytest.mark.parametrize("flux", [lambda s: (1 + s.x[0]) * s.u / 2, lambda s: ufl.sin(s.W)])
def test_a_stratonovich_correction_does_not_leak_through_a_wall(flux):
    def solve(wall):
        equation = problem(
            interpretation="stratonovich", initial=1.0, noise_flux=flux, boundary_conditions=wall
        )
        return euler(equation, sldg.Grid.uniform(8, length=1, periodic=False), steps=40).solve()

    with pytest.raises(ValueError, match="crosses that wall"):
        solve(sldg.Neumann(0))
    assert mass(solve(sldg.NoFlux())) == pytest.approx(1, abs=1e-12)
