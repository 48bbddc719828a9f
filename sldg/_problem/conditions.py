"""The conditions that users put on walls. The normal n points out of the domain."""

from dataclasses import dataclass

from sldg._problem.problem import Expression


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u = `value`. A convection that enters here brings that value in."""

    value: Expression


@dataclass(frozen=True, eq=False)
class Neumann:
    """n·A∇u = `value`, so a positive value flows in. A convection passes freely.

    The value may read `s.u`, as for radiation or a surface reaction, and is then implicit.
    """

    value: Expression


@dataclass(frozen=True, eq=False)
class Robin:
    """n·A∇u + `coefficient` u = `value`, with `coefficient` ≥ 0. A convection passes freely.

    Both may read `s.u`, and are implicit.
    """

    coefficient: Expression
    value: Expression


@dataclass(frozen=True)
class NoFlux:
    """A wall that is closed to diffusion, `convective_flux` and `noise_flux` together."""


Condition = Dirichlet | Neumann | Robin | NoFlux
