"""What identifies a run, in the form that is stored with its results.

Stored checkpoints resume only as long as these descriptions stay as they are.
"""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from sldg._discretisation.scheme import Scheme
from sldg._discretisation.space import Space, gauss
from sldg._model import expression
from sldg._model.equation import Equation
from sldg._model.grid import Grid
from sldg._model.noise import mode_values, tensor_points


def digest(nodes: Iterable[expression.Node]) -> str:
    """Return a hash of formulas that ignores how UFL happens to order operands and group sums."""
    nodes = list(nodes)
    texts: dict[expression.Node, str] = {}
    summands: dict[expression.Node, list[str]] = {}
    for node in expression.ordered(nodes):
        parts = [texts[arg] for arg in node.args]
        if node.op == "+":
            parts = summands[node] = [
                p for arg in node.args for p in summands.get(arg, [texts[arg]])
            ]
        value = f"{node.value:.14g}" if isinstance(node.value, float) else node.value
        texts[node] = _hash(node.op, value, *(sorted(parts) if node.op in "+*" else parts))
    return _hash(*(texts[node] for node in nodes))


def _hash(*parts: object) -> str:
    return hashlib.sha256(" ".join(map(str, parts)).encode()).hexdigest()[:16]


def describe(scheme: Scheme, equation: Equation) -> dict[str, Any]:
    """Return the equation, noise, grid and steps as JSON values."""
    grid, times = scheme.space.grid, scheme.times
    terms = {"initial": equation.initial, "diffusion": scheme.diffusion}
    terms |= {
        name: equation.symbols.term(getattr(equation, name))
        for name in ("drift", "noise_coefficient")
    }
    return {
        "equation": {name: digest(term.nodes) for name, term in terms.items()},
        "grid": {"cells": list(grid.cells), "edges": [edges.tolist() for edges in grid.edges]},
        "degree": scheme.space.degree,
        "quadrature_points": scheme.points,
        **({"nodal": True} if scheme.nodal else {}),
        "initial_projection": scheme.projection,
        "implicit_drift": scheme.has_implicit_drift,
        "final_time": times.final_time,
        "steps": times.steps,
        "times": None if times.uneven is None else times.uneven.tolist(),
        "noise": {"label": type(scheme.noise).__name__, "modes": _mode_sums(scheme)},
    }


def _mode_sums(scheme: Scheme) -> list[float]:
    """Return an irregularly weighted sum of each mode over the quadrature points."""
    axes = scheme.space.axes(gauss(scheme.points)[0])
    if scheme.noise._uniform_variance() is not None:  # plane waves, which a few points identify
        axes = [axis[:2] for axis in axes]
    x = tensor_points(axes)
    weights = 1 + np.arange(x.shape[1]) * 0.6180339887498949 % 1
    return [
        float((weights * mode_values(scheme.noise, m, x)).mean())
        for m in range(int(scheme.noise.modes))
    ]


def space_of(settings: dict[str, Any]) -> Space:
    """Return the space that `describe` wrote down."""
    return Space(Grid(settings["grid"]["edges"]), settings["degree"])
