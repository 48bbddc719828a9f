"""Data that are finer than the steps or the cells keep their integral."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, mass, problem, trapezoid

import sldg

HOURS = np.linspace(0, 30, 721)
RAIN = np.zeros(720)
RAIN[[13, 14, 100, 241, 242, 243, 360, 455, 530, 611, 612, 700]] = np.arange(1, 13)
RAIN *= 65.9 / (RAIN.sum() / 24)
FALLEN = np.r_[0, np.cumsum(RAIN) / 24]
SHOWERS = sldg.Data.piecewise(HOURS, RAIN)


def closed(*cells):
    return sldg.Grid.uniform(cells, 1, periodic=False)


def soil(**terms):
    return problem(**{"initial": 0.0, "boundary_conditions": sldg.NoFlux()} | terms)


@pytest.mark.parametrize("steps", [30, 60, 120, 1000])
@pytest.mark.parametrize("method", [euler, trapezoid])
@pytest.mark.parametrize(
    "terms",
    [
        {"drift": lambda s: SHOWERS(s.t)},
        {"drift": lambda s: 2 * s.x[0] * SHOWERS(s.t)},
        {"boundary_conditions": lambda s: {"x-": sldg.NoFlux(), "x+": sldg.Neumann(SHOWERS(s.t))}},
    ],
)
def test_hourly_rain_adds_up(terms, method, steps):
    path = method(soil(**terms), closed(10), final_time=30, steps=steps).solve(record=[15])
    assert [mass(path, 15), mass(path)] == pytest.approx([FALLEN[360], 65.9], rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_rain_that_enters_is_tallied(engine):
    column = soil(
        convective_flux=lambda s: -s.u / 100,
        boundary_conditions=lambda s: {"x-": sldg.Robin(1, 0), "x+": sldg.Dirichlet(SHOWERS(s.t))},
        drift=lambda s: SHOWERS(30 - s.t),
    )
    integrator = trapezoid(column, closed(5), final_time=30, steps=90, engine=engine)
    quantities = {"kept": lambda s: s.u, **{side: sldg.WallFlux(side) for side in ("x-", "x+")}}
    found = sldg.run_ensemble(integrator, 2, quantities=quantities).quantities
    np.testing.assert_allclose(sum(found.values()), 65.9, rtol=1e-6)


@pytest.mark.parametrize("steps", [30, 77])
def test_linear_data_add_up(steps):
    gauge = sldg.Data(HOURS, np.r_[RAIN, 0])
    path = trapezoid(
        soil(drift=lambda s: gauge(s.t)), closed(4), final_time=30, steps=steps
    ).solve()
    assert mass(path) == pytest.approx(65.9, rel=1e-9)


def test_a_daily_cycle_adds_up():
    pump = sldg.Data.piecewise([0, 0.3, 0.35, 1], [0, 20, 0], outside="periodic")
    path = euler(soil(drift=lambda s: pump(s.t)), closed(4), final_time=1000, steps=37).solve()
    assert mass(path) == pytest.approx(1000, rel=1e-6)


def test_a_pulse_between_two_time_levels_adds_up():
    dose = soil(drift=lambda s: ufl.conditional(ufl.And(s.t > 0.32, s.t < 0.33), 100, 0))
    assert mass(trapezoid(dose, closed(4), final_time=1, steps=10).solve()) == pytest.approx(1)


def test_a_rate_of_decay_adds_up():
    """u = exp(-∫ λ dt), where λ follows the rain."""
    washout = soil(initial=1.0, drift=lambda s: -SHOWERS(s.t) * s.u / 100)
    path = trapezoid(washout, closed(4), final_time=30, steps=60).solve()
    assert mass(path) == pytest.approx(np.exp(-0.659), rel=2e-3)


def test_each_level_of_a_multilevel_estimate_adds_up():
    rain = soil(drift=lambda s: SHOWERS(s.t), noise_coefficient=1e-3)
    coarse = trapezoid(rain, closed(3), final_time=30, steps=7)
    estimate = sldg.multilevel_estimate(coarse, lambda s: s.u, tolerance=1e-3)
    assert estimate.value == pytest.approx(65.9, abs=4e-3)


@pytest.mark.parametrize("options", [{}, {"degree": 0}, {"degree": 2, "nodal": True}])
@pytest.mark.parametrize("term", ["drift", "initial"])
def test_a_fine_map_adds_up(term, options):
    values = np.random.default_rng(0).uniform(size=(101, 67)) ** 40
    wells = sldg.Data.piecewise([np.linspace(0, 1, n + 1) for n in values.shape], values)
    field = soil(**{term: lambda s: wells(s.x)})
    path = trapezoid(field, closed(5, 4), final_time=1, steps=4, **options).solve()
    assert mass(path) == pytest.approx(values.mean(), rel=1e-9)


def test_a_radar_film_adds_up_inside_and_on_a_wall():
    values = np.random.default_rng(0).uniform(size=(53, 41)) ** 20
    radar = sldg.Data.piecewise([np.linspace(0, 1, n + 1) for n in values.shape], values)

    def walls(s):
        sides = dict.fromkeys(("x-", "x+", "y-"), sldg.NoFlux())
        return sides | {"y+": sldg.Neumann(radar(s.t, s.x[0]) * s.x[1])}

    field = soil(drift=lambda s: radar(s.t, s.x[1]), boundary_conditions=walls)
    path = trapezoid(field, closed(3, 4), final_time=1, steps=7).solve()
    assert mass(path) == pytest.approx(2 * values.mean(), rel=1e-6)


def test_data_that_also_read_u_are_reported():
    uptake = sldg.Data([HOURS, [-1, 1e4]], np.outer(np.r_[RAIN, 0], [1, 0.5]))
    with pytest.warns(sldg.ResolutionWarning, match="23 jumps or knots in t within one step"):
        euler(soil(drift=lambda s: uptake(s.t, s.u)), closed(3), final_time=30, steps=30).solve()


def test_a_noise_that_follows_the_rain_is_reported():
    gusts = soil(noise_coefficient=lambda s: SHOWERS(s.t))
    with pytest.warns(sldg.ResolutionWarning, match="its variance is off"):
        euler(gusts, closed(3), final_time=30, steps=30).solve()
    ensemble = sldg.run_ensemble(
        euler(gusts, closed(3), final_time=30, steps=720), 4000, quantities={"m": lambda s: s.u}
    )
    variance = ensemble.quantities["m"].var()
    assert variance == pytest.approx((RAIN**2).sum() / 24, rel=4 * np.sqrt(2 / 4000))


def test_a_smooth_fine_table_is_not_reported():
    season = sldg.Data([HOURS, [-1, 1e4]], np.outer(2 + np.sin(HOURS / 5), [1, 1]))
    smooth = soil(
        drift=lambda s: season(s.t, s.u), noise_coefficient=lambda s: season(s.t, 0) / 1e9
    )
    path = trapezoid(smooth, closed(3), final_time=30, steps=60).solve()
    assert mass(path) == pytest.approx(60 + 5 * (1 - np.cos(6)), rel=1e-4)


@pytest.mark.parametrize("cells", [10, 100])
def test_layers_within_the_cells_are_reported(cells):
    """In series, layers of A = 1 and 0.01 conduct like their harmonic mean."""
    layers = sldg.Data.piecewise(np.linspace(0, 1, 101), np.tile([1, 0.01], 50))
    walls = {"x-": sldg.Dirichlet(0), "x+": sldg.Neumann(1)}
    laminate = soil(diffusion=lambda s: layers(s.x[0]), boundary_conditions=walls)
    integrator = euler(laminate, closed(cells), final_time=1e9, steps=2)
    if cells == 100:
        assert integrator.solve()([1.0]) == pytest.approx(50.5)
    else:
        with pytest.warns(sldg.ResolutionWarning, match="at least 10 times as many cells"):
            integrator.solve()


@pytest.mark.parametrize("direction", [-1, 1])
def test_a_storm_brings_in_velocity_times_concentration(direction):
    speed = sldg.Data.piecewise(HOURS, 0.01 + RAIN / 1000)
    inlet, outlet = ("x-", "x+")[::direction]
    river = soil(
        diffusion=0,
        convective_flux=lambda s: direction * speed(s.t) * s.u,
        boundary_conditions=lambda s: {
            inlet: sldg.Dirichlet(SHOWERS(s.t)),
            outlet: sldg.Neumann(0),
        },
    )
    path = trapezoid(river, sldg.Grid.uniform(20, 20, False), final_time=30, steps=30).solve()
    assert mass(path) == pytest.approx((0.01 + RAIN / 1000) @ RAIN / 24, rel=1e-6)


def test_two_fine_factors_are_averaged_together():
    washout = soil(initial=1.0, drift=lambda s: -SHOWERS(s.t) * s.u * SHOWERS(s.t) / 1e5)
    path = trapezoid(washout, closed(3), final_time=30, steps=30).solve()
    assert -np.log(mass(path)) == pytest.approx(RAIN @ RAIN / 24e5, rel=1e-3)


def test_a_fine_diffusion_beside_a_fine_wall_value_is_reported():
    wet = soil(
        diffusion=lambda s: SHOWERS(s.t) / 1e3,
        boundary_conditions=lambda s: sldg.Dirichlet(SHOWERS(s.t)),
    )
    with pytest.warns(sldg.ResolutionWarning, match="a step for each interval"):
        trapezoid(wet, closed(8), final_time=30, steps=30).solve()


@pytest.mark.parametrize("switch", [SHOWERS, lambda t: ufl.conditional(abs(t - 9) < 0.1, 1, 0)])
def test_a_narrow_source_that_is_switched_is_still_reported(switch):
    leak = soil(drift=lambda s: switch(s.t) * ufl.exp(-(((s.x[0] - 0.33) / 0.002) ** 2)))
    with pytest.warns(sldg.ResolutionWarning, match="too narrow for the cells"):
        trapezoid(leak, closed(20), final_time=30, steps=30).solve()


SUN = np.maximum(np.sin(2 * np.pi * (HOURS[:-1] + 1 / 48)), 0)
AIR = 293 + 8 * SUN - 2 * np.cos(HOURS[:-1])
LIGHT, WARMTH = sldg.Data.piecewise(HOURS, SUN), sldg.Data.piecewise(HOURS, AIR)


@pytest.mark.parametrize("method", [euler, trapezoid])
@pytest.mark.parametrize(
    ("drift", "rate"),
    [
        (lambda s: -0.05 * s.u * LIGHT(s.t) / (LIGHT(s.t) + 0.2), 0.05 * SUN / (SUN + 0.2)),
        (lambda s: -s.u / (5 + 50 * LIGHT(s.t)) * LIGHT(s.t), SUN / (5 + 50 * SUN)),
        (lambda s: -LIGHT(s.t) / (s.u * (5 + 50 * LIGHT(s.t))) * s.u**2, SUN / (5 + 50 * SUN)),
        (
            lambda s: ufl.conditional(WARMTH(s.t) > 296, (296 - WARMTH(s.t)) * s.u / 50, 0),
            np.maximum(AIR - 296, 0) / 50,
        ),
    ],
)
def test_a_decay_whose_rate_reads_hourly_data_on_both_sides_of_u(drift, rate, method):
    path = method(soil(initial=1.0, drift=drift), closed(3), final_time=30, steps=30).solve()
    daily = rate.reshape(30, -1).mean(axis=1)
    factors = 1 - daily + (method is trapezoid) * daily**2 / 2
    assert mass(path) == pytest.approx(factors.prod(), rel=1e-6)


@pytest.mark.parametrize("implicit_drift", [False, True])
def test_newtons_cooling_with_hourly_weather(implicit_drift):
    """The exchange is strong when the air is warm, so u settles well above the air's mean."""
    body = soil(initial=293.0, drift=lambda s: 0.3 * LIGHT(s.t) * (WARMTH(s.t) - s.u))
    options = {"final_time": 30, "steps": 30, "implicit_drift": implicit_drift}
    u = 293.0
    for sun, air in zip(SUN, AIR, strict=True):
        u = air + (u - air) * np.exp(-0.3 * sun / 24)
    assert mass(trapezoid(body, closed(3), **options).solve()) == pytest.approx(u, abs=0.02)


def test_an_exchange_with_a_fine_map_settles_on_its_weighted_mean():
    edges, k = np.linspace(0, 1, 201), np.tile([2.0, 0.1], 100)
    rate, level = (sldg.Data.piecewise(edges, v) for v in (k, 1 / k))
    bed = soil(drift=lambda s: rate(s.x) * (level(s.x) - s.u))
    path = trapezoid(bed, closed(10), final_time=20, steps=100).solve()
    assert mass(path) == pytest.approx(1 / k.mean(), rel=1e-4)


@pytest.mark.parametrize(
    "drift",
    [
        lambda s: ufl.max_value(SHOWERS(s.t) - 20 * s.u, 0),
        lambda s: ufl.conditional(SHOWERS(s.t) > 20 * s.u, 1, 0),
        lambda s: LIGHT(s.t) / (LIGHT(s.t) + s.u),
    ],
)
def test_a_term_that_is_not_linear_in_fine_data_warns(drift):
    def run(steps):
        return trapezoid(soil(initial=1.0, drift=drift), closed(3), final_time=30, steps=steps)

    with pytest.raises(sldg.ResolutionWarning, match=r"not linear in its data.*ends of the steps"):
        run(30).solve()
    assert mass(run(720).solve()) > 1


@pytest.mark.parametrize("limits", [{}, {"bounds": (0, None)}])
def test_a_dye_patch_in_a_tidal_current_spreads_by_diffusion_alone(limits):
    times = np.arange(0, 864001, 600.0)
    record = sldg.Data(times, -0.01 + 0.05 * np.sin(2 * np.pi * times / 44712))
    patch = soil(
        initial=lambda s: ufl.exp(-((s.x[0] - 25e3) ** 2) / (2 * 500**2)),
        diffusion=5.0,
        convective_flux=lambda s: record(s.t) * s.u,
    )
    grid, x = sldg.Grid.uniform(70, 35e3, False), np.arange(5, 35e3, 10)
    u = trapezoid(patch, grid, final_time=times[-1], steps=160, **limits).solve()(x)
    variance = np.average((x - np.average(x, weights=u)) ** 2, weights=u)
    assert variance == pytest.approx(500**2 + 2 * 5 * times[-1], rel=0.005)
