"""The choice of implicit solver, hard steps, and what gets compiled."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, points, problem, run

import sldg
from sldg._engines.assembled import options
from sldg._engines.batched import iteration, strategy
from sldg._support import cache, native

pytestmark = pytest.mark.filterwarnings("ignore:The batched iteration")  # these tests count them


def wave(s):
    return ufl.sin(s.x[0]) * ufl.cos(s.x[len(s.x) - 1] + 1)


@pytest.mark.parametrize(
    ("diffusion", "grid", "solver"),
    [
        (lambda s: ufl.as_matrix([[1, 0.3], [0.3, 2]]), (4, 4), "Fourier"),
        (1.0, graded(4, 4), "factorisation"),
        (lambda s: 2 + ufl.sin(s.x[0]), (4, 4), "factorisation"),
        (lambda s: 1 + s.u**2, (4, 4), "iteration preconditioned by Fourier"),
        (
            lambda s: 1.05 + ufl.sin(s.x[0]) + s.u**2 / 100,
            (4, 4),
            "iteration preconditioned by factorisation",
        ),
    ],
)
def test_the_solver_follows_the_structure_of_the_diffusion(diffusion, grid, solver):
    assert euler(problem(initial=wave, diffusion=diffusion), grid).solve().solver == solver


def both_engines(equation, grid, **settings):
    assembled, batched = (euler(equation, grid, engine=engine, **settings) for engine in ENGINES)
    x = points(assembled.grid.dimension)
    expected, actual = (sldg.run_ensemble(i, 3).mean(x) for i in (assembled, batched))
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8)
    return sum(engine.fallbacks for engine in batched._runner._batched.values())


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("cells", [(9,), (3, 8), (8, 3), (3, 4, 3)])
def test_fourier_steps_in_place_read_nothing_overwritten(cells, degree):
    equation = problem(
        initial=wave, noise_coefficient=lambda s: sum(s.grad_u[a] for a in range(len(cells))) / 4
    )
    settings = {"degree": degree, "times": np.linspace(0, 0.5, 7) ** 2}  # Fourier even in 1D
    assert euler(equation, cells, **settings).solve().solver == "Fourier"
    both_engines(equation, cells, **settings)


HARD = {
    "exponential": {"diffusion": lambda s: ufl.exp(5 * s.u)},
    "porous medium": {"diffusion": lambda s: 1e-4 + 10 * s.u**4},
    "stiff reaction": {"diffusion": 0.01, "drift": lambda s: -1000 * s.u**3},
    "strong convection": {"diffusion": 0.01, "drift": lambda s: -50 * s.grad_u[0]},
}


@pytest.mark.parametrize(
    ("name", "k"), [(n, k) for n in HARD for k in (0.01, 100) if (n, k) != ("porous medium", 100)]
)
def test_strong_nonlinearity_and_large_steps_converge_or_fall_back(name, k):
    equation = problem(initial=wave, noise_coefficient=0.1, **HARD[name])
    both_engines(equation, 24, final_time=2 * k, steps=2, implicit_drift=True)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_long_step_with_unresolved_fronts_ends_near_the_resolved_one(engine):
    """Such a step has several solutions, so the engines need not find the same."""
    equation = problem(initial=wave, noise_coefficient=0.1, **HARD["porous medium"])
    coarse, fine = (
        sldg.run_ensemble(euler(equation, cells, final_time=100, steps=1, engine=e), 3)
        for cells, e in [(24, engine), (480, "batched")]
    )
    x = np.linspace(0, 2 * np.pi, 960, endpoint=False)
    variation = np.abs(np.diff(fine.mean(x))).sum()
    assert np.abs(coarse.mean(x) - fine.mean(x)).mean() < variation / 24  # a shift by one cell


def test_an_iteration_that_is_cut_short_falls_back(monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_ITERATIONS", 1)
    equation = problem(
        initial=wave, diffusion=lambda s: 1 + s.u**2, noise_coefficient=lambda s: s.u
    )
    assert both_engines(equation, 8) == 3 * 4


def test_a_factor_too_large_gives_way_to_the_iteration(monkeypatch):
    monkeypatch.setattr(strategy, "_LARGEST_FACTOR", 1)
    assert both_engines(problem(initial=wave), graded(5, 6)) == 0


@pytest.mark.parametrize("diffusion", [1.0, lambda s: 1 + s.u**2 / 2])
@pytest.mark.parametrize(("cells", "degree"), [((8, 9), 0), ((8, 9), 2), ((4, 5, 4), 1)])
def test_multigrid_gives_the_same_path(cells, degree, diffusion, monkeypatch):
    monkeypatch.setattr(options, "_LARGEST_DIRECT", {2: 0, 3: 0})
    equation = problem(initial=wave, diffusion=diffusion)
    both_engines(equation, cells, degree=degree)
    assert euler(equation, cells, degree=degree, engine="assembled").solve().solver.endswith("mg")


def test_multigrid_iterations_do_not_grow_with_the_grid(monkeypatch):
    monkeypatch.setattr(options, "_LARGEST_DIRECT", {2: 0})
    counts = []
    for n in (16, 64):
        integrator = euler(
            problem(initial=wave), (n, n), engine="assembled", final_time=2 * np.pi / n, steps=1
        )
        integrator.solve()
        counts.append(integrator._runner.engine(MPI.COMM_SELF, 1).solvers[0].iterations)
    assert 3 < counts[1] <= 1.5 * counts[0]


@pytest.mark.parametrize(
    "settings",
    [{"ksp_type": "gmres", "pc_type": "jacobi"}, {"pc_type": "jacobi"}, {"ksp_type": "preonly"}],
)
@pytest.mark.parametrize("diffusion", [1.0, lambda s: 1 + 50 * s.t])
def test_petsc_options_override_the_defaults(settings, diffusion):
    equation = problem(initial=wave, diffusion=diffusion)
    path = euler(equation, petsc_options=settings).solve()
    assert path.engine == "assembled" and all(value in path.solver for value in settings.values())
    np.testing.assert_allclose(path(points(1)), euler(equation).solve()(points(1)), atol=1e-9)


def test_wrong_petsc_options_are_pointed_out():
    with pytest.warns(UserWarning, match="ksp_rtoll"):
        euler(problem(initial=wave), petsc_options={"ksp_rtoll": 1e-3}).solve()
    with pytest.raises(ValueError, match="petsc_options"):
        euler(problem(initial=wave), petsc_options={"ksp_type": "conjugate"}).solve()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "equation", [sldg.examples.NonlinearTerms1D(), sldg.examples.Heat2D()], ids=["1D", "2D"]
)
def test_other_cells_steps_and_seeds_compile_nothing(equation, engine, monkeypatch):
    asked, entry = set(), cache.entry

    def noting(name, key, build):
        asked.add(repr(key))
        return entry(name, key, build)

    monkeypatch.setattr(cache, "entry", noting)
    native.library.cache_clear()

    def compiled(n, steps, seed):
        cells = (n,) * (2 if isinstance(equation, sldg.examples.Heat2D) else 1)
        levels = [
            euler(equation, np.multiply(cells, m), steps=steps * m, engine=engine) for m in (1, 2)
        ]
        sldg.convergence_study(levels, 3, seed=seed)
        sldg.run_ensemble(levels[0], 3, seed=seed)
        return set(asked)

    assert set() < compiled(4, 2, 0) == compiled(7, 5, 9)


THREADS = """
import numpy, sldg, threadpoolctl as t
print({p["num_threads"] for p in t.threadpool_info() if p["user_api"] == "blas"})
"""


def test_one_blas_thread_unless_the_user_says_otherwise():
    unset = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "")
    assert run("-c", THREADS, **unset).stdout.strip() in (
        "{1}",
        "set()",
    )  # or a BLAS without threads
    without_sldg = run("-c", THREADS.replace("sldg, ", ""), OMP_NUM_THREADS=2).stdout.strip(" {}\n")
    assert without_sldg in run("-c", THREADS, OMP_NUM_THREADS=2).stdout


@pytest.mark.parametrize(
    "terms",
    [
        {"drift": lambda s: -s.u / ufl.sqrt(abs(s.u))},
        {"drift": lambda s: -ufl.conditional(s.x[0] > 4, 1e12, 0) * s.u},
    ],
    ids=["singular", "penalty"],
)
def test_a_preconditioner_that_is_far_too_large_hides_no_residual(terms):
    equation = problem(initial=lambda s: ufl.exp(-10 * (s.x[0] - np.pi) ** 2) + 1e-30, **terms)
    both_engines(equation, 16, implicit_drift=True, final_time=0.1, steps=2)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_tiny_solution_keeps_decaying(engine):
    equation = problem(initial=1e-60, diffusion=lambda s: 1 + s.t, drift=lambda s: -10 * s.u)
    assert euler(equation, engine=engine).solve()([1.0]) / 1e-60 == pytest.approx(0.5**4)


@pytest.mark.parametrize(
    ("cells", "degree", "diffusion"),
    [
        ((27, 21), 1, lambda s: ufl.as_matrix([[2, 1], [1, 1]])),
        ((17, 18), 2, lambda s: ufl.as_matrix([[1 + ufl.sin(s.u) ** 2, 0], [0, 0.5]])),
        ((16, 19), 3, lambda s: ufl.as_matrix([[2, 0], [0, 0.5]])),
        ((3, 6, 17), 2, lambda s: ufl.diag(ufl.as_vector([1, 0, 3]))),
    ],
)
def test_one_path_with_points_and_rows_in_the_lanes_is_that_of_an_ensemble(
    cells, degree, diffusion
):
    equation = problem(
        1,
        initial=lambda s: ufl.sin(sum(s.x)) + ufl.cos(3 * s.x[0]),
        diffusion=diffusion,
        drift=lambda s: ufl.sin(s.u * s.x[1] + ufl.exp(s.xi[0] * s.x[0] * s.x[1] / 40)),
        noise_coefficient=lambda s: (
            ufl.cos(s.u + ufl.sin(s.t + s.x[0] * s.x[1])) * s.x[0] * s.x[1] / 9
        ),
    )
    noise = sldg.GaussianNoise(sldg.Grid.uniform(cells), correlation_length=2, modes=7)
    alone, other = (
        euler(equation, cells, noise, degree=degree, engine=e) for e in ("batched", "assembled")
    )
    together = sldg.sample_fields(alone, 2, shape=9).u[1, 0]
    np.testing.assert_allclose(sldg.to_numpy(alone.solve(sample=1), 9)[1], together, atol=1e-11)
    np.testing.assert_allclose(sldg.to_numpy(other.solve(sample=1), 9)[1], together, atol=1e-9)
