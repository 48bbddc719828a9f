"""Running one path, with its recorded times, callback and checkpoint."""

import copy
import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._checks.findings import warn_of
from sldg._discretisation.functions import FunctionSource
from sldg._discretisation.scheme import Scheme
from sldg._kernels.frames import Frames
from sldg._marching.fallbacks import Fallbacks
from sldg._marching.footprint import footprint
from sldg._marching.marching import Batch, GivenIncrements, NoiseSource, march, raise_first_failure
from sldg._marching.path import Path
from sldg._marching.replays import Replays
from sldg._marching.runner import Runner
from sldg._marching.starting import fixed_normals
from sldg._noise.brownian import Draws
from sldg._noise.streams import NoiseStream
from sldg._support import checks, memory, parallel
from sldg._support.archive import Record
from sldg._support.arrays import Floats, Ints
from sldg._support.checkpoint import Checkpoint
from sldg._support.errors import Stop
from sldg._support.files import FileName
from sldg._support.progress import progress_bar

# Seconds for which a rank whose callback failed waits for the others. They may be stuck in a
# collective call of the callback's own.
_PATIENCE = 10.0


def solve_path(
    runner: Runner,
    comm: MPI.Intracomm,
    seed: int,
    sample: int,
    increments: npt.ArrayLike | None,
    xi: npt.ArrayLike | None,
    record: npt.ArrayLike | None,
    callback: Callable[[Path], object] | None,
    checkpoint: FileName | None,
) -> Path:
    """Check the arguments of `Integrator.solve`, and carry it out."""
    room, scheme = memory.available(comm), runner.scheme
    with parallel.together(comm):
        draws = Draws.one(seed, sample)
        given = None if increments is None else _checked_increments(scheme, increments)
        normals = _normals(scheme, draws, xi)
        levels = np.union1d(scheme.times.recorded(record), scheme.times.steps)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r}. It takes a Path.")
        needs = footprint(scheme, runner.engine_name(comm.size), 1, comm.size)
        needs[f"{levels.size} recorded times"] = 16 * scheme.size * levels.size
        memory.require(needs, room)
        runner.check(speak=comm.rank == 0)
        described = runner.settings | {
            "sample": int(draws.samples[0, 0]),
            "increments": None if given is None else hashlib.sha256(given.tobytes()).hexdigest(),
            **({} if xi is None else {"xi": hashlib.sha256(normals.tobytes()).hexdigest()}),
            "record": scheme.times.at(levels).tolist(),
        }
    parallel.require_same(
        comm,
        seed=draws.seed,
        engine=runner.engine_name(1),
        callback=callback is not None,
        **described,
    )
    store = Checkpoint(checkpoint, comm)
    earlier = store.resume("path", draws.seed, described)
    store.require_writable()
    engine = runner.engine(comm, 1)
    with parallel.together(comm):
        batch = Batch(scheme, engine, lambda n: np.isin(n, levels) | (callback is not None))
        batch.start(draws, 1, normals)
    single = SingleRun(batch, comm, described, levels, callback)
    path = single.run(given, store, earlier)
    findings = batch.watch.findings.until(path.time)
    if given is None:
        Replays(runner, draws.seed, comm, normals).dismiss_forced_roughness(findings)
    with parallel.together(comm):
        if comm.rank == 0:
            warn_of([findings], path.components, path.seed)
            runner.review(batch)
    return path


def _checked_increments(scheme: Scheme, increments: npt.ArrayLike) -> Floats:
    values = checks.finite_array("increments", increments)
    shape = scheme.noise_times.steps, scheme.noises.modes
    if values.shape != shape and (*values.shape, 1) != shape:
        raise ValueError(
            f"increments must have shape {shape}, got {values.shape}. "
            f"Give one row a {'sub' * (scheme.substeps > 1)}step and one column a mode, noise "
            "after noise."
        )
    return values.reshape(shape)


def _normals(scheme: Scheme, draws: Draws, xi: npt.ArrayLike | None) -> Floats:
    (normals,) = fixed_normals(draws, [scheme])
    if xi is not None:
        given = np.atleast_1d(checks.finite_array("xi", xi))
        sizes = sorted({scheme.signature.random_parameters, scheme.normals})
        if given.ndim > 1 or given.size not in sizes:
            raise ValueError(
                f"xi must have {' or '.join(map(str, sizes))} entries, got shape {given.shape}. "
                "Give the random parameters, and if you wish then the modes of the random fields."
            )
        normals[0, : given.size, 0] = given
    return normals


class SingleRun:
    """A started batch of one sample. `levels` are the time levels to keep, with the last."""

    def __init__(
        self,
        batch: Batch,
        comm: MPI.Intracomm,
        settings: dict[str, Any],
        levels: Ints,
        callback: Callable[[Path], object] | None,
    ) -> None:
        self._batch, self._scheme, self._engine, self._comm = (
            batch,
            batch.scheme,
            batch.engine,
            comm,
        )
        self._settings, self._levels, self._callback = settings, levels, callback
        self._kept: dict[int, Floats] = {}
        self._functions = FunctionSource(batch.scheme.space, comm)
        self._for_callbacks = functools.cache(self._functions.function)

    def run(
        self, increments: Floats | None, checkpoint: Checkpoint, earlier: Record | None
    ) -> Path:
        """Go to the final time, from the start or from an `earlier` record."""
        scheme, batch = self._scheme, self._batch
        source: NoiseSource | None = None if increments is None else GivenIncrements(increments)
        if earlier is not None and not scheme.is_steady:
            source = source or NoiseStream(batch.draws, list(scheme.noises), scheme.noise_times)
            stored = zip(
                scheme.times.nearest(earlier.arrays["times"])[0].tolist(),
                earlier.arrays["u"].reshape(-1, *scheme.shape),
                strict=True,
            )
            self._kept = {level: u for level, u in stored if level in self._levels}
            batch.level, batch.u[0, ..., 0] = earlier.details["step"], earlier.arrays["u"][-1]
            if scheme.limits.bounds:
                batch.tallies[0, :, :, 0] = earlier.arrays["moved_mass"]
            source.skip(batch.level * scheme.substeps - 1)
            batch.brownian = source.take(1)[1].copy()
        first = batch.level
        # A callback that stopped the stored run is asked again, lest this one step past its event.
        called = first - bool(earlier and earlier.details.get("stopped"))

        fallbacks = Fallbacks(self._comm)
        fallbacks.watch(self._engine)
        with progress_bar(scheme.times.steps, first, "steps", self._comm) as show:
            for (frames,) in fallbacks.in_step(march([batch], source)):
                if stopped := self._take(frames, called):
                    checkpoint.offer(functools.partial(copy.copy, stopped), final=True)
                    break
                raise_first_failure([batch])
                show(batch.level)
                if batch.level > first or scheme.is_steady:
                    checkpoint.offer(self._record, final=batch.level == scheme.times.steps)
        return Path(stopped or self._record(), scheme.space, self._functions)

    def _take(self, frames: Frames, called: int) -> Record | None:
        """Keep the recorded frames, and call back after level `called`. Return what that stops."""
        for i, level in enumerate(frames.levels.tolist()):
            u, tallies = frames.u[i, 0, ..., 0], frames.tallies[i]
            if level >= self._batch.lost_at[0, 0]:
                break
            if level in self._levels:
                self._kept[level] = u.copy()
            if self._callback and level > called:
                record, space = self._record({level: u}, tallies), self._scheme.space
                goes_on = False
                with parallel.together(self._comm, patience=_PATIENCE), suppress(Stop):
                    self._callback(Path(record, space, self._functions, self._for_callbacks))
                    goes_on = True
                if not self._comm.allreduce(goes_on, op=MPI.LAND):
                    stopped = self._record(self._kept | {level: u}, tallies)
                    stopped.details["stopped"] = True
                    return stopped
        return None

    def _record(
        self, fields: dict[int, Floats] | None = None, tallies: Floats | None = None
    ) -> Record:
        """Describe the `fields`, by default those kept so far and the present one."""
        fields = fields or self._kept | {self._batch.level: self._batch.u[0, ..., 0]}
        details = {"step": max(fields), "engine": self._engine.name, "solver": self._engine.solver}
        arrays = {
            "times": self._scheme.times.at(list(fields)),
            "u": np.reshape(list(fields.values()), (len(fields), *self._scheme.stored_shape)),
        }
        if self._scheme.limits.bounds:
            moved = (self._batch.tallies if tallies is None else tallies)[0, :, :2, 0]
            arrays["moved_mass"] = moved.reshape(*self._scheme.stored_shape[:-2], 2).copy()
        seed, mesh = self._batch.draws.seed, self._scheme.space.arrays()
        return Record("path", seed, self._settings, details, arrays, mesh=mesh)
