"""Observing whole fields of each sample, on a regular grid."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from sldg._expressions.symbols import Kind, Symbol
from sldg._kernels.frames import Frames
from sldg._kernels.raster import Raster, box_centres
from sldg._marching.marching import Batch
from sldg._marching.runner import Runner
from sldg._sampling.driver import Observer
from sldg._support.arrays import Flags, Floats, Ints, Scratch


class Trajectories(Observer):
    """Observes each sample's fields. Its values are all `variables`, one after another."""

    variables: dict[str, tuple[str, ...]]
    """The dimensions of each variable, after the dimension of the samples."""
    coordinates: dict[str, Any]

    def __init__(
        self,
        runner: Runner,
        shape: int | Sequence[int] | None,
        record: npt.ArrayLike | None,
        with_noise: bool,
    ) -> None:
        if with_noise not in (True, False):
            raise TypeError(f"noise must be True or False, got {with_noise!r}.")
        self.runners, self._scheme = [runner], runner.scheme
        scheme, signature = runner.scheme, runner.scheme.signature
        self._levels = scheme.times.recorded(record)
        self._axes = box_centres(scheme.space, shape)
        space = tuple("xyz"[: len(self._axes)])
        self.variables = {"u": ("time", *["component"] * bool(signature.names), *space)}
        if signature.random_parameters:
            self.variables["xi"] = ("parameter",)
        if with_noise:
            self.variables["W"] = ("time", *["noise"] * signature.has_noise_list, *space)
        if with_noise and len(scheme.fields):
            self.variables["Z"] = ("field", *space)
        known = dict(zip(space, self._axes, strict=True)) | {
            "time": scheme.times.at(self._levels),
            "component": np.array(signature.names or ()),
            "parameter": np.arange(signature.random_parameters),
            "noise": np.arange(len(scheme.noises)),
            "field": np.arange(len(scheme.fields)),
        }
        self.coordinates = {name: known[name] for name in itertools.chain(*self.variables.values())}
        self.shapes = {
            name: tuple(known[dimension].size for dimension in dimensions)
            for name, dimensions in self.variables.items()
        }
        self.shape = (sum(map(math.prod, self.shapes.values())),)
        self._values = Scratch()

    def settings(self) -> dict[str, Any]:
        """Return what determines the values, beside the seed."""
        return {
            "levels": [self.runners[0].settings],
            "record": self.coordinates["time"].tolist(),
            "shape": [axis.size for axis in self._axes],
            "variables": {name: list(shape) for name, shape in self.shapes.items()},
        }

    def split(self, values: Floats) -> dict[str, Floats]:
        """Return a view of each variable in the `values` of some samples."""
        ends = list(itertools.accumulate(map(math.prod, self.shapes.values())))
        parts = zip(self.shapes.items(), np.split(values, ends[:-1], axis=1), strict=True)
        return {name: part.reshape(len(values), *shape) for (name, shape), part in parts}

    def wanted(self, level: int) -> Callable[[Ints], Flags]:
        return lambda levels: np.isin(levels, self._levels)

    def prepare(self, lanes: int) -> None:
        scheme, (space, axes) = self._scheme, (self._scheme.space, self._axes)
        plain, components = Raster(space, axes, lanes), range(scheme.signature.components)
        self._rasters = {"u": [(plain, c * space.size) for c in components]}
        for name, kind, count in (
            ("W", Kind.W, len(scheme.noises)),
            ("Z", Kind.Z, len(scheme.fields)),
        ):
            symbols = [Symbol(kind, j) for j in range(count) if name in self.variables]
            self._rasters[name] = [
                (Raster(space, axes, lanes, scheme.modes_of(s)), scheme.columns_of(s).start)
                for s in symbols
            ]

    def observe(self, batches: Sequence[Batch], frames: Iterator[list[Frames]]) -> Floats:
        (batch,) = batches
        values = self._values.take(batch.alive.size, *self.shape)
        variables, points = self.split(values), math.prod(axis.size for axis in self._axes)

        def draw(name: str, given: Floats, column: int) -> None:
            for i, (raster, first) in enumerate(rasters := self._rasters[name]):
                out = variables[name].reshape(len(values), -1, len(rasters), points)
                raster(given, first, out[:, column:, i])

        draw("Z", batch.xi[None], 0)
        if "xi" in variables:
            xi = variables["xi"]
            xi[...] = batch.xi[:, : xi.shape[1]].mT.reshape(xi.shape)
        for (some,) in frames:
            for name, given in (("u", some.u), ("W", some.brownian)) if len(some) else ():
                draw(name, given, int(np.searchsorted(self._levels, some.levels[0])))
        return values
