"""Noticing a misspelt term or setting in a user's Problem, which would otherwise be ignored."""

import difflib
import inspect
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

type _Names = Mapping[str, tuple[str, ...]]
"""Some terms or settings, each with the other names that users know it by."""

_FIRST_TERMS = {
    "initial": ("initial_condition", "initial_value", "init", "u0", "ic"),
    "diffusion": ("diffusivity", "diffusion_coefficient", "diffusion_matrix"),
    "drift": ("psi", "source", "reaction", "forcing", "drift_term"),
    "noise_coefficient": ("g", "noise", "noise_coeff", "noise_term", "sigma", "volatility"),
    "exact": ("exact_solution", "solution"),
}
_SETTINGS = {"random_parameters": (), "interpretation": ("stratonovich", "calculus", "ito")}
# A problem may have been written before these terms, so a name like theirs can be a helper's.
LATER_TERMS = {
    "boundary_conditions": ("boundary", "boundaries", "bc", "bcs", "walls", "boundary_values"),
    "convective_flux": ("flux", "convection", "advection", "advective_flux", "convection_flux"),
    "noise_flux": ("stochastic_flux", "conservative_noise", "flux_noise"),
    "storage_coefficient": ("capacity", "porosity", "storage", "heat_capacity", "storativity"),
    "cross_diffusion": ("cross", "cross_diffusivity", "cross_diffusion_coefficient"),
}


def _meant(name: str, member: Any, terms: _Names) -> str | None:
    """Return the one of `terms`, or the setting, that a member of a Problem looks like.

    Anything near a setting is suspect, but only a method of one argument can be a misspelt term.
    """
    arguments = list(inspect.signature(member).parameters) if inspect.isfunction(member) else []
    candidates = {**terms, **_SETTINGS} if len(arguments) == 2 else _SETTINGS
    for term, others in candidates.items():
        reads_state = arguments[1:] in (["s"], ["state"]) or term in LATER_TERMS
        if name.lower() in others and (not arguments if term in _SETTINGS else reads_state):
            return term
    return next(iter(difflib.get_close_matches(name.lower(), candidates, 1, 0.8)), None)


def _public(members: Iterable[tuple[str, Any]], base: type) -> Iterator[tuple[str, Any]]:
    return ((n, member) for n, member in members if not n.startswith("_") and not hasattr(base, n))


def check_spelling(kind: type, base: type, attributes: Iterable[str] = ()) -> None:
    """Refuse a name in a subclass of `base` that looks like a first release's term or a setting.

    It is taken for a helper if the real name is defined beside it or in a subclass.
    """
    defined: set[str] = set()
    for scope in dict.fromkeys(attributes), *map(vars, kind.__mro__[: kind.__mro__.index(base)]):
        defined |= scope.keys()
        for name, member in _public(scope.items(), base):
            meant = _meant(name, member, _FIRST_TERMS)
            if name == "diffusion_coefficient" and meant in defined:  # so it means g, as for SDEs
                meant = "noise_coefficient"
            if meant and meant not in defined:
                raise TypeError(
                    f"{kind.__name__} defines {name}, which sldg would ignore. Rename it to "
                    f"{meant}, or to _{name} if it is a helper."
                )


def near_misses(kind: type, base: type) -> dict[str, str]:
    """Return the methods that look like one of the `LATER_TERMS` which is absent, and that term."""
    absent = {t: names for t, names in LATER_TERMS.items() if getattr(kind, t) is getattr(base, t)}
    methods = _public(inspect.getmembers_static(kind, inspect.isfunction), base)
    return {name: term for name, f in methods if (term := _meant(name, f, absent)) in absent}
