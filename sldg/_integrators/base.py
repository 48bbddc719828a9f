"""The integrator as users hold it: its arguments, its settings and `solve`."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from sldg._checks import diagnostics
from sldg._discretisation.method import Method
from sldg._discretisation.scheme import Scheme
from sldg._discretisation.step import Step
from sldg._geometry.spaces import Domain, space_on
from sldg._integrators import arguments
from sldg._marching.path import Path
from sldg._marching.runner import Runner
from sldg._marching.single import solve_path
from sldg._marching.starting import fixed_normals
from sldg._noise.brownian import Draws
from sldg._noise.noise import NoiseModel
from sldg._noise.noises import Noises
from sldg._noise.streams import NoiseStream
from sldg._planning.planning import planned
from sldg._planning.probes import start_of
from sldg._planning.storage import as_rates
from sldg._problem.equation import Equation
from sldg._problem.problem import Problem
from sldg._support import checks, parallel
from sldg._support.arrays import Floats
from sldg._support.files import FileName


class Integrator(abc.ABC):
    """A problem, a noise and a discretisation. Nothing is compiled until the first run.

    `noise` may be a list of independent noises.

    Give either `final_time` and `steps`, or `times`, every time level from 0. `quadrature_points`
    is the number of Gauss points per axis, by default `degree` + 2. `petsc_options` override the
    assembled engine's solver settings, and so select that engine.

    With `nodal`, the start and the explicit terms, noise included, are interpolated at the
    `degree` + 1 Gauss-Lobatto nodes per axis. A and an implicit drift keep their Gauss points.

    `limiter="minmod"` stops oscillations at shocks. `bounds=(low, high)`, either of which may be
    None, keeps the solution within them; for a system, give one pair or a dict by component.

    `noise_substeps` is for additive noise and `IMEXTrapezoidalIntegrator`, which describes it.
    """

    @property
    @abc.abstractmethod
    def _method(self) -> Method:
        """All that a subclass has to supply."""

    _read = staticmethod(Equation.read)
    _time_grid = staticmethod(arguments.time_grid)

    def __init__(
        self,
        problem: Problem,
        noise: NoiseModel | Sequence[NoiseModel],
        grid: Domain,
        *,
        degree: int = 1,
        final_time: float | None = None,
        steps: int | None = None,
        times: npt.ArrayLike | None = None,
        implicit_drift: bool = False,
        initial_projection: str = "radau",
        quadrature_points: int | None = None,
        nodal: bool = False,
        limiter: str | None = None,
        bounds: Any = None,
        noise_substeps: int = 1,
        engine: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._problem = checks.instance("problem", problem, Problem, "an object of your subclass")
        space = space_on(grid, degree)
        degree = space.degree
        points = degree + 2 if quadrature_points is None else quadrature_points
        # Fewer than degree + 1 points would not integrate the mass matrix.
        points = checks.integer(
            "quadrature_points", points, degree + 1, 24 if grid.dimension == 3 else 64
        )
        checks.choice("engine", engine, ("auto", "assembled", "batched"))
        options = arguments.petsc_options(petsc_options, engine)
        if implicit_drift not in (True, False):
            raise TypeError(f"implicit_drift must be True or False, got {implicit_drift!r}.")
        projection = arguments.projection(initial_projection, nodal, degree)

        noises = Noises(noise, grid, degree)
        if not len(noises):
            raise ValueError("noise is an empty list. Pass at least one, even if g is zero.")
        fields = Noises(problem.random_fields, grid, degree, "random_fields")
        equation = self._read(problem, noises, fields, space)
        limits = arguments.limits(limiter, bounds, equation)
        if not space.has_boxes:
            arguments.require_possible_on_a_mesh(equation, degree)
            projection = projection if nodal else "l2"  # Radau's needs an upper end of each cell
        substeps = arguments.substeps(noise_substeps, limits)
        scheme = Scheme(
            space=space,
            times=self._time_grid(final_time, steps, times),
            noises=noises,
            fields=fields,
            signature=equation.signature,
            step=Step((), (), ()),
            initial=tuple(component.initial for component in equation.components),
            projection=projection,
            points=points,
            nodal=bool(nodal),
            limits=limits,
            substeps=substeps,
            implicit_drift=bool(implicit_drift),
        )
        scheme = planned(scheme, self._method, equation)
        names = type(self).__name__, type(problem).__name__
        self._runner = Runner(*names, self._method, equation, scheme, engine, options)

    @property
    def problem(self) -> Problem:
        """The problem whose terms were read at construction."""
        return self._problem

    @property
    def noise(self) -> Any:
        """The noise, or the list of noises."""
        return self._runner.scheme.noises.given

    @property
    def grid(self) -> Domain:
        """The cells on which the problem is solved."""
        return self._runner.scheme.space.grid

    @property
    def degree(self) -> int:
        """The polynomial degree r."""
        return self._runner.scheme.space.degree

    @property
    def final_time(self) -> float:
        """The last time level."""
        return self._runner.scheme.times.final_time

    @property
    def steps(self) -> int:
        """The number of steps."""
        return self._runner.scheme.times.steps

    @property
    def times(self) -> Floats:
        """Every time level, from 0."""
        return self._runner.scheme.times.levels

    @property
    def engine(self) -> str:
        """The engine for runs that do not split the mesh. Results name the one that ran."""
        return self._runner.engine_name(ranks=1)

    def __repr__(self) -> str:
        return repr(self._runner)

    def increments(self, seed: int = 0, sample: int = 0) -> Floats:
        """Return the increments ΔB_m of a sample: shape (steps × substeps, all modes)."""
        if (scheme := self._runner.scheme).is_steady:
            return np.zeros((0, 1))
        stream = NoiseStream(Draws.one(seed, sample), list(scheme.noises), scheme.noise_times)
        return np.diff(stream.take(scheme.noise_times.steps)[:, 0, :, 0], axis=0)

    def xi(self, seed: int = 0, sample: int = 0) -> Floats:
        """Return a sample's fixed normals: `s.xi`, and then those of each random field's modes."""
        return fixed_normals(Draws.one(seed, sample), [self._runner.scheme])[0][0, :, 0]

    def parabolicity_margin(self) -> float:
        """Return the least eigenvalue of 2A - (Σ γ_m e_m²) g_v g_vᵀ, where g_v = ∂g/∂(∇u).

        Several noises add up, and a storage coefficient divides A and g. It is sampled at the
        quadrature points on the initial state, with W and ξ at zero, and so proves nothing about
        later times. Runs warn if it is negative.
        """
        runner = self._runner
        rates = as_rates(runner.equation, runner.scheme)
        return diagnostics.parabolicity_margin(start_of(runner.scheme), rates, 2)[0]

    def noise_constant(self) -> float:
        """Return the theorems' K = Σ γ_m ‖e_m‖∞², with the maxima sampled on the grid."""
        return diagnostics.noise_constant(self._runner.scheme)

    def solve(
        self,
        seed: int = 0,
        sample: int = 0,
        *,
        increments: npt.ArrayLike | None = None,
        xi: npt.ArrayLike | None = None,
        comm: MPI.Intracomm | None = None,
        record: npt.ArrayLike | None = None,
        callback: Callable[[Path], object] | None = None,
        checkpoint: FileName | None = None,
    ) -> Path:
        """Return one path, with the mesh distributed over `comm`, by default the world.

        `increments`, shaped as that method's, replace the ΔB_m of the seed. `xi` replaces its
        random parameters, or all that the method `xi` returns. `record` lists times to keep beside
        the final one. `callback` is called on every rank after each step, with the path at that
        time, and may raise `Stop`. The file `checkpoint` is written as the run goes, and resumed
        if it exists.

        The batched engine does not split the mesh: each rank computes all of it.
        """
        comm = parallel.communicator(comm)
        return solve_path(
            self._runner, comm, seed, sample, increments, xi, record, callback, checkpoint
        )


def runner_of(
    name: str, integrator: object, example: str = "an sldg.IMEXEulerIntegrator"
) -> Runner:
    """Return the inner form of the argument `name`, which must be an integrator."""
    return checks.instance(name, integrator, Integrator, example)._runner
