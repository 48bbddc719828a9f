"""Samples and results as xarray datasets. xarray is imported only when it is used."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._integrators.base import Integrator, runner_of
from sldg._kernels.raster import box_centres
from sldg._marching.path import Path
from sldg._noise.brownian import LARGEST_SEED
from sldg._output.arrays import STATISTICS, on_tensor_grid
from sldg._output.netcdf import SampleFile
from sldg._sampling.driver import Sampler
from sldg._sampling.multilevel_result import MultilevelEstimate
from sldg._sampling.results import Ensemble
from sldg._sampling.study import Study
from sldg._sampling.teams import form_teams
from sldg._sampling.trajectories import Trajectories
from sldg._support import checks, environment, files, parallel
from sldg._support.archive import Stored, oldest_format

type _Variables = dict[str, tuple[Sequence[str], Any]]


def _attributes(kind: str, seed: int, settings: Any, versions: Mapping[str, str]) -> dict[str, Any]:
    documents = {"settings": json.dumps(settings), "versions": json.dumps(dict(versions))}
    return {"kind": kind, "seed": str(seed)} | documents  # NetCDF-3 has no integer that wide


def sample_fields(
    integrator: Integrator,
    samples: int,
    *,
    seed: int = 0,
    shape: int | Sequence[int] | None = None,
    record: npt.ArrayLike | None = None,
    noise: bool = False,
    path: files.FileName | None = None,
    comm: MPI.Intracomm | None = None,
) -> Any:
    """Return samples 0 … `samples` - 1 of `seed` as an `xarray.Dataset`, on every rank.

    It has u(sample, time, x, …) at the times in `record` and the points of `to_numpy`, and `xi` if
    there are random parameters. With `noise` it also has W, and any random fields Z.

    With `path`, the samples stream to that NetCDF-4 file, which the dataset reads lazily. If the
    file exists, only the samples that it lacks are run.
    """
    comm = parallel.communicator(comm)
    with parallel.together(comm):
        import xarray

        runner = runner_of("integrator", integrator)
        layout = Trajectories(runner, shape, record, noise)
        samples = checks.integer("samples", samples, 1, 2**62)
        seed = checks.integer("seed", seed, 0, LARGEST_SEED)
        target = None if path is None else files.as_path("path", path)
    parallel.require_same(
        comm, samples=samples, seed=seed, path=target, engine=runner.engine_name(1)
    )

    with form_teams(comm, 1) as teams, ExitStack() as finally_:
        lanes = teams.plan(
            [runner], samples, layout.footprint(8 * comm.size if target else samples)
        )
        with parallel.together(comm):
            settings = layout.settings()
        parallel.require_same(comm, **settings)
        attributes, file = _attributes("fields", seed, settings, environment.versions()), None
        with parallel.together(comm):
            if target and comm.rank == 0:
                marks = {"format": "sldg", "format_version": max(oldest_format(settings), 2)}
                file = SampleFile(target, layout, samples, marks | attributes)
                finally_.callback(file.flag)  # also after a failed sample, or Ctrl-C
        done = comm.bcast(file.done if file else 0)
        kept = np.empty((0 if target else samples, *layout.shape))
        if done < samples:
            for some, _ in Sampler(teams, layout, lanes).run(seed, range(done, samples), done):
                with parallel.together(comm):
                    if file:
                        file.append(some)
                if not target:
                    kept[done : done + len(some)] = some
                done += len(some)
        with parallel.together(comm):
            finally_.close()
    if target:
        with parallel.together(comm):
            # With its default lock, xarray would reuse an open handle to a file that was replaced.
            stored = xarray.open_dataset(target, engine="h5netcdf", lock=False)
        return stored if stored.sizes["sample"] == samples else stored.isel(sample=slice(samples))
    variables = {n: (("sample", *layout.variables[n]), v) for n, v in layout.split(kept).items()}
    return xarray.Dataset(
        variables, {"sample": np.arange(samples)} | layout.coordinates, attributes
    )


def to_xarray(result: Stored, shape: int | Sequence[int] | None = None) -> Any:
    """Return a path, ensemble, study or multilevel estimate as an `xarray.Dataset`.

    Fields are given at every recorded time, on the points of `to_numpy` for this `shape`.
    """
    import xarray

    if isinstance(result, Path | Ensemble):
        variables, coordinates = _fields(result, shape)
    elif isinstance(result, Study | MultilevelEstimate):
        variables, coordinates = _levels(result)
    else:
        raise TypeError(
            f"Only the result of a run can be converted, got {result!r:.200}. For a file, pass "
            "sldg.load(name)."
        )
    attributes = _attributes(result._record.kind, result.seed, result.settings, result.versions)
    return xarray.Dataset(variables, coordinates, attributes)


def _fields(result: Path | Ensemble, shape: Any) -> tuple[_Variables, dict[str, Any]]:
    axes = box_centres(result._space, shape)
    system = {"component": list(result.components)} if result.components else {}
    coordinates = {"time": result.times, **system, **dict(zip("xyz", axes, strict=False))}
    variables: _Variables = {
        name: (
            [*coordinates],
            np.array([on_tensor_grid(result, name, axes, t) for t in result.times]),
        )
        for name in (("u",) if isinstance(result, Path) else STATISTICS)
    }
    by_sample = [] if isinstance(result, Path) else ["sample", "time"]
    if "bounds" in result.settings.get("levels", [result.settings])[0]:
        for name in ("added_mass", "removed_mass"):
            variables[name] = [*system, *by_sample], getattr(result, name)
    if isinstance(result, Ensemble):
        coordinates["sample"] = np.arange(result.samples)
        for name, values in result.quantities.items():
            free = name
            while (
                free in variables
                or free in coordinates
                or (free != name and free in result.quantities)
            ):
                free = f"quantity_{free}"
            variables[free] = by_sample, values
    return variables, coordinates


def _levels(result: Study | MultilevelEstimate) -> tuple[_Variables, dict[str, Any]]:
    coordinates: dict[str, Any] = {"level": np.arange(len(result.levels))} | {
        name: ("level", [getattr(level, name) for level in result.levels])
        for name in ("h", "k", "steps", "degree")
    }
    if isinstance(result, Study):
        variables = {
            name: (("sample", "level"), result.per_sample(name)) for name in result.measures
        }
        return variables, coordinates | {"sample": np.arange(result.samples)}  # type: ignore[return-value]
    arrays = ("samples", "corrections", "correction_variances", "quantity_variances", "costs")
    totals: _Variables = {name: ((), getattr(result, name)) for name in ("value", "stderr", "bias")}
    return totals | {name: (["level"], getattr(result, name)) for name in arrays}, coordinates
