"""The quantities beside integrands. `f` is a function of the state, by default u."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy.typing as npt

from sldg._problem.problem import Expression, State

type Function = Callable[[State], Expression]


@dataclass(frozen=True, eq=False)
class At:
    """The value of `f` at a `point`. A point on an edge belongs to the cell above it."""

    point: npt.ArrayLike
    f: Function | None = None


@dataclass(frozen=True)
class Maximum:
    """The largest value of `f`, on 2r + 5 equally spaced points per axis of each cell."""

    f: Function | None = None


@dataclass(frozen=True)
class Minimum:
    """The smallest value of `f`, on the points of `Maximum`."""

    f: Function | None = None


@dataclass(frozen=True)
class WallFlux:
    """The mass that has left through the wall `side` so far: diffused, convected or by noise.

    For a `SteadySolver` it is the rate at which mass leaves.

    A system needs the name of the `component`.
    """

    side: str
    component: str | None = None


@dataclass(frozen=True)
class FirstPassage:
    """The first time level at which `quantity` has reached `level`, from the side where it starts.

    It is checked at every step, and has the value `otherwise` until it happens.
    """

    quantity: "Quantity"
    level: float
    _: KW_ONLY
    otherwise: float = math.inf


type Quantity = Function | At | Maximum | Minimum | WallFlux | FirstPassage
"""A function stands for its integral over the domain."""
