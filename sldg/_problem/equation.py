"""A problem's terms, read once for given noises, facets and walls."""

import inspect
import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import ufl

from sldg._expressions import deltas, expression, hashes, integrals
from sldg._expressions.expression import ONE, ZERO, Matrix, Node, Vector, entries
from sldg._expressions.lookup import Lookup
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind
from sldg._expressions.translation import holds
from sldg._geometry.contract import Facets, Place, Space
from sldg._noise.noises import Noises
from sldg._problem import coupling
from sldg._problem.component import Component
from sldg._problem.problem import Problem, System
from sldg._problem.reading import Reader, Term, reading
from sldg._problem.relations import with_explicit_relations
from sldg._problem.spelling import LATER_TERMS, check_spelling, near_misses
from sldg._problem.stratonovich import to_ito
from sldg._problem.walls import read_walls
from sldg._support import checks
from sldg._support.errors import warn

_TERMS = (
    "initial",
    "storage_coefficient",
    "diffusion",
    "cross_diffusion",
    "drift",
    "convective_flux",
    "noise_coefficient",
    "noise_flux",
    "exact",
)


@dataclass(frozen=True, eq=False)
class Equation:
    """The Itô equation of each component, as graphs."""

    signature: Signature
    facets: tuple[Facets, ...]
    """The sets of facets between cells, on which the fluxes are stated."""
    components: tuple[Component, ...]
    as_written: tuple[Component, ...]
    """The components before any conversion from Stratonovich's calculus."""
    variance_rates: Vector
    """For each noise q = Σ γ_m e_m², so that dW² = q dt."""
    exact: Vector | None
    digests: dict[str, str]
    """What identifies each term in a stored result."""
    exact_digest: str | None
    algebraic: frozenset[int] = frozenset()
    """The components without storage, whose equations hold at every time."""
    on_facets: Mapping[Facets, Mapping[Node, Node]] = field(default_factory=dict)
    """For facets and walls, what the scheme itself has there for each diffusive flux."""

    @classmethod
    def read(cls, problem: Problem, noises: Noises, fields: Noises, space: Space) -> "Equation":
        """Call and check each of the problem's terms."""
        check_spelling(type(problem), Problem, getattr(problem, "__dict__", ()))
        signature = Signature(
            space.periodic,
            tuple(space.lattice()),
            _component_names(problem),
            tuple(noise.is_uniform for noise in noises),
            tuple(noise.is_white for noise in noises),
            noises.is_list,
            checks.integer("random_parameters", problem.random_parameters, 0),
            tuple(field.is_white for field in fields),
            space.indicator,
        )
        rates = tuple(
            expression.symbol(Kind.Q, j)
            if noise.uniform_variance is None
            else expression.number(noise.uniform_variance)
            for j, noise in enumerate(noises)
        )
        calculus = checks.choice("interpretation", problem.interpretation, ("ito", "stratonovich"))
        suspects = near_misses(type(problem), Problem)
        with reading(signature, (getattr(problem, n) for n in (*suspects, *LATER_TERMS))) as reader:
            terms = _read_terms(reader, problem)
            _warn_of_unused(problem, suspects, reader)
            walls = read_walls(reader, problem, space.walls)
            read = [
                replace(its, walls=walls[c]) for c, its in enumerate(_components(terms, signature))
            ]
            coupling.require_no_noise(read, signature)
            written = coupling.with_fluxes(read, signature)
            stored = {
                name: [hashes.as_stored(*term, reader.placeholders) for term in found]
                for name, found in terms.items()
            }
            components = tuple(_with_robin_walls(*pair) for pair in enumerate(written))
            hashed = _components_of(stored, signature)
            if calculus == "stratonovich":
                components = to_ito(components, rates, signature)
                hashed = _ito_to_hash(hashed, components, terms["noise_coefficient"], rates, reader)
        exact = tuple(term.node for term in terms["exact"]) or None
        exact_digest = exact and hashes.digest(entries(stored["exact"]))
        digests = _digests(hashed, read)
        algebraic = coupling.algebraic_components(written)
        if algebraic:
            components, written = (
                with_explicit_relations(its, algebraic) for its in (components, written)
            )
        equation = cls(
            signature,
            space.facets,
            components,
            written,
            rates,
            exact,
            digests,
            exact_digest,
            algebraic,
        )
        for name, _, nodes in equation.terms():
            require_inside(name, nodes, space)
        _require_no_white_noise_at_points(written, signature)
        return equation

    def terms(self) -> Iterator[tuple[str, Place, Vector]]:
        """Yield the name of each term as it was written, its wall if it has one, and its graphs.

        The integrands that a term has follow it, as a term of the same name.
        """
        for name, side, nodes in self._terms():
            yield name, side, nodes
            if integrands := integrals.integrands_of(nodes):
                yield name, None, tuple(integrands)

    def _terms(self) -> Iterator[tuple[str, Place, Vector]]:
        for c, its in enumerate(self.as_written):
            named = {
                "initial": (its.initial,),
                "storage_coefficient": (its.storage,),
                "diffusion": entries(its.diffusion),
                "cross_diffusion": entries(map(entries, its.cross.values())),
                "drift": (its.drift,),
                "convective_flux": its.flux,
                "noise_coefficient": its.noise,
                "noise_flux": entries(its.noise_flux),
            }
            yield from ((name + self.signature.of(c), None, f) for name, f in named.items())
            for side, wall in its.walls.items():
                yield f"The condition{self.signature.of(c)} at {side}", side, wall[1:]
        yield "exact", None, self.exact or ()

    @property
    def is_noisy(self) -> bool:
        """Whether any noise drives any component."""
        noises = range(len(self.signature.white_noises))
        return any(its.is_forced_by(j) for its in self.as_written for j in noises)

    @property
    def fixed(self) -> frozenset[int]:
        """The algebraic components that do not change in time."""
        return coupling.fixed_components(self.components, self.algebraic)

    def noise_column(self, j: int) -> Vector:
        """Return by how much noise `j` moves each component: g / S."""
        return tuple(its.per_storage(its.noise[j]) for its in self.components)


def require_inside(name: str, nodes: Vector, space: Space) -> None:
    """Refuse a term with a delta outside the domain."""
    for point in deltas.points_of([*nodes, *integrals.integrands_of(nodes)]):
        try:
            space.locate([point])
        except ValueError as error:
            raise ValueError(f"In s.delta of {name}: {error}") from None


def _require_no_white_noise_at_points(written: tuple[Component, ...], signature: Signature) -> None:
    for c, its in enumerate(written):
        if any(map(deltas.strengths, itertools.compress(its.noise, signature.white_noises))):
            raise ValueError(
                f"noise_coefficient{signature.of(c)} puts s.delta on a WhiteNoise, which has no "
                "value at a point. For a source that is white in time, use BrownianMotion."
            )


def _with_robin_walls(c: int, its: Component) -> Component:
    walls = {side: wall.as_robin(c) for side, wall in its.walls.items()}
    return its if walls == its.walls else replace(its, walls=walls)


def _component_names(problem: Problem) -> tuple[str, ...] | None:
    if not isinstance(problem, System):
        return None
    names, kind = getattr(problem, "components", None), type(problem).__name__
    if not isinstance(names, tuple | list) or not all(
        isinstance(n, str) and n for n in names or [0]
    ):
        raise TypeError(
            f"{kind}.components must be a tuple of names, got {names!r}. "
            "Set for example components = ('prey', 'predator')."
        )
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"{kind}.components repeats the name {repeated[0]!r}, got {names}. Give each its own."
        )
    return tuple(map(str, names))


def _warn_of_unused(problem: Problem, suspects: dict[str, str], reader: Reader) -> None:
    cross = problem.cross_diffusion
    is_own = getattr(cross, "__func__", Problem.cross_diffusion) is not Problem.cross_diffusion
    if is_own and not reader.signature.names and not reader.has_called(cross):
        warn(
            f"{type(problem).__name__} defines cross_diffusion, which sldg ignores since there is "
            "only one field. Subclass sldg.System, or put a matrix into diffusion."
        )
    for name, meant in suspects.items():
        if not reader.has_called(getattr(problem, name)):
            warn(
                f"{type(problem).__name__} defines {name}, which no term calls and sldg ignores. "
                f"Rename it to {meant}, or to _{name} if it is a helper."
            )


def _is_a_term(problem: Problem, name: str, default: str) -> bool:
    """Tell whether a problem states a later term. In older problems that may be a parameter."""
    member = getattr(problem, name)
    if getattr(member, "__func__", None) is getattr(Problem, name):
        return False
    try:
        inspect.signature(member).bind(None)
    except (TypeError, ValueError):
        warn(
            f"{type(problem).__name__}.{name} is no function of the state, so sldg ignores it and "
            f"takes {default}. Make it a method {name}(self, s), or rename it if it is a parameter "
            "of your own."
        )
        return False
    return True


def _read_cross_diffusion(reader: Reader, problem: Problem) -> list[Term]:
    """Return the entries of B row by row, or none."""
    name, signature = "cross_diffusion", reader.signature
    if not signature.names or not _is_a_term(problem, name, "B = 0"):
        return []
    parts = reader.by_two_components(name, reader.call(name, problem.cross_diffusion))
    terms = [reader.term(*part, 0, 2) for part in parts]
    for c in range(count := signature.components):
        if not expression.are_zero(terms[c * count + c].nodes):
            raise ValueError(
                f"{name} has an entry on its diagonal, in the row{signature.of(c)}. Write 0 there: "
                "a component's own coefficient is its diffusion."
            )
    return terms


def _read_terms(reader: Reader, problem: Problem) -> dict[str, list[Term]]:
    """Return each term's parts, by component and then by noise."""
    terms = {}
    for name in _TERMS:
        if name == "storage_coefficient" and not _is_a_term(problem, name, "S = 1"):
            terms[name] = [Term((ONE,), ufl.as_ufl(1.0))] * reader.signature.components
            continue
        if name == "cross_diffusion":
            terms[name] = _read_cross_diffusion(reader, problem)
            continue
        value = reader.call(name, getattr(problem, name))
        if name == "exact" and value is None:
            parts = []
        elif name.startswith("noise"):
            parts = [part for row in reader.by_component_and_noise(name, value) for part in row]
        else:
            parts = reader.by_component(name, value)
        ranks = (0, 2) if name == "diffusion" else ()
        terms[name] = [
            reader.flux(*part) if name.endswith("flux") else reader.term(*part, *ranks)
            for part in parts
        ]
    return terms


def _components(terms: dict[str, list[Term]], signature: Signature) -> tuple[Component, ...]:
    nodes = {name: [term.nodes for term in found] for name, found in terms.items()}
    return _components_of(nodes, signature)


def _components_of(terms: dict[str, list[Vector]], signature: Signature) -> tuple[Component, ...]:
    count, n = len(signature.uniform_noises), signature.components
    return tuple(
        Component(
            initial=terms["initial"][c][0],
            diffusion=_as_matrix(terms["diffusion"][c], signature.dimension),
            drift=terms["drift"][c][0],
            noise=entries(terms["noise_coefficient"][c * count : (c + 1) * count]),
            flux=terms["convective_flux"][c],
            noise_flux=tuple(terms["noise_flux"][c * count : (c + 1) * count]),
            storage=terms["storage_coefficient"][c][0],
            cross={
                e: _as_matrix(B, signature.dimension)
                for e, B in enumerate(terms["cross_diffusion"][c * n : (c + 1) * n])
                if not expression.are_zero(B)
            },
        )
        for c in range(signature.components)
    )


def _as_matrix(nodes: Vector, d: int) -> Matrix:
    if len(nodes) == 1:
        return tuple(tuple(nodes[0] if a == b else ZERO for b in range(d)) for a in range(d))
    return tuple(nodes[a * d : (a + 1) * d] for a in range(d))


def _ito_to_hash(
    stored: tuple[Component, ...],
    converted: tuple[Component, ...],
    noise: list[Term],
    rates: Vector,
    reader: Reader,
) -> tuple[Component, ...]:
    is_plain = len(noise) == 1 and not holds(noise[0].ufl, Lookup)
    if is_plain and expression.are_zero(stored[0].noise_flux[0]) and stored[0].storage is ONE:
        with suppress(RecursionError, ValueError):  # then format 1 cannot hold the equation
            A, drift = hashes.ito_as_stored(
                entries(stored[0].diffusion),
                stored[0].drift,
                noise[0].ufl,
                rates[0],
                reader.placeholders,
            )
            d = reader.signature.dimension
            return (replace(stored[0], diffusion=_as_matrix(A, d), drift=drift),)
    return converted


def _digests(components: tuple[Component, ...], written: list[Component]) -> dict[str, str]:
    nodes = {
        "initial": [c.initial for c in components],
        "diffusion": entries(entries(c.diffusion) for c in components),
        "drift": [c.drift for c in components],
        "noise_coefficient": entries(c.noise for c in components),
    }
    later = {
        "convective_flux": entries(c.flux for c in written),
        "noise_flux": entries(entries(c.noise_flux) for c in written),
    }
    nodes |= {name: some for name, some in later.items() if not expression.are_zero(some)}
    if any(its.storage is not ONE for its in written):
        nodes["storage_coefficient"] = [its.storage for its in written]
    if any(its.cross for its in written):
        nodes["cross_diffusion"] = entries(
            entries(its.cross.get(e, [[ZERO]])) for its in written for e in range(len(written))
        )
    digests = {name: hashes.digest(some) for name, some in nodes.items()}
    if walls := [wall for its in written for wall in its.walls.values()]:
        values = hashes.digest(node for wall in walls for node in (wall.value, wall.coefficient))
        digests["boundary_conditions"] = " ".join([*(wall.kind for wall in walls), values])
    return digests
