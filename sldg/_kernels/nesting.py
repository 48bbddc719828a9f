"""Differences between the fields of a space and of a finer one that holds it."""

import math

from sldg._geometry.box_space import as_box
from sldg._geometry.contract import Space
from sldg._geometry.simplex_space import SimplexSpace
from sldg._kernels.cells import Cells
from sldg._support import native
from sldg._support.arrays import Floats, Scratch, aligned


class Nesting:
    """Two nested spaces, for fields (frames, groups, components, cells, basis functions, lanes)."""

    def __init__(self, coarse: Space, fine: Space, lanes: int) -> None:
        wide, self._cells = (
            Cells.with_gauss_points(s, s.degree + 1, lanes) for s in (coarse, fine)
        )
        self._library = self._cells.library("_kernels/fields.c")
        if isinstance(fine, SimplexSpace):
            by_axis = [fine.restrictions(coarse)]
        else:
            by_axis = [as_box(fine).restrictions(coarse, a) for a in range(fine.dimension)]
        parents, matrices = zip(*by_axis, strict=True)
        self._struct = native.Struct(
            "nesting", coarse=wide.grid, fine=self._cells.grid, parent=parents, embedding=matrices
        )
        self._is_shared = (fine.orders <= coarse.degree).all(axis=0)  # for each basis function

    def difference(self, coarse: Floats, fine: Floats, into: Scratch) -> Floats:
        """Return `coarse` minus `fine`, in the finer space."""
        if not self._is_shared.all():
            raised = aligned(*coarse.shape[:4], *fine.shape[4:])
            raised[..., self._is_shared, :] = coarse
            coarse = raised
        out, count = into.take(*fine.shape), math.prod(fine.shape[:3])
        self._library.differences(self._struct.c, count, *map(native.pointer, (coarse, fine, out)))
        return out

    def squared_norms(self, u: Floats) -> Floats:
        """Return ∫ u² for fields of the finer space: shape (frames, groups, components, lanes)."""
        out, count = aligned(*u.shape[:3], u.shape[-1]), math.prod(u.shape[:3])
        self._library.squared_norms(self._cells.grid.c, count, *map(native.pointer, (u, out)))
        return out
