"""What identifies a run, in the form that is stored with its results.

Stored checkpoints resume only as long as these descriptions stay as they are.
"""

from typing import Any

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.space import Space
from sldg._model.equation import Equation
from sldg._model.expression import ZERO
from sldg._model.grid import Grid


def describe(scheme: Scheme, equation: Equation) -> dict[str, Any]:
    """Return the equation, noises, grid and steps as JSON values."""
    grid, times, names = scheme.space.grid, scheme.times, scheme.signature.names
    axes = scheme.space.axes(scheme.implicit_rule.points)
    noises = [{"label": noise.label, "modes": noise.signature(axes)} for noise in scheme.noises]
    return {
        **({"components": list(names)} if names else {}),
        "equation": dict(equation.digests),
        "grid": {"cells": list(grid.cells), "edges": [edges.tolist() for edges in grid.edges]},
        "degree": scheme.space.degree,
        "quadrature_points": scheme.points,
        **({"nodal": True} if scheme.nodal else {}),
        "initial_projection": scheme.projection,
        "implicit_drift": any(part.drift is not ZERO for part in scheme.step.implicit),
        "final_time": times.final_time,
        "steps": times.steps,
        "times": None if times.uneven is None else times.uneven.tolist(),
        **({"noises": noises} if noises[1:] else {"noise": noises[0]}),
    }


def space_of(settings: dict[str, Any]) -> Space:
    """Return the space that `describe` wrote down."""
    return Space(Grid(settings["grid"]["edges"]), settings["degree"])
