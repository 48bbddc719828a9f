"""Stochastic convection-diffusion equations by the LDG method, on FEniCSx."""

from sldg._support.environment import require_dolfinx as _require_dolfinx

_require_dolfinx()

# ruff: noqa: E402
from sldg import examples
from sldg._data.data import Data
from sldg._geometry.grid import Grid
from sldg._geometry.mesh import Mesh
from sldg._integrators.base import Integrator
from sldg._integrators.euler import IMEXEulerIntegrator
from sldg._integrators.milstein import IMEXMilsteinIntegrator
from sldg._integrators.steady import SteadySolver
from sldg._integrators.trapezoid import IMEXTrapezoidalIntegrator
from sldg._marching.path import Path
from sldg._noise.noise import BrownianMotion, NoiseModel, QWienerNoise
from sldg._noise.spectral import FourierNoise, GaussianNoise, MaternNoise
from sldg._noise.white import WhiteNoise
from sldg._output.arrays import to_numpy
from sldg._output.datasets import sample_fields, to_xarray
from sldg._output.mesh_plots import plot_mesh
from sldg._output.paraview import write_paraview
from sldg._output.plots import plot_field, plot_histogram, plot_levels, plot_quantity, plot_study
from sldg._output.tables import write_csv, write_latex
from sldg._problem.conditions import Dirichlet, Neumann, NoFlux, Robin
from sldg._problem.problem import Problem, State, System
from sldg._sampling.convergence import convergence_study, stability_study
from sldg._sampling.ensemble import run_ensemble
from sldg._sampling.halving import check_resolution
from sldg._sampling.multilevel import multilevel_estimate
from sldg._sampling.multilevel_result import MultilevelEstimate
from sldg._sampling.quantities import At, FirstPassage, Maximum, Minimum, WallFlux
from sldg._sampling.resolution import Resolution
from sldg._sampling.results import Ensemble
from sldg._sampling.statistics import Estimate
from sldg._sampling.storage import load, save
from sldg._sampling.study import ConvergenceStudy, Level, StabilityStudy
from sldg._support.environment import VERSION as __version__
from sldg._support.errors import (
    ConvectionWarning,
    ParabolicityWarning,
    ResolutionWarning,
    SolverError,
    Stop,
)
from sldg._support.parallel import abort_on_uncaught_exceptions as _abort_on_uncaught_exceptions
from sldg._support.parallel import limit_blas_threads as _limit_blas_threads

_limit_blas_threads()
_abort_on_uncaught_exceptions()

__all__ = [
    "At",
    "BrownianMotion",
    "ConvectionWarning",
    "ConvergenceStudy",
    "Data",
    "Dirichlet",
    "Ensemble",
    "Estimate",
    "FirstPassage",
    "FourierNoise",
    "GaussianNoise",
    "Grid",
    "IMEXEulerIntegrator",
    "IMEXMilsteinIntegrator",
    "IMEXTrapezoidalIntegrator",
    "Integrator",
    "Level",
    "MaternNoise",
    "Maximum",
    "Mesh",
    "Minimum",
    "MultilevelEstimate",
    "Neumann",
    "NoFlux",
    "NoiseModel",
    "ParabolicityWarning",
    "Path",
    "Problem",
    "QWienerNoise",
    "Resolution",
    "ResolutionWarning",
    "Robin",
    "SolverError",
    "StabilityStudy",
    "State",
    "SteadySolver",
    "Stop",
    "System",
    "WallFlux",
    "WhiteNoise",
    "__version__",
    "check_resolution",
    "convergence_study",
    "examples",
    "load",
    "multilevel_estimate",
    "plot_field",
    "plot_histogram",
    "plot_levels",
    "plot_mesh",
    "plot_quantity",
    "plot_study",
    "run_ensemble",
    "sample_fields",
    "save",
    "stability_study",
    "to_numpy",
    "to_xarray",
    "write_csv",
    "write_latex",
    "write_paraview",
]
