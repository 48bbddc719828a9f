"""`convective_flux`: orders, conservation, shocks, walls, systems and the convective limit."""

import re

import numpy as np
import pytest
import ufl
from helpers import ENGINES, error, euler, few_modes, graded, mass, points, problem, trapezoid
from scipy import special

import sldg


def transport(*velocity):
    return problem(
        initial=lambda s: ufl.sin(sum(s.x) + 1),
        diffusion=0,
        convective_flux=lambda s: s.u * ufl.as_vector(velocity),
    )


def transport_errors(velocity, sizes, degree, steps, **options):
    def exact(*x):
        return np.sin(sum(x) + 1 - sum(velocity) / 2)

    options |= {"degree": degree, "final_time": 0.5, "steps": steps}
    grids = (graded(*[n] * len(velocity)) for n in sizes)
    return np.array(
        [error(trapezoid(transport(*velocity), g, **options).solve(), exact) for g in grids]
    )


@pytest.mark.parametrize("degree", range(4))
def test_order_without_diffusion_and_its_mirror_image(degree):
    right, left = (transport_errors([b], (24, 48), degree, 4000) for b in (1.3, -1.3))
    np.testing.assert_allclose(
        np.log2([right[0] / right[1], left[0] / left[1]]), degree + 1, atol=0.15
    )
    np.testing.assert_allclose(left, right, rtol=0.25)


@pytest.mark.parametrize(
    "velocity", [(1, 0.6), (-1, 0.6), (0.5, -1), (0, -1), (-1, -0.6), (0.5, -1, 0.8), (0, 0, -1)]
)
def test_order_in_every_direction(velocity):
    coarse, fine = transport_errors(velocity, (6, 12) if velocity[2:] else (12, 24), 1, 50)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


def swirl(s):
    return ufl.as_vector([ufl.sin(s.x[1] + s.t) * s.u, ufl.cos(s.x[0]) * s.u**2 + s.W])


@pytest.mark.parametrize("periodic", [True, False])
def test_the_engines_agree_and_keep_the_mass(periodic):
    walls = {} if periodic else {"boundary_conditions": sldg.NoFlux()}
    equation = problem(
        initial=lambda s: 1 + ufl.sin(s.x[0]), diffusion=0.01, convective_flux=swirl, **walls
    )
    grid = sldg.Grid(graded(6, 5).edges, periodic)
    noise = few_modes(sldg.GaussianNoise, grid, correlation_length=1, modes=9)
    a, b = (trapezoid(equation, grid, noise, steps=20, engine=e).solve(record=[0]) for e in ENGINES)
    np.testing.assert_allclose(a(points(2)), b(points(2)), atol=1e-11)
    np.testing.assert_allclose([mass(a), mass(b)], mass(a, 0), rtol=1e-13)


def riemann(left, right, flux=lambda s: s.u**2 / 2):
    return problem(
        initial=lambda s: ufl.conditional(s.x[0] < 0, left, right),
        diffusion=0,
        convective_flux=flux,
        boundary_conditions={"x-": sldg.Dirichlet(left), "x+": sldg.Dirichlet(right)},
    )


LINE = sldg.Grid(np.linspace(-1, 1, 101), periodic=False)
X = np.linspace(-1, 1, 4001)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("left", "right"), [(1, 0), (0, -1), (0.5, -1)])
def test_a_shock_has_its_speed_and_no_overshoot(left, right, degree):
    options = {"degree": degree, "final_time": 1, "steps": 400}
    u = trapezoid(riemann(left, right), LINE, limiter="minmod", **options).solve()(X)
    position = -1 + 2 * (u.mean() - right) / (left - right)
    assert position == pytest.approx((left + right) / 2, abs=1e-3)
    assert X[np.argmin(u > (left + right) / 2)] == pytest.approx(position, abs=0.01)
    assert right - 1e-12 <= u.min() and u.max() <= left + 1e-12
    assert np.ptp(trapezoid(riemann(left, right), LINE, **options).solve()(X)) > 1.02 * (
        left - right
    )


def test_a_sonic_rarefaction_opens():
    path = trapezoid(riemann(-1, 1), LINE, limiter="minmod", final_time=0.5, steps=200).solve()
    assert error(path, lambda x: np.clip(2 * x, -1, 1), 1) < 0.02


def test_a_flux_that_is_flat_at_both_states_gives_the_entropy_solution():
    equation = riemann(1, 0, lambda s: s.u**2 / (s.u**2 + (1 - s.u) ** 2))  # Buckley and Leverett
    u = trapezoid(equation, LINE, limiter="minmod", final_time=0.5, steps=400).solve()(X)
    assert X[np.argmin(u > 0.35)] == pytest.approx((1 + 2**0.5) / 4, abs=0.02)
    assert u[np.searchsorted(X, 0.55)] == pytest.approx(0.5**0.5, abs=0.03)


def test_viscous_burgers_matches_cole_and_hopf():
    def exact(x):
        nu, n = 0.1, np.arange(1, 60)[:, None]
        modes = special.ive(n, 0.5 / nu) * np.exp(-nu * n**2)
        phi = special.ive(0, 0.5 / nu) + 2 * (modes * np.cos(n * x)).sum(axis=0)
        return 4 * nu * (n * modes * np.sin(n * x)).sum(axis=0) / phi

    equation = problem(
        initial=lambda s: ufl.sin(s.x[0]), diffusion=0.1, convective_flux=lambda s: s.u**2 / 2
    )
    paths = (trapezoid(equation, n, degree=2, final_time=1, steps=2000).solve() for n in (64, 128))
    coarse, fine = (error(path, exact) for path in paths)
    assert np.log2(coarse / fine) == pytest.approx(3, abs=0.3) and fine < 3e-5


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("speed", "outflow"), [(1, sldg.Neumann(0)), (-1, sldg.Dirichlet(9))])
def test_a_signal_enters_at_one_wall_and_leaves_at_the_other(speed, outflow, engine):
    def wave(s):
        return ufl.sin(s.x[0] - speed * s.t)

    equation = problem(
        initial=wave,
        diffusion=0,
        convective_flux=lambda s: speed * s.u,
        boundary_conditions=lambda s: dict(
            zip(("x-", "x+")[::speed], (sldg.Dirichlet(wave(s)), outflow), strict=True)
        ),
    )
    grid = sldg.Grid.uniform(8, 1, periodic=False)
    path = trapezoid(equation, grid, degree=2, final_time=1.5, steps=300, engine=engine).solve()
    assert error(path, lambda x: np.sin(x - 1.5 * speed)) < 3e-5


@pytest.mark.parametrize("sign", [1, -1])
def test_a_velocity_that_jumps_keeps_the_flux_continuous(sign):
    equation = problem(
        initial=0.0,
        diffusion=0,
        convective_flux=lambda s: sign * ufl.conditional(sign * s.x[0] < 0, 2, 0.5) * s.u,
        boundary_conditions=sldg.Dirichlet(1),
    )
    u = trapezoid(equation, LINE, final_time=6, steps=3000).solve()(sign * np.array([-0.01, 0.01]))
    np.testing.assert_allclose(u, [1, 4], atol=1e-8)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_system_of_waves(engine):
    equation = problem(
        components=("p", "q"),
        initial=lambda s: [ufl.sin(s.x[0]), 0],
        diffusion=0,
        convective_flux=lambda s: [400 * s.u[1], s.u[0] / 100],
    )
    paths = (
        trapezoid(equation, n, final_time=1, steps=100, engine=engine).solve() for n in (16, 32)
    )
    exact = lambda x: np.array([np.sin(x) * np.cos(2), -np.cos(x) * np.sin(2) / 200])  # noqa: E731
    coarse, fine = (error(path, exact) for path in paths)
    np.testing.assert_allclose(np.log2(coarse / fine), 2, atol=0.15)
    assert (fine < [5e-3, 3e-5]).all()


def test_a_dam_break_has_stokers_depth_and_speed():
    equation = problem(
        components=("h", "m"),
        initial=lambda s: [ufl.conditional(s.x[0] < 0, 2, 1), 0],
        diffusion=0,
        convective_flux=lambda s: [s.u[1], s.u[1] ** 2 / s.u[0] + s.u[0] ** 2 / 2],
        boundary_conditions=sldg.Neumann(0),
    )
    h = trapezoid(equation, LINE, limiter="minmod", final_time=0.5, steps=200).solve()["h"](X)
    assert h[np.searchsorted(X, 0.2)] == pytest.approx(1.45384, abs=2e-3)
    assert X[np.argmin(h > 1.227)] == pytest.approx(0.5 * 1.33557, abs=0.01)


@pytest.mark.parametrize(
    ("method", "velocity", "degree"),
    [(trapezoid, [3], 1), (trapezoid, [0, -3], 2), (euler, [-3], 1)],
)
@pytest.mark.filterwarnings("ignore:UNSTABLE")
def test_a_long_step_gets_a_warning_with_a_step_that_is_safe(method, velocity, degree):
    def largest(steps):
        rough = problem(
            initial=lambda s: ufl.conditional(sum(s.x) < 4, 1, 0),
            diffusion=0,
            convective_flux=lambda s: s.u * ufl.as_vector(velocity),
        )
        grid = (20,) * len(velocity)
        path = method(rough, grid, degree=degree, final_time=4, steps=steps).solve()
        return np.abs(path(points(len(velocity)))).max()

    with pytest.warns(sldg.ConvectionWarning, match="beyond the convective limit") as caught:
        assert largest(90) > 100
    steps = int(re.search(r"which is ([\d,]+) steps", str(caught[0].message))[1].replace(",", ""))
    assert largest(steps) < 2.5
    with pytest.warns(sldg.ConvectionWarning):
        largest(steps // 6)


def test_diffusion_lengthens_the_safe_step_and_an_inflow_shortens_it():
    heated = problem(initial=lambda s: ufl.sin(s.x[0]), convective_flux=lambda s: s.u)
    assert abs(euler(heated, 200, final_time=10, steps=50).solve()([1.0])) < 1e-3
    with pytest.warns(sldg.ConvectionWarning, match="crosses 1 cells"):
        equation = riemann(0, 0)
        type(equation).boundary_conditions = lambda self, s: sldg.Dirichlet(2)
        euler(equation, LINE, final_time=0.02, steps=2).solve()


@pytest.mark.parametrize(
    ("flux", "noise", "message"),
    [
        (lambda s: s.grad_u, None, "convective_flux may not depend on s.grad_u"),
        (lambda s: s.u, None, "a vector of 2 entries"),
        (lambda s: [s.u] * 3, None, r"wrong shape, got \(3,\)"),
        (lambda s: [s.W, 0], sldg.WhiteNoise(), "no value between cells"),
    ],
)
def test_mistakes(flux, noise, message):
    with pytest.raises(ValueError, match=message):
        euler(problem(initial=0.0, convective_flux=flux), (4, 4), noise)


def test_a_method_named_flux_is_a_helper_only_if_a_term_calls_it():
    with pytest.warns(UserWarning, match="Rename it to convective_flux"):
        euler(problem(initial=0.0, flux=lambda s: s.u))

    class Released(sldg.examples.Heat1D):
        def flux(self, s):
            return s.u

        def drift(self, s):
            return -self.flux(s)

    assert "convective_flux" not in euler(Released()).solve().settings["equation"]


def test_a_sonic_rarefaction_of_a_system_has_no_false_jump():
    equation = problem(
        components=("h", "m"),
        initial=lambda s: [ufl.conditional(s.x[0] < 0, 1, 0.01), 0],
        diffusion=0,
        convective_flux=lambda s: [s.u[1], s.u[1] ** 2 / s.u[0] + s.u[0] ** 2 / 2],
        boundary_conditions=sldg.Neumann(0),
    )
    x = np.array([-0.05, -0.01, 0.03, 0.09])
    h = trapezoid(equation, LINE, limiter="minmod", final_time=0.4, steps=800).solve()["h"](x)
    np.testing.assert_allclose(h, (2 - x / 0.4) ** 2 / 9, atol=0.025)


@pytest.mark.parametrize(("speed", "side"), [(1, "x-"), (-1, r"x\+")])
def test_an_inflow_without_a_value_gets_a_warning(speed, side):
    def solve(diffusion, condition):
        equation = problem(
            initial=0.0,
            diffusion=diffusion,
            convective_flux=lambda s: speed * s.u,
            boundary_conditions=condition,
        )
        return trapezoid(equation, LINE, steps=100).solve()

    with pytest.warns(sldg.ConvectionWarning, match=f"enters at {side}"):
        solve(1e-4, sldg.Neumann(0))
    assert solve(0.1, sldg.Neumann(0)).step == solve(1e-4, sldg.Robin(1, 1)).step == 100


def test_waves_in_a_systems_drift_are_downwind_one_way():
    def solve(back):
        equation = problem(
            components=("a", "b"),
            initial=[0, 0],
            diffusion=[1e-3] * 2,
            drift=lambda s: [-s.grad_u[1, 0], back * s.grad_u[0, 0]],
        )
        return euler(equation).solve()

    with pytest.warns(sldg.ConvectionWarning, match="is downwind"):
        solve(-1)
    assert solve(0).step == 4


def test_a_flux_that_divides_by_a_jump_is_linear():
    def retardation(s):
        return ufl.conditional(s.x[0] < 1, 1, 5)

    steady = problem(
        initial=retardation,
        diffusion=0.0,
        convective_flux=lambda s: s.u / retardation(s),
        boundary_conditions={"x-": sldg.Dirichlet(1), "x+": sldg.Neumann(0)},
    )
    path = trapezoid(steady, sldg.Grid.uniform(10, length=2, periodic=False), steps=20).solve()
    assert path([0.9, 1.1]) == pytest.approx([1, 5], abs=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_speed_without_bound_is_warned_of(sign):
    def flood(flux):
        walls = {"x-": sldg.Dirichlet(sign), "x+": sldg.Neumann(0)}
        equation = problem(
            initial=0.0, diffusion=0.0, convective_flux=flux, boundary_conditions=walls
        )
        grid = sldg.Grid.uniform(8, length=1, periodic=False)
        options = {"final_time": 2, "steps": 4000, "bounds": sorted((0, sign))}
        return trapezoid(equation, grid, **options).solve()

    with pytest.raises(sldg.ConvectionWarning, match="no bound as u nears 0"):
        flood(lambda s: sign * ufl.sqrt(sign * s.u))
    assert flood(lambda s: sign * ufl.sqrt(sign * s.u + 1e-4))(0.2) == pytest.approx(sign, abs=1e-3)
