"""Paths, means and variances as files for ParaView."""

import tempfile
from contextlib import suppress
from pathlib import Path as FilePath

from mpi4py import MPI

import dolfinx.io

from sldg._discretisation.mesh import fill_function, new_function, periodic_mesh
from sldg._integrators.path import Path
from sldg._output.arrays import require_field
from sldg._sampling.results import Ensemble
from sldg._support import files


def write_paraview(result: Path | Ensemble, path: files.FileName) -> None:
    """Write every recorded time to `path`, a `.pvd` file, and to VTK files beside it.

    A path gives the field "u", an ensemble "mean" and "variance". Each cell is a Lagrange cell with
    its own nodes, so the jumps and the degree are kept. The variance has twice the degree, and the
    mean is written with it. This is not collective: one rank is enough.
    """
    require_field(result)
    target = files.as_path("path", path)
    if target.suffix != ".pvd":
        raise ValueError(
            f"The file name must end in .pvd, got {target.name!r}. Use {target.stem}.pvd."
        )
    files.probe(target)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=f".{target.stem}-") as folder:
        _write(result, FilePath(folder, target.name))
        written = sorted(FilePath(folder).iterdir(), key=lambda part: part.suffix == ".pvd")
        if sum(map(_is_whole, written)) != 2 * result.times.size + 1:
            raise OSError(
                f"Cannot write {target}: its files came out incomplete. Any earlier ones are "
                "unchanged. Free some space, or choose another folder."
            )
        for part in written:
            part.replace(target.with_name(part.name))


def _write(result: Path | Ensemble, path: FilePath) -> None:
    fields = result._fields(0)
    degree = max(space.degree for space, _ in fields.values())
    mesh = periodic_mesh(result.grid, MPI.COMM_SELF)
    functions = [new_function(mesh, degree, equispaced=True)]  # VTK takes the nodes as equispaced
    functions += [functions[0].copy() for _ in range(len(fields) - 1)]
    # DOLFINx reports a full disk late or not at all, so the caller looks at the files instead.
    with suppress(RuntimeError), dolfinx.io.VTKFile(MPI.COMM_SELF, path, "w") as file:
        for index, time in enumerate(result.times):
            for function, (name, field) in zip(
                functions, result._fields(index).items(), strict=True
            ):
                function.name = name
                fill_function(function, *field)
            file.write_function(functions, float(time))


def _is_whole(part: FilePath) -> bool:
    with open(part, "rb") as file:
        file.seek(max(part.stat().st_size - 32, 0))
        return b"</VTKFile>" in file.read()
