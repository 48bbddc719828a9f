"""`ufl.diff`, `ufl.replace` and `expand_derivatives` on a `Data` and on the state's vectors."""

import numpy as np
import pytest
import ufl
from helpers import euler, problem
from ufl.algorithms import expand_derivatives

import sldg

V = np.linspace(-10, 10, 6)
TRIPLE, PRODUCT = sldg.Data(V, 3 * V), sldg.Data([V, V], np.outer(V, V))
STAIRS = sldg.Data.piecewise([0, 3, 9], [1, 7])


def values(integrator, functions):
    """Return each function of the state at x = 1 and t = 0.2."""
    quantities = {f"q{i}": sldg.At(1, f) for i, f in enumerate(functions)}
    found = sldg.run_ensemble(integrator, 1, quantities=quantities).quantities
    return [found[name].item() for name in quantities]


def by_a_variable(s):
    v = ufl.variable(s.u)
    return TRIPLE(ufl.diff(v * s.u, v))


def by_the_call(s):
    k = TRIPLE(s.u)
    return ufl.diff(k**2, k)


AT_TWO = [
    (lambda s: ufl.replace(TRIPLE(s.u), {s.u: 5}), 15),
    (lambda s: ufl.replace(TRIPLE(TRIPLE(s.u)) + STAIRS(s.x), {s.u: s.t}), 1.8 + 1),
    (lambda s: ufl.replace(STAIRS(s.x), {s.x: 4 * s.x}), 7),
    (lambda s: ufl.replace(PRODUCT(s.t, s.u), {s.t: 0}), 0),
    (lambda s: ufl.replace(ufl.diff(PRODUCT(s.u, s.t), s.t), {s.u: 5}), 5),
    (lambda s: ufl.replace(expand_derivatives(ufl.diff(PRODUCT(s.u, s.u), s.u)), {s.u: 5}), 10),
    (by_a_variable, 6),
]
DERIVATIVES_AT_TWO = [
    (by_a_variable, 6),
    (by_the_call, 12),
    (lambda s: ufl.diff(TRIPLE(s.u**2), s.u), 12),
    (lambda s: ufl.diff(PRODUCT(s.u, s.u * s.t), s.u), 0.8),
    (lambda s: ufl.diff(ufl.diff(PRODUCT(s.u, s.u), s.u), s.u), 2),
    (lambda s: ufl.diff(PRODUCT(s.t, 4), s.t), 4),
    (lambda s: ufl.div(ufl.grad(PRODUCT(s.x[0], s.x[0] ** 2))), 6),
    (lambda s: (TRIPLE(s.x) * STAIRS(s.x)).dx(0), 3),
    (lambda s: ufl.diff(TRIPLE(s.x), s.u), 0),
    (lambda s: ufl.diff(ufl.diff(PRODUCT(s.u**2, s.u * s.t), s.u), s.t), 12),
    (lambda s: ufl.diff(TRIPLE(ufl.dot(s.grad_u + s.x, s.x)), s.grad_u)[0], 3),
]


def test_replace_reaches_the_arguments_of_a_data():
    functions, expected = zip(*AT_TWO, strict=True)
    assert values(euler(problem(initial=2.0)), functions) == pytest.approx(expected)


@pytest.mark.parametrize("finish", [lambda f: f, expand_derivatives], ids=["lazy", "expanded"])
def test_derivatives_pass_through_a_data(finish):
    functions = [lambda s, f=f: finish(f(s)) for f, _ in DERIVATIVES_AT_TWO]
    expected = [value for _, value in DERIVATIVES_AT_TWO]
    assert values(euler(problem(initial=2.0)), functions) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda s: ufl.replace(TRIPLE(s.u), {s.u: 11}), "not finite"),
        (lambda s: expand_derivatives(TRIPLE(s.u).dx(0)), "differentiates s.u in space"),
        (lambda s: TRIPLE(s.x[ufl.i]), "takes scalars and vectors"),
        (lambda s: ufl.diff(s.x[0] ** 2, s.x[0]), r"ufl.diff\(f, s.x\)\[0\]"),
    ],
)
def test_mistakes(term, message):
    with pytest.raises((ValueError, sldg.SolverError), match=message):
        euler(problem(initial=0.0, drift=term)).solve()


def pair(**terms):
    terms = {"initial": [2.0, 3.0], "random_fields": [sldg.BrownianMotion()]} | terms
    return euler(problem(components=("a", "b"), **terms), noise=[sldg.BrownianMotion()] * 2)


def energy(s):
    return s.u[0] ** 2 * s.u[1] + ufl.dot(s.u, s.u)


AT_TWO_AND_THREE = [
    (lambda s: ufl.diff(energy(s), s.u)[0], 16),
    (lambda s: ufl.diff(energy(s), s.u)[1], 10),
    (lambda s: ufl.diff(energy(s), s.u[1]), 10),
    (lambda s: ufl.diff(ufl.diff(energy(s), s.u), s.u)[0, 1], 4),
    (lambda s: ufl.diff(ufl.as_vector([s.u[1] ** 2, s.t]), s.u)[0, 1], 6),
    (lambda s: ufl.tr(ufl.diff(s.u, s.u)), 2),
    (lambda s: ufl.diff(PRODUCT(s.u), s.u)[0], 3),
    (lambda s: ufl.diff(ufl.dot(s.u, s.W), s.W)[1], 3),
    (lambda s: ufl.diff(ufl.dot(s.u, s.W), s.W[0]), 2),
    (lambda s: ufl.diff(s.u[0] * s.grad_u[1, 0], s.grad_u)[1, 0], 2),
    (lambda s: ufl.diff(s.u[1] * s.Z[0], s.Z)[0], 3),
    (lambda s: ufl.replace(energy(s), {s.u: ufl.as_vector([1, 5])}), 31),
    (lambda s: ufl.replace(energy(s), {s.u: ufl.as_vector([s.u[1], s.u[0]])}), 31),
    (lambda s: ufl.replace(energy(s), {s.u[0]: 0}), 9),
    (lambda s: ufl.replace(s.W[1] + s.grad_u[0, 0], {s.W: s.u, s.grad_u: 0 * s.grad_u}), 3),
]


@pytest.mark.parametrize("finish", [lambda f: f, expand_derivatives], ids=["lazy", "expanded"])
def test_the_vectors_of_a_system_count_whole_and_by_entry(finish):
    functions = [lambda s, f=f: finish(f(s)) for f, _ in AT_TWO_AND_THREE]
    assert values(pair(), functions) == pytest.approx([value for _, value in AT_TWO_AND_THREE])


def test_a_gradient_flow_is_the_one_written_by_entry(tmp_path):
    def solve(drift):
        return pair(drift=drift).solve(checkpoint=tmp_path / "path.h5")

    path = solve(lambda s: [ufl.diff(energy(s), s.u[0]), ufl.diff(energy(s), s.u[1])])
    np.testing.assert_array_equal(solve(lambda s: ufl.diff(energy(s), s.u))(1.0), path(1.0))
    with pytest.raises(ValueError, match=r"equation\.drift is"):
        solve(lambda s: ufl.diff(energy(s) + s.u[0], s.u))
