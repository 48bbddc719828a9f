"""The watch names unstable samples and mass that bounds move, and leaves sound runs alone."""

import re

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, run, trapezoid

import sldg

UNSTABLE = "dominated by growth at the scale of the grid"


def gusts(degree=1, steps=229, sign=1, offset=0, unit=1, **options):
    pulse = problem(
        random_parameters=1,
        initial=lambda s: unit * (offset + ufl.exp(-60 * (s.x[0] - 0.5) ** 2)),
        diffusion=1e-4,
        convective_flux=lambda s: sign * 0.3 * ufl.exp(s.xi[0] / 2) * s.u,
    )
    grid = sldg.Grid.uniform(100, 1)
    return trapezoid(pulse, grid, final_time=1, steps=steps, degree=degree, **options)


def test_an_ensemble_names_and_keeps_the_samples_beyond_the_cfl_limit(tmp_path):
    integrator, file = gusts(), tmp_path / "run.h5"
    with pytest.warns(sldg.ResolutionWarning, match=UNSTABLE) as caught:
        ensemble = sldg.run_ensemble(
            integrator, 400, quantities={"top": sldg.Maximum()}, checkpoint=file
        )
    (message,) = (str(w.message) for w in caught)
    spoilt = np.flatnonzero(ensemble.quantities["top"] > 2)
    first, more = map(int, re.search(r"sample (\d+) of seed 0.* (\d+) more", message).groups())
    assert first <= spoilt[0] and spoilt.size <= more + 1 <= spoilt.size + 2
    assert 0.3 * np.exp(integrator.xi(0, first)[0] / 2) * 100 / 229 > 1 / 3  # the CFL limit
    assert message in str(sldg.load(file))
    with pytest.warns(sldg.ResolutionWarning, match=f"sample {first} .* {more} more"):
        sldg.run_ensemble(integrator, 400, quantities={"top": sldg.Maximum()}, checkpoint=file)
    assert sldg.run_ensemble(gusts(steps=700), 400).mean([0.8]) < 1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sign": -1, "unit": 1e-30},
        {"offset": 300, "unit": -1e30},
        {"degree": 0, "steps": 120},
        {"degree": 3, "steps": 1500},
        {"engine": "assembled"},
    ],
)
def test_one_path_is_watched(options):
    with pytest.warns(sldg.ResolutionWarning, match=UNSTABLE):
        gusts(**options).solve(xi=[3.67])
    assert np.abs(gusts(**options).solve(xi=[1.0])([0.0]) / options.get("unit", 1)) < 302


@pytest.mark.parametrize("axis", [0, 1])
def test_each_axis_and_component_is_watched(axis):
    def flux(s):
        return [[0, 0], [0.3 * ufl.exp(s.xi[0] / 2) * s.u[1] * (a == axis) for a in (0, 1)]]

    system = problem(
        components=("calm", "windy"),
        random_parameters=1,
        initial=lambda s: [1e9 * ufl.sin(s.x[0]), ufl.exp(ufl.sin(s.x[axis]))],
        diffusion=[0, 0],
        convective_flux=flux,
    )
    grid = sldg.Grid.uniform([20, 3] if axis == 0 else [3, 20])
    with pytest.warns(sldg.ResolutionWarning, match=f"component 'windy' is {UNSTABLE}"):
        trapezoid(system, grid, final_time=6, steps=60).solve(xi=[3.7])


def test_trajectories_are_watched():
    with pytest.warns(sldg.ResolutionWarning, match=UNSTABLE):
        sldg.sample_fields(gusts(), 100)


def closed(cells):
    return sldg.Grid.uniform(cells, 1, periodic=False)


def late(s):
    return ufl.conditional(s.t > 0.99, 1, 0)


SOUND = {
    "shock": (
        dict(initial=lambda s: ufl.sin(s.x[0]), diffusion=0.0, convective_flux=lambda s: s.u**2),
        24,
        None,
    ),
    "white noise alone": (
        dict(initial=0.0, diffusion=0.0, noise_coefficient=1.0),
        6,
        sldg.WhiteNoise(),
    ),
    "white noise in 2D": (dict(initial=0.0, noise_coefficient=1.0), (6, 6), sldg.WhiteNoise()),
    "late wall": (
        dict(initial=0.0, diffusion=1e-3, boundary_conditions=lambda s: sldg.Dirichlet(late(s))),
        closed((12, 12)),
        None,
    ),
    "decay to round-off": (dict(initial=lambda s: ufl.sin(s.x[0]), diffusion=1e3), 24, None),
}


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("name", SOUND)
def test_rough_but_sound_runs_are_silent(name, degree, recwarn):
    terms, grid, noise = SOUND[name]
    integrator = trapezoid(problem(**terms), grid, noise, final_time=1, steps=200, degree=degree)
    sldg.run_ensemble(integrator, 500 if noise else 1, record=[0.2, 0.6, 1])
    assert not recwarn.list


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("sign", "words"), [(1, "added 10.0% and removed 0.0%"), (-1, "added 0.0% and removed 10.0%")]
)
def test_mass_that_the_bounds_move_is_reported(sign, words, engine):
    def drained(rate):
        equation = problem(initial=float(sign), drift=-sign * rate)
        bounds = (0, None)[::sign]
        return euler(equation, final_time=1, steps=10, bounds=bounds, engine=engine)

    with pytest.warns(sldg.ResolutionWarning, match=words):
        drained(1.1).solve()
    with pytest.warns(sldg.ResolutionWarning, match=words):
        sldg.run_ensemble(drained(1.1), 3)
    assert drained(1.005).solve()([1.0]) == 0


def test_every_rank_count_gives_one_and_the_same_warning():
    script = "from test_watch import *; sldg.run_ensemble(gusts(), 400)"
    serial, shared = (re.findall("in sample.*", run("-c", script, ranks=n).stderr) for n in (1, 2))
    assert len(serial) == 1 and serial == shared


@pytest.mark.parametrize("seed", range(3))
def test_a_tail_sample_that_blows_up_smoothly_is_replayed(seed):
    def run(sign, steps, **options):
        rate = problem(
            random_parameters=1, initial=1.0, drift=lambda s: sign * ufl.exp(s.xi[0]) * s.u
        )
        integrator = trapezoid(rate, 3, final_time=2, steps=steps, **options)
        return sldg.run_ensemble(integrator, 2000, seed=seed)

    with pytest.warns(sldg.ResolutionWarning, match=r"sample \d+ .* alone makes.*implicit_drift"):
        assert "UNSTABLE" in str(run(-1, 12))
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    sound = run(-1, 12, implicit_drift=True)
    exact = np.exp(-2 * np.exp(x)) @ weights / weights.sum()
    assert abs(sound.mean([1.0]) - exact) < 4 * sound.mean_stderr([1.0])
    heavy = run(0.2, 400)  # its largest sample is just as dominant, but is right
    assert heavy.variance([1.0]) > 10 * heavy.mean([1.0]) ** 2


@pytest.mark.parametrize("method", [euler, trapezoid])
def test_a_rough_noise_that_sets_in_late_is_no_instability(method, recwarn):
    quiet = problem(initial=0.0, noise_flux=lambda s: ufl.conditional(s.t > 0.5, 1, 0))
    integrator = method(quiet, 32, sldg.WhiteNoise(), final_time=1, steps=400)
    integrator.solve()
    sldg.sample_fields(integrator, 3)
    assert "UNSTABLE" not in str(sldg.run_ensemble(integrator, 50)) and not recwarn.list


def test_a_noise_hides_no_instability():
    noisy = problem(
        random_parameters=1,
        initial=0.0,
        diffusion=1e-4,
        convective_flux=lambda s: 0.3 * ufl.exp(s.xi[0] / 2) * s.u,
        noise_coefficient=1e-3,
    )
    integrator = trapezoid(
        noisy, sldg.Grid.uniform(100, 1), sldg.WhiteNoise(), final_time=1, steps=229
    )
    with pytest.warns(sldg.ResolutionWarning, match=UNSTABLE):
        integrator.solve(xi=[2.2])
    with pytest.warns(sldg.ResolutionWarning, match=UNSTABLE):
        sldg.run_ensemble(integrator, 200)


REPLAYS = """
from test_watch import *
late = problem(initial=0.0, noise_flux=lambda s: ufl.conditional(s.t > 0.5, 1, 0))
integrator = trapezoid(late, 32, sldg.WhiteNoise(), final_time=1, steps=40)
integrator.solve()
sldg.run_ensemble(integrator, 3, ranks_per_sample=2)
sldg.run_ensemble(integrator, 1)
gusts().solve(xi=[3.67])
"""


def test_a_split_mesh_is_watched_and_replayed():
    assert run("-W", "always", "-c", REPLAYS, ranks=2).stderr.count("UNSTABLE") == 1


def test_each_level_of_a_study_is_judged_by_itself():
    """All have the same cells and steps. A late noise roughens each, and degree 3 is unstable."""

    def level(degree):
        breeze = problem(
            random_parameters=1,
            initial=0.0,
            diffusion=1e-4,
            convective_flux=lambda s: 0.1 * ufl.exp(s.xi[0]) * s.u,
            noise_flux=lambda s: ufl.conditional(s.t > 0.5, 1e-3, 0),
        )
        grid = sldg.Grid.uniform(32, 1)
        return trapezoid(breeze, grid, sldg.WhiteNoise(), final_time=1, steps=300, degree=degree)

    sldg.stability_study([level(0), level(1)], 100)
    with pytest.warns(sldg.ResolutionWarning, match=f"{UNSTABLE}.*That is level 1"):
        sldg.stability_study([level(1), level(3)], 100)
