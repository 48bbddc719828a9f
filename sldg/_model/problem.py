"""The equation, as the user states it."""

import abc
import difflib
import inspect
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
import ufl

from sldg._model.symbols import Symbols, Term
from sldg._model.tracing import trace
from sldg._support import checks

type Expression = Any
"""A UFL expression or a number."""

_EVERYTHING = ("x", "t", "u", "grad_u", "W", "xi")
_READABLE = {
    "initial": ("x", "t", "W", "xi"),
    "diffusion": ("x", "t", "u", "W", "xi"),
    "drift": _EVERYTHING,
    "noise_coefficient": _EVERYTHING,
    "exact": ("x", "t", "W", "xi"),
}


_OTHER_NAMES = {
    **dict.fromkeys(("initial_condition", "initial_value", "init", "u0", "ic"), "initial"),
    **dict.fromkeys(("diffusivity", "diffusion_coefficient", "diffusion_matrix"), "diffusion"),
    **dict.fromkeys(("psi", "source", "reaction", "forcing", "drift_term"), "drift"),
    **dict.fromkeys(
        ("g", "noise", "noise_coeff", "noise_term", "sigma", "volatility"), "noise_coefficient"
    ),
    **dict.fromkeys(("exact_solution", "solution"), "exact"),
}


class State:
    """What a term may depend on, as UFL values. sldg passes one to every term."""

    x: Expression
    """The position, a vector with one entry per axis."""
    t: Expression
    """The time."""
    u: Expression
    """The solution."""
    grad_u: Expression
    """The LDG gradient of the solution, a vector."""
    W: Expression
    """The noise W_t(x) so far."""
    xi: Expression
    """A vector of `Problem.random_parameters` standard normals, fixed for each sample."""

    def __init__(self, symbols: Symbols, term: str) -> None:
        # As variables, t, W and grad_u can be the second argument of ufl.diff.
        values = {
            "x": symbols.x,
            "t": ufl.variable(symbols.t),
            "u": symbols.u,
            "grad_u": ufl.variable(symbols.v),
            "W": ufl.variable(symbols.W),
            "xi": symbols.xi,
        }
        self._term = term
        self._readable = _READABLE.get(term, _EVERYTHING)
        for name in self._readable:
            if name != "xi" or symbols.random_parameters:
                setattr(self, name, values[name])

    def __getattr__(self, name: str) -> Expression:
        if name not in _EVERYTHING:
            raise AttributeError(f"The state has no {name!r}. It has {', '.join(_EVERYTHING)}.")
        if name == "xi":
            raise ValueError(
                f"{self._term} reads s.xi, but random_parameters is 0. "
                "Set random_parameters in the Problem to the number of normals it needs."
            )
        allowed = ", ".join(f"s.{readable}" for readable in self._readable)
        raise ValueError(f"{self._term} may not depend on s.{name}. Write it with {allowed}.")


class Problem(abc.ABC):
    """The equation du = [∇·(A ∇u) + ψ] dt + g dW on a periodic box.

    Subclass it and return each term as a UFL expression of the state `s`, or as a number. An
    integrator reads the terms once, when it is constructed.
    """

    random_parameters: int = 0
    """How many standard normals each sample draws for `s.xi`."""

    interpretation: str = "ito"
    """The calculus of g dW: "ito" or "stratonovich"."""

    def __init__(self) -> None:  # noqa: B027 (without it, __new__ would swallow stray arguments)
        pass

    def __new__(cls, *_: Any, **__: Any) -> Self:
        check_spelling(cls)  # first, because a misspelt term also looks like a missing one
        return super().__new__(cls)

    @abc.abstractmethod
    def initial(self, s: State) -> Expression:
        """Return u at time 0, from `s.x` and `s.xi`. Here `s.t` and `s.W` are zero."""

    @abc.abstractmethod
    def diffusion(self, s: State) -> Expression:
        """Return A: a scalar, or a symmetric d×d matrix. It may not use `s.grad_u`."""

    def drift(self, s: State) -> Expression:
        """Return ψ: convection, reaction and sources."""
        return 0.0

    def noise_coefficient(self, s: State) -> Expression:
        """Return g, the factor of dW."""
        return 0.0

    def exact(self, s: State) -> Expression | None:
        """Return the solution from `s.x`, `s.t`, `s.W` and `s.xi`, or None if it is not known."""
        return None


def check_spelling(kind: type, attributes: Iterable[str] = ()) -> None:
    """Refuse a name in a Problem that looks like one of its own, misspelt: it would be ignored.

    A near miss is taken for a helper if the real name is defined beside it or in a subclass.
    """
    ours = [name for name in vars(Problem) if not name.startswith("_")]
    scopes = [
        dict.fromkeys(attributes),
        *(vars(base) for base in kind.__mro__[: kind.__mro__.index(Problem)]),
    ]
    defined: set[str] = set()
    for scope in scopes:
        defined |= scope.keys()
        for name, member in scope.items():
            if name.startswith("_") or name in ours:
                continue
            parameters = (
                list(inspect.signature(member).parameters) if inspect.isfunction(member) else []
            )
            meant = _OTHER_NAMES.get(name.lower()) if parameters[1:] in (["s"], ["state"]) else None
            if name.lower() in ("stratonovich", "calculus", "ito") and not parameters:
                meant = "interpretation"
            elif name == "diffusion_coefficient" and meant in defined:  # so it means g, as for SDEs
                meant = "noise_coefficient"
            # Anything near a setting is suspect, but only a method can be a misspelt term.
            candidates = ours if len(parameters) == 2 else set(ours) - _READABLE.keys()
            meant = meant or next(
                iter(difflib.get_close_matches(name.lower(), candidates, 1, 0.8)), None
            )
            if meant and meant not in defined:
                raise TypeError(
                    f"{kind.__name__} defines {name}, which sldg would ignore. Rename it to "
                    f"{meant}, or to _{name} if it is a helper."
                )


def read_term(symbols: Symbols, name: str, function: Callable[[State], Expression]) -> Term:
    """Call the user's `function` and check what it returns."""
    return _checked(symbols, name, _call(symbols, name, function))


def read_optional_term(
    symbols: Symbols, name: str, function: Callable[[State], Expression]
) -> Term | None:
    """Do the same for a `function` that may return None."""
    value = _call(symbols, name, function)
    return None if value is None else _checked(symbols, name, value)


def _call(symbols: Symbols, name: str, function: Callable[[State], Expression]) -> Expression:
    if not callable(function):
        raise TypeError(
            f"{name} must be a function of the state, got {function!r}. Give it an argument s."
        )
    try:
        return trace(name, function, State(symbols, name))
    except (IndexError, ValueError) as error:
        if not isinstance(error, IndexError) and "out of bounds" not in str(error):
            raise
        raise ValueError(
            f"{name} uses an index that is out of range: {error} The grid has {symbols.dimension} "
            f"axes and s.xi has {symbols.random_parameters} entries, each counted from 0."
        ) from error


def _checked(symbols: Symbols, name: str, value: Expression) -> Term:
    value = _as_ufl(name, value)
    d = symbols.dimension
    if (
        value.ufl_shape not in ([(), (d, d)] if name == "diffusion" else [()])
        or value.ufl_free_indices
    ):
        remedy = f"a scalar or a {d}×{d} ufl.as_matrix" if name == "diffusion" else "a scalar"
        raise ValueError(
            f"{name} has the wrong shape, got {value.ufl_shape}. Return {remedy}; "
            "s.x, s.grad_u and s.xi are vectors even when they have one entry."
        )
    try:
        return symbols.term(value)
    except ValueError as error:
        raise ValueError(f"In {name}: {error}") from None


def _as_ufl(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple) and value:
        return ufl.as_tensor([_as_ufl(name, entry) for entry in value])
    if isinstance(value, int | float) and not isinstance(value, bool):
        return ufl.as_ufl(float(checks.finite_array(name, value)))
    if not isinstance(value, ufl.classes.Expr) or isinstance(value, ufl.classes.Condition):
        raise TypeError(
            f"{name} must return a UFL expression or a real number, got {value!r:.200}. Check for "
            "a missing return, and wrap a comparison in ufl.conditional(comparison, 1, 0)."
        )
    return value
