"""Stochastic convection-diffusion equations by the LDG method, on FEniCSx."""

from sldg._support.environment import require_dolfinx as _require_dolfinx

_require_dolfinx()

# ruff: noqa: E402
from sldg import examples
from sldg._integrators.base import Integrator
from sldg._integrators.euler import IMEXEulerIntegrator
from sldg._integrators.path import Path
from sldg._model.grid import Grid
from sldg._model.noise import BrownianMotion, NoiseModel, QWienerNoise
from sldg._model.problem import Problem, State
from sldg._model.spectral import FourierNoise, GaussianNoise, MaternNoise
from sldg._output.tables import write_csv, write_latex
from sldg._sampling.convergence import convergence_study, stability_study
from sldg._sampling.ensemble import run_ensemble
from sldg._sampling.results import Ensemble
from sldg._sampling.statistics import Estimate
from sldg._sampling.study import ConvergenceStudy, Level, StabilityStudy
from sldg._support.environment import VERSION as __version__
from sldg._integrators.milstein import IMEXMilsteinIntegrator
from sldg._support.errors import ParabolicityWarning, SolverError
from sldg._support.parallel import limit_blas_threads as _limit_blas_threads

_limit_blas_threads()

__all__ = [
    "BrownianMotion",
    "ConvergenceStudy",
    "Ensemble",
    "Estimate",
    "FourierNoise",
    "GaussianNoise",
    "Grid",
    "IMEXEulerIntegrator",
    "Integrator",
    "Level",
    "MaternNoise",
    "NoiseModel",
    "ParabolicityWarning",
    "Path",
    "Problem",
    "QWienerNoise",
    "SolverError",
    "StabilityStudy",
    "State",
    "__version__",
    "convergence_study",
    "examples",
    "IMEXMilsteinIntegrator",
    "run_ensemble",
    "stability_study",
    "write_csv",
    "write_latex",
]
