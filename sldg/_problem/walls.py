"""Reading a problem's boundary conditions."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from sldg._expressions import expression
from sldg._expressions.symbols import Kind
from sldg._geometry.contract import Facets, wall_names
from sldg._problem.component import Wall, Walls
from sldg._problem.conditions import Condition, Dirichlet, Neumann, NoFlux, Robin
from sldg._problem.dependence import require_readable
from sldg._problem.problem import Problem
from sldg._problem.reading import Reader
from sldg._support import checks
from sldg._support.errors import warn

_NAME = "boundary_conditions"
_KINDS = "sldg.Dirichlet(value), Neumann(value), Robin(coefficient, value) or NoFlux()"


def read_walls(reader: Reader, problem: Problem, sides: Sequence[Facets]) -> list[Walls]:
    """Return each component's conditions."""
    signature, function = reader.signature, problem.boundary_conditions
    if not sides:
        is_default = getattr(function, "__func__", None) is Problem.boundary_conditions
        if callable(function) and not is_default and not reader.has_called(function):
            warn(
                f"{type(problem).__name__}.{_NAME} is ignored, since the grid is periodic on every "
                "axis. For walls, make it with periodic=False."
            )
        return [{}] * signature.components
    if (value := reader.call(_NAME, function)) is None:
        raise ValueError(
            f"The domain has the walls {wall_names(sides)}, but {type(problem).__name__} gives "
            f"them no conditions. Define {_NAME}(self, s), and return for example sldg.NoFlux()."
        )
    if isinstance(value, Condition | Mapping):  # for all components alike
        return [_read(reader, _NAME, value, sides)] * signature.components
    return [_read(reader, *part, sides) for part in reader.by_component(_NAME, value)]


def _read(reader: Reader, name: str, value: Any, sides: Sequence[Facets]) -> Walls:
    if not isinstance(value, Mapping):
        wall = _wall(reader, name, value)
        return {side: _with_normal(wall, side) for side in sides}
    given, known = {checks.group_name(key): its for key, its in value.items()}, wall_names(sides)
    for key in given:
        if key not in known:
            joined = itertools.compress("xyz", reader.signature.periodic)
            is_periodic = key in [axis + end for axis in joined for end in "-+"]
            cause = "a side of a periodic axis" if is_periodic else "an unknown side"
            raise ValueError(
                f"{name} has a condition on {cause}, got {key!r}. The walls are {known}"
                f"{'; drop it, or change periodic= in the Grid' * is_periodic}."
            )
    if missing := wall_names([side for side in sides if given.keys().isdisjoint(side.names)]):
        raise ValueError(f"{name} has no condition for the walls {missing}. Give each {_KINDS}.")
    read = {key: _wall(reader, f"{name} at {key}", given[key]) for key in known if key in given}
    walls = {}
    for side in sides:
        own = {read[key]: key for key in side.names if key in read}
        if len(own) > 1:
            first, second, *_ = own.values()
            raise ValueError(
                f"{name} has different conditions for {first!r} and {second!r}, which overlap. "
                "Leave one out if other walls cover it, or take the common part away from the "
                f"other, as in mesh.with_walls(**{{{first!r}: mesh.walls[{first!r}]}})."
            )
        walls[side] = _with_normal(next(iter(own)), side)
    return walls


def _with_normal(wall: Wall, side: Facets) -> Wall:
    if Kind.NORMAL not in expression.kinds_of(wall[1:]):
        return wall
    normal = {expression.symbol(Kind.NORMAL, axis=a): n for a, n in enumerate(side.normal)}
    return Wall(wall.kind, *(expression.substitute(f, normal) for f in wall[1:]))


def _wall(reader: Reader, name: str, condition: Any) -> Wall:
    match condition:
        case Dirichlet(value):
            wall = Wall("held", reader.term(name, value).node)
            require_readable(name, "Dirichlet", [wall.value], reader.signature)
        case Neumann(value):
            wall = Wall("open", reader.term(name, value).node)
        case Robin(coefficient, value):
            wall = Wall("open", reader.term(name, value).node, reader.term(name, coefficient).node)
        case NoFlux():
            wall = Wall("closed")
        case _:
            remedy = ", with the brackets" if isinstance(condition, type) else ""
            remedy += ". A System returns a list of one condition or dict for each component" * (
                isinstance(condition, list | tuple)
            )
            raise TypeError(
                f"{name} must be a condition, or a dict of one for each wall, got "
                f"{condition!r:.200}. Use {_KINDS}{remedy}."
            )
    reader.refuse_white_noise(name, (wall.value, wall.coefficient), "on a wall")
    return wall
