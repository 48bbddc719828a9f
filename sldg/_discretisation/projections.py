"""The L² projection P, the Gauss-Radau projection P⁻ and nodal interpolation onto Q^r."""

import numpy as np

from sldg._expressions.evaluation import Evaluator, Values, evaluate
from sldg._expressions.expression import Node
from sldg._expressions.symbols import Kind
from sldg._geometry.basis import legendre, on_each_axis
from sldg._geometry.box_space import BoxSpace
from sldg._geometry.contract import Space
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
    """Return the space of the earlier result that `function` is, if that was on the same box."""
    if function.op != "result":
        return None
    grid = Grid([edges.values for edges in function.value.edges])
    pairs = zip(grid.edges, space.lattice(), strict=True)
    is_same = all(np.allclose(a[[0, -1]], b[[0, -1]], 0, 1e-12 * np.ptp(a)) for a, b in pairs)
    return BoxSpace(grid, function.value.degree) if is_same else None


def continues(function: Node, space: Space) -> bool:
    """Tell whether `function` is an earlier result in this very space."""
    other = result_space(function, space)
    is_alike = other is not None and other.degree == space.degree
    return is_alike and all(map(np.array_equal, other.grid.edges, space.grid.edges))  # type: ignore[union-attr]


def _between_spaces(coefficients: Floats, old: Space, new: Space) -> Floats:
    """Return the exact L² projection, which keeps the mass."""
    old_modes, new_modes = (WhiteModes.on(space.grid, space.degree) for space in (old, new))
    orthonormal = coefficients.reshape(old.shape) * np.sqrt(old.volumes)[:, None]
    result = old_modes.projection(new_modes)(orthonormal.ravel())
    return result.reshape(new.shape) / np.sqrt(new.volumes)[:, None]


def project(space: Space, kind: str, function: Node, values: Values) -> Floats:
    """Project a `function` of x whose other symbols have the given `values`."""
    if earlier := result_space(function, space):
        stored = function.value.coefficients.values
        is_same = continues(function, space)
        return stored.reshape(space.shape) if is_same else _between_spaces(stored, earlier, space)
    points, _, matrix = rule = projection_rule(kind, space.degree)
    if not isinstance(space, BoxSpace):
        sites = space.sites(rule)
        f = evaluate(function, lambda s: sites.static(s) if s.kind is Kind.X else values(s))
        with np.errstate(all="ignore"):
            return sites.from_points(sites.by_cell(f))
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
