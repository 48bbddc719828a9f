"""What identifies a run, in the form that is stored with its results.

Stored checkpoints resume only as long as these descriptions stay as they are.
"""

import math
from typing import Any

from sldg._discretisation.scheme import Scheme
from sldg._problem.equation import Equation


def describe(scheme: Scheme, equation: Equation) -> dict[str, Any]:
    """Return the equation, noises, grid and steps as JSON values."""
    times, names = scheme.times, scheme.signature.names
    points, has_walls = scheme.space.sites(scheme.implicit_rule).points, bool(scheme.space.walls)
    noises, fields = (
        [{"label": n.label, "modes": n.signature(points, has_walls)} for n in models]
        for models in (scheme.noises, scheme.fields)
    )
    white = [j for j, noise in enumerate(scheme.noises) if noise.is_white]
    bounds = [[b if math.isfinite(b) else None for b in pair] for pair in scheme.limits.bounds]
    return {
        **({"components": list(names)} if names else {}),
        "equation": dict(equation.digests),
        **scheme.space.described(),
        "degree": scheme.space.degree,
        "quadrature_points": scheme.points,
        **({"nodal": True} if scheme.nodal else {}),
        **({"limiter": scheme.limits.limiter} if scheme.limits.limiter else {}),
        **({"bounds": bounds} if bounds else {}),
        **({"noise_substeps": scheme.substeps} if scheme.substeps > 1 else {}),
        "initial_projection": scheme.projection,
        "implicit_drift": scheme.has_implicit_drift,
        "final_time": times.final_time,
        "steps": times.steps,
        "times": None if times.uneven is None else times.uneven.tolist(),
        **({"noises": noises} if noises[1:] else {"noise": noises[0]}),
        **({"white_noises": white} if white else {}),
        **({"random_fields": fields} if fields else {}),
    }
