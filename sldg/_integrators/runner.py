"""An integrator as the inner layers see it: a scheme, its checks, and the engines that run it."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.snapshot import Snapshot
from sldg._engines.assembled.pool import EnginePool
from sldg._engines.batched.engine import BatchedEngine
from sldg._engines.contract import Engine
from sldg._integrators import convection, diagnostics, settings
from sldg._integrators.barriers import warn_of_random_barriers
from sldg._integrators.characteristics import warn_of_unheld_waves
from sldg._integrators.convexity import warn_if_not_convex
from sldg._integrators.courant import warn_if_step_too_long
from sldg._integrators.equilibria import warn_of_growing_round_off
from sldg._integrators.method import Method
from sldg._integrators.planning import planned
from sldg._integrators.roughness import warn_if_too_rough
from sldg._integrators.skipped_data import warn_of_skipped_data
from sldg._integrators.sources import warn_of_narrow_sources
from sldg._integrators.steepness import warn_of_stalling_fronts
from sldg._integrators.stiffness import warn_if_stiff
from sldg._integrators.wall_checks import check_walls
from sldg._model.coverage import require_covered
from sldg._model.equation import Equation
from sldg._model.expression import ZERO
from sldg._support import parallel


@dataclass(eq=False, repr=False)
class Runner:
    """Engines are built when they are first needed, and are not copied or pickled."""

    title: str
    """The name of the user's integrator."""
    label: str
    """That of the problem."""
    method: Method
    equation: Equation
    scheme: Scheme
    requested_engine: str
    petsc_options: Mapping[str, Any]

    def __post_init__(self) -> None:
        self._assembled = EnginePool(self.scheme, self.petsc_options)
        self._batched: dict[int, BatchedEngine] = {}
        self._is_checked = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def __repr__(self) -> str:
        space, times = self.scheme.space, self.scheme.times
        cells = "×".join(map(str, space.grid.cells))
        return (
            f"<{self.title} of {self.label}: degree {space.degree} on {cells} cells, "
            f"{times.steps} steps to t = {times.final_time:g}, {self.engine_name(1)} engine>"
        )

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """What determines the numbers, as JSON values."""
        described = settings.describe(self.scheme, self.equation)
        return {"label": self.label, "method": self.method.name, **described}

    def refined(self, cells: bool = True) -> "Runner":
        """Return the same with every step halved, and unless told otherwise every cell."""
        scheme = self.scheme
        finer = replace(scheme, times=scheme.times.halved())
        if cells:
            space = scheme.space.halved()
            noises, fields = scheme.noises.on(space.grid), scheme.fields.on(space.grid)
            finer = replace(finer, space=space, noises=noises, fields=fields)
        is_implicit = any(part.drift is not ZERO for part in scheme.step.implicit)
        return replace(self, scheme=planned(finer, self.method, self.equation, is_implicit))

    @functools.cached_property
    def gauged(self) -> "Runner":
        """The same, with engines that tally what passes through the walls."""
        if self.scheme.gauges_walls:
            return self
        runner = replace(self, scheme=replace(self.scheme, gauges_walls=True))
        runner._is_checked = self._is_checked
        return runner

    def initial_state(self) -> Snapshot:
        """Return u⁰, with every random parameter at zero."""
        return Snapshot(self.scheme, self.scheme.typical_start)

    def check(self, speak: bool) -> None:
        """Make the checks before a run, and warn if `speak`. Costly ones are made only once."""
        self.scheme.noises.require_unchanged()
        self.scheme.fields.require_unchanged()
        if self._is_checked:
            return
        for name, side, nodes in self.equation.terms():
            end = 0 if name.startswith("initial") else self.scheme.times.final_time
            require_covered(name, nodes, self.scheme.space.grid.edges, (0, end), side)
        state, equation = self.initial_state(), self.equation
        diagnostics.check_initial_value(self.scheme)
        diagnostics.check_diffusion(state, equation)
        check_walls(state, equation)
        if speak:
            diagnostics.warn_if_not_parabolic(state, equation)
            diagnostics.warn_of_unresolved_modes(self.scheme)
            warn_of_narrow_sources(self.scheme, equation)
            warn_if_too_rough(equation)
            warn_of_skipped_data(self.scheme, equation)
            warn_of_random_barriers(state, equation)
            warn_of_stalling_fronts(self.scheme, equation)
            warn_of_unheld_waves(state, equation)
            is_downwind = convection.warn_if_downwind(state, equation)
            convection.warn_of_open_inflows(state, equation)
            convection.warn_if_not_conservative(equation)
            warn_if_not_convex(self.scheme, equation)
            is_too_long = warn_if_step_too_long(state, equation, self.method.amplification)
            if not is_downwind and not is_too_long:
                warn_if_stiff(state, equation, self.method)
            warn_of_growing_round_off(self.scheme, self.engine_name(1), self.petsc_options)
            if self.method.caution:
                self.method.caution(state, equation)
        self._is_checked = True

    def engine_name(self, ranks: int) -> str:
        """Return which engine runs a sample that `ranks` share."""
        if self.requested_engine != "auto":
            return self.requested_engine
        return "assembled" if ranks > 1 or self.petsc_options else "batched"

    def engine(self, comm: MPI.Intracomm, lanes: int) -> Engine:
        """Return the engine for the ranks `comm` that share a sample. This is collective."""
        if self.engine_name(comm.size) == "assembled":
            return self._assembled.on(comm)
        with parallel.together(comm):
            if lanes not in self._batched:
                self._batched[lanes] = BatchedEngine(self.scheme, lanes, self._assembled.serial)
        return self._batched[lanes]
