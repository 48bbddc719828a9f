"""Walls: orders on manufactured solutions, the operator, the solvers, and mistakes."""

import itertools

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, few_modes, graded, points, problem, run

import sldg
from sldg._discretisation.matrices import stiffness_matrix, typical_coefficients
from sldg._engines.batched import separable, strategy

KINDS = ("Dirichlet", "Neumann", "Robin")


def walled(*cells, periodic=False, is_graded=False):
    return sldg.Grid((graded(*cells) if is_graded else sldg.Grid.uniform(cells)).edges, periodic)


def exact(s):
    """It is linear in time, which Euler's implicit steps follow exactly."""
    phases = [(0.8 - 0.2 * a) * x + 0.3 + a for a, x in enumerate(s.x)]
    return (1 + s.t) * (ufl.sin(sum(phases)) + ufl.cos(phases[0]) / 2)


def full_matrix(s):
    d = len(s.x)
    return ufl.as_matrix([[1 + a / 2 if a == b else 0.3 for b in range(d)] for a in range(d)])


def conditions(s, u, A, kinds):
    """Return the conditions of these `kinds`, one a side, that `u` meets."""
    walls = {}
    for (a, end), kind in zip(itertools.product(range(len(s.x)), (0, 1)), kinds, strict=True):
        flux, leak = (2 * end - 1) * (A * ufl.grad(u))[a], 1.5 + ufl.sin(sum(s.x))
        arguments = {"Dirichlet": [u], "Neumann": [flux], "Robin": [leak, flux + leak * u]}
        if kind:
            walls["xyz"[a] + "-+"[end]] = getattr(sldg, kind)(*arguments[kind])
    return walls


def manufactured(kinds, A=lambda s, u: full_matrix(s)):
    def drift(s):  # taken a step later, to be at the time of the diffusion
        u = exact(type("Later", (), {"x": s.x, "t": s.t + 0.05}))
        return u / (1.05 + s.t) - ufl.div(A(s, u) * ufl.grad(u))

    return problem(
        initial=exact,
        exact=exact,
        diffusion=lambda s: A(s, s.u),
        drift=drift,
        boundary_conditions=lambda s: conditions(s, exact(s), A(s, exact(s)), kinds),
    )


def assert_order(equation, grids, degree, **options):
    levels = [euler(equation, grid, degree=degree, **options) for grid in grids]
    study = sldg.convergence_study(levels, 1, measures="final_l2")
    assert study.rates().value[-1] == pytest.approx(degree + 1, abs=0.15)
    assert study.error().value[-1] < 2 * grids[-1].volume ** 0.5 * (grids[-1].h / 2) ** (degree + 1)


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("kinds", [KINDS[:1] * 2, KINDS[1:], KINDS[:0:-1]])
def test_order_in_1d(kinds, degree):
    assert_order(manufactured(kinds), [walled(n, is_graded=True) for n in (64, 128)], degree)


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("turn", range(3))
def test_order_in_2d_with_corners_and_a_full_matrix(turn, degree):
    kinds = [KINDS[(turn + i) % 3] for i in (0, 1, 0, 2)]
    sizes = (64, 128) if degree == 0 else (16, 32)
    grids = [walled(n, 3 * n // 4) for n in sizes]
    assert_order(manufactured(kinds), grids, degree, engine="assembled")


@pytest.mark.parametrize("A", [lambda s, u: full_matrix(s), lambda s, u: 0.7])
def test_order_in_3d(A):
    kinds = KINDS + KINDS
    assert_order(manufactured(kinds, A), [walled(n, n, n) for n in (8, 16)], 1)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kinds", [("Dirichlet", "Dirichlet"), ("Robin", "Neumann")])
def test_order_for_a_diffusion_that_depends_on_u(kinds, engine):
    equation = manufactured(kinds, lambda s, u: 1 + u**2 / 4)
    assert_order(equation, [walled(32), walled(64)], 2, engine=engine)


@pytest.mark.parametrize(
    ("method", "order"), [(sldg.IMEXEulerIntegrator, 0.5), (sldg.IMEXMilsteinIntegrator, 1)]
)
@pytest.mark.parametrize("kinds", [("Dirichlet", "Robin"), ("Neumann", "Dirichlet")])
def test_gradient_noise_with_walls_that_follow_the_path(kinds, method, order):
    heat = sldg.examples.Heat1D(b=0.8)
    equation = problem(
        **{name: getattr(heat, name) for name in ("initial", "exact", "noise_coefficient")},
        boundary_conditions=lambda s: conditions(s, heat.exact(s), 1, kinds),
    )
    grid = sldg.Grid.uniform(12, 2, periodic=False)
    levels = [euler(equation, grid, method=method, degree=2, steps=n) for n in (32, 256)]
    study = sldg.convergence_study(levels, 200, measures="final_l2")
    assert study.rates().value[0] == pytest.approx(order, abs=0.15)
    assert study.error().value[1] < 0.3 * (0.2 / 256) ** order * 4**order


@pytest.mark.parametrize("engine", ENGINES)
def test_the_gradient_includes_the_walls_values(engine):
    equation = problem(
        1,
        initial=0.0,
        drift=lambda s: -s.grad_u[0],
        boundary_conditions=lambda s: {
            "x-": sldg.Dirichlet(1 + s.t),
            "x+": sldg.Dirichlet(s.W + 0 * s.xi[0]),
        },
    )
    integrator = euler(equation, walled(6), engine=engine)
    rise = sldg.run_ensemble(
        integrator, 2, quantities={"v": lambda s: s.grad_u[0]}, record=[0, 0.2]
    )
    expected = [-1, integrator.increments(sample=1).sum() - 1.2]
    np.testing.assert_allclose(rise.quantities["v"][1], expected, rtol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("cells", "diffusion"),
    [
        ((9,), 1.0),
        ((7, 40), 2.0),
        ((5, 4), lambda s: (1 + s.u**2) * full_matrix(s)),
        ((3, 4, 5), 1.0),
    ],
)
def test_no_flux_keeps_the_mass(cells, diffusion, engine):
    equation = problem(
        initial=lambda s: ufl.exp(-ufl.dot(s.x, s.x)),
        diffusion=diffusion,
        boundary_conditions=sldg.NoFlux(),
    )
    integrator = euler(equation, walled(*cells, is_graded=True), engine=engine, final_time=1)
    ensemble = sldg.run_ensemble(integrator, 1, quantities={"m": lambda s: s.u}, record=[0, 1])
    assert np.divide(*ensemble.quantities["m"][0]) == pytest.approx(1, abs=2e-12)


@pytest.mark.parametrize("degree", [0, 2])
@pytest.mark.parametrize("kinds", [(k,) * 4 for k in KINDS] + [(None, None, *KINDS[:2])])
def test_the_operator_is_symmetric_and_semidefinite(kinds, degree):
    from mpi4py import MPI

    grid = walled(4, 3, periodic=(not kinds[0], False), is_graded=True)
    integrator = euler(manufactured(kinds), grid, degree=degree, engine="assembled", steps=1)
    integrator.solve()
    runner = integrator._runner
    engine = runner.engine(MPI.COMM_SELF, 1)
    system, operators = engine.solvers[0].system, engine.operators
    order = operators.dofs[np.argsort(operators.cells)].ravel()
    K = (system.jacobian(system.vector(), 1)[:, :] - np.diag(operators.mass))[np.ix_(order, order)]
    typical = typical_coefficients(runner.scheme, runner.scheme.step.implicit[0], 0)
    other = stiffness_matrix(runner.scheme.space, typical, runner.scheme.implicit_rule).toarray()
    np.testing.assert_allclose([K.T, other], [K, K], atol=1e-12)
    values = np.linalg.eigvalsh(K)
    assert values[0] > -1e-12 and (values < 1e-10).sum() == (kinds[0] == "Neumann")


def noisy(diffusion=lambda s: ufl.diag(ufl.as_vector([1, 0.3, 2][: len(s.x)]))):
    def boundary_conditions(s, periodic):
        walls = [
            sldg.Dirichlet(ufl.sin(sum(s.x) + s.t)),
            sldg.Dirichlet(s.W),
            sldg.Robin(2, s.xi[0]),
            sldg.Neumann(ufl.cos(s.x[0])),
            sldg.NoFlux(),
            sldg.Dirichlet(0),
        ]
        sides = [f"{'xyz'[a]}{end}" for a in range(len(s.x)) for end in "-+"]
        return {side: walls[i] for i, side in enumerate(sides) if not periodic[i // 2]}

    return lambda periodic: problem(
        1,
        initial=lambda s: ufl.cos(sum(s.x)),
        diffusion=diffusion,
        noise_coefficient=lambda s: s.u + sum(s.grad_u) / 8,
        boundary_conditions=lambda s: boundary_conditions(s, periodic),
    )


def agree(equation, grid, noise=None, **options):
    a, b = (euler(equation, grid, noise, engine=engine, **options) for engine in ENGINES)
    x = points(grid.dimension)
    np.testing.assert_allclose(*(sldg.run_ensemble(i, 2).mean(x) for i in (a, b)), atol=1e-9)
    return b.solve().solver


@pytest.mark.parametrize(
    ("cells", "periodic", "degree", "layout"),
    [
        ((5, 4), (False, False), 1, (0, 1)),
        ((5, 13), (False, False), 1, (0, 4)),
        ((14, 3), (False, False), 1, (1, 3)),
        ((9, 4), (True, False), 2, (1, 3)),
        ((4, 7), (False, True), 0, (0, 1)),
        ((3, 5, 4), (True, False, False), 1, (1, 1)),
    ],
)
def test_the_diagonalisation_agrees_with_the_other_engine(
    cells, periodic, degree, layout, monkeypatch
):
    monkeypatch.setattr(separable, "_layout", lambda _: layout)
    grid = walled(*cells, periodic=periodic, is_graded=True)
    assert agree(noisy()(periodic), grid, degree=degree) == "diagonalisation"


@pytest.mark.parametrize(
    ("diffusion", "options", "solver"),
    [
        (full_matrix, {"nodal": True}, "factorisation"),
        (lambda s: 1 + s.u**2, {}, "iteration preconditioned by diagonalisation"),
        (
            1.0,
            {"times": np.linspace(0, 0.4, 7) ** 2},
            "iteration preconditioned by diagonalisation",
        ),
    ],
)
def test_other_solvers_with_a_coloured_noise_on_the_walls(diffusion, options, solver):
    grid = walled(9, 8)
    noise = few_modes(
        sldg.GaussianNoise,
        grid,
        correlation_length=1,
        modes=13 if "nodal" in options else 60,
        variance=0.2,
    )
    assert agree(noisy(diffusion)(grid.periodic), grid, noise, **options) == solver


@pytest.mark.parametrize("engine", ENGINES)
def test_each_component_has_its_own_walls(engine):
    equation = problem(
        components=("held", "fed"),
        initial=[0, 0],
        drift=lambda s: [0, s.u[0]],
        boundary_conditions=lambda s: [
            {"x-": sldg.Dirichlet(1), "x+": sldg.Robin(1, 0)},
            {"x-": sldg.NoFlux(), "x+": sldg.Dirichlet(0)},
        ],
    )
    grid, x = sldg.Grid.uniform(3, 1, periodic=False), np.linspace(0, 1, 9)
    path = euler(equation, grid, degree=3, final_time=1e4, engine=engine).solve()
    np.testing.assert_allclose(path(x), [1 - x / 2, 5 / 12 - x**2 / 2 + x**3 / 12], atol=1e-9)


SPLIT_MESH = """
from test_walls import *
for grid in walled(7, 5, periodic=(False, True)), walled(3), walled(3, 4, 3):
    equation = noisy(lambda s: 1 + s.u**2)(grid.periodic)
    split, whole = (euler(equation, grid, engine=e).solve() for e in ENGINES)
    x = points(grid.dimension)
    assert split.function.function_space.mesh.comm.size == 2
    print(np.abs(split(x) - whole(x)).max() < 1e-9)
"""


def test_on_a_split_mesh():
    assert run("-c", SPLIT_MESH, ranks=2).stdout.count("True") == 6


def test_results_keep_their_walls(tmp_path):
    equation = problem(
        initial=lambda s: s.x[0], boundary_conditions=lambda s: sldg.Dirichlet(s.x[0])
    )
    grid = sldg.Grid.uniform((4, 3), (0.3, 1), periodic=(False, True))
    euler(equation, grid).solve(checkpoint=tmp_path / "path.h5")
    path = sldg.load(tmp_path / "path.h5")
    assert path.grid.periodic == (False, True) and "walls in x" in repr(path.grid)
    np.testing.assert_allclose(path([[0, 5], [0.1 * 3, -1]]), [0, 0.3], atol=1e-12)
    with pytest.raises(ValueError, match=r"outside the walls, got \[0.31, 0.5\]"):
        path([[0.31, 0.5]])
    other = problem(initial=lambda s: s.x[0], boundary_conditions=lambda s: sldg.Neumann(s.x[0]))
    with pytest.raises(ValueError, match="boundary_conditions is"):
        euler(other, grid).solve(checkpoint=tmp_path / "path.h5")


FREE = sldg.NoFlux()


@pytest.mark.parametrize(
    ("walls", "message"),
    [
        (None, r"walls \['x-', 'x\+'\], but Example gives them no conditions"),
        ({"x-": FREE}, r"no condition for the walls \['x\+'\]"),
        ({"x-": FREE, "x+": FREE, "y-": FREE}, "periodic axis, got 'y-'"),
        ({"left": FREE}, "unknown side, got 'left'"),
        ({"x-": FREE, "x+": FREE, "z+": FREE}, "unknown side"),
        ({"x-": FREE, "x+": 0.0}, r"at x\+ must be a condition"),
        (lambda s: sldg.NoFlux, "with the brackets"),
        (sldg.Robin(-1, 0), "at x- has a negative Robin coefficient, got -1"),
        (lambda s: sldg.Robin(0.1 - s.t, 0), "negative Robin"),
        (lambda s: sldg.Dirichlet(s.u), "may not depend on s.u"),
        (lambda s: sldg.Dirichlet(1 / s.x[0]), "at x- is not finite"),
        (lambda s: sldg.Neumann(s.x), "wrong shape"),
    ],
)
def test_mistakes(walls, message):
    with pytest.raises((TypeError, ValueError), match=message):
        grid = walled(4, 4, periodic=(False, True))
        euler(problem(initial=0.0, boundary_conditions=walls), grid).solve()


@pytest.mark.parametrize("periodic", ["no", (True,), (1, 0), None])
def test_a_wrong_periodic(periodic):
    with pytest.raises(ValueError, match="periodic must be True or False"):
        sldg.Grid.uniform((4, 4), periodic=periodic)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_wall_value_that_turns_undefined_fails_in_its_step(engine):
    equation = problem(initial=0.0, boundary_conditions=lambda s: sldg.Dirichlet(ufl.sqrt(1 + s.W)))
    with pytest.raises(sldg.SolverError, match=r"Step 2 .*root of a negative"):
        euler(equation, walled(4), engine=engine).solve(increments=[0, -2, 0, 0])


def test_conditions_on_a_periodic_grid_and_a_misspelt_name_give_warnings():
    with pytest.warns(UserWarning, match="periodic on every axis"):
        euler(problem(initial=0.0, boundary_conditions=FREE))
    with pytest.warns(UserWarning, match="Rename it to boundary_conditions"):
        euler(problem(initial=0.0, boundary_condition=FREE))

    class Released(sldg.examples.Heat1D):
        def boundary(self, s):
            return ufl.cos(s.x[0])

        def drift(self, s):
            return self.boundary(s)

    assert euler(Released()).solve().step == 4


def test_stratonovich_transport_may_run_along_a_flux_wall_but_not_across_it():
    def integrator(axis):
        equation = problem(
            initial=0.0,
            noise_coefficient=lambda s: s.grad_u[axis],
            boundary_conditions=sldg.Neumann(1),
            interpretation="stratonovich",
        )
        return euler(equation, walled(4, 4, periodic=(True, False)))

    assert integrator(0).solve()([[1, 0]]) > 0
    with pytest.raises(ValueError, match="crosses that wall"):
        integrator(1).solve()


@pytest.mark.parametrize("can_factor", [True, False])
@pytest.mark.parametrize("smallest", [1e-2, 1e-5, 1e-8])
@pytest.mark.filterwarnings("ignore:The batched iteration")
def test_a_steady_state_stays_on_cells_of_any_grading(smallest, can_factor, monkeypatch):
    if not can_factor:
        monkeypatch.setattr(strategy, "_LARGEST_FACTOR", 1)
    edges = np.cumsum(np.r_[0, np.geomspace(1, smallest, 16)])
    grid = sldg.Grid([edges, edges[-1] - edges[::-1]], periodic=False)
    held = problem(initial=0.0, boundary_conditions=sldg.Dirichlet(1))
    path = euler(held, grid, degree=2, final_time=1e5).solve()
    np.testing.assert_allclose(path(points(2) * edges[-1] / (2 * np.pi)), 1, atol=1e-9)
