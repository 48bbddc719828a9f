"""What identifies a run, in the form that is stored with its results.

Stored checkpoints resume only as long as these descriptions stay as they are.
"""

import math
from typing import Any

from sldg._discretisation.scheme import Scheme
from sldg._expressions.expression import ZERO
from sldg._geometry.grid import Grid
from sldg._geometry.space import Space
from sldg._problem.equation import Equation


def describe(scheme: Scheme, equation: Equation) -> dict[str, Any]:
    """Return the equation, noises, grid and steps as JSON values."""
    grid, times, names = scheme.space.grid, scheme.times, scheme.signature.names
    axes = scheme.space.axes(scheme.implicit_rule.points)
    has_walls = not all(grid.periodic)
    noises, fields = (
        [{"label": n.label, "modes": n.signature(axes, has_walls)} for n in models]
        for models in (scheme.noises, scheme.fields)
    )
    white = [j for j, noise in enumerate(scheme.noises) if noise.is_white]
    bounds = [[b if math.isfinite(b) else None for b in pair] for pair in scheme.limits.bounds]
    return {
        **({"components": list(names)} if names else {}),
        "equation": dict(equation.digests),
        "grid": {"cells": list(grid.cells), "edges": [edges.tolist() for edges in grid.edges]},
        **({"periodic": list(grid.periodic)} if has_walls else {}),
        "degree": scheme.space.degree,
        "quadrature_points": scheme.points,
        **({"nodal": True} if scheme.nodal else {}),
        **({"limiter": scheme.limits.limiter} if scheme.limits.limiter else {}),
        **({"bounds": bounds} if bounds else {}),
        **({"noise_substeps": scheme.substeps} if scheme.substeps > 1 else {}),
        "initial_projection": scheme.projection,
        "implicit_drift": any(part.drift is not ZERO for part in scheme.step.implicit),
        "final_time": times.final_time,
        "steps": times.steps,
        "times": None if times.uneven is None else times.uneven.tolist(),
        **({"noises": noises} if noises[1:] else {"noise": noises[0]}),
        **({"white_noises": white} if white else {}),
        **({"random_fields": fields} if fields else {}),
    }


def space_of(settings: dict[str, Any]) -> Space:
    """Return the space that `describe` wrote down."""
    return Space(
        Grid(settings["grid"]["edges"], settings.get("periodic", True)), settings["degree"]
    )
