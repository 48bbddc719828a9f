"""Paths, means and variances as files for ParaView."""

import itertools
import re
import tempfile
from contextlib import suppress
from pathlib import Path as FilePath
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx.io

from sldg._discretisation.functions import fill_function, new_function
from sldg._marching.path import Path
from sldg._output.arrays import require_field
from sldg._sampling.results import Ensemble
from sldg._support import files

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_RESERVED = ("vtkGhostType", "vtkOriginalCellIds", "vtkOriginalPointIds")


def write_paraview(result: Path | Ensemble, path: files.FileName) -> None:
    """Write every recorded time to `path`, a `.pvd` file, and to VTK files beside it.

    A path gives the field "u", an ensemble "mean" and "variance". For a system these are named
    after its components, as in "prey" or "prey_mean". Each cell is a Lagrange cell with
    its own nodes, so the jumps and the degree are kept. The variance has twice the degree, and the
    mean is written with it. This is not collective: one rank is enough.
    """
    require_field(result)
    target = files.as_path("path", path)
    if target.suffix != ".pvd":
        raise ValueError(
            f"The file name must end in .pvd, got {target.name!r}. Use {target.name}.pvd."
        )
    for name in result.components or ():
        if name in _RESERVED or _NOT_XML.search(name):
            raise ValueError(
                f"VTK cannot hold a field of this name, got {name!r}. Rename the component, or "
                f"write result[{name!r}] by itself."
            )
    files.probe(target)
    stem = _stem_of_parts(target.stem)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".paraview-") as name:
        # DOLFINx cuts a name at a dot when it names the parts, so they get their names afterwards.
        collection = FilePath(name, "field.pvd")
        _write(result, collection)
        try:
            parts = _relink(collection, stem, result.times.size)
            if any(">" in component for component in result.components or ()):
                for part in parts:
                    _escape(part)
        except (OSError, ElementTree.ParseError) as error:
            raise OSError(
                f"Cannot write {target}: its files came out incomplete. Any earlier ones are "
                "unchanged. Free some space, or choose another folder."
            ) from error
        earlier = _listed(target)
        for part, final in (parts | {collection: target.name}).items():
            part.replace(target.with_name(final))
    for index in itertools.count(result.times.size):  # what is left of a longer series
        if (names := _part_names(stem, index))[0] not in earlier:
            break
        for leftover in names:
            target.with_name(leftover).unlink(missing_ok=True)


def _stem_of_parts(stem: str) -> str:
    """Return `stem`, unless XML cannot hold it or a reader could take it for a Windows path."""
    is_safe = stem.isprintable() and not set(stem) & set(":\\")
    return files.short_name(stem) if is_safe else files.plain_name(stem)


def _part_names(stem: str, index: int) -> tuple[str, str]:
    """Return the names of a time's header and data. The fixed width keeps the stems apart."""
    return f"{stem}{index:06}.pvtu", f"{stem}_p0_{index:06}.vtu"


def _relink(collection: FilePath, stem: str, count: int) -> dict[FilePath, str]:
    """Check that `count` times are whole, link them by their final names, and return those."""
    series, names = ElementTree.parse(collection), {}
    entries = series.findall(".//DataSet")
    if len(entries) != count:
        raise OSError(f"{len(entries)} of {count} times were written.")
    for index, entry in enumerate(entries):
        header = collection.with_name(entry.attrib["file"])
        tree = ElementTree.parse(header)
        (piece,) = tree.iter("Piece")
        data = collection.with_name(piece.attrib["Source"])
        if not _is_whole(data):
            raise OSError(f"The data of time {index} are cut short.")
        names[header], names[data] = _part_names(stem, index)
        entry.set("file", names[header])
        piece.set("Source", names[data])
        tree.write(header, encoding="utf-8", xml_declaration=True)
    series.write(collection, encoding="utf-8", xml_declaration=True)
    return names


def _escape(part: FilePath) -> None:
    """Write a file again with > escaped. XML allows it in a name, but VTK ends the tag there."""
    ElementTree.parse(part).write(part, encoding="utf-8", xml_declaration=True)


def _listed(collection: FilePath) -> set[str | None]:
    """Return the files that `collection` lists, if it can be read."""
    try:
        return {entry.get("file") for entry in ElementTree.parse(collection).iter("DataSet")}
    except (OSError, ValueError, LookupError, ElementTree.ParseError):
        return set()


def _write(result: Path | Ensemble, path: FilePath) -> None:
    fields = result._fields(0)
    degree = max(space.degree for space, _ in fields.values())
    mesh = result._space.dolfinx_mesh(MPI.COMM_SELF)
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
