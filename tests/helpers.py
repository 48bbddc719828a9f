"""Shorthand for the tests."""

import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import sldg

ROOT = Path(__file__).parent.parent
TEST_FOLDERS = sorted({file.parent for file in (ROOT / "tests").rglob("test_*.py")})
ENGINES = ["assembled", "batched"]


def problem(random_parameters=0, components=None, interpretation="ito", random_fields=(), **terms):
    """Return a Problem, or with `components` a System, from functions of the state or numbers."""

    def method(name, term):
        def member(self, s):
            return term(s) if callable(term) else term

        member.__code__ = member.__code__.replace(co_name=name)  # calls are told apart by code
        return member

    terms = {"diffusion": [1.0] * len(components) if components else 1.0} | terms
    members = {name: method(name, term) for name, term in terms.items()}
    members |= {"random_parameters": random_parameters, "interpretation": interpretation}
    members["random_fields"] = random_fields
    if components is None:
        return type("Example", (sldg.Problem,), members)()
    return type("Example", (sldg.System,), members | {"components": components})()


def euler(equation, grid=8, noise=None, method=sldg.IMEXEulerIntegrator, **options):
    if "times" not in options:
        options = {"final_time": 0.2, "steps": 4} | options
    grid = grid if hasattr(grid, "dimension") else sldg.Grid.uniform(grid)
    return method(equation, noise or sldg.BrownianMotion(), grid, **options)


def few_modes(kind, grid, **options):
    """Return a stationary noise for a test to which its missing variance makes no difference."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* of its variance", sldg.ResolutionWarning)
        return kind(grid, **options)


def graded(*cells):
    """Return a smoothly graded grid of [0, 2π]^d, whose widths vary by a factor of 2.3."""
    axes = [np.linspace(0, 2 * np.pi, n + 1) for n in cells]
    return sldg.Grid([x + 0.4 * np.sin(x) for x in axes])


def points(dimension, count=40):
    return np.random.default_rng(0).uniform(0, 2 * np.pi, (count, dimension))


def quadrature(grid, count=8):
    """Return the points and weights of a fine Gauss rule on the whole grid."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    xs = [(e[:-1, None] + np.diff(e)[:, None] * (nodes + 1) / 2).ravel() for e in grid.edges]
    ws = [(np.diff(e)[:, None] * weights / 2).ravel() for e in grid.edges]
    x = np.stack(np.meshgrid(*xs, indexing="ij"), axis=-1).reshape(-1, grid.dimension)
    return x, np.prod(np.meshgrid(*ws, indexing="ij"), axis=0).ravel()


def command(*arguments, ranks=1):
    """Return the command line that runs Python on `ranks` ranks."""
    beside = shutil.which("mpiexec", path=Path(sys.executable).parent)
    launcher = [beside or "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def environment(**extra):
    """Return this environment without what MPI added to it, and with Open MPI's guards off."""
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_", "PMI_"))}
    return clean | {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "PYTHONPATH": os.pathsep.join(
            [*map(str, [ROOT, *TEST_FOLDERS]), os.environ.get("PYTHONPATH", "")]
        ),
        **{name: str(value) for name, value in extra.items()},
    }


def run(*arguments, ranks=1, check=True, cwd=None, **variables):
    """Run Python in a new process, under mpiexec for several ranks. A hang is a failure."""
    done = subprocess.run(
        command(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        timeout=400,
        env=environment(**variables),
        cwd=cwd,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done


def trapezoid(equation, grid=8, noise=None, **options):
    return euler(equation, grid, noise, sldg.IMEXTrapezoidalIntegrator, **options)


def error(path, exact, norm=2):
    """Return a norm of u_h - `exact`, a NumPy function of the coordinates."""
    x, weights = quadrature(path.grid)
    return (weights @ np.abs(path(x) - exact(*x.T)).T ** norm) ** (1 / norm)


def mass(path, time=None):
    x, weights = quadrature(path.grid)
    return path(x, time) @ weights
