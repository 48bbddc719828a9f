"""The limits of a scheme, as a kernel that both engines and the start share."""

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._geometry.box_space import as_box
from sldg._geometry.rules import interpolation
from sldg._kernels.cells import Cells
from sldg._support import native
from sldg._support.arrays import Floats, aligned


class Limiter:
    """Limits whole fields of `lanes` samples."""

    def __init__(self, scheme: Scheme, lanes: int) -> None:
        space, limits = as_box(scheme.space), scheme.limits
        seen = [
            ends := np.array([0.0, 1.0]),
            scheme.implicit_rule.points,
            scheme.explicit_rule.points,
        ]
        points = np.unique(np.concatenate(seen)) if space.degree > 1 else ends
        cells = Cells(space, interpolation(space.degree, points), lanes)
        self._library = cells.library("_kernels/limiter.c")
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
            owed=aligned(space.shape[0], lanes) if limits.bounds else None,
        )
        self._base = native.ffi.addressof(self.struct.c, "base")

    def strays(self, u: Floats) -> bool:
        """Tell whether the mean of some cell is outside the bounds."""
        return bool(self._library.strays(self._base, native.pointer(u)))

    def __call__(self, u: Floats, sources: Floats | None, tallies: Floats | None) -> None:
        """Limit the fields of one group in place, and add the mass that this makes to `tallies`.

        `sources` is the field that the sources alone give, as in `Stage.sources`.
        """
        arrays = (
            native.ffi.NULL if a is None else native.pointer(a) for a in (u, sources, tallies)
        )
        self._library.limit(self._base, *arrays)
