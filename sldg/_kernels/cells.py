"""A space as the kernels see it."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from sldg._discretisation.operators import end_values, gradient_blocks
from sldg._geometry.basis import legendre
from sldg._geometry.contract import Space
from sldg._geometry.rules import Rule, gauss_rule
from sldg._geometry.simplex_space import SimplexSpace
from sldg._support import native
from sldg._support.arrays import Floats


def c_table(name: str, values: Floats) -> str:
    """Return the definition of a constant array."""
    return f"static const double {name}[] = {{{str(values.ravel().tolist())[1:-1]}}};\n"


class Cells:
    """A space and the points used in each of its cells, as `cell.h` sees them."""

    def __init__(
        self, space: Space, rule: Rule, lanes: int, own: Mapping[str, Floats] | None = None
    ) -> None:
        """A kernel on a mesh may bring its `own` tables, among them the BASIS at other points."""
        self.space, self.lanes, self.rule = space, lanes, rule
        sizes, tables = (_of_boxes if space.has_boxes else _of_simplices)(space, rule)
        if own:
            sizes, tables = sizes | {"Q": len(own["BASIS"])}, {**tables, **own}
        sizes |= {"DIM": space.dimension, "WALLS": space.wall_numbers}
        sizes |= {"SIMPLICES": int(not space.has_boxes)}
        self._settings = "".join(
            [f"#define {name} {size}\n" for name, size in sizes.items()]
            + [c_table(name, table) for name, table in tables.items()]
        )

    @classmethod
    def with_gauss_points(cls, space: Space, count: int, lanes: int) -> "Cells":
        """Return cells with `count` Gauss points per axis."""
        return cls(space, gauss_rule(space.degree, count), lanes)

    @property
    def lanes_for_points(self) -> int:
        """The width of vector that the points of one cell fill best."""
        count = self.space.sites(self.rule).weights.size
        return min(native.vector_lanes(), 4 if count <= 12 else 8)

    def library(self, source: str, expressions: str = "", settings: str = "") -> Any:
        """Compile a C file that includes `cell.h`."""
        return native.library(source, self.lanes, self._settings + settings, expressions)

    @functools.cached_property
    def grid(self) -> native.Struct:
        """The C struct `grid`, once a library has been loaded."""
        space = self.space
        widths = list(map(np.diff, space.lattice())) if space.has_boxes else [space.volumes]
        return native.Struct(
            "grid",
            cells=space.counts,
            width=widths,
            inverse_width=[1 / w for w in widths],
            inverse_root=[w**-0.5 for w in widths],
            sides=_sides(space) if isinstance(space, SimplexSpace) else None,
        )


type _Settings = tuple[dict[str, int], dict[str, Floats]]


def _of_boxes(space: Space, rule: Rule) -> _Settings:
    """Return the sizes and the tables that `box.h` reads."""
    (own, lower), ends = gradient_blocks(space.degree), end_values(space.degree)
    return {"N1": space.degree + 1, "Q1": rule.points.size}, {
        "BASIS": legendre(space.degree, rule.points),
        "WEIGHT": rule.weights,
        "MOMENT": rule.matrix,
        "END": ends,
        "SLOPE": np.outer(ends[1], ends[1]) - own,  # (φ_j, φ_i')
        "OWN": own,
        "LOWER": lower,
    }


def _of_simplices(space: Any, rule: Rule) -> _Settings:
    """Return the sizes and the tables that `simplex.h` reads."""
    r, (inside, facet) = space.degree, (space.sites(rule, f) for f in (None, *space.facets))
    exact = space.sites(gauss_rule(r, r + 1), facet.place)
    sizes = dict(zip(("NF", "QF"), facet.projection.shape, strict=True))
    return sizes | dict(zip("NQ", inside.projection.shape, strict=True)), {
        "BASIS": inside.basis(),
        "WEIGHT": inside.weights,
        "MOMENT": inside.projection,
        "FACET_BASIS": facet.own_basis(),
        "FACET_MOMENT": facet.projection,
        "SIDE": exact.projection @ exact.bases,
        "SLOPE": space.reference_slopes(),
    }


def _sides(space: SimplexSpace) -> np.ndarray:
    """Return the array of C structs `side`."""
    slopes, rule = space.grid._topology.slopes.reshape(-1, space.dimension), gauss_rule(0, 1)
    sides = np.zeros(len(slopes), [("slope", float, 3), ("beyond", np.int32), ("place", np.int32)])
    sides["slope"][:, : space.dimension] = slopes
    own, below = np.asarray(space.sites(rule, *space.facets).sides)
    sides["beyond"][own], sides["beyond"][below], sides["place"][own] = below, own, 1
    for number, wall in enumerate(space.walls):
        own = space.sites(rule, wall).own_sides
        sides["beyond"][own], sides["place"][own] = -1 - number, np.arange(own.size)
    return sides
