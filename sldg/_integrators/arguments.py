"""Checks of an integrator's arguments."""

from collections.abc import Mapping
from typing import Any

import numpy.typing as npt

from sldg._discretisation.projections import PROJECTIONS
from sldg._model.timegrid import TimeGrid
from sldg._support import checks


def projection(name: str, nodal: bool, degree: int) -> str:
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


def time_grid(final_time: float | None, steps: int | None, times: npt.ArrayLike | None) -> TimeGrid:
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


def petsc_options(options: Mapping[str, Any] | None, engine: str) -> dict[str, Any]:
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
