"""Ensembles and studies against the same statistics taken from single paths."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, points, problem, quadrature

import sldg
from sldg import examples
from sldg._sampling import teams

MEASURES = ["max_l2", "final_l2", "final_sup", "gradient_l2", "variation"]


@pytest.mark.parametrize(
    ("cells", "degree"),
    [((5,), 0), ((5,), 3), ((3, 4), 1), ((3, 4), 2), ((3, 4), 3), ((3, 3, 3), 1), ((3, 3, 3), 2)],
)
def test_streamed_statistics_are_those_of_the_paths(cells, degree, monkeypatch):
    monkeypatch.setattr(teams, "_BATCH_SAMPLES", 8)
    # The large mean would ruin sums of powers taken about zero.
    equation = problem(
        initial=lambda s: 1e4 + ufl.sin(sum(s.x)), noise_coefficient=lambda s: s.grad_u[0] / 2
    )
    integrator, n, x = euler(equation, graded(*cells), degree=degree), 19, points(len(cells))
    ensemble = sldg.run_ensemble(
        integrator, n, seed=2, record=[0.1, 0.2], quantities={"u²": lambda s: (s.u - 1e4) ** 2}
    )
    paths = [integrator.solve(2, i, record=[0.1]) for i in range(n)]
    for column, time in enumerate(ensemble.times):
        u = np.array([path(x, time) for path in paths])
        variance, fourth = u.var(axis=0, ddof=1), ((u - u.mean(axis=0)) ** 4).mean(axis=0)
        np.testing.assert_allclose(ensemble.mean(x, time), u.mean(axis=0), rtol=1e-13)
        np.testing.assert_allclose(ensemble.variance(x, time), variance, atol=1e-10)
        np.testing.assert_allclose(ensemble.mean_stderr(x, time) ** 2, variance / n, atol=1e-10)
        np.testing.assert_allclose(
            ensemble.variance_stderr(x, time) ** 2,
            (fourth - (n - 3) / (n - 1) * variance**2) / n,
            atol=1e-11,
        )
        nodes, w = quadrature(integrator.grid, 5)
        integrals = np.array([w @ (path(nodes, time) - 1e4) ** 2 for path in paths])
        np.testing.assert_allclose(ensemble.quantities["u²"][:, column], integrals, rtol=1e-9)
        assert ensemble.expectation("u²").stderr[column] == pytest.approx(
            integrals.std(ddof=1) / n**0.5, rel=1e-6
        )


def norms(integrator, e, e_v, e_final):
    """Return the measures from the errors at the quadrature points at every time."""
    w, k = quadrature(integrator.grid)[1], np.diff(integrator.times)
    l2 = np.sqrt(e**2 @ w)
    return [
        l2.max(),
        l2[-1],
        np.abs(e_final).max(),
        np.sqrt(np.r_[k[0], k] @ (e_v**2 @ w)),
        np.sqrt((np.diff(e, axis=0) ** 2 @ w).sum()),
    ]


def history(integrator, x, times, sample):
    """Return u_h, and v_h by the 1D formula u_h' + the lifted jump at each cell's left end."""
    path, edges = integrator.solve(sample=sample, record=times), integrator.grid.edges[0]
    x, r = x[:, 0], integrator.degree
    i = np.searchsorted(edges, x) - 1
    h = np.diff(edges)[i]
    lifting = (
        np.polynomial.legendre.legval(
            2 * (x - edges[i]) / h - 1, [(2 * n + 1) * (-1) ** n for n in range(r + 1)]
        )
        / h
    )
    u = np.array([path(x, t) for t in times])
    slope = np.array([(path(x + 1e-6, t) - path(x - 1e-6, t)) / 2e-6 for t in times])
    jump = np.array([path(edges[i] + 1e-13, t) - path(edges[i] - 1e-13, t) for t in times])
    return u, slope + jump * lifting, path


def ends_and_between(grid, count):
    return (
        grid.edges[0][:-1, None]
        + np.diff(grid.edges[0])[:, None] * np.linspace(1e-12, 1 - 1e-12, count)
    ).ravel()


@pytest.mark.parametrize("engine", ENGINES)
def test_every_measure_against_the_exact_solution(engine):
    integrator = euler(
        examples.Heat1D(), graded(12), times=[0, 0.05, 0.2, 0.25, 0.4], engine=engine
    )
    study = sldg.convergence_study([integrator], 3, measures=MEASURES)
    x, t = quadrature(integrator.grid)[0], integrator.times[:, None]
    u, v, path = history(integrator, x, t[:, 0], 2)
    W = np.r_[0, integrator.increments(sample=2).cumsum()][:, None]
    y = ends_and_between(integrator.grid, 7)
    exact = np.exp(-t / 2) * np.exp(1j * (x.T + W))
    expected = norms(
        integrator, u - exact.imag, v - exact.real, path(y) - np.exp(-0.2) * np.sin(y + W[-1])
    )
    np.testing.assert_allclose([study.per_sample(m)[2, 0] for m in MEASURES], expected, rtol=1e-5)

    stability = sldg.stability_study(integrator, 3)
    own = dict(zip(MEASURES, norms(integrator, u, v, u), strict=True))
    for measure in stability.measures:
        assert stability.per_sample(measure)[2, 0] == pytest.approx(own[measure], rel=1e-7)
        assert stability.moment(measure, 3).value == pytest.approx(
            (stability.per_sample(measure) ** 3).mean()
        )


@pytest.mark.parametrize("reference", ["next", "finest"])
def test_every_measure_between_nested_levels(reference):
    levels = [
        euler(examples.NonlinearTerms1D(), graded(n), degree=r, steps=steps)
        for n, r, steps in [(4, 1, 3), (12, 1, 6), (24, 2, 12)]
    ]
    study = sldg.convergence_study(levels, 3, measures=MEASURES, reference=reference)
    assert [level.cells for level in study.levels] == [(4,), (12,)]
    fine = levels[1 if reference == "next" else 2]
    x, y = quadrature(fine.grid)[0], ends_and_between(fine.grid, 2 * fine.degree + 5)
    (u, v, a), (U, V, b) = (history(level, x, levels[0].times, 1) for level in (levels[0], fine))
    expected = norms(euler(fine.problem, fine.grid, steps=3), u - U, v - V, a(y) - b(y))
    np.testing.assert_allclose([study.per_sample(m)[1, 0] for m in MEASURES], expected, rtol=1e-7)


def test_nested_levels_in_2d():
    levels = [euler(examples.Heat2D(), graded(*cells), steps=4) for cells in [(3, 4), (9, 8)]]
    study = sldg.convergence_study(levels, 2, measures="final_l2", reference="next")
    x, w = quadrature(levels[1].grid)
    assert study.per_sample()[1, 0] ** 2 == pytest.approx(
        w @ (levels[0].solve(sample=1)(x) - levels[1].solve(sample=1)(x)) ** 2
    )


def test_levels_share_a_path_even_if_their_steps_are_not_halvings():
    # u = W on every level, so the error against W² is W_T's own function of the path.
    equation = problem(initial=0.0, noise_coefficient=1.0, exact=lambda s: s.W**2)
    errors = sldg.convergence_study(
        [euler(equation, steps=n) for n in (4, 6, 15)], 5, measures="final_l2"
    ).per_sample()
    np.testing.assert_allclose(errors, errors[:, [0, 0, 0]], rtol=1e-10)
    assert errors.std(axis=0).min() > 0.1


def test_standard_errors_are_the_spread_over_seeds():
    levels = [euler(examples.Heat1D(), n, steps=n) for n in (8, 16)]
    studies = [sldg.convergence_study(levels, 400, seed=seed) for seed in range(100)]
    for figure in (lambda s: s.error(), lambda s: s.error(moment=3), lambda s: s.rates()):
        values, stderrs = np.array([(e.value[-1], e.stderr[-1]) for e in map(figure, studies)]).T
        assert values.std() / stderrs.mean() == pytest.approx(1, abs=3.5 / np.sqrt(200))
    low, high = np.array([s.rates().interval(0.9) for s in studies])[..., 0].T
    truth = (low + high).mean() / 2
    assert 0.8 <= np.mean((low < truth) & (truth < high)) < 0.99


def test_a_sample_is_the_same_in_any_ensemble():
    equation = problem(
        initial=lambda s: ufl.sin(s.x[0]),
        diffusion=lambda s: 1 + s.u**2,
        noise_coefficient=lambda s: s.u,
    )
    small, large = (
        sldg.run_ensemble(euler(equation), n, quantities={"e": lambda s: s.u**2}).quantities["e"]
        for n in (3, 700)
    )
    np.testing.assert_array_equal(small, large[:3])


def test_printed_results():
    text = str(sldg.convergence_study([euler(examples.Heat1D(), n, steps=n) for n in (8, 16)], 50))
    assert all(word in text for word in ("50 samples", "batched", "max_l2", "rate in h", "±"))
    ensemble = sldg.run_ensemble(euler(examples.Heat1D()), 4, quantities={"one": lambda s: 1})
    assert "6.28319 ± 0" in str(ensemble) and "4 samples" in repr(ensemble)


def test_a_strongly_graded_level_leaves_a_coarse_one_its_own_steps():
    equation = problem(initial=0.0, drift=1.0, noise_coefficient=1.0, exact=lambda s: s.t + s.W)
    levels = [euler(equation, times=np.linspace(0, 1, n + 1) ** 4) for n in (4, 16, 256)]
    for reference in ("exact", "finest"):
        assert sldg.convergence_study(levels, 3, reference=reference).error().value.max() < 1e-12
