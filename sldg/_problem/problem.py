"""The equation, as the user states it."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from sldg._problem.spelling import check_spelling

type Expression = Any
"""A UFL expression or a number, or a list of them."""

_EVERYTHING = (
    "x",
    "t",
    "u",
    "grad_u",
    "W",
    "xi",
    "Z",
    "inside",
    "delta",
    "integral",
    "diffusive_flux",
)


class State:
    """What a term may depend on, as UFL values. sldg passes one to every term."""

    x: Expression
    """The position, a vector with one entry per axis."""
    t: Expression
    """The time."""
    u: Expression
    """The solution. In a `System` it is a vector, with one entry a component."""
    grad_u: Expression
    """The LDG gradient of the solution: a vector, or in a `System` one row a component."""
    diffusive_flux: Expression
    """-(A ∇u + Σ B ∇u_j), shaped like `grad_u`. A term may read that of another component."""
    W: Expression
    """The noise W_t(x) so far. With a list of noises it is a vector."""
    xi: Expression
    """A vector of `Problem.random_parameters` standard normals, fixed for each sample."""
    Z: Expression
    """A vector of the `Problem.random_fields`, fixed for each sample."""
    inside: Callable[[str], Expression]
    """`s.inside(region)` is 1 in a named region of a `Mesh`, and 0 elsewhere."""
    normal: Expression
    """The outward unit normal, in the condition of a wall."""
    delta: Callable[[Any], Expression]
    """`s.delta(point)` is Dirac's delta, for a point source. Terms must be linear in it."""
    integral: Callable[[Expression], Expression]
    """`s.integral(f)` is the integral over the domain of f, which is written like a term."""

    def __init__(self, values: Mapping[str, Expression], term: str) -> None:
        self._term = term
        vars(self).update(values)

    def __getattr__(self, name: str) -> Expression:
        if name == "normal":
            raise ValueError(f"{self._term} reads s.normal, which only boundary_conditions may.")
        if name not in _EVERYTHING:
            raise AttributeError(f"The state has no {name!r}. It has {', '.join(_EVERYTHING)}.")
        if name == "xi":
            raise ValueError(
                f"{self._term} reads s.xi, but random_parameters is 0. "
                "Set random_parameters in the Problem to the number of normals it needs."
            )
        raise ValueError(
            f"{self._term} reads s.Z, but there are no random_fields. Set them in the Problem "
            "to a list of noise models, such as [sldg.MaternNoise(grid, …)]."
        )


class Problem(abc.ABC):
    """The equation S du = [∇·(A ∇u - F) + ψ] dt + g dW + ∇·(σ dW) on a box or a mesh.

    Subclass it and return each term as a UFL expression of the state `s`, or as a number. An
    integrator reads the terms once, when it is constructed.
    """

    random_parameters: int = 0
    """How many standard normals each sample draws for `s.xi`."""

    random_fields: Sequence[Any] = ()
    """Noise models. `s.Z[j]` is a Gaussian field with the covariance of model j at t = 1."""

    interpretation: str = "ito"
    """The calculus of g dW: "ito" or "stratonovich"."""

    def __init__(self) -> None:  # noqa: B027 (without it, __new__ would swallow stray arguments)
        pass

    def __new__(cls, *_: Any, **__: Any) -> Self:
        check_spelling(cls, Problem)  # first, because a misspelt term also looks like a missing one
        return super().__new__(cls)

    @abc.abstractmethod
    def initial(self, s: State) -> Expression:
        """Return u at time 0, from `s.x`, `s.xi` and `s.Z`. Here `s.t` and `s.W` are zero."""

    @abc.abstractmethod
    def diffusion(self, s: State) -> Expression:
        """Return A: a scalar, or a symmetric d×d matrix. It may not use `s.grad_u`."""

    def storage_coefficient(self, s: State) -> Expression:
        """Return S ≥ 0, from `s.x`, `s.xi` and `s.Z`: a heat capacity, a porosity or a weight.

        In a `System`, a plain 0 makes a component algebraic: its equation holds at every time, and
        its `initial` is only a guess.
        """
        return 1.0

    def cross_diffusion(self, s: State) -> Expression:
        """Return, for a `System`, the rows of B in the terms ∇·(B_ij ∇u_j), with 0 for i = j.

        Each entry is like a `diffusion`, but of any sign. It is implicit.
        """
        return 0.0

    def drift(self, s: State) -> Expression:
        """Return ψ: reactions and sources."""
        return 0.0

    def convective_flux(self, s: State) -> Expression:
        """Return F, a vector with one entry an axis. It may not use `s.grad_u`."""
        return 0.0

    def noise_coefficient(self, s: State) -> Expression:
        """Return g, the factor of dW. With a list of noises, return a list of one g for each."""
        return 0.0

    def noise_flux(self, s: State) -> Expression:
        """Return σ, a vector like F. With a list of noises, return a list of one σ for each."""
        return 0.0

    def boundary_conditions(self, s: State) -> Any:
        """Return one condition for all walls, or a dict by their names: on a grid "x-", "x+", …

        It is required if there are walls. Values may use `s.normal`, and all that `initial` may.
        Those of `Neumann` and `Robin` may also use `s.u`.
        """
        return None

    def exact(self, s: State) -> Expression | None:
        """Return the solution from `s.x`, `s.t`, `s.W` and `s.xi`, or None if it is not known."""
        return None


class System(Problem):
    """Several fields, coupled through any term, by cross-diffusion, or by algebraic equations.

    Set `components`, and let each term return a list with, for each component, what a scalar
    problem would return. Results are taken apart by name, as in `path["prey"]`.
    """

    components: tuple[str, ...]
    """The names of the fields, in the order of `s.u` and of the lists."""
