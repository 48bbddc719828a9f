"""Fronts that stall, overshoot or are outrun by round-off, against similarity solutions."""

import numpy as np
import pytest
import ufl
from helpers import problem
from scipy import optimize, special

import sldg

EULER, TRAPEZOID = sldg.IMEXEulerIntegrator, sldg.IMEXTrapezoidalIntegrator
NOISE = sldg.BrownianMotion()
X = (np.arange(2000) + 0.5) / 2000


def line(cells):
    return sldg.Grid.uniform(cells, length=1, periodic=False)


def heated(diffusion, value=1.0, hot="x-"):
    walls = dict.fromkeys(["x-", "x+"], sldg.NoFlux())

    def conditions(s):
        return walls | {hot: sldg.Dirichlet(value(s) if callable(value) else value)}

    return problem(initial=0.0, diffusion=diffusion, boundary_conditions=conditions)


def melting(hot):
    return heated(lambda s: ufl.min_value(ufl.max_value((s.u - 0.9) / 0.2, 0), 1), 2.0, hot)


def exponential(c, value=1.0, hot="x-"):
    return heated(lambda s: ufl.exp(c * (s.u - 1)), value, hot)


def sorptivity(c):
    return philip(np.exp(c * (X - 1)))


def philip(A):
    """Return the uptake over √t, given A at u = X, by Philip's iteration on the flux F(u)."""
    F = np.sqrt(X)
    for _ in range(100):
        uptake = np.cumsum(np.cumsum((A / F)[::-1])[::-1]) / X.size**2
        F = (F + uptake / uptake[-1]) / 2
    return np.sqrt(2 * uptake[-1])


@pytest.mark.filterwarnings("ignore:The batched iteration")
@pytest.mark.parametrize("hot", ["x-", "x+"])
def test_a_stefan_problem_warns_and_degree_0_takes_up_neumanns_heat(hot):
    root = optimize.brentq(lambda z: np.sqrt(np.pi) * z * np.exp(z**2) * special.erf(z) - 1, 0, 1)
    heat = 2 * np.sqrt(0.25 / np.pi) / special.erf(root)

    def uptake(cells, degree):
        options = {"final_time": 0.25, "steps": 40 * cells, "degree": degree}
        return EULER(melting(hot), NOISE, line(cells), **options).solve()(X).mean()

    coarse, fine = uptake(25, 0), uptake(50, 0)
    assert 1.6 < (coarse - heat) / (fine - heat) < 2.5
    assert 2 * fine - coarse == pytest.approx(heat, rel=0.02)
    with pytest.raises(sldg.ResolutionWarning, match=r"nearly zero over 45%.*degree=0"):
        uptake(50, 1)


def test_an_exponential_diffusion_warns_only_where_its_front_stalls():
    def depth(c, cells, degree=1):
        options = {"final_time": (0.3 / sorptivity(c)) ** 2, "steps": 500, "degree": degree}
        return EULER(exponential(c, hot="x+"), NOISE, line(cells), **options).solve()(X).mean()

    with pytest.warns(sldg.ResolutionWarning, match="stall"):
        assert depth(16, 25) < 0.2
    extrapolated = 2 * depth(16, 200, degree=0) - depth(16, 100, degree=0)  # it has order 1
    assert extrapolated == pytest.approx(0.3, rel=0.02)
    assert depth(16, 400) == pytest.approx(0.3, rel=0.02)
    assert depth(8, 25) == pytest.approx(0.3, abs=1 / 25)


@pytest.mark.parametrize(("c", "steps", "hot"), [(8, 40, "x-"), (12, 150, "x+"), (16, 20, "x-")])
def test_a_fast_front_keeps_the_maximum_principle_under_the_trapezoidal_rule(c, steps, hot):
    options = {"final_time": (0.4 / sorptivity(c)) ** 2, "steps": steps}
    u = TRAPEZOID(exponential(c, hot=hot), NOISE, line(200), **options).solve()(X)
    assert u.max() < 1.001
    assert u.mean() == pytest.approx(0.4, rel=0.01)


def test_a_fast_front_from_a_wall_that_is_switched_on_later():
    end = (0.4 / sorptivity(12)) ** 2
    equation = exponential(12, lambda s: ufl.conditional(s.t > end, 1, 0))
    u = TRAPEZOID(equation, NOISE, line(400), final_time=2 * end, steps=100).solve()(X)
    assert u.max() < 1.001
    assert u.mean() == pytest.approx(0.4, rel=0.01)


def test_a_steep_diffusion_keeps_order_2_while_the_solution_is_smooth():
    smooth = problem(
        initial=lambda s: (1 + ufl.sin(s.x[0])) / 2, diffusion=lambda s: ufl.exp(5 * (s.u - 1))
    )
    paths = (
        TRAPEZOID(smooth, NOISE, sldg.Grid.uniform(200), final_time=1, steps=steps).solve()
        for steps in (10, 20, 40)
    )
    coarse, fine = np.abs(np.diff([path(2 * np.pi * X) for path in paths], axis=0)).mean(axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


def fisher(**terms):
    return problem(
        initial=lambda s: ufl.conditional(abs(s.x[0]) < 10, 1, 0),
        drift=lambda s: s.u * (1 - s.u),
        **terms,
    )


def strip(half=200, periodic=True):
    return sldg.Grid([np.arange(-half, half + 1.0), np.arange(4.0)], periodic=periodic)


@pytest.mark.parametrize("periodic", [True, False])
def test_nothing_grows_ahead_of_a_fisher_front(periodic):
    """The linear equation bounds u by e^t erfc(d / 2√t), which is 1e-29 at a distance d = 140."""
    equation = fisher() if periodic else fisher(boundary_conditions=sldg.NoFlux())
    path = TRAPEZOID(equation, NOISE, strip(200, periodic), final_time=45, steps=450).solve()
    assert path([[60.0, 1.0]]) == pytest.approx(1, abs=1e-3)
    assert abs(path([[150.0, 1.0]])) < 1e-20
    assert path.solver == "factorisation"


@pytest.mark.parametrize(
    ("half", "end", "terms"), [(200, 15, {}), (30, 45, {}), (200, 45, {"noise_coefficient": 1e-9})]
)
def test_the_fourier_solver_stays_where_round_off_cannot_matter(half, end, terms):
    path = TRAPEZOID(fisher(**terms), NOISE, strip(half), final_time=end, steps=10 * end)
    assert path.solve().solver == "Fourier"


def test_a_fisher_front_on_a_grid_too_large_to_factor_warns():
    grid = sldg.Grid([np.linspace(-200, 200, 33)] * 3)
    with pytest.raises(sldg.ResolutionWarning, match=r"e\^45 .*t = 20.*jacobi"):
        TRAPEZOID(fisher(), NOISE, grid, final_time=45, steps=450).solve()


def test_jacobis_preconditioner_keeps_the_zero_ahead_of_a_fisher_front():
    options = {"final_time": 45, "steps": 225, "petsc_options": {"pc_type": "jacobi"}}
    path = TRAPEZOID(fisher(), NOISE, strip(), **options).solve()
    assert path([[60.0, 1.0], [190.0, 1.0]]) == pytest.approx([1, 0], abs=1e-5)


@pytest.mark.filterwarnings("ignore:The batched iteration")
@pytest.mark.parametrize("hot", ["x-", "x+"])
def test_a_latent_heat_that_is_spread_out_needs_more_gauss_points(hot):
    def dip(u, maths=np):
        return 0.05 * (1 - maths.tanh(20 * (u - 0.2)) * maths.tanh(20 * (0.9 - u))) + 1e-5

    def uptake(**options):
        equation = heated(lambda s: dip(s.u, ufl), 1.2, hot)
        path = EULER(equation, NOISE, line(48), final_time=1, steps=400, degree=2, **options)
        return path.solve()(X).mean()

    with pytest.raises(sldg.ResolutionWarning, match=r"stall.*quadrature_points=8"):
        uptake()
    assert uptake(quadrature_points=8) == pytest.approx(1.2 * philip(dip(1.2 * X)), rel=0.04)
