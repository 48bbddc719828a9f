"""Mistakes are refused before any step, with their cause; harmless variations are accepted."""

import math

import numpy as np
import pytest
import ufl
from helpers import euler, graded, problem, run

import sldg
from sldg import examples
from sldg._cli import paper

HEAT = examples.Heat1D()


def sine(s):
    return ufl.sin(s.x[0])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"drift": lambda s: np.sin(s.u)}, "drift passes a UFL value to a NumPy function"),
        ({"initial": lambda s: np.exp(-s.x[0])}, "initial passes a UFL value to a NumPy"),
        ({"drift": lambda s: s.u - np.mean(s.u)}, "NumPy function, mean"),
        ({"drift": lambda s: s.u / np.max(abs(s.u))}, "NumPy function, max"),
        ({"drift": lambda s: np.sum(s.u**2)}, "NumPy function, sum"),
        ({"drift": lambda s: np.dot(s.u, s.u)}, "NumPy function, dot"),
        ({"drift": lambda s: np.roll(s.u, 1)}, "NumPy function, roll"),
        ({"drift": lambda s: np.mean(s.grad_u)}, "NumPy function, mean"),
        ({"initial": lambda s: np.min(s.x[0])}, "NumPy function, min"),
        ({"drift": lambda s: s.u((1.0, 1.0))}, "calls the state like a function"),
        ({"drift": lambda s: 10**400 * s.u}, "beyond the range of a float"),
        ({"drift": lambda s: math.sin(s.t)}, "math function"),
        ({"drift": lambda s: 1 if s.u > 0 else 0}, "ufl.conditional"),
        ({"drift": lambda s: 1 if s.u else 0}, "Python if"),
        ({"drift": lambda s: 1 if s.t == 0 else 0}, "Python if"),
        ({"drift": lambda s: 1 if s.x[0] != 0 else 0}, "Python if"),
        ({"drift": lambda s: max(s.u, 0)}, "ufl.max_value"),
        ({"drift": lambda s: ufl.sin(s.x)}, r"as in s.x\[0\]"),
        ({"drift": lambda s: s.u ^ 2}, r"Write \*\*"),
        ({"drift": lambda s: None}, "missing return"),
        ({"drift": lambda s: s.u > 0}, "wrap a comparison"),
        ({"drift": lambda s: 1j * s.u}, "real numbers"),
        ({"drift": lambda s: s.grad_u}, r"drift has the wrong shape, got \(2,\)"),
        ({"drift": lambda s: s.x[2]}, "out of range"),
        ({"drift": lambda s: s.u.dx(0)}, "Use s.grad_u"),
        ({"drift": lambda s: s.xi[0]}, "random_parameters is 0"),
        ({"initial": lambda s: s.u}, "initial may not depend on s.u"),
        ({"initial": lambda s: ufl.ln(s.x[0] - 1)}, "initial is not finite"),
        ({"exact": lambda s: s.u}, "exact may not depend on s.u"),
        ({"diffusion": lambda s: s.grad_u[0]}, "diffusion may not depend on s.grad_u"),
        ({"diffusion": np.eye(3)}, "2×2"),
        ({"diffusion": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"diffusion": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"diffusion": lambda s: s.u}, "not positive semidefinite"),
        ({"diffusion": lambda s: 0.1 - s.t}, "not positive semidefinite"),
        ({"diffusion": math.nan}, "finite"),
    ],
)
def test_mistakes_in_a_term(terms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        euler(problem(**{"initial": sine} | terms), (4, 4)).solve(
            callback=lambda _: pytest.fail("took a step")
        )


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("difusion", "diffusion"),
        ("Drift", "drift"),
        ("noise", "noise_coefficient"),
        ("noise_coeficient", "noise_coefficient"),
        ("initial_condition", "initial"),
    ],
)
@pytest.mark.parametrize("base", [sldg.Problem, examples.Heat1D])
def test_a_misspelt_term(base, name, meant):
    with pytest.raises(TypeError, match=f"defines {name}.*Rename it to {meant}"):
        type("Typo", (base,), {name: lambda self, s: 1.0})()


def test_misspelt_settings_are_refused_and_helpers_are_not():
    class Helped(examples.Heat1D):
        diffusivity = 2.0

        def drift_x(self, s):
            return s.u

        def drift(self, s):
            return self.drift_x(s)

        def exact_mean(self, t):
            return t

    equation = Helped()
    assert euler(equation).steps == 4
    equation.interpretaton = "stratonovich"
    with pytest.raises(TypeError, match="Rename it to interpretation"):
        euler(equation)


def noise_of(function, eigenvalues=(1,)):
    return euler(HEAT, noise=sldg.QWienerNoise(eigenvalues, function)).solve()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sldg.Grid.uniform(2), "at least 3"),
        (lambda: sldg.Grid([[0, 1, 2]]), "at least 3 cells"),
        (lambda: sldg.Grid([[0, 2, 1, 3]]), "must increase, got 2.0 and then 1.0"),
        (lambda: sldg.Grid.uniform((4, 4, 4, 4)), "1, 2 or 3 axes"),
        (lambda: sldg.Grid.uniform((4, 4), (1, 2, 3)), "number of axes"),
        (lambda: sldg.Grid.uniform(4.5), "integer"),
        (lambda: sldg.Grid.uniform(4, -1), "positive"),
        (lambda: sldg.Grid(8), "Grid.uniform"),
        (lambda: noise_of(np.sin, [1, -0.5]), "negative, got -0.5"),
        (lambda: noise_of(lambda m, x: x[0, :2]), "wrong shape"),
        (lambda: noise_of(lambda m, x: np.exp(1j * x[0])), "real numbers"),
        (lambda: euler(HEAT, noise=sldg.BrownianMotion), "with the brackets"),
        (
            lambda: euler(
                HEAT,
                noise=sldg.GaussianNoise(sldg.Grid.uniform(4, 1), correlation_length=1, modes=3),
            ),
            "same box",
        ),
        (lambda: sldg.FourierNoise(sldg.Grid.uniform(4), lambda k: np.exp(k[0]), modes=3), "even"),
        (lambda: euler(examples.Heat1D), "with the brackets"),
        (lambda: euler(HEAT, times=[0, 2, 1]), "times must increase"),
        (lambda: euler(HEAT, times=[1, 2]), "start at 0"),
        (lambda: euler(HEAT, times=[0, 1], steps=1), "times alone"),
        (lambda: euler(HEAT, steps=0), "at least 1"),
        (lambda: euler(HEAT, degree=-1), "at least 0"),
        (lambda: euler(HEAT, degree=2, quadrature_points=2), "at least 3"),
        (lambda: euler(HEAT, engine="fast"), "'batched'"),
        (lambda: euler(HEAT, engine="batched", petsc_options={"a": 1}), "does not use PETSc"),
        (lambda: euler(HEAT).solve(seed=-1), "seed"),
        (lambda: euler(HEAT).solve(increments=np.zeros((3, 1))), r"shape \(4, 1\)"),
        (lambda: euler(HEAT).solve()([[1, 2]]), r"shape \(n, 1\)"),
        (lambda: euler(HEAT).solve()([1], time=0.1), "recorded times"),
        (lambda: sldg.run_ensemble(euler(HEAT), 2, record=[0.07]), "got 0.07; the nearest is 0.05"),
        (lambda: sldg.run_ensemble(euler(HEAT), 2, record=[0.25]), "not on the time grid"),
        (lambda: sldg.run_ensemble(euler(HEAT), 2, quantities=[sine]), "map names"),
        (lambda: sldg.run_ensemble(euler(HEAT), 2, ranks_per_sample=2), "must divide"),
        (lambda: sldg.run_ensemble(euler(HEAT, (4000,) * 3), 2), "cannot fit in memory.*unknowns"),
        (
            lambda: sldg.run_ensemble(euler(HEAT), 10**14, quantities={"a": sine}),
            "cannot fit.*samples",
        ),
        (lambda: euler(HEAT, (4000,) * 3).solve(), "cannot fit in memory"),
        (
            lambda: sldg.convergence_study([euler(HEAT, 8), euler(HEAT, 12)], 2, reference="next"),
            "do not nest.*cells",
        ),
        (
            lambda: sldg.convergence_study(
                [euler(HEAT), euler(HEAT, graded(16))], 2, reference="next"
            ),
            "do not nest",
        ),
        (
            lambda: sldg.convergence_study(
                [euler(HEAT), euler(HEAT, steps=6)], 2, reference="next"
            ),
            "do not nest.*steps",
        ),
        (
            lambda: sldg.convergence_study([euler(HEAT), euler(HEAT, final_time=1)], 2),
            "one final time",
        ),
        (lambda: sldg.convergence_study([euler(examples.NonlinearTerms1D())], 2), "at least two"),
        (lambda: sldg.convergence_study([euler(HEAT)], 2, measures=["l2"]), "'max_l2'"),
        (lambda: sldg.convergence_study([euler(HEAT)], 2).error("final_l2"), "did not compute"),
    ],
)
def test_mistakes_in_the_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_numpy_scalars_lists_and_integers_work():
    plain = problem(
        initial=sine,
        diffusion=lambda s: ufl.as_matrix([[2.0, 1.0], [1.0, 2.0]]),
        drift=lambda s: 0.5 * s.u,
        noise_coefficient=1.0,
    )
    loose = problem(
        initial=sine,
        diffusion=np.array([[2, 1], [1, 2]]),
        drift=lambda s: np.float32(0.5) * s.u,
        noise_coefficient=np.int64(1),
    )
    expected = sldg.run_ensemble(
        euler(plain, sldg.Grid.uniform((3, 4), (3.0, 4.0)), final_time=1.0), 3, seed=1
    )
    grid = sldg.Grid([[0, 1, 2, 3], np.arange(5)])
    integrator = euler(
        loose,
        grid,
        degree=np.int32(1),
        final_time=np.array(1),
        steps=np.uint8(4),
        implicit_drift=np.False_,
    )
    actual = sldg.run_ensemble(
        integrator, 3.0, seed=np.uint64(1), record=1, ranks_per_sample=np.int64(1)
    )
    assert actual.mean([[1, 2]], time=np.float32(1)) == pytest.approx(expected.mean([(1.0, 2.0)]))
    assert sldg.Grid.uniform(np.array([3, 4]), [1, np.float32(2)]).length == (1, 2)


def test_unresolved_noise_modes_give_a_warning():
    equation = examples.AdvectionReaction1D()
    with pytest.warns(sldg.ResolutionWarning, match="quadrature_points"):
        euler(equation, 10, equation.noise(25)).solve()
    assert euler(equation, 10, equation.noise(25), quadrature_points=12).solve().step == 4
    assert euler(equation, 40, equation.noise(25)).solve().step == 4


@pytest.mark.parametrize("table", [1, 2, 7, 8])
def test_parabolicity_separates_the_papers_stable_sets_from_its_unstable_ones(table):
    for row in (row for row in paper.published(table) if row.cells == 10):
        integrator = row.integrator(share=0.01)
        a, b, d = integrator.problem.a, integrator.problem.b, integrator.grid.dimension
        assert integrator.parabolicity_margin() == pytest.approx(2 * a - d * b**2, abs=1e-14)
        if max(other.e2 for other in paper.published(table) if other.series == row.series) > 1000:
            with pytest.warns(sldg.ParabolicityWarning, match=f"{2 * a - d * b**2:.4g}"):
                integrator.solve()
        else:
            assert integrator.parabolicity_margin() >= 0 and integrator.solve().step


def test_parabolicity_sees_the_state_and_the_noises_variance():
    noise = sldg.QWienerNoise([4.0], lambda m, x: np.cos(x[0]))
    equation = problem(initial=sine, noise_coefficient=lambda s: s.grad_u[0] ** 2 / 2)
    assert euler(equation, 64, noise, degree=3).parabolicity_margin() == pytest.approx(
        2 - 4, abs=1e-3
    )


@pytest.mark.parametrize(
    ("code", "variables", "message"),
    [
        (
            "import sys; sys.modules['dolfinx'] = None; import sldg",
            {},
            "needs DOLFINx 0.11, but cannot import",
        ),
        (
            "import mpi4py.MPI, dolfinx, numpy; "
            "dolfinx.default_scalar_type = numpy.complex128; import sldg",
            {},
            "real double precision, got complex128",
        ),
        (
            "from helpers import *; euler(sldg.examples.Heat1D()).solve()",
            {"CC": "no-such-cc"},
            "No working C compiler",
        ),
        (
            "from helpers import *; euler(sldg.examples.Heat1D(), engine='assembled').solve()",
            {"CC": "no-such-cc"},
            "No working C compiler",
        ),
    ],
)
def test_an_unusable_installation_is_named(code, variables, message):
    assert message in run("-c", code, check=False, **variables).stderr.splitlines()[-1]


def test_a_noise_that_changes_before_the_run_is_refused():
    frequency = 1
    noise = sldg.QWienerNoise([1], lambda m, x: np.cos(frequency * x[0]))
    sweep = [euler(HEAT, noise=noise)]
    frequency = 2
    sweep.append(euler(HEAT, noise=noise))
    with pytest.raises(ValueError, match="have changed since"):
        sweep[0].solve()
    assert sweep[1].solve().step == 4


def test_a_quantity_that_is_not_finite_gives_a_warning():
    with pytest.warns(RuntimeWarning, match="not finite, first in sample 0"):
        sldg.run_ensemble(euler(HEAT), 2, quantities={"entropy": lambda s: ufl.ln(s.u)})


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (lambda s: s.u(1.0), r"like a function.*path\(\[1.0\]\)"),
        (lambda s: (s.t * s.grad_u[0])(1.0), "like a function"),
        (lambda s: np.max(s.u), "NumPy function, max.*extremes"),
        (lambda s: np.mean(s.u), "NumPy function, mean"),
    ],
)
def test_a_quantity_that_treats_the_state_as_a_field(quantity, message):
    with pytest.raises(TypeError, match=message):
        sldg.run_ensemble(euler(HEAT), 2, quantities={"q": quantity})


def test_numpy_that_is_right_at_a_point_works():
    def with_numpy(s):
        modes = np.array([ufl.sin(m * s.x[0]) for m in (1, 2)])
        polynomial = np.polyval([2, 0, 1], s.u) + np.float64(3) * np.square(s.u)
        return np.dot([1, 2], modes) - polynomial + np.sum(s.grad_u) * sine(s)([np.pi / 2])

    def plain(s):
        return sine(s) + 2 * ufl.sin(2 * s.x[0]) - 5 * s.u**2 - 1 + s.grad_u[0]

    a, b = (euler(problem(initial=sine, drift=f)).solve()([1.0]) for f in (with_numpy, plain))
    assert a == pytest.approx(b, rel=1e-13)


@pytest.mark.parametrize(
    ("with_numpy", "plain"),
    [
        (lambda s: np.sum(s.grad_u**2), lambda s: s.grad_u[0] ** 2 + s.grad_u[1] ** 2),
        (lambda s: np.mean(s.xi) * np.cumsum(s.xi)[1], lambda s: (s.xi[0] + s.xi[1]) ** 2 / 2),
        (lambda s: np.vdot([1, 2], s.x), lambda s: s.x[0] + 2 * s.x[1]),
        (lambda s: np.ones_like(s.u) + np.hstack([s.u, s.t])[1], lambda s: 1 + s.t),
    ],
)
def test_numpy_may_combine_entries(with_numpy, plain):
    integrator = euler(problem(2, initial=sine), (3, 3), engine="assembled")
    found = sldg.run_ensemble(integrator, 1, quantities={"a": with_numpy, "b": plain}).quantities
    assert found["a"] == pytest.approx(found["b"], rel=1e-13)
