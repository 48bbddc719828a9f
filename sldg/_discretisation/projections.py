"""The L² projection P, the Gauss-Radau projection P⁻ and nodal interpolation onto a space."""

import numpy as np

from sldg._data.mesh_fields import MeshField
from sldg._expressions.deltas import at_point, strengths, without_deltas
from sldg._expressions.evaluation import Evaluator, Values, evaluate
from sldg._expressions.expression import Node, number
from sldg._expressions.integrals import with_integrals
from sldg._expressions.symbols import Kind
from sldg._geometry.basis import legendre, on_each_axis
from sldg._geometry.box_space import BoxSpace
from sldg._geometry.contract import Sites, Space
from sldg._geometry.grid import Grid
from sldg._geometry.rules import Rule, gauss_rule, lobatto_rule
from sldg._noise.white import WhiteModes
from sldg._support.arrays import Floats

PROJECTIONS = ("radau", "l2")

# Initial data are integrated far more finely than the terms, so the projection is all but exact.
_EXTRA_POINTS = 6
_POINTS_AT_ONCE = 1 << 21


def projection_rule(kind: str, degree: int, extra: int = _EXTRA_POINTS) -> Rule:
    """Return the rule of a projection, with `degree` + `extra` Gauss points."""
    rule = lobatto_rule(degree) if kind == "nodal" else gauss_rule(degree, degree + extra)
    if kind != "radau":
        return rule
    points, weights, moments = rule
    # P⁻ keeps the moments below degree r, and spends the last coefficient on the right end value.
    end = legendre(degree, np.ones(1))[0]
    matrix = np.pad(moments, ((0, 0), (0, 1)))
    matrix[-1] = np.append(-end[:-1] @ moments[:-1], 1) / end[-1]
    return Rule(np.append(points, 1.0), np.append(weights, 0.0), matrix)


def result_space(function: Node, space: Space) -> Space | None:
    """Return the space of the earlier result that `function` is, if that projects exactly.

    It does on any grid of the same box, and on its own mesh.
    """
    if function.op != "result" or isinstance(function.value, MeshField) == space.has_boxes:
        return None
    if not space.has_boxes:
        is_same = function.value.mesh._tree == space.grid._tree
        return space.with_degree(function.value.degree) if is_same else None
    grid = Grid([edges.values for edges in function.value.edges])
    pairs = zip(grid.edges, space.lattice(), strict=True)
    is_same = all(np.allclose(a[[0, -1]], b[[0, -1]], 0, 1e-12 * np.ptp(a)) for a, b in pairs)
    return BoxSpace(grid, function.value.degree) if is_same else None


def continues(function: Node, space: Space) -> bool:
    """Tell whether `function` is an earlier result in this very space."""
    if (other := result_space(function, space)) is None or other.degree != space.degree:
        return False
    return not space.has_boxes or all(map(np.array_equal, other.grid.edges, space.grid.edges))


def _between_spaces(coefficients: Floats, old: Space, new: Space) -> Floats:
    """Return the exact L² projection, which keeps the mass."""
    if not new.has_boxes:  # the basis is ordered by degree
        kept = coefficients.reshape(old.shape)[:, : new.shape[1]]
        return np.pad(kept, [(0, 0), (0, new.shape[1] - kept.shape[1])])
    old_modes, new_modes = (WhiteModes.on(space.grid, space.degree) for space in (old, new))
    orthonormal = coefficients.reshape(old.shape) * np.sqrt(old.volumes)[:, None]
    result = old_modes.projection(new_modes)(orthonormal.ravel())
    return result.reshape(new.shape) / np.sqrt(new.volumes)[:, None]


def _on_a_mesh(sites: Sites, evaluator: Evaluator, values: Values) -> Floats:
    result, x = np.empty(sites.space.shape), sites.points.coordinates
    for rows in np.array_split(np.arange(len(result)), 8 * x[0].size // _POINTS_AT_ONCE + 1):
        (f,) = evaluator(lambda s, rows=rows: x[s.axis][rows] if s.kind is Kind.X else values(s))  # type: ignore[misc]
        with np.errstate(all="ignore"):
            result[rows] = sites.from_points(np.broadcast_to(f, (rows.size, sites.weights.size)))
    return result


def project(space: Space, kind: str, function: Node, values: Values) -> Floats:
    """Project a `function` of x whose other symbols have the given `values`."""
    if earlier := result_space(function, space):
        stored = function.value.coefficients.values
        is_same = continues(function, space)
        return stored.reshape(space.shape) if is_same else _between_spaces(stored, earlier, space)

    def total(integrand: Node) -> Node:
        return number(float(space.volumes @ project(space, "l2", integrand, values)[:, 0]))

    function = with_integrals(function, total)
    if Kind.DELTA in function.kinds:
        result = project(space, kind, without_deltas(function), values)
        for point, f in strengths(function).items():
            result += evaluate(at_point(f, point), values) * space.delta(point)
        return result
    points, _, matrix = rule = projection_rule(kind, space.degree)
    if not isinstance(space, BoxSpace):
        return _on_a_mesh(space.sites(rule), Evaluator([function]), values)
    x, evaluator = list(space.sites(rule).points.coordinates), Evaluator([function])
    whole = x[0]
    d, cells = space.dimension, space.grid.cells
    result = np.empty((*cells, *[space.degree + 1] * d))
    rows = max(1, _POINTS_AT_ONCE * cells[0] // (space.shape[0] * points.size**d))
    for first in range(0, cells[0], rows):
        part = result[first : first + rows]
        x[0] = whole[first : first + rows]
        (f,) = evaluator(lambda s: x[s.axis] if s.kind is Kind.X else values(s))
        with np.errstate(all="ignore"):
            part[...] = on_each_axis(
                matrix, np.broadcast_to(f, part.shape[:d] + points.shape * d), d
            )
    return result.reshape(space.shape)
