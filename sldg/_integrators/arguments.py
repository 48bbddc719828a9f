"""Checks of an integrator's arguments."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from sldg._discretisation.limits import UNBOUNDED, Limits
from sldg._discretisation.projections import PROJECTIONS
from sldg._expressions.expression import are_zero, entries
from sldg._geometry.timegrid import TimeGrid
from sldg._problem.equation import Equation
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


def limits(limiter: str | None, bounds: Any, equation: Equation) -> Limits:
    if limiter is not None:
        checks.choice("limiter", limiter, ("minmod",))
    names, count = equation.signature.names, equation.signature.components
    if bounds is None:
        pairs = []
    elif names and isinstance(bounds, Mapping):
        for name in bounds:
            checks.choice("component in bounds", name, names)
        pairs = [bounds.get(name) for name in names]
    elif names and isinstance(bounds, list | tuple) and any(map(np.iterable, bounds)):
        if len(pairs := list(bounds)) != count:
            raise ValueError(
                f"bounds must have a pair or None for each of the components {list(names)}, got "
                f"{bounds!r}. One pair alone holds for all."
            )
    else:
        pairs = [None if c in equation.algebraic else bounds for c in range(count)]
    checked = tuple(UNBOUNDED if pair is None else _bounds(pair) for pair in pairs)
    for c in (c for c in sorted(equation.algebraic) if checked and checked[c] != UNBOUNDED):
        raise ValueError(
            f"There are bounds{equation.signature.of(c)}, got {pairs[c]!r}, but that component is "
            "algebraic and must satisfy its equation. Bound only the components with storage."
        )
    return Limits(limiter, () if set(checked) == {UNBOUNDED} else checked)


def _bounds(pair: Any) -> tuple[float, float]:
    ends = list(pair) if np.iterable(pair) else []
    for end in ends:
        checks.refuse_times("bounds", end)
    if len(ends) != 2 or not all(end is None or isinstance(end, numbers.Real) for end in ends):
        raise TypeError(
            f"bounds must be (low, high), each a number or None, got {pair!r}. For a solution "
            "that cannot be negative, pass bounds=(0, None)."
        )
    low, high = (
        float(far if end is None else end) for end, far in zip(ends, UNBOUNDED, strict=True)
    )
    if not low < high:
        raise ValueError(f"bounds must have low < high, got {pair!r}. Pass (low, high).")
    return low, high


def substeps(count: int, limits: Limits) -> int:
    count = checks.integer("noise_substeps", count, 1, 1024)
    if count & (count - 1):
        raise ValueError(
            f"noise_substeps must be a power of 2, so that it refines the seed's path, got "
            f"{count}. Use {1 << count.bit_length()}."
        )
    if count > 1 and limits:
        raise ValueError(
            f"noise_substeps is for smooth solutions, and no limiter or bounds act on the shifts "
            f"that it makes, got {count} with those. Drop it, and take more steps."
        )
    return count


def require_possible_on_a_mesh(equation: Equation, degree: int) -> None:
    """Refuse a diffusion at degree 0."""
    diffuses = (its.cross or not are_zero(entries(its.diffusion)) for its in equation.components)
    if not degree and any(diffuses):
        raise ValueError(
            "On triangles and tetrahedra a diffusion does not converge at degree 0, since the "
            "fluxes between cell means are not consistent there. Use degree 1 or more."
        )
