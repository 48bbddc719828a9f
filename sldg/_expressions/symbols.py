"""The variables that terms are written in, and what each of them varies with."""

import enum
from typing import Any, NamedTuple


class Varies(enum.IntFlag):
    """What can change a value. Where it is computed, and what is checked, follow from this."""

    SPACE = 1
    TIME = 2
    SAMPLE = 4
    SOLUTION = 8


_S, _T, _R = Varies.SPACE, Varies.TIME, Varies.SAMPLE
_ALL = _S | _T | _R | Varies.SOLUTION


class Kind(enum.Enum):
    """A family of symbols. The letters go into the hashes of stored terms, so they are fixed."""

    X = "x", _S
    X_BELOW = "xb", _S
    """On a facet, the coordinate across it as the cell below has it."""
    NORMAL = "nu", _S
    """On a facet, the unit normal, unless that is a constant."""
    WIDTH = "h", _S
    """On a facet, the volume of its own cell over its area."""
    BASIS_SIZE = "n", _S
    """The root of the constant in the inverse trace inequality: on a box, the degree plus 1."""
    T = "t", _T
    K = "k", _T
    """The size of the step."""
    WHEN = "when", _T
    """The share of the step at which a stage takes the implicit terms."""
    U = "u", _ALL
    """The value of a field."""
    BELOW = "ub", _ALL
    """On a facet, the value in the cell below. U is then the value in the facet's own cell."""
    GRADIENT = "v", _ALL
    """The LDG derivative of a field, by L⁻."""
    OPPOSITE = "y", _ALL
    """The derivative of a field with the flux from the other side, by H⁺."""
    W = "W", _S | _T | _R
    DW = "dW", _S | _T | _R
    B = "W", _T | _R
    """A noise that is uniform in space."""
    DB = "dW", _T | _R
    SHIFT = "J", _S | _T | _R
    """The jump by which a noise moves the solution at one `end` of a step."""
    UNIFORM_SHIFT = "J", _T | _R
    Q = "q", _S
    """The rate of a noise's variance, Σ γ_m e_m²."""
    XI = "xi", _R
    Z = "Z", _S | _R
    """A random field."""
    DELTA = "delta", _S
    """Dirac's delta at the point that it is `of`."""
    INTEGRAL = "int", _T | _R
    """The integral over the domain of the graph that it is `of`. To a point it is a coefficient."""
    FLUX = "flux", _S | _T | _R
    """An entry of a diffusive flux: the projection of the graph that it is `of`.

    To a point it is a coefficient. On a facet it is that of the own cell, or with `end` 1 below.
    """
    SAMPLED = "at", _T | _R
    """The value of a field or a noise at the point of a delta, in one cell."""

    def __init__(self, letter: str, varies: Varies) -> None:
        self.letter, self.varies = letter, varies


class Symbol(NamedTuple):
    """One scalar variable."""

    kind: Kind
    component: int = 0
    """The component of the solution; or which noise or random field, or which entry of ξ."""
    axis: int = 0
    """The axis of a coordinate or a derivative."""
    field: int = 0
    """Which of a step's fields is meant. A problem's own terms read field 0."""
    end: int = 0
    """For a shift, 0 at the start of the step and 1 at its end."""
    of: Any = None
    """The point of a delta, or the graph that an integral or a diffusive flux holds."""

    def __str__(self) -> str:
        if self.kind is Kind.XI:
            return f"xi{self.component}"
        if self.kind is Kind.DELTA:
            return f"delta{list(self.of)}"
        has_axis = self.kind in (Kind.X, Kind.GRADIENT) or self.axis
        place = f"[{self.component}, {self.field}]" if self.component or self.field else ""
        return f"{self.kind.letter}{self.axis if has_axis else ''}{place}"
