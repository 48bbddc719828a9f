"""What every kind of cell must keep of the geometry contract, tested through that alone."""

import numpy as np
import pytest
from helpers import graded
from meshes import shaken_box

import sldg
from sldg._expressions.evaluation import evaluate
from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.rules import gauss_rule
from sldg._geometry.simplex_space import SimplexSpace
from sldg._geometry.spaces import space_of, space_on

DOMAINS = {
    "ring": lambda: space_on(graded(5), 2),
    "rod": lambda: space_on(sldg.Grid(graded(5).edges, False), 2),
    "channel": lambda: space_on(sldg.Grid(graded(4, 3).edges, (True, False)), 2),
    "box": lambda: space_on(sldg.Grid(graded(3, 4, 3).edges, False), 2),
    "triangles": lambda: SimplexSpace(shaken_box(2, 4), 2),
    "tetrahedra": lambda: SimplexSpace(shaken_box(3, 3), 2),
}


@pytest.fixture(params=DOMAINS)
def space(request):
    return DOMAINS[request.param]()


def sites_of(space, place=None):
    return space.sites(gauss_rule(space.degree, space.degree + 2), place)


def function(space):
    return np.random.default_rng(0).normal(size=space.shape)


def areas(sites):
    return sites.space.volumes[sites.cells] / sites.widths


def test_the_basis_is_orthonormal_and_starts_with_one(space):
    sites = sites_of(space)
    np.testing.assert_allclose(sites.basis()[:, 0], 1)
    gram = sites.basis().T * sites.weights @ sites.basis()
    np.testing.assert_allclose(gram, np.eye(space.shape[1]), atol=1e-13)
    assert space.volumes.sum() == pytest.approx(space.grid.volume)


def test_points_are_located_in_their_cells_and_give_back_the_function(space):
    sites, u = sites_of(space), function(space)
    x, values = sites.points.flat().T, sites.by_cell(sites.at_points(u))
    assert (space.locate(x)[0].reshape(values.shape) == sites.cells[:, None]).all()
    np.testing.assert_allclose(space.evaluate(u, x), values.ravel(), atol=1e-11)
    np.testing.assert_allclose(sites.from_points(values), u, atol=1e-12)
    np.testing.assert_allclose(sites.cell_means(sites.at_points(u)[..., None]), u[:, :1], 0, 1e-13)


def test_each_cell_is_closed_by_its_facets_and_walls(space):
    """By the divergence theorem, ∮ n = 0, and ∮ x_a n_a is the volume where x does not wrap."""
    closure, volumes = np.zeros((2, space.shape[0], space.dimension))
    for facets in (*space.facets, *space.walls):
        sites, is_wall = sites_of(space, facets), facets in space.walls
        assert is_wall == (facets.wall is not None) and (not is_wall or (sites.below < 0).all())
        exists = is_wall | (sites.below >= 0)
        for a, normal in enumerate(facets.normal):
            n, x = evaluate(normal, sites.static), sites.static(Symbol(Kind.X, axis=a))
            for sums, f in ((closure, n), (volumes, n * x)):
                flux = exists * areas(sites) * (sites.by_cell(f) @ sites.weights)
                np.add.at(sums[:, a], sites.cells, flux if is_wall else -flux)
                np.add.at(sums[:, a], sites.below, 0 if is_wall else flux)
    np.testing.assert_allclose(closure, 0, atol=1e-12)
    for a in np.flatnonzero(np.logical_not(space.periodic)):
        np.testing.assert_allclose(volumes[:, a], space.volumes)


def test_both_sides_of_a_facet_see_a_continuous_function_alike(space):
    cells, walled = sites_of(space), np.logical_not(space.periodic)
    u = cells.from_points(
        cells.by_cell((1 + walled @ cells.points.flat()).reshape(cells.shape) ** 2)
    )
    for sites in (sites_of(space, facets) for facets in space.facets):
        own, below = (sites.by_cell(sites.at_points(u, side)) for side in (False, True))
        np.testing.assert_allclose(own[sites.below >= 0], below[sites.below >= 0])


def test_refinement_keeps_functions_facets_and_walls(space):
    finer, u = space.halved(), np.stack([function(space), -function(space)])
    x = sites_of(finer).points.flat().T
    found = finer.evaluate(finer.embedded(u, space), x)
    np.testing.assert_allclose(found, space.evaluate(u, x), atol=1e-11)
    assert (finer.facets, finer.walls) == (space.facets, space.walls)
    assert finer.why_not_nested(space) is None and "subdivide" in space.why_not_nested(finer)
    merged = finer.coarsened(space.shape[0])
    assert merged.shape[0] <= finer.shape[0] and space.coarsened(10**6) is space
    assert merged.volumes.sum() == pytest.approx(space.grid.volume)


def test_a_line_runs_through_its_cells_from_wall_to_wall(space):
    for a, edges in enumerate(space.lattice()):
        line = space.line(cell := space.shape[0] // 2, a)
        assert cell in line.cells and line.edges[[0, -1]] == pytest.approx(edges[[0, -1]])
        x = np.tile(line.through, (line.cells.size, 1))
        x[:, a] = (line.edges[:-1] + line.edges[1:]) / 2
        np.testing.assert_array_equal(space.locate(x)[0], line.cells)
        assert bool(line.walls) != space.periodic[a]
        for wall, end in zip(line.walls, line.cells[[0, -1]], strict=False):
            assert end in sites_of(space, wall).cells
        sites = sites_of(space)
        found = sites.on_line(sites.static(Symbol(Kind.X, axis=a))[..., None], line)[..., 0]
        assert (np.abs(found @ sites.rule.weights - x[:, a]) < space.widths(a)[line.cells]).all()


def test_a_patch_has_the_points_of_its_cells(space):
    for sites in (sites_of(space, place) for place in (None, *space.walls)):
        cells, x = np.unique(sites.cells)[::-2], Symbol(Kind.X, axis=space.dimension - 1)
        patch, whole = sites.patch(cells), sites.by_cell(sites.static(x))
        expected = np.concatenate([whole[sites.cells == cell] for cell in cells])
        found = np.broadcast_to(patch.static(x), patch.shape).reshape(-1, len(expected)).T
        np.testing.assert_array_equal(found, expected)
        rows = patch.points.flat()[-1].reshape(-1, sites.weights.size)[patch.rows]
        np.testing.assert_array_equal(rows, expected)


def test_a_described_space_comes_back(space):
    again = space_of(space.described() | {"degree": space.degree}, space.arrays())
    assert again.walls == space.walls and np.array_equal(again.volumes, space.volumes)


def test_derivatives_and_slopes_are_those_of_a_polynomial(space):
    sites = sites_of(space)
    for a in range(space.dimension):
        x = sites.by_cell(sites.static(Symbol(Kind.X, axis=a)))
        found = np.einsum("nij,nj->ni", space.derivatives(a), sites.from_points(x**2))
        np.testing.assert_allclose(found, sites.from_points(2 * x), atol=1e-10)
        if not space.periodic[a]:
            assert 2 < sites.steepest(3 * x.reshape(1, *sites.shape), a, {}) < 6
