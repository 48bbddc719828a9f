"""Point values, extremes, wall fluxes, first passages, and their statistics."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, problem, run, trapezoid
from scipy import special, stats

import sldg

MOTION = problem(initial=0.0, noise_coefficient=0.5)


def values(integrator, samples=2, record=None, **quantities):
    return sldg.run_ensemble(integrator, samples, quantities=quantities, record=record).quantities


@pytest.mark.parametrize("degree", [1, 2])
def test_point_values_and_extremes_are_those_of_the_path(degree):
    equation = problem(
        1, initial=lambda s: ufl.sin(s.x[0]) * s.x[1] * s.xi[0], noise_coefficient=1.0
    )
    noise = sldg.QWienerNoise([1, 4], lambda m, x: np.cos(x[m]))
    integrator = euler(equation, graded(6, 4), noise, degree=degree)
    found = values(
        integrator,
        11,
        [0.1, 0.2],
        u=sldg.At([1 - 2 * np.pi, 2]),
        f=sldg.At([1, 2], lambda s: s.W + s.t * s.x[1] * s.xi[0]),
        most=sldg.Maximum(),
        least=sldg.Minimum(lambda s: 2 * s.u + 1),
    )
    path, B = (
        integrator.solve(sample=10, record=[0.1]),
        integrator.increments(sample=10).sum(axis=0),
    )
    np.testing.assert_allclose(found["u"][10], [path([[1, 2]], t)[0] for t in (0.1, 0.2)])
    W = B @ [np.cos(1), 2 * np.cos(2)]
    assert found["f"][10, 1] == pytest.approx(W + 0.4 * integrator.xi(sample=10)[0])
    u = sldg.to_numpy(path, 1500)[1]
    assert found["most"][10, 1] == pytest.approx(u.max(), abs=3e-3 * np.ptp(u))
    assert found["least"][10, 1] == pytest.approx(2 * u.min() + 1, abs=6e-3 * np.ptp(u))


def test_a_gradient_and_a_white_noise_at_a_point():
    line = problem(
        initial=lambda s: 3 * s.x[0], boundary_conditions=lambda s: sldg.Dirichlet(3 * s.x[0])
    )
    integrator = euler(line, sldg.Grid.uniform(4, 1, periodic=False))
    np.testing.assert_allclose(values(integrator, v=sldg.At(0, lambda s: s.grad_u[0]))["v"], 3)
    rough = euler(
        problem(initial=0.0, diffusion=0, noise_coefficient=1.0), graded(4, 3), sldg.WhiteNoise()
    )
    found = values(rough, u=sldg.At([1, 5]), W=sldg.At([1, 5], lambda s: s.W))
    np.testing.assert_allclose(found["W"], found["u"])


def leaky(diffusion):
    return problem(
        initial=lambda s: 1 + ufl.sin(s.x[0]) / 2,
        diffusion=diffusion,
        convective_flux=lambda s: [s.u**2 / 4, -s.u],
        noise_flux=lambda s: [0.1, 0.2 * s.u],
        boundary_conditions=lambda s: {
            "x-": sldg.Dirichlet(2 + s.W),
            "x+": sldg.Robin(1, s.t),
            "y-": sldg.NoFlux(),
            "y+": sldg.Dirichlet(0.5),
        },
    )


SIDES = {side: sldg.WallFlux(side) for side in ("x-", "x+", "y-", "y+")}


@pytest.mark.parametrize("method", [euler, trapezoid])
@pytest.mark.parametrize("diffusion", [0.5, lambda s: s.u**2 * ufl.as_matrix([[2, 1], [1, 1]])])
def test_the_wall_fluxes_balance_the_mass_on_both_engines(diffusion, method):
    grid = sldg.Grid(graded(5, 4).edges, periodic=False)
    a, b = (
        values(
            method(leaky(diffusion), grid, engine=e),
            record=[0, 0.05, 0.2],
            m=lambda s: s.u,
            **SIDES,
        )
        for e in ENGINES
    )
    for found in a, b:
        np.testing.assert_allclose(sum(found.values()), found["m"][0, 0], rtol=1e-11)
        assert not found["y-"].any() and (found["x+"][:, 1:] > 0).all()
    np.testing.assert_allclose(list(a.values()), list(b.values()), atol=1e-9)


SPLIT_MESH = """
from test_quantities import *
integrator = trapezoid(leaky(0.5), sldg.Grid.uniform((5, 4), periodic=False))
whole, split = (
    list(sldg.run_ensemble(integrator, 3, quantities=SIDES, ranks_per_sample=n).quantities.values())
    for n in (1, 2)
)
print(np.allclose(whole, split, 0, 1e-10))
"""


def test_wall_fluxes_on_a_split_mesh():
    assert run("-c", SPLIT_MESH, ranks=2).stdout.count("True") == 2


def test_a_component_has_its_own_wall_flux():
    equation = problem(
        components=("a", "b"),
        initial=[0, 0],
        boundary_conditions=[sldg.Neumann(1), sldg.Neumann(-3)],
    )
    integrator = euler(equation, sldg.Grid.uniform(4, periodic=False))
    np.testing.assert_allclose(values(integrator, out=sldg.WallFlux("x+", "b"))["out"], 0.6)
    for quantity, message in (
        (sldg.WallFlux("x+"), "Name one of"),
        (sldg.At(1), "which of the comp"),
    ):
        with pytest.raises(ValueError, match=message):
            values(integrator, q=quantity)


@pytest.mark.parametrize("level", [0.4, -0.4])
def test_first_passage_times_follow_their_law(level):
    """Looking only at the steps moves the level by 0.5826 σ √k (Broadie, Glasserman and Kou)."""
    integrator = euler(MOTION, 3, degree=0, final_time=1, steps=1000)
    passage = sldg.FirstPassage(lambda s: s.u / (2 * np.pi), level)
    ensemble = sldg.run_ensemble(integrator, 10_000, quantities={"t": passage}, record=[0.5, 1])
    a = (abs(level) + 0.5826 * 0.5 * 1000**-0.5) / 0.5
    for t in (0.2, 0.5, 1):
        later = ensemble.exceedance("t", t)
        assert abs(1 - later.value[1] - special.erfc(a / np.sqrt(2 * t))) < 3.5 * later.stderr[1]
    low, high = ensemble.quantile("t", 0.25).interval(0.999)
    assert low[1] < a**2 / 2 / special.erfcinv(0.25) ** 2 < high[1] < 1.2 * low[1]
    early, late = ensemble.quantities["t"].T
    np.testing.assert_array_equal(early, np.where(late <= 0.5, late, np.inf))
    assert "inf ± inf" in str(ensemble)
    assert "not finite" in sldg.plot_histogram(ensemble, "t").axes[0].get_title()
    with pytest.raises(ValueError, match="Use plot_histogram"):
        sldg.plot_quantity(ensemble, "t")


def test_a_passage_is_seen_between_recorded_times_and_a_callback_can_stop_there():
    def stop(path):
        if path([1.0]) >= 0.2:
            raise sldg.Stop

    integrator = euler(MOTION, final_time=4, steps=100)
    times = values(integrator, 6, t=sldg.FirstPassage(sldg.At(1), 0.2, otherwise=4))["t"][:, 0]
    paths = [integrator.solve(sample=i, callback=stop, record=[0]) for i in range(6)]
    assert [path.time for path in paths] == times.tolist() and times.min() < 4
    assert all(path.times.tolist() == [0, path.time] for path in paths)


def test_a_quantity_that_turns_undefined_is_no_passage():
    passage = sldg.FirstPassage(sldg.At(1, lambda s: ufl.sqrt(0.12 - s.t)), 5)
    with pytest.warns(RuntimeWarning, match="not finite"):
        found = values(euler(MOTION), record=[0.1, 0.2], t=passage)["t"]
    assert np.isinf(found[:, 0]).all() and np.isnan(found[:, 1]).all()


def test_the_intervals_of_quantiles_and_exceedances():
    integrator = euler(MOTION, 3, final_time=4)
    ensembles = [
        sldg.run_ensemble(integrator, 100, seed=i, quantities={"u": sldg.At(1)}) for i in range(200)
    ]
    low, high = np.transpose([e.quantile("u", 0.9).interval(0.8) for e in ensembles])[0]
    assert 0.8 - 3 * 0.03 < np.mean((low < special.ndtri(0.9)) & (special.ndtri(0.9) < high)) < 0.95
    # The medians scatter by their standard error, which 200 of them give to 1 / √398 of itself.
    medians = [e.quantile("u", 0.5) for e in ensembles]
    scatter = np.std([m.value for m in medians], ddof=1)
    assert np.mean([m.stderr for m in medians]) == pytest.approx(scatter, rel=4 / np.sqrt(398))
    first = ensembles[0]
    for level in (1, 9, -9):
        hits = int((first.quantities["u"] > level).sum())
        expected = stats.binomtest(hits, 100).proportion_ci(0.9)
        np.testing.assert_allclose(np.ravel(first.exceedance("u", level).interval(0.9)), expected)
    assert first.quantile("u", 0.999).interval()[1] == np.inf


def test_in_a_multilevel_estimate():
    """E min(τ, 1) = ∫ erf(a / √(2t)) dt, and a wall's flux under a noisy source."""
    coarse = euler(MOTION, 3, degree=0, final_time=1, steps=16)
    with pytest.raises(ValueError, match="needs otherwise=final_time"):
        sldg.multilevel_estimate(coarse, sldg.FirstPassage(sldg.Maximum(), 0.5), 0.02)
    estimate = sldg.multilevel_estimate(
        coarse, sldg.FirstPassage(sldg.Maximum(), 0.5, otherwise=1), 0.02
    )
    assert estimate.value == pytest.approx(
        special.erf((2 * np.linspace(1e-9, 1, 9999)) ** -0.5).mean(), abs=0.06
    )
    fed = problem(initial=0.0, boundary_conditions=lambda s: sldg.Neumann(s.W**2))
    walled = trapezoid(fed, sldg.Grid.uniform(3, periodic=False), final_time=1)
    assert sldg.multilevel_estimate(walled, sldg.WallFlux("x-"), 0.01).value == pytest.approx(
        -0.5, abs=0.03
    )


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (sldg.At([1, 2]), "a point of 1 coordinates"),
        (sldg.At(7), "outside the walls"),
        (sldg.Maximum, "with the brackets"),
        (sldg.Maximum(2), "function of the state"),
        (sldg.WallFlux("y+"), r"The walls are \['x-', 'x\+'\]"),
        (sldg.WallFlux("x+", "u"), "scalar problem has none"),
        (sldg.FirstPassage(0.1, sldg.At(1)), "needs a finite level"),
        (sldg.FirstPassage(sldg.FirstPassage(sldg.At(1), 1), 1), "another FirstPassage"),
    ],
)
def test_mistakes(quantity, message):
    equation = problem(initial=0.0, boundary_conditions=sldg.NoFlux())
    with pytest.raises((TypeError, ValueError), match=message):
        values(euler(equation, sldg.Grid.uniform(4, periodic=False)), q=quantity)


def test_a_multilevel_passage_time_meets_its_tolerance():
    coarse = euler(MOTION, 3, degree=0, final_time=1, steps=8)
    passage = sldg.FirstPassage(sldg.At(1), 0.5, otherwise=1)
    estimates = [sldg.multilevel_estimate(coarse, passage, 0.02, seed=i).value for i in range(8)]
    assert np.sqrt(np.mean((np.array(estimates) - 0.84932) ** 2)) < 0.02


def test_a_rare_event_that_was_never_seen_is_no_estimate():
    event = sldg.At(1, lambda s: ufl.conditional(s.u > 9, 1, 0))
    with pytest.warns(RuntimeWarning, match="none was seen"):
        sldg.multilevel_estimate(euler(MOTION), event, 1e-4)


def test_a_stopped_path_is_saved_and_can_go_on(tmp_path):
    def stop(path):
        if path.step == 3:
            raise sldg.Stop

    euler(MOTION).solve(callback=stop, checkpoint=tmp_path / "path.h5")
    assert sldg.load(tmp_path / "path.h5").step == 3
    assert euler(MOTION).solve(checkpoint=tmp_path / "path.h5")(1.0) == pytest.approx(
        euler(MOTION).solve()(1.0)
    )


def test_running_a_stopped_path_again_stops_at_the_same_step(tmp_path):
    def stop(path):
        steps.append(path.step)
        if path.step == 2:
            raise sldg.Stop

    steps = []
    for _ in range(3):
        assert euler(MOTION).solve(callback=stop, checkpoint=tmp_path / "path.h5").step == 2
    assert steps == [1, 2, 2, 2]


def test_a_start_on_the_level_has_reached_it():
    integrator = euler(problem(initial=0.3, drift=1.0), sldg.Grid.uniform(8, length=1))
    watched = {"point": sldg.At(0.3), "mass": lambda s: s.u}
    found = values(integrator, **{name: sldg.FirstPassage(q, 0.3) for name, q in watched.items()})
    assert not found["point"].any() and not found["mass"].any()


def test_the_histogram_of_a_conserved_quantity():
    integrator = euler(problem(initial=1.0, noise_flux=0.1), noise=sldg.WhiteNoise())
    ensemble = sldg.run_ensemble(integrator, 1000, quantities={"mass": lambda s: s.u})
    density, edges, _ = sldg.plot_histogram(ensemble, "mass").axes[0].patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(1) and edges[0] < 2 * np.pi < edges[-1]
