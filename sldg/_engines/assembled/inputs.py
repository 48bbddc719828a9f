"""Putting data on the mesh in the place of the terms' placeholders."""

from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms.replace import Replacer
from ufl.corealg.map_dag import map_expr_dag

from sldg._discretisation.mesh import owned_cells
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.space import gauss
from sldg._support import parallel
from sldg._support.arrays import Floats


class _Replacer(Replacer):
    def conditional(self, e: Any, condition: Any, *branches: Any) -> Any:
        """FFCx makes a choice between integers a C int, and a division by it would truncate."""
        real = (
            ufl.as_ufl(float(b)) if isinstance(b, ufl.classes.IntValue) else b for b in branches
        )
        return ufl.classes.Conditional(condition, *real)


def with_data(expressions: list[Any], data: dict[Any, Any]) -> list[Any]:
    """Return the `expressions` with each key of `data` replaced by its value."""
    mapping = dict(data)
    replaced = [map_expr_dag(_Replacer(mapping), expression) for expression in expressions]
    # A Replacer is a reference cycle. With the data in it, the mesh's communicators would live on
    # until Python next collects garbage.
    mapping.clear()
    return replaced


class NoiseInputs:
    """W, dW and q: constants for Brownian motion, else exact values at the quadrature points."""

    def __init__(self, scheme: Scheme, mesh: Any, comm: MPI.Intracomm) -> None:
        self._uniform = scheme.symbols.uniform_noise
        if self._uniform:
            self.W, self.dW, self.q = (dolfinx.fem.Constant(mesh, 1.0) for _ in range(3))
            return
        grid, cells = scheme.space.grid, owned_cells(mesh)
        element = basix.ufl.quadrature_element(
            mesh.basix_cell(), scheme="gauss_jacobi", degree=2 * scheme.points - 1
        )
        space = dolfinx.fem.functionspace(mesh, element)
        self.W, self.dW, self.q = (dolfinx.fem.Function(space) for _ in range(3))
        in_tensor_order = np.lexsort(element.custom_quadrature()[0].round(12).T[::-1])
        self._dofs = space.dofmap.list[: cells.size, in_tensor_order]

        # The noise is evaluated on the smallest tensor grid that holds this rank's cells.
        boxes = [np.unique(i, return_inverse=True) for i in np.unravel_index(cells, grid.cells)]
        axes = scheme.space.axes(gauss(scheme.points)[0])
        with parallel.together(comm):
            if cells.size:
                self._rows = np.ravel_multi_index(
                    [i for _, i in boxes], [box.size for box, _ in boxes]
                )
                mine = [x[box] for x, (box, _) in zip(axes, boxes, strict=True)]
                self._synthesise = scheme.noise._synthesis(mine)
                if "q" in scheme.explicit.symbols | scheme.implicit.symbols:
                    self._store(self.q, scheme.noise._variance(mine))

    def _store(self, target: Any, values: Floats) -> None:
        target.x.array[self._dofs] = values.reshape(-1, self._dofs.shape[1])[self._rows]

    def set(self, target: Any, brownian: Floats) -> None:
        """Give `target`, which is `W` or `dW`, the value Σ √γ_m e_m `brownian`[m]."""
        if self._uniform:
            target.value = brownian[0]
        elif self._dofs.size:
            self._store(target, self._synthesise(brownian))
