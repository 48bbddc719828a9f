"""The periodic mesh, the LDG operators and the projections."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import ENGINES, euler, graded, points, problem, quadrature

import sldg
from sldg._discretisation import forms
from sldg._discretisation.compilation import compile_form
from sldg._discretisation.functions import legendre_space
from sldg._engines.assembled.operators import assemble_compact
from sldg._geometry.box_mesh import box_mesh


@pytest.mark.parametrize(("cells", "degree"), [((3,), 0), ((5,), 3), ((3, 4), 2), ((3, 4, 3), 1)])
def test_divergence_is_minus_the_transpose_of_the_gradient(cells, degree):
    mesh = box_mesh(graded(*cells), MPI.COMM_SELF)
    V, Z = legendre_space(mesh, degree), legendre_space(mesh, degree, (len(cells),))
    rule = forms.measures(mesh, degree + 1)
    L, H = (
        assemble_compact(compile_form(form, MPI.COMM_SELF))[:, :]
        for form in (
            forms.gradient(ufl.TrialFunction(V), ufl.TestFunction(Z), *rule),
            forms.divergence(ufl.TrialFunction(Z), ufl.TestFunction(V), *rule),
        )
    )
    assert np.abs(L).max() >= 1
    np.testing.assert_allclose(H + L.T, 0, atol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("cells", [(5,), (4, 5), (3, 4, 3)])
def test_mass_is_conserved_across_seams_and_corners(cells, engine):
    # The bump starts in the box's first corner, and is carried and spread into the opposite one.
    equation = problem(
        initial=lambda s: ufl.exp(-4 * ufl.dot(s.x, s.x)),
        diffusion=lambda s: 1 + s.u**2,
        drift=lambda s: sum(s.grad_u),
        noise_coefficient=lambda s: 0.3 * s.grad_u[0],
    )
    integrator = euler(equation, graded(*cells), engine=engine, final_time=0.5)
    ensemble = sldg.run_ensemble(
        integrator, 2, quantities={"mass": lambda s: s.u}, record=integrator.times
    )
    mass = ensemble.quantities["mass"]
    np.testing.assert_allclose(mass, mass[0, 0], rtol=1e-11)
    opposite = [[6.0] * len(cells)]
    assert abs(ensemble.mean(opposite, time=0)) < 1e-12 < 1e-3 < ensemble.mean(opposite)


def projected(initial, grid, degree, kind):
    return euler(
        problem(initial=initial, diffusion=0.0), grid, degree=degree, initial_projection=kind
    ).solve()


@pytest.mark.parametrize("degree", [0, 1, 3])
@pytest.mark.parametrize("kind", ["radau", "l2"])
def test_projections_meet_their_definitions(kind, degree):
    grid = graded(5, 4)
    path = projected(lambda s: ufl.sin(s.x[0] + s.x[1] / 2), grid, degree, kind)
    x, w = quadrature(grid)
    in_a_cell = (x[:, 0] < grid.edges[0][1]) & (x[:, 1] < grid.edges[1][1])
    residual = w * in_a_cell * (path(x) - np.sin(x[:, 0] + x[:, 1] / 2))
    for i, j in np.ndindex((degree + (kind == "l2"),) * 2):
        assert abs(residual @ (x[:, 0] ** i * x[:, 1] ** j)) < 1e-9
    corner = np.array([[grid.edges[0][2], grid.edges[1][3]]]) - 1e-12
    gap = abs(path(corner) - np.sin(corner @ [1, 0.5]))
    assert gap < 1e-10 if kind == "radau" else gap > 1e-5


def test_a_jump_on_an_edge_is_projected_exactly():
    grid = sldg.Grid.uniform(4, 1.0)
    path = projected(lambda s: ufl.conditional(s.x[0] < 0.5, 1, 0), grid, 2, "radau")
    np.testing.assert_allclose(
        path([0.1, 0.49, 0.5, 0.9, 1.1, -0.1]), [1, 1, 0, 0, 1, 0], atol=1e-13
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_any_box(engine):
    grid = sldg.Grid([np.linspace(-1, 1, 13), np.linspace(10, 10.5, 9)])
    equation = problem(initial=lambda s: ufl.sin(np.pi * s.x[0]) * ufl.cos(4 * np.pi * s.x[1]))
    path = euler(equation, grid, degree=4, final_time=0.004, engine=engine).solve()
    x = points(2)
    decay = (1 + 0.001 * 17 * np.pi**2) ** -4
    np.testing.assert_allclose(
        path(x), decay * np.sin(np.pi * x[:, 0]) * np.cos(4 * np.pi * x[:, 1]), atol=1e-4
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_the_dolfinx_function_is_the_path(engine):
    path = euler(sldg.examples.Heat2D(), graded(4, 5), degree=2, engine=engine).solve()
    u, (x, w) = path.function, quadrature(path.grid)
    weighted = ufl.SpatialCoordinate(u.function_space.mesh)[1] * u**2 * ufl.dx
    integral = dolfinx.fem.assemble_scalar(compile_form(weighted, MPI.COMM_SELF))
    assert integral == pytest.approx(w @ (x[:, 1] * path(x) ** 2), rel=1e-12)
