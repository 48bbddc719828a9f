"""The resolution check: its numbers, its verdicts, and its place in an ensemble."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, problem, run, trapezoid

import sldg
from sldg._support import memory

ENERGY = {"energy": lambda s: s.u**2}
HEAT = problem(initial=lambda s: ufl.sin(s.x[0]), noise_coefficient=lambda s: s.u / 2)


def heat(steps, cells=20, **options):
    return euler(HEAT, cells, final_time=1, steps=steps, **options)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_changes_are_those_between_separate_runs_on_the_same_paths(engine):
    options = {"quantities": ENERGY, "seed": 3, "record": [0.5, 1]}
    found = sldg.check_resolution(heat(4, 6, engine=engine), samples=5, **options)
    runs = [sldg.run_ensemble(heat(*sizes), 5, **options) for sizes in ((4, 6), (8, 6), (8, 12))]
    x = (np.arange(6000) + 0.5) * np.pi / 3000
    for changes, coarse, fine in ((found.time, *runs[:2]), (found.space, *runs[1:])):
        differences = fine.quantities["energy"] - coarse.quantities["energy"]
        assert changes["energy"].value == pytest.approx(differences.mean(axis=0))
        assert changes["energy"].stderr == pytest.approx(differences.std(axis=0, ddof=1) / 5**0.5)
        square = 2 * np.pi * np.mean((fine.mean(x) - coarse.mean(x)) ** 2)
        assert changes["u"].value[1] ** 2 + changes["u"].stderr[1] ** 2 == pytest.approx(
            square, 1e-4
        )


def test_the_change_of_the_mean_field_has_its_closed_form():
    found = sldg.check_resolution(heat(4, degree=3), samples=2000).time["u"]
    assert (
        abs(found.value - np.pi**0.5 * (1.25**-4 - 1.125**-8))
        < 4 * found.stderr
        < 0.2 * found.value
    )


def test_an_ensemble_warns_once_keeps_its_numbers_and_stores_the_check(tmp_path):
    options = {"quantities": ENERGY, "checkpoint": tmp_path / "run.h5"}
    with pytest.warns(sldg.ResolutionWarning, match="halving the steps.*more steps") as caught:
        checked = sldg.run_ensemble(heat(4), 40, check=True, **options)
    plain = sldg.run_ensemble(heat(4), 40, quantities=ENERGY)
    assert len(caught) == 1 and plain.resolution is None
    np.testing.assert_array_equal(checked.quantities["energy"], plain.quantities["energy"])
    np.testing.assert_array_equal(checked.variance([1.0]), plain.variance([1.0]))

    alone = sldg.check_resolution(heat(4), quantities=ENERGY)
    assert str(checked) == f"{plain}\n\n{alone}" and str(alone).endswith("Take more steps.")
    assert checked._repr_html_().count("<table>") == 2 and "NOT RESOLVED" in repr(alone)
    assert alone.is_resolved(tolerance=0.3) and not alone.is_resolved()
    sldg.save(alone, tmp_path / "check.h5")
    assert (
        str(sldg.load(tmp_path / "check.h5"))
        == str(sldg.load(tmp_path / "run.h5").resolution)
        == str(alone)
    )
    assert sldg.run_ensemble(heat(4), 50, check=False, **options).resolution is None
    with pytest.warns(sldg.ResolutionWarning, match="NOT RESOLVED"):
        assert str(sldg.run_ensemble(heat(4), 60, **options).resolution) == str(alone)


def test_auto_checks_when_that_is_under_a_twentieth_of_the_work():
    assert sldg.run_ensemble(heat(40), 3360).resolution is None
    assert sldg.run_ensemble(heat(40), 3361).resolution.is_resolved()
    assert sldg.run_ensemble(heat(40), 3361, check=False).resolution is None


def test_a_check_that_cannot_fit_costs_nothing(monkeypatch):
    integrator = euler(sldg.examples.Heat2D(), (40, 40), steps=2)
    room = iter([1e9, 1e6, 1e6])  # for the ensemble, and then for each check
    monkeypatch.setattr(memory, "available", lambda _: next(room))
    with pytest.warns(sldg.ResolutionWarning, match="could not be checked.*cannot fit"):
        ensemble = sldg.run_ensemble(integrator, 2, check=True)
    assert ensemble.resolution is None and np.isfinite(ensemble.mean([[1.0, 1.0]]))
    with pytest.raises(ValueError, match="cannot fit"):
        sldg.check_resolution(integrator)


@pytest.mark.filterwarnings("ignore:The drift changes too fast")
def test_a_check_that_fails_costs_nothing():
    def drift(s):  # undefined only half-way between the steps
        return ufl.sqrt(0.9 + ufl.cos(8 * np.pi * s.t))

    integrator = euler(problem(initial=0.0, drift=drift), final_time=1, steps=4)
    with pytest.warns(sldg.ResolutionWarning, match="could not be checked.*not finite"):
        assert sldg.run_ensemble(integrator, 2, check=True).mean([1.0]) == pytest.approx(1.9**0.5)
    with pytest.raises(sldg.SolverError):
        sldg.check_resolution(integrator)


def test_samples_that_the_ensemble_lost_are_left_out():
    fragile = problem(random_parameters=1, initial=1.0, drift=lambda s: ufl.sqrt(1 + s.xi[0]))
    with pytest.warns(RuntimeWarning, match="samples failed"):
        ensemble = sldg.run_ensemble(euler(fragile), 16, check=True, on_failure="record")
    assert ensemble.resolution.samples == 16 - len(ensemble.failures) < 16
    assert ensemble.resolution.is_resolved(1e-6)


def test_finer_cells_keep_the_cfl_number():
    wind = problem(initial=lambda s: ufl.sin(s.x[0]), diffusion=0.0, convective_flux=lambda s: s.u)
    assert sldg.check_resolution(trapezoid(wind, 40, final_time=20, steps=400)).is_resolved(0.03)


def test_finer_cells_that_need_a_quarter_of_the_step_get_it():
    """An explicit gradient term whose speed is unbounded at the centre has a limit k ∝ h²."""
    sphere = problem(
        initial=lambda s: ufl.sin(np.pi * s.x[0]) / (np.pi * s.x[0]),
        drift=lambda s: 2 / s.x[0] * s.grad_u[0],
        boundary_conditions={"x-": sldg.Neumann(0), "x+": sldg.Dirichlet(0)},
    )
    options = {"final_time": 0.25, "steps": 900, "degree": 2}
    integrator = trapezoid(sphere, sldg.Grid.uniform(10, 1, False), **options)
    assert sldg.check_resolution(integrator).is_resolved(0.001)


@pytest.mark.parametrize("seed", range(3))
def test_white_noise_and_chaos_raise_no_alarm(seed):
    rod = problem(initial=0.0, drift=lambda s: s.u - s.u**3, noise_coefficient=1.0)
    rough = trapezoid(rod, 32, sldg.WhiteNoise(), final_time=2, steps=100)
    quantities = ENERGY | {"mass": lambda s: s.u, "point": sldg.At(1.0)}
    assert sldg.check_resolution(
        rough, quantities=quantities, seed=seed, record=rough.times[10:]
    ).is_resolved()

    def lorenz(s):
        x, y, z = s.u
        return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]

    terms = {"initial": [1, 1, 20], "diffusion": [1, 1, 1], "noise_coefficient": [1, 0, 0]}
    chaos = trapezoid(
        problem(components=tuple("xyz"), drift=lorenz, **terms),
        3,
        final_time=30,
        steps=6000,
        degree=0,
    )
    found = sldg.check_resolution(chaos, seed=seed, record=chaos.times[::200])
    assert found.time["u"].stderr[0, -1] > 0.1 * found.size["u"][0, -1]  # the paths have parted
    assert found.is_resolved() and "as far as 16 samples can tell" in str(found)


def test_values_that_are_zero_raise_no_alarm():
    wave = problem(
        components=("p", "v", "idle"),
        initial=lambda s: [ufl.cos(s.x[0]), 0, 0],
        diffusion=[0, 0, 1],
        convective_flux=lambda s: [s.u[1], s.u[0], 0],
    )
    quantities = {
        "mass": lambda s: s.u[0],
        "v": sldg.At(1.0, lambda s: s.u[1]),
        "never": sldg.FirstPassage(lambda s: s.u[0] ** 2, 100),
    }
    integrator = trapezoid(wave, 40, final_time=2 * np.pi, steps=400)
    found = sldg.check_resolution(integrator, quantities=quantities, record=integrator.times[::100])
    assert found.is_resolved() and found.samples == 1 and found.time["u"].value.shape == (3, 5)


@pytest.mark.parametrize("offset", [0, 293, -1e5])
def test_an_offset_hides_no_error(offset):
    def found(steps):
        rod = problem(
            initial=lambda s: offset + ufl.sin(s.x[0]),
            drift=lambda s: 3 * ufl.sin(s.x[0]) * ufl.sin(6 * s.t),
        )
        return sldg.check_resolution(euler(rod, 30, final_time=1.3, steps=steps))

    assert not found(6).is_resolved() and found(300).is_resolved()


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: sldg.check_resolution(HEAT), TypeError, "integrator"),
        (lambda: sldg.check_resolution(heat(4), samples=1), ValueError, "at least 2"),
        (lambda: sldg.check_resolution(heat(4), record=[0.3]), ValueError, "not on the time grid"),
        (lambda: sldg.check_resolution(heat(4), quantities=[1]), TypeError, "must map names"),
        (lambda: sldg.check_resolution(heat(4)).is_resolved(0), ValueError, "tolerance"),
        (lambda: sldg.run_ensemble(heat(4), 2, check="yes"), ValueError, "True, False or 'auto'"),
    ],
)
def test_mistakes(call, error, words):
    with pytest.raises(error, match=words):
        call()


SCRIPT = """
from test_resolution import *
from mpi4py.MPI import COMM_WORLD as comm

def numbers(found):
    return np.array([[e.value, e.stderr] for d in (found.time, found.space) for e in d.values()])

alone = sldg.check_resolution(heat(4), quantities=ENERGY, comm=comm.Split(comm.rank))
for ranks in (1, 2):
    ensemble = sldg.run_ensemble(heat(4), 3, quantities=ENERGY, check=True, ranks_per_sample=ranks)
    np.testing.assert_allclose(numbers(ensemble.resolution), numbers(alone), rtol=1e-6)
    assert str(ensemble.resolution) == str(alone)
"""


def test_any_ranks_give_the_same_check():
    assert run("-W", "always", "-c", SCRIPT, ranks=2).stderr.count("NOT RESOLVED") == 2


@pytest.mark.parametrize("base", [0, 293])
def test_a_membranes_flux_is_judged_whatever_the_offset(base):
    walls = {"x-": sldg.Dirichlet(base + 1), "x+": sldg.Dirichlet(base)}
    membrane = problem(initial=float(base), boundary_conditions=walls)

    def is_resolved(steps):
        integrator = euler(membrane, sldg.Grid.uniform(20, 1, False), final_time=0.1, steps=steps)
        found = sldg.check_resolution(integrator, quantities={"out": sldg.WallFlux("x+")})
        return abs(found.time["out"].value) < 0.05 * found.size["out"]

    assert is_resolved(400) and not is_resolved(8)


def test_a_value_that_decays_steadily_is_judged_by_itself():
    def found(steps):
        decay = euler(problem(initial=lambda s: ufl.sin(s.x[0])), 30, final_time=8, steps=steps)
        return sldg.check_resolution(decay, quantities={"point": sldg.At(1.0)})

    assert not found(100).is_resolved() and found(1000).is_resolved()


def test_the_round_off_in_a_flat_field_is_no_change():
    flat = problem(initial=3.0, drift=lambda s: -s.u, noise_coefficient=0.1)
    slopes = {"square": lambda s: s.grad_u[0] ** 2, "point": sldg.At(1.0, lambda s: s.grad_u[0])}
    assert sldg.check_resolution(trapezoid(flat, 20, steps=50), quantities=slopes).is_resolved()


def test_a_late_passage_is_never_called_plainly_resolved():
    walk = euler(
        problem(initial=0.0, drift=1.0, noise_coefficient=1.0), 3, final_time=10, steps=100
    )
    quantities = {"exit": sldg.FirstPassage(sldg.At(1.0), 1)}
    for seed in range(5):
        assert "Resolved: no" not in str(
            sldg.check_resolution(walk, quantities=quantities, seed=seed)
        )
    assert not sldg.check_resolution(walk, quantities=quantities, samples=1000).is_resolved()


def test_an_early_leak_is_judged_or_named():
    liner = problem(
        initial=0.0, boundary_conditions={"x-": sldg.Dirichlet(1), "x+": sldg.Dirichlet(0)}
    )

    def verdict(record):
        grid = sldg.Grid.uniform(40, 1, False)
        integrator = euler(liner, grid, final_time=record[-1], steps=round(record[-1] / 3e-4))
        return str(
            sldg.check_resolution(
                integrator, quantities={"leak": sldg.WallFlux("x+")}, record=record
            )
        )

    assert "NOT RESOLVED: halving the steps changes the mean of leak" in verdict([0.03])
    assert "But leak is at some time too near zero" in verdict([0.03, 0.09])


def test_a_large_ensemble_settles_a_doubt_with_more_samples():
    integrator = euler(sldg.examples.Heat1D(b=0.5), 20, final_time=1, steps=4)
    assert "may change the mean of energy" in str(
        sldg.check_resolution(integrator, quantities=ENERGY)
    )
    with pytest.warns(sldg.ResolutionWarning, match="NOT RESOLVED"):
        assert sldg.run_ensemble(integrator, 20000, quantities=ENERGY).resolution.samples == 79


TURNING = problem(
    components=("a", "b"),
    initial=[1, 0],
    diffusion=[1, 1],
    drift=lambda s: [-2 * np.pi * s.u[1], 2 * np.pi * s.u[0]],
)
INVARIANT = {"energy": sldg.At(1.0, lambda s: s.u[0] ** 2 + s.u[1] ** 2)}


def test_a_conserved_energy_is_judged_by_its_value():
    integrator = trapezoid(TURNING, 3, final_time=1.1, steps=100)
    found = sldg.check_resolution(integrator, quantities=INVARIANT)
    assert found.is_resolved() and found.size["energy"] == pytest.approx(1, abs=1e-3)


def test_a_wave_that_both_step_sizes_damp_to_nothing_is_named():
    integrator = euler(TURNING, 3, final_time=30, steps=300, implicit_drift=True)
    assert "energy is at some time too near" in str(
        sldg.check_resolution(integrator, quantities=INVARIANT)
    )


def test_a_cycle_within_a_step_is_mentioned():
    t = np.linspace(0, 8, 401)
    cycle = sldg.Data(t, 10 + 8 * np.cos(2 * np.pi * t))
    soil = problem(initial=10.0, boundary_conditions=lambda s: sldg.Dirichlet(cycle(s.t)))
    integrator = euler(soil, sldg.Grid.uniform(10, 1, False), final_time=8, steps=4)
    assert "within a step is not seen" in str(sldg.check_resolution(integrator))


def test_the_cells_are_not_blamed_for_the_steps_of_a_continued_run():
    end = sldg.Data.from_result(trapezoid(problem(initial=lambda s: ufl.sin(s.x[0])), 60).solve())
    later = trapezoid(problem(initial=lambda s: end(s.x)), 60, final_time=2, steps=2)
    assert str(sldg.check_resolution(later)).endswith("Take more steps.")


def test_a_ripple_within_the_cells_counts_for_the_size():
    ripple = problem(initial=lambda s: 1 + ufl.cos(8 * s.x[0]) / 10, diffusion=1e-3)
    integrator = trapezoid(ripple, 16, degree=3, initial_projection="l2")
    assert sldg.check_resolution(integrator).is_resolved(0.02)


def test_a_large_doubt_is_settled_at_a_higher_cost():
    """Euler's method makes the energy of Kubo's oscillator grow, with a heavy tail."""
    kubo = problem(
        components=("a", "b"),
        initial=[1, 0],
        drift=lambda s: [-s.u[1] - s.u[0] / 2, s.u[0] - s.u[1] / 2],
        noise_coefficient=lambda s: [-s.u[1], s.u[0]],
    )
    integrator = euler(kubo, 3, final_time=10, steps=70)
    seed = next(
        seed
        for seed in range(40)
        if "may change" in str(sldg.check_resolution(integrator, quantities=INVARIANT, seed=seed))
    )
    with pytest.warns(sldg.ResolutionWarning, match="NOT RESOLVED"):
        ensemble = sldg.run_ensemble(integrator, 4000, quantities=INVARIANT, seed=seed)
    assert 16 < ensemble.resolution.samples <= 4000 / 10.5
