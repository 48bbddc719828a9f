"""What every kind of cell must keep of the geometry contract, tested through that alone."""

import numpy as np
import pytest
from helpers import graded

import sldg
from sldg._expressions.evaluation import evaluate
from sldg._expressions.symbols import Kind, Symbol
from sldg._geometry.rules import gauss_rule
from sldg._geometry.spaces import space_of, space_on

DOMAINS = {
    "ring": graded(5),
    "rod": sldg.Grid(graded(5).edges, False),
    "channel": sldg.Grid(graded(4, 3).edges, (True, False)),
    "box": sldg.Grid(graded(3, 4, 3).edges, False),
}


@pytest.fixture(params=DOMAINS)
def space(request):
    return space_on(DOMAINS[request.param], 2)


def sites_of(space, place=None):
    return space.sites(gauss_rule(space.degree, space.degree + 2), place)


def function(space):
    return np.random.default_rng(0).normal(size=space.shape)


def areas(sites):
    return sites.space.volumes[sites.cells] / sites.widths


def test_the_basis_is_orthonormal_and_starts_with_one(space):
    sites = sites_of(space)
    np.testing.assert_allclose(sites.basis[:, 0], 1)
    gram = sites.basis.T * sites.weights @ sites.basis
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
    assert merged.shape[0] < finer.shape[0] and space.coarsened(10**6) is space
    assert merged.volumes.sum() == pytest.approx(space.grid.volume)


def test_a_line_runs_through_its_cells_from_wall_to_wall(space):
    for a, edges in enumerate(space.lattice()):
        line = space.line(cell := space.shape[0] // 2, a)
        assert cell in line.cells and (line.edges[[0, -1]] == edges[[0, -1]]).all()
        assert bool(line.walls) != space.periodic[a]
        for wall, end in zip(line.walls, line.cells[[0, -1]], strict=False):
            assert end in sites_of(space, wall).cells
        x = sites_of(space).on_line(sites_of(space).static(Symbol(Kind.X, axis=a))[..., None], line)
        assert ((line.edges[:-1] < x[..., 0].T) & (line.edges[1:] > x[..., 0].T)).all()


def test_a_patch_has_the_points_of_its_cells(space):
    for sites in (sites_of(space, place) for place in (None, *space.walls)):
        patch, x = sites.patch(sites.cells[::-2]), Symbol(Kind.X, axis=space.dimension - 1)
        expected = sites.by_cell(sites.static(x))[::-2]
        found = np.broadcast_to(patch.static(x), patch.shape).reshape(-1, len(expected)).T
        np.testing.assert_array_equal(found, expected)
        rows = patch.points.flat()[-1].reshape(-1, sites.weights.size)[patch.rows]
        np.testing.assert_array_equal(rows, expected)


def test_a_described_space_comes_back(space):
    again = space_of(space.described() | {"degree": space.degree})
    assert again.walls == space.walls and np.array_equal(again.volumes, space.volumes)
