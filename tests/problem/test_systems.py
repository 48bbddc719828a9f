"""Systems: against scalar runs, closed forms and manufactured solutions, and their mistakes."""

import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, points, problem, run
from scipy import linalg

import sldg

MILSTEIN = sldg.IMEXMilsteinIntegrator
COLOURED = sldg.QWienerNoise([0.5, 0.25], lambda m, x: np.cos(m * x[0] + x[-1]))
PAIR = ("u", "v")


def wave(s):
    return ufl.sin(sum(s.x))


# A, ψ and g of three equations, from the state and their own u.
ALONE = {
    "linear": lambda s, u: (0.7, ufl.cos(s.x[0] - s.t) - u, 0.3 * u),
    "quasilinear": lambda s, u: (1 + u**2, ufl.sin(u), ufl.cos(u)),
    "still": lambda s, u: (0, -(u**3), 0.5 + s.W),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("grid", "options"),
    [
        (graded(9), {"implicit_drift": True}),
        ((6, 4), {"method": MILSTEIN, "noise": COLOURED, "nodal": True, "degree": 2}),
    ],
)
@pytest.mark.filterwarnings("ignore::sldg.ResolutionWarning")
def test_an_uncoupled_system_equals_its_scalar_runs(grid, options, engine):
    def run_with(terms, **settings):
        names = enumerate(("diffusion", "drift", "noise_coefficient"))
        functions = {name: lambda s, i=i: terms(s)[i] for i, name in names}
        integrator = euler(problem(**functions, **settings), grid, engine=engine, **options)
        return integrator.solve(3), sldg.run_ensemble(integrator, 5, record=[0.1, 0.2])

    def together(s):
        return list(zip(*(f(s, s.u[c]) for c, f in enumerate(ALONE.values())), strict=True))

    path, ensemble = run_with(together, components=tuple(ALONE), initial=lambda s: [wave(s)] * 3)
    x = points(path.grid.dimension)
    for c, (name, f) in enumerate(ALONE.items()):
        one, many = run_with(lambda s, f=f: f(s, s.u), initial=wave)
        pairs = [(path[name](x), one(x)), (path(x)[c], one(x))]
        for statistic in ("mean", "variance", "mean_stderr", "variance_stderr"):
            expected = getattr(many, statistic)(x, 0.1)
            pairs += [(getattr(ensemble[name], statistic)(x, 0.1), expected)]
            pairs += [(getattr(ensemble, statistic)(x, 0.1)[c], expected)]
        np.testing.assert_allclose(*zip(*pairs, strict=True), rtol=0, atol=1e-12)


def test_a_coupled_system_with_two_noises_has_the_second_moments_of_its_closed_form():
    # u = a(t) sin x, where da = (R - D) a dt + G₁ a dB₁ + G₂ a dB₂.
    R, D = np.array([[-0.2, 1.0], [-0.7, 0.1]]), np.array([0.3, 0.8])
    G = np.array([[[0.4, 0.2], [0.0, -0.3]], [[0.0, -0.5], [0.3, 0.1]]])
    start = np.array([1.0, -0.5])
    equation = problem(
        components=PAIR,
        initial=lambda s: [a * wave(s) for a in start],
        diffusion=D,
        drift=lambda s: ufl.as_matrix(R) * s.u,
        noise_coefficient=lambda s: [[(ufl.as_matrix(g) * s.u)[c] for g in G] for c in (0, 1)],
    )
    integrator = euler(equation, 8, [sldg.BrownianMotion()] * 2, degree=2, final_time=1, steps=500)
    pairs = [(0, 0), (0, 1), (1, 1)]
    quantities = {str(p): lambda s, p=p: s.u[p[0]] * s.u[p[1]] / np.pi for p in pairs}
    ensemble = sldg.run_ensemble(integrator, 8000, quantities=quantities)

    def deviations(noise):
        L, one = R - np.diag(D), np.eye(2)
        moments = linalg.expm(np.kron(L, one) + np.kron(one, L) + noise) @ np.kron(start, start)
        estimates = [ensemble.expectation(str(p)) for p in pairs]
        return np.abs(
            [
                (e.value - moments[2 * i + j]) / e.stderr
                for e, (i, j) in zip(estimates, pairs, strict=True)
            ]
        )

    assert deviations(sum(np.kron(g, g) for g in G)).max() < 3.5
    assert deviations(np.kron(G.sum(axis=0), G.sum(axis=0))).max() > 10  # if they were one noise


class Manufactured(sldg.System):
    components = PAIR

    def exact(self, s):
        return [(1 + s.t) * ufl.sin(s.x[0]), 1 + (1 - s.t) * ufl.cos(s.x[0] + 1) / 2]

    initial = exact

    def _terms(self, u, v, gradient):
        return [1 + v**2 / 2, 0.5 + ufl.sin(u * v) / 4], [u * v - u**3, gradient[0] / 4 - u * v]

    def diffusion(self, s):
        return self._terms(*s.u, [0])[0]

    def drift(self, s):
        exact = self.exact(s)
        A, drift = self._terms(*exact, ufl.grad(exact[0]))
        own = self._terms(*s.u, s.grad_u[0])[1]
        return [
            own[c] + ufl.diff(f, s.t) - ufl.div(A[c] * ufl.grad(f)) - drift[c]
            for c, f in enumerate(exact)
        ]


@pytest.mark.parametrize(("engine", "degree"), [("batched", 0), ("assembled", 1), ("batched", 2)])
def test_a_manufactured_nonlinear_system_has_order_r_plus_one(engine, degree):
    # The solution is linear in time, which implicit Euler steps follow exactly.
    options = {"degree": degree, "implicit_drift": True, "engine": engine}
    levels = [euler(Manufactured(), n, **options) for n in (32, 64)]
    study = sldg.convergence_study(levels, 1, measures=["final_l2", "final_sup", "gradient_l2"])
    for part in (study, study["u"], study["v"]):
        assert part.rates().value[0] == pytest.approx(degree + 1, abs=0.1)
        assert part.error().value[1] < 0.3 * 0.05**degree
    for measure in ("final_l2", "gradient_l2"):
        parts = [study[name].per_sample(measure) for name in PAIR]
        np.testing.assert_allclose(study.per_sample(measure), np.hypot(*parts), rtol=1e-12)
    parts = [study[name].per_sample("final_sup") for name in PAIR]
    np.testing.assert_array_equal(study.per_sample("final_sup"), np.maximum(*parts))


@pytest.mark.parametrize("reference", ["exact", "next"])
def test_a_study_by_component_is_the_scalar_study(reference):
    heats = [sldg.examples.Heat1D(1, 1), sldg.examples.Heat1D(0.5, -0.5)]
    both = problem(
        components=PAIR,
        initial=lambda s: [wave(s)] * 2,
        diffusion=[h.a for h in heats],
        noise_coefficient=lambda s: [h.b * s.grad_u[c, 0] for c, h in enumerate(heats)],
        exact=lambda s: [h.exact(s) for h in heats],
    )
    measures = ["max_l2", "variation", "gradient_l2", "nodal_sup"]
    whole, *alone = (
        sldg.convergence_study(
            [euler(e, 4 * r, steps=4 * r, degree=r) for r in (1, 2)],
            5,
            measures=measures,
            reference=reference,
        )
        for e in (both, *heats)
    )
    for name, study in zip(PAIR, alone, strict=True):
        for measure in measures:
            np.testing.assert_allclose(whole[name].per_sample(measure), study.per_sample(measure))
    assert "u, v together" in str(whole) and str(whole["u"]) == str(alone[0])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("unit", [1.0, 1e-20, 1e20])
@pytest.mark.parametrize("rate", [3.0, 1e3])
def test_stiff_reactions_are_solved_together_in_any_units(rate, unit, engine):
    # The components a and c exchange matter, with c in another unit. Between them b follows c.
    def drift(s):
        a, b, c = s.u
        return [rate * (c / unit - a), c / unit - b, rate * (unit * a - c)]

    equation = problem(
        components=("a", "b", "c"),
        initial=lambda s: [wave(s), 0, 0],
        diffusion=[1, 0, 0.1],
        drift=drift,
    )
    options = {"degree": 5, "implicit_drift": True, "engine": engine}
    path, x = euler(equation, 16, **options).solve(), points(1)
    L = np.array([[-rate - 1, 0, rate], [0, -1, 1], [rate, 0, -rate - 0.1]])
    amplitudes = np.linalg.matrix_power(np.eye(3) - 0.05 * L, -4)[:, :1]
    np.testing.assert_allclose(path(x) / [[1], [1], [unit]], amplitudes * np.sin(x.T), atol=1e-8)


@pytest.mark.parametrize("cells", [(7,), (5, 4), (3, 4, 3)])
def test_the_engines_agree_on_a_chain_of_dependencies(cells):
    equation = problem(
        components=("a", "b", "c"),
        initial=lambda s: [wave(s), ufl.cos(s.x[0]), 0.5],
        diffusion=lambda s: [1 + s.u[2] ** 2, 2 + ufl.sin(s.u[0] + s.u[1]), 0.3],
        drift=lambda s: [s.u[1] * s.u[2], s.grad_u[0, len(cells) - 1], s.u[0] - s.W[1]],
        noise_coefficient=lambda s: [[s.u[1], 0], [0.2 * s.grad_u[0, 0], 1], [s.W[0], s.u[0]]],
    )
    noises, x = [sldg.BrownianMotion(), COLOURED], points(len(cells))
    a, b = (sldg.run_ensemble(euler(equation, cells, noises, engine=e), 3) for e in ENGINES)
    np.testing.assert_allclose([a.mean(x), a.variance(x)], [b.mean(x), b.variance(x)], atol=1e-10)


def test_fifty_components():
    count = 50
    equation = problem(
        components=tuple(f"c{i}" for i in range(count)),
        initial=[1.0] + [0.0] * (count - 1),
        drift=lambda s: [s.u[(c - 1) % count] - s.u[c] for c in range(count)],
    )
    chain = np.eye(count) + 0.5 * (np.roll(np.eye(count), 1, axis=0) - np.eye(count))
    mean = sldg.run_ensemble(euler(equation, 4, final_time=40, steps=80), 2).mean([1.0])
    np.testing.assert_allclose(mean, np.linalg.matrix_power(chain, 80)[:, :1], atol=1e-12)


SPLIT_MESH = """
from helpers import *
from sldg._engines.assembled import options
import ufl
equation = problem(
    components=("u", "v"),
    initial=lambda s: [ufl.sin(s.x[0]), ufl.cos(s.x[1])],
    diffusion=lambda s: [1 + s.u[1] ** 2, 0.5],
    drift=lambda s: [-s.u[0] * s.u[1], s.u[0] ** 2],
    noise_coefficient=lambda s: [[s.u[0], 0], [0, 1]],
)
noises = [sldg.BrownianMotion(), sldg.QWienerNoise([1], lambda m, x: np.sin(x[1]))]
for options._LARGEST_DIRECT[2] in (1e9, 0):
    split, whole = (
        euler(equation, (7, 6), noises, implicit_drift=True, engine=e).solve() for e in ENGINES
    )
    print(split.solver, np.abs(split(points(2)) - whole(points(2))).max() < 1e-9)
"""


def test_on_a_split_mesh_with_a_factorisation_and_with_multigrid():
    text = run("-c", SPLIT_MESH, ranks=2).stdout
    assert text.count("True") == 4 and text.count("mg") == 2


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"initial": [1, 2, 3]}, r"initial must return a list.*2 components \['u', 'v'\], got 3"),
        ({"diffusion": 1.0}, "diffusion must return a list.*got a single float"),
        ({"drift": lambda s: s.u[0]}, "drift must return a list"),
        ({"drift": lambda s: None}, "got None"),
        ({"drift": lambda s: {"u": 1, "v": 2}}, "a single dict"),
        ({"drift": lambda s: [s.u, 0]}, "drift of 'u' has the wrong shape"),
        ({"drift": lambda s: [s.grad_u[0, 1], 0]}, r"grad_u has shape \(2, 1\).*comes before"),
        ({"drift": lambda s: [s.u[2], 0]}, "out of range"),
        ({"diffusion": [[1, 0.1], [0.1, 1]]}, "another's gradient"),
        ({"diffusion": [1, -1]}, "diffusion of 'v' is not positive"),
        ({"initial": lambda s: [1, ufl.ln(s.x[0] - 1)]}, "initial of 'v' is not finite"),
        ({"noise_coefficient": [[1, 2]] * 3}, "wrong way round, got 3 rows of 2"),
        ({"noise_coefficient": [[1, 2, 3], [1]]}, "of 'v' must return.*3 noises, got 1"),
        ({"components": ("u", "u")}, "repeats the name 'u'"),
        ({"components": "uv"}, "tuple of names"),
        ({"components": ()}, "tuple of names"),
    ],
)
def test_mistakes(terms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        equation = problem(**{"components": PAIR, "initial": [1, 2]} | terms)
        euler(equation, noise=[sldg.BrownianMotion()] * 3).solve()


def test_mistakes_with_results():
    integrator = euler(problem(components=PAIR, initial=[1, 2]))
    path, heat = integrator.solve(), euler(sldg.examples.Heat1D())
    for call, message in [
        (lambda: path["w"], "Unknown component, got 'w'. Use 'u' or 'v'"),
        (lambda: path.function, r"path\['u'\].function"),
        (lambda: heat.solve()["u"], "Only the result of a System"),
        (lambda: sldg.to_numpy(path, field="v"), r"result\['v'\]"),
        (lambda: sldg.convergence_study([heat, integrator], 1), "differ in their components"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    np.testing.assert_allclose(path["v"].function.x.array, 2)


def test_a_scalar_problem_may_have_an_attribute_called_components():
    equation = sldg.examples.Heat1D()
    equation.components = ("mine",) * 2
    assert euler(equation).solve().components is None
