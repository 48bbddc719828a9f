"""Noticing a misspelt term or setting in a user's Problem."""

import difflib
import inspect
from collections.abc import Iterable

_TERMS = ("initial", "diffusion", "drift", "noise_coefficient", "exact")
_SETTINGS = ("random_parameters", "interpretation")
_OTHER_NAMES = {
    **dict.fromkeys(("initial_condition", "initial_value", "init", "u0", "ic"), "initial"),
    **dict.fromkeys(("diffusivity", "diffusion_coefficient", "diffusion_matrix"), "diffusion"),
    **dict.fromkeys(("psi", "source", "reaction", "forcing", "drift_term"), "drift"),
    **dict.fromkeys(
        ("g", "noise", "noise_coeff", "noise_term", "sigma", "volatility"), "noise_coefficient"
    ),
    **dict.fromkeys(("exact_solution", "solution"), "exact"),
}


def check_spelling(kind: type, base: type, attributes: Iterable[str] = ()) -> None:
    """Refuse a name in a subclass of `base` that looks like a misspelt term: it would be ignored.

    A near miss is taken for a helper if the real name is defined beside it or in a subclass.
    """
    ours = [*_TERMS, *_SETTINGS]
    scopes = [
        dict.fromkeys(attributes),
        *(vars(parent) for parent in kind.__mro__[: kind.__mro__.index(base)]),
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
            candidates = ours if len(parameters) == 2 else _SETTINGS
            meant = meant or next(
                iter(difflib.get_close_matches(name.lower(), candidates, 1, 0.8)), None
            )
            if meant and meant not in defined:
                raise TypeError(
                    f"{kind.__name__} defines {name}, which sldg would ignore. Rename it to "
                    f"{meant}, or to _{name} if it is a helper."
                )


# Terms that a problem may have been written without, so that a name like theirs can be a helper's.
LATER_TERMS = {
    "boundary_conditions": ("boundary", "boundaries", "bc", "bcs", "walls", "boundary_values"),
    "convective_flux": ("flux", "convection", "advection", "advective_flux", "convection_flux"),
    "noise_flux": ("stochastic_flux", "conservative_noise", "flux_noise"),
}


def near_misses(kind: type, base: type) -> dict[str, str]:
    """Return the methods of the state that look like one of `LATER_TERMS`, and that term."""
    absent = [term for term in LATER_TERMS if getattr(kind, term) is getattr(base, term)]
    found = {}
    for name, member in inspect.getmembers_static(kind, inspect.isfunction):
        if name.startswith("_") or hasattr(base, name):
            continue
        meant = [term for term in absent if name.lower() in LATER_TERMS[term]]
        meant += difflib.get_close_matches(name.lower(), absent, 1, 0.8)
        if meant and len(inspect.signature(member).parameters) == 2:
            found[name] = meant[0]
    return found
