"""Judging the error of a quadrature for a source, and finding the cells or steps that mend it."""

from typing import NamedTuple

import numpy as np

from sldg._checks.quadrature import Errors, Quadrature, Survey, gaussian
from sldg._checks.specks import Speck
from sldg._discretisation.projections import projection_rule
from sldg._discretisation.scheme import Scheme
from sldg._expressions.expression import TIME, Matrix, Node
from sldg._expressions.symbols import Symbol
from sldg._geometry.contract import Place
from sldg._geometry.rules import Rule
from sldg._support.arrays import Floats

# As shares of the integral of |f|: the errors that are too large, and the distance from a
# quadratic in each cell below which they are the ordinary ones of a coarse grid.
NET, _BY_CELL, ROUGH = 0.02, 0.2, 0.05
_KINKED = 15  # the net error over that distance, which is larger for a smooth function
_FACTORS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
MOST_STEPS = 1 << 20


class Source(NamedTuple):
    """A formula, and how the scheme samples it."""

    name: str
    node: Node
    rule: Rule | None
    """On each axis of a cell, or None if it is judged in time alone."""
    levels: tuple[float, ...] = ()
    """The shares of a step at which it is taken, with equal weights, if it is judged in time."""
    side: Place = None
    is_start: bool = False
    diffusion: Matrix = ()
    """The A that spreads it, if it is a source."""


def judged_errors(survey: Survey, rule: Quadrature) -> Errors:
    """Return the errors of `rule`. One that takes an end of each step is not blamed for that lag.

    A pulse with kinks is near a quadratic in each step, and yet far from resolved. It counts as
    rough, since its error is no larger than that distance explains.
    """
    errors = centred = survey.errors(rule)
    if rule.points.tolist() in ([0], [1]):
        centred = survey.errors(Quadrature(np.array([0.0, 1.0]), np.full(2, 0.5)))
    is_kinked = survey.is_in_time and NET < abs(centred.net) < _KINKED * centred.roughness
    return errors._replace(
        by_cell=min(errors.by_cell, centred.by_cell),
        roughness=max(errors.roughness, ROUGH * is_kinked),
    )


def is_wrong(errors: Errors) -> bool:
    """Tell whether `errors` are too large. For a nearly resolved function, that takes more."""
    rough = min(errors.roughness / ROUGH, 1)
    return abs(errors.net) * rough > NET or (rough == 1 and errors.by_cell > _BY_CELL)


def _letter(variable: Symbol) -> str:
    return "t" if variable == TIME.value else "xyz"[variable.axis]


def remedy_for_a_speck(term: Source, along: list[Symbol], speck: Speck) -> str:
    units = "steps" if along == [TIME.value] else "cells"
    where = ", ".join(f"{_letter(s)} = {x:.4g}" for s, x in zip(along, speck.centre, strict=True))
    return (
        f"{term.name} is too narrow for the {units}: it has a peak about {speck.width:.2g} wide at "
        f"{where}, which falls between their points. Make the {units} there a quarter as wide as "
        f"the peak, or widen the peak to several {units} and keep its integral."
    )


def size_of(errors: Errors) -> str:
    """Return the larger fault in words."""
    if abs(errors.net) / NET < errors.by_cell / _BY_CELL:
        return f"by {errors.by_cell:.0%}, summed over them"
    return f"by {abs(errors.net):.0%} in all"


def suffice(errors: Errors) -> bool:
    """Tell whether some `errors` pass with a margin."""
    return abs(errors.net) < NET / 2 and errors.by_cell < _BY_CELL / 2


def _least(survey: Survey, choices: dict[int, list[Quadrature]]) -> int | None:
    """Return the first choice whose rules suffice, as do those of the next, so not by luck."""
    found = None
    for n, rules in choices.items():
        if not survey.can_judge(rules[0]):
            break
        if not all(suffice(survey.errors(rule)) for rule in rules):
            found = None
        elif found:
            break
        else:
            found = n
    return found


def _confirmed(survey: Survey, rule: Quadrature, levels: Floats, factor: int) -> int | None:
    """Return the first factor from this one at which the shorter steps also pass one by one.

    Over a whole period their errors cancel, as they do in a step between two peaks. So the steps
    are shifted for this.
    """
    for n in (n for n in _FACTORS if n >= factor and n * levels.size <= MOST_STEPS):
        places = (np.arange(n * (levels.size - 1)) + 0.3) / n
        finer = survey.on([np.interp(places, np.arange(levels.size), levels)])
        if finer.is_smooth:
            return n
        if not is_wrong(errors := judged_errors(finer, rule)) and errors.roughness < ROUGH:
            return n
    return None


def remedy_for(
    scheme: Scheme,
    term: Source,
    along: list[Symbol],
    survey: Survey,
    rule: Quadrature,
    errors: Errors,
) -> str:
    # Equidistant points can get a peak right by luck, but not also when they are shifted.
    rules = [rule, rule._replace(points=(rule.points + 0.25) % 1)][: 1 + (rule.points.size <= 2)]
    factor = _least(survey, {n: [its.repeated(n) for its in rules] for n in _FACTORS})
    size = size_of(errors)
    where = ", ".join(
        f"{_letter(s)} = {low:.4g} to {high:.4g}"
        for s, (low, high) in zip(along, survey.bounds(errors.cell), strict=True)
    )
    if along == [TIME.value]:
        factor = factor and _confirmed(survey, rule, scheme.times.levels, factor)
        steps = f"{factor * scheme.times.steps:,} steps" if factor else "far more steps"
        return (
            f"{term.name} changes too fast for the steps: its integral over them is off {size}, "
            f"most of all from {where}. Take {steps}, or give times that are as fine there."
        )
    finer = f"{factor} times as many cells" if factor else "far more cells"
    remedies = [f"{finer} on each axis, at least there"]
    if not term.is_start:
        most = 24 if scheme.space.dimension == 3 else 64
        points = _least(survey, {n: [gaussian(n)] for n in _FACTORS if scheme.points <= n <= most})
        if points:
            options = ["nodal=False"] * (scheme.nodal and term.rule is scheme.explicit_rule)
            options += [f"quadrature_points={points}"] * (points > scheme.points)
            remedies += [" with ".join(options)] * bool(options)
    elif suffice(survey.errors(Quadrature(*projection_rule("l2", scheme.space.degree)[:2]))):
        remedies.append("nodal=False" if scheme.nodal else "initial_projection='l2'")
    return (
        f"{term.name} is too narrow for the cells: its integral over them is off {size}, most of "
        f"all from {where}. Use {', or '.join(remedies)}. A jump is best put on an edge."
    )
