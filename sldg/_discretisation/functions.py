"""DOLFINx functions for results, which share a mesh and a space between equal grids.

A mesh and a space take MPI communicators, which are few. A further function takes none.
"""

import weakref
import zlib
from collections import deque
from typing import Any, Self

from mpi4py import MPI

import dolfinx

from sldg._geometry.mesh import box_mesh, new_function
from sldg._geometry.space import Space
from sldg._support import communicators

# Results leave this many communicators, so that runs can go on however many results are kept.
_RESERVE = 2 * communicators.FOR_A_RUN

_meshes: weakref.WeakValueDictionary[Any, Any] = weakref.WeakValueDictionary()
_spaces: weakref.WeakValueDictionary[Any, "_SharedSpace"] = weakref.WeakValueDictionary()
# The last distributed space outlives its paths, lest a loop of solves build it again and again.
_latest: deque["_SharedSpace | None"] = deque(maxlen=1)
_checksums: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()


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
    box = (*space.grid.periodic, *(edges.tobytes() for edges in space.grid.edges))
    place = (communicators.members(comm), *box)
    mesh, shared = _meshes.get(place), _spaces.get((place, space.degree))
    # The user may have moved a mesh, and the ranks let go of one at different moments.
    has_mesh = comm.allreduce(mesh is not None and _checksums[mesh] == _checksum(mesh), MPI.LAND)
    if has_mesh and comm.allreduce(shared is not None and shared.mesh is mesh, MPI.LAND):
        return shared
    # On several ranks every solve comes here, which is too often to collect garbage.
    if not communicators.are_left(comm, _RESERVE, collect=comm.size == 1):
        return None
    if not has_mesh:
        mesh = _meshes[place] = box_mesh(space.grid, comm)
        _checksums[mesh] = _checksum(mesh)
    shared = _spaces[place, space.degree] = _SharedSpace(mesh, space.degree)
    return shared


def _checksum(mesh: Any) -> int:
    return zlib.crc32(mesh.geometry.x.ravel())
