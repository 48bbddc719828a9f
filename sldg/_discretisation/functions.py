"""DOLFINx functions of a space. Those of results share a mesh and a space between equal grids.

A mesh and a space take MPI communicators, which are few. A further function takes none.
"""

import weakref
import zlib
from collections import deque
from typing import Any, Self

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np

from sldg._geometry.contract import Space
from sldg._support import communicators
from sldg._support.arrays import Floats, Ints

# Results leave this many communicators, so that runs can go on however many results are kept.
_RESERVE = 2 * communicators.FOR_A_RUN

_meshes: weakref.WeakValueDictionary[Any, Any] = weakref.WeakValueDictionary()
_spaces: weakref.WeakValueDictionary[Any, "_SharedSpace"] = weakref.WeakValueDictionary()
# The last distributed space outlives its paths, lest a loop of solves build it again and again.
_latest: deque["_SharedSpace | None"] = deque(maxlen=1)
_checksums: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()


def owned_cells(mesh: Any) -> Ints:
    """Return the grid's number for each cell that this rank owns."""
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    return np.asarray(mesh.topology.original_cell_index[:count], dtype=np.int64)


def legendre_space(mesh: Any, degree: int, shape: tuple[int, ...] | None = None) -> Any:
    """Return the polynomials of `degree` on `mesh`, in the basis of a `Space`."""
    variant = basix.LagrangeVariant.legendre
    element = basix.ufl.element(
        "P", mesh.basix_cell(), degree, variant, discontinuous=True, shape=shape
    )
    return dolfinx.fem.functionspace(mesh, element)


def new_function(mesh: Any, degree: int, equispaced: bool = False) -> Any:
    """Return a zero function in DOLFINx's usual DG element, which its writers accept."""
    variant = basix.LagrangeVariant.equispaced if equispaced else basix.LagrangeVariant.unset
    element = basix.ufl.element("DG", mesh.basix_cell(), degree, variant)
    return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element), name="u")


def fill_function(function: Any, space: Space, coefficients: Floats) -> None:
    """Give a `new_function` of at least the same degree the value of a function of `space`."""
    V = function.function_space
    basis = space.basis(V.element.interpolation_points)
    function.x.array[V.dofmap.list] = coefficients[V.mesh.topology.original_cell_index] @ basis.T


class _SharedSpace(dolfinx.fem.FunctionSpace):
    """A space whose functions are made without communication."""

    def __init__(self, mesh: Any, degree: int) -> None:
        zero = new_function(mesh, degree)
        super().__init__(mesh, zero.ufl_element(), zero.function_space._cpp_object)
        self._zero = zero.x._cpp_object

    def function(self) -> Any:
        # A new vector would make two communicators, collectively. A copy shares the original's.
        vector = dolfinx.la.Vector(type(self._zero)(self._zero))
        return dolfinx.fem.Function(self, vector, name="u")


class FunctionSource:
    """Makes functions of `space` on `comm`. Only its construction is collective.

    A pickled source is serial, since it may be loaded anywhere.
    """

    def __init__(self, space: Space, comm: MPI.Intracomm = MPI.COMM_SELF) -> None:
        self._space, self._is_serial = space, comm.size == 1
        self._distributed = None if self._is_serial else _shared_space(space, comm)
        if not self._is_serial:
            _latest.append(self._distributed)

    def function(self) -> Any:
        """Return a new zero function."""
        shared = _shared_space(self._space, MPI.COMM_SELF) if self._is_serial else self._distributed
        if shared is None:
            when = "" if self._is_serial else " when the path was solved"
            raise communicators.shortage(f"path.function on {self._space.grid}{when}")
        return shared.function()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return FunctionSource, (self._space,)


def _shared_space(space: Space, comm: MPI.Intracomm) -> _SharedSpace | None:
    """Return the space on `comm`, or None if it would take the last communicators."""
    place = (communicators.members(comm), repr(space.described()))
    mesh, shared = _meshes.get(place), _spaces.get((place, space.degree))
    # The user may have moved a mesh, and the ranks let go of one at different moments.
    has_mesh = comm.allreduce(mesh is not None and _checksums[mesh] == _checksum(mesh), MPI.LAND)
    if has_mesh and comm.allreduce(shared is not None and shared.mesh is mesh, MPI.LAND):
        return shared
    # On several ranks every solve comes here, which is too often to collect garbage.
    if not communicators.are_left(comm, _RESERVE, collect=comm.size == 1):
        return None
    if not has_mesh:
        mesh = _meshes[place] = space.dolfinx_mesh(comm)
        _checksums[mesh] = _checksum(mesh)
    shared = _spaces[place, space.degree] = _SharedSpace(mesh, space.degree)
    return shared


def _checksum(mesh: Any) -> int:
    return zlib.crc32(mesh.geometry.x.ravel())
