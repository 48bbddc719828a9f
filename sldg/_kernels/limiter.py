"""The limits of a scheme, as a kernel that both engines and the start share."""

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._expressions.expression import ONE
from sldg._geometry.meshes.topology import reference_vertices
from sldg._geometry.rules import interpolation
from sldg._geometry.simplex_space import SimplexSpace
from sldg._kernels.cells import Cells
from sldg._kernels.reductions import Projection
from sldg._support import native
from sldg._support.arrays import Floats, aligned


class Limiter:
    """Limits whole fields of `lanes` samples."""

    def __init__(self, scheme: Scheme, lanes: int) -> None:
        space, limits = scheme.space, scheme.limits
        cells, on_mesh = _watched_cells(scheme, lanes), {}
        if isinstance(space, SimplexSpace):
            on_mesh = {
                "points": len(space.grid.points),
                "vertices": space.grid._topology.cells,
                "ranges": aligned(len(space.grid.points), 2, lanes),
                "search": np.zeros(2 * space.shape[0], np.int32),
            }
        has_storage = any(p.mass is not ONE and not p.is_algebraic for p in scheme.step.implicit)
        self._library = cells.library(
            "_kernels/limiter.c", settings=f"#define STORAGE {int(has_storage)}\n"
        )
        self.struct = native.Struct(
            "cell_limiter",
            base={name: native.ffi.addressof(self._library, name) for name in ("strays", "limit")},
            grid=cells.grid,
            components=scheme.signature.components,
            minmod=limits.limiter == "minmod",
            slope_share=limits.slope_share,
            periodic=space.periodic,
            tallies=scheme.tallies[1],
            bounds=np.array(limits.bounds) if limits.bounds else None,
            is_algebraic=np.array([part.is_algebraic for part in scheme.step.implicit]),
            owed=aligned(space.shape[0], lanes) if limits.bounds else None,
            **on_mesh,
        )
        if has_storage:
            masses = Projection(scheme, scheme.masses, scheme.implicit_rule, lanes, False).program
            self.struct.set(
                storage=aligned(scheme.size, lanes),
                draw=np.zeros(1, np.int64),
                project=masses.function("project"),
                program=masses.struct,
            )
        self._base = native.ffi.addressof(self.struct.c, "base")

    def strays(self, u: Floats, xi: Floats, draw: int) -> bool:
        """Tell whether the mean of some cell is outside the bounds."""
        now = native.Struct("instant", xi=xi, draw=draw)
        return bool(self._library.strays(self._base, now.c, native.pointer(u)))

    def __call__(
        self, u: Floats, sources: Floats | None, tallies: Floats | None, xi: Floats, draw: int
    ) -> None:
        """Limit the fields of one group in place, and add the mass that this makes to `tallies`.

        `sources` is the field that the sources alone give, as in `Stage.sources`, or `u` itself.
        `xi` are the fixed normals of the group with the number `draw`.
        """
        arrays = (
            native.ffi.NULL if a is None else native.pointer(a) for a in (u, sources, tallies)
        )
        now = native.Struct("instant", xi=xi, draw=draw)
        self._library.limit(self._base, now.c, *arrays)


def _watched_cells(scheme: Scheme, lanes: int) -> Cells:
    """Return cells whose points are the corners, and all at which a term sees the solution."""
    space = scheme.space
    rules = [scheme.implicit_rule, scheme.explicit_rule] * (space.degree > 1)
    if not isinstance(space, SimplexSpace):
        points = np.unique(np.concatenate([[0.0, 1.0], *(rule.points for rule in rules)]))
        return Cells(space, interpolation(space.degree, points), lanes)
    corners = space.basis(reference_vertices(space.dimension))
    seen = (space.sites(rule, place).bases for rule in rules for place in (None, *space.facets))
    basis = np.vstack([corners, *(its.reshape(-1, space.shape[1]) for its in seen)])
    basis = basis[np.unique(basis.round(9) + 0.0, axis=0, return_index=True)[1]]
    tables = {"BASIS": basis, "CORNER": corners, "LARGEST": np.abs(basis).max(axis=0)}
    return Cells(space, scheme.implicit_rule, lanes, tables)
