"""What all integrators share: their arguments, the choice of engine, and solving one path."""

import abc
import copy
import functools
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._discretisation.projections import PROJECTIONS
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.space import Space
from sldg._engines.assembled.pool import EnginePool
from sldg._engines.batched.engine import BatchedEngine
from sldg._engines.contract import Engine
from sldg._integrators import diagnostics, settings
from sldg._integrators.footprint import footprint
from sldg._integrators.path import Path
from sldg._integrators.single import SingleRun
from sldg._model.brownian import LARGEST_SEED, BrownianStream, Draws
from sldg._model.equation import Equation
from sldg._model.grid import Grid
from sldg._model.noise import NoiseModel, NoiseSnapshot
from sldg._model.problem import Problem
from sldg._model.timegrid import TimeGrid
from sldg._support import checks, memory, parallel
from sldg._support.arrays import Floats
from sldg._support.checkpoint import Checkpoint
from sldg._support.files import FileName


class Integrator(abc.ABC):
    """A problem, a noise and a discretisation. Nothing is compiled until the first run.

    Give either `final_time` and `steps`, or `times`, every time level from 0. `quadrature_points`
    is the number of Gauss points per axis, by default `degree` + 2. `petsc_options` override the
    assembled engine's solver settings, and so select that engine.

    With `nodal`, the start and the explicit terms, noise included, are interpolated at the
    `degree` + 1 Gauss-Lobatto nodes per axis. A and an implicit drift keep their Gauss points.
    """

    _method: str
    """The method's name in stored results."""

    def __init__(
        self,
        problem: Problem,
        noise: NoiseModel,
        grid: Grid,
        *,
        degree: int = 1,
        final_time: float | None = None,
        steps: int | None = None,
        times: npt.ArrayLike | None = None,
        implicit_drift: bool = False,
        initial_projection: str = "radau",
        quadrature_points: int | None = None,
        nodal: bool = False,
        engine: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._problem = checks.instance("problem", problem, Problem, "an object of your subclass")
        checks.instance("noise", noise, NoiseModel, "for example sldg.BrownianMotion()")
        checks.instance("grid", grid, Grid, "for example sldg.Grid.uniform(40)")
        degree = checks.integer("degree", degree, 0, 8)
        points = degree + 2 if quadrature_points is None else quadrature_points
        # Fewer than degree + 1 points would not integrate the mass matrix.
        points = checks.integer(
            "quadrature_points", points, degree + 1, 24 if grid.dimension == 3 else 64
        )
        self._requested_engine = checks.choice("engine", engine, ("auto", "assembled", "batched"))
        self._petsc_options = _petsc_options(petsc_options, engine)
        if implicit_drift not in (True, False):
            raise TypeError(f"implicit_drift must be True or False, got {implicit_drift!r}.")
        projection = _projection(initial_projection, nodal, degree)

        self._equation = equation = Equation.read(problem, noise, grid)
        self._noise_as_given = NoiseSnapshot(noise, grid)
        symbols = equation.symbols
        explicit_drift, implicit = (0, equation.drift) if implicit_drift else (equation.drift, 0)
        increment, auxiliary = self._noise_increment(equation)
        scheme = Scheme(
            space=Space(grid, degree),
            times=_time_grid(final_time, steps, times),
            noise=noise,
            points=points,
            symbols=symbols,
            explicit=symbols.term(
                symbols.k * explicit_drift + increment + equation.ellipticity_guard()
            ),
            implicit=symbols.term(implicit),
            diffusion=symbols.term(equation.diffusion),
            initial=equation.initial,
            projection=projection,
            auxiliary=None if auxiliary is None else symbols.term(auxiliary),
            nodal=bool(nodal),
        )
        self._adopt(scheme)

    def _adopt(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._assembled = EnginePool(scheme, self._petsc_options)
        self._batched: dict[int, BatchedEngine] = {}
        self._is_checked = False
        self.__dict__.pop("_settings", None)

    @functools.cached_property
    def _settings(self) -> dict[str, Any]:
        described = settings.describe(self._scheme, self._equation)
        return {"label": type(self.problem).__name__, "method": self._method, **described}

    @abc.abstractmethod
    def _noise_increment(self, equation: Equation) -> tuple[Any, Any]:
        """Return, in UFL, what stands for ∫ g dW over a step, and its auxiliary term or None."""

    def _refined(self, step_factor: int) -> Self:
        """Return this integrator with every cell halved, and every step cut in `step_factor`."""

        def subdivide(edges: Floats, parts: int) -> Floats:
            return np.interp(
                np.arange(parts * (edges.size - 1) + 1) / parts, np.arange(edges.size), edges
            )

        times = replace(self._scheme.times, steps=step_factor * self.steps)
        if times.uneven is not None:
            times = replace(times, uneven=subdivide(times.uneven, step_factor))
        space = Space(Grid([subdivide(edges, 2) for edges in self.grid.edges]), self.degree)
        finer = copy.copy(self)
        finer._adopt(replace(self._scheme, space=space, times=times))
        return finer

    @property
    def problem(self) -> Problem:
        """The problem whose terms were read at construction."""
        return self._problem

    @property
    def noise(self) -> NoiseModel:
        """The noise."""
        return self._scheme.noise

    @property
    def grid(self) -> Grid:
        """The grid."""
        return self._scheme.space.grid

    @property
    def degree(self) -> int:
        """The polynomial degree r."""
        return self._scheme.space.degree

    @property
    def final_time(self) -> float:
        """The last time level."""
        return self._scheme.times.final_time

    @property
    def steps(self) -> int:
        """The number of steps."""
        return self._scheme.times.steps

    @property
    def times(self) -> Floats:
        """Every time level, from 0."""
        return self._scheme.times.levels

    @property
    def engine(self) -> str:
        """The engine for runs that do not split the mesh. Results name the one that ran."""
        return self._engine_name(ranks=1)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {type(self.problem).__name__}: degree {self.degree} on "
            f"{'×'.join(map(str, self.grid.cells))} cells, {self.steps} steps to t = "
            f"{self.final_time:g}, {self.engine} engine>"
        )

    def increments(self, seed: int = 0, sample: int = 0) -> Floats:
        """Return the increments ΔB_m of a sample: shape (steps, modes)."""
        stream = BrownianStream(
            _one_sample(seed, sample), int(self.noise.modes), self._scheme.times
        )
        return np.diff(stream.take(self.steps)[:, 0, :, 0], axis=0, prepend=0.0)

    def parabolicity_margin(self) -> float:
        """Return the least eigenvalue of 2A - (Σ γ_m e_m²) g_v g_vᵀ, where g_v = ∂g/∂(∇u).

        It is sampled at the quadrature points on the initial state, with W and ξ at zero, and so
        proves nothing about later times. Runs warn if it is negative.
        """
        return diagnostics.parabolicity_margin(
            diagnostics.InitialState(self._scheme), self._equation, 2
        )[0]

    def noise_constant(self) -> float:
        """Return the theorems' K = Σ γ_m ‖e_m‖∞², with the maxima sampled on the grid."""
        return diagnostics.noise_constant(self._scheme)

    def solve(
        self,
        seed: int = 0,
        sample: int = 0,
        *,
        increments: npt.ArrayLike | None = None,
        comm: MPI.Intracomm | None = None,
        record: npt.ArrayLike | None = None,
        callback: Callable[[Path], object] | None = None,
        checkpoint: FileName | None = None,
    ) -> Path:
        """Return one path, with the mesh distributed over `comm`, by default the world.

        `increments`, of shape (steps, modes), replace the ΔB_m of the seed; `s.xi` still comes
        from the seed. `record` lists times to keep beside the final one. `callback` is called on
        every rank after each step, with the path at that time. The file `checkpoint` is written as
        the run goes, and resumed if it exists.

        The batched engine does not split the mesh: each rank computes all of it.
        """
        comm = parallel.communicator(comm)
        room, scheme = memory.available(comm), self._scheme
        with parallel.together(comm):
            draws = _one_sample(seed, sample)
            given = None if increments is None else self._checked_increments(increments)
            levels = np.union1d(scheme.times.recorded(record), self.steps)
            if callback is not None and not callable(callback):
                raise TypeError(f"callback must be callable, got {callback!r}. It takes a Path.")
            needs = footprint(scheme, self._engine_name(comm.size), 1, comm.size)
            needs[f"{levels.size} recorded times"] = 16 * scheme.space.size * levels.size
            memory.require(needs, room)
            self._check(speak=comm.rank == 0)
            described = self._settings | {
                "sample": int(draws.samples[0, 0]),
                "increments": None
                if given is None
                else hashlib.sha256(given.tobytes()).hexdigest(),
                "record": scheme.times.at(levels).tolist(),
            }
        parallel.require_same(
            comm, seed=draws.seed, engine=self.engine, callback=callback is not None, **described
        )
        store = Checkpoint(checkpoint, comm)
        earlier = store.resume("path", draws.seed, described)
        store.require_writable()
        single = SingleRun(scheme, self._engine(comm, 1), comm, draws, described, levels, callback)
        return single.run(given, store, earlier)

    def _checked_increments(self, increments: npt.ArrayLike) -> Floats:
        values, shape = (
            checks.finite_array("increments", increments),
            (self.steps, self.noise.modes),
        )
        if values.shape != shape and (*values.shape, 1) != shape:
            raise ValueError(
                f"increments must have shape {shape}, got {values.shape}. "
                "Give one row a step and one column a mode."
            )
        return values.reshape(self.steps, -1)

    def _check(self, speak: bool) -> None:
        """Make the checks before a run. Those that cost much are made only once."""
        self._noise_as_given.require_unchanged()
        if self._is_checked:
            return
        state = diagnostics.InitialState(self._scheme)
        diagnostics.check_initial_value(self._scheme)
        diagnostics.check_diffusion(state)
        if speak:
            self._warn(state)
        self._is_checked = True

    def _warn(self, state: diagnostics.InitialState) -> None:
        """Warn of what is allowed but likely to spoil the results."""
        diagnostics.warn_if_not_parabolic(state, self._equation)
        diagnostics.warn_of_unresolved_modes(self._scheme)

    def _engine_name(self, ranks: int) -> str:
        if self._requested_engine != "auto":
            return self._requested_engine
        return "assembled" if ranks > 1 or self._petsc_options else "batched"

    def _engine(self, comm: MPI.Intracomm, lanes: int) -> Engine:
        """Return the engine for the ranks `comm` that share a sample. This is collective."""
        if self._engine_name(comm.size) == "assembled":
            return self._assembled.on(comm)
        with parallel.together(comm):
            if lanes not in self._batched:
                self._batched[lanes] = BatchedEngine(self._scheme, lanes, self._assembled.serial)
        return self._batched[lanes]


def _one_sample(seed: int, sample: int) -> Draws:
    sample = checks.integer("sample", sample, 0, LARGEST_SEED)
    return Draws.of(checks.integer("seed", seed, 0, LARGEST_SEED), range(sample, sample + 1), 1)


def _projection(name: str, nodal: bool, degree: int) -> str:
    checks.choice("initial_projection", name, PROJECTIONS)
    if nodal not in (True, False):
        raise TypeError(f"nodal must be True or False, got {nodal!r}.")
    if nodal and degree == 0:
        raise ValueError(
            "nodal=True needs a node at each end of a cell, got degree=0. "
            "Use degree 1 or more, or drop nodal."
        )
    if nodal and name != "radau":
        raise ValueError(
            f"nodal=True interpolates the start, got initial_projection={name!r}. Drop one of them."
        )
    return "nodal" if nodal else name


def _time_grid(
    final_time: float | None, steps: int | None, times: npt.ArrayLike | None
) -> TimeGrid:
    if times is not None and final_time is None and steps is None:
        return TimeGrid.through(times)
    if times is None and final_time is not None and steps is not None:
        return TimeGrid(
            checks.positive("final_time", final_time), checks.integer("steps", steps, 1)
        )
    given = {"final_time": final_time, "steps": steps, "times": times}
    raise ValueError(
        f"The time grid is not determined, got {[n for n, v in given.items() if v is not None]}. "
        "Give final_time and steps, or times alone."
    )


def _petsc_options(options: Mapping[str, Any] | None, engine: str) -> dict[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
        raise TypeError(
            f"petsc_options must map names to values, got {options!r}. "
            "Pass for example {'ksp_type': 'cg'}."
        )
    if options and engine == "batched":
        raise ValueError(
            f"The batched engine does not use PETSc, got petsc_options={dict(options)}. "
            "Drop them, or use engine='assembled'."
        )
    return {name.lstrip("-"): value for name, value in options.items()}
