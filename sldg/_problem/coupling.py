"""What ties components together beyond their values: diffusive fluxes and algebraic equations."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.sparse import csgraph

from sldg._expressions import expression, integrals
from sldg._expressions.expression import ZERO, Node, Vector, dot, entries, gradient
from sldg._expressions.placeholders import Signature
from sldg._expressions.symbols import Kind, Varies
from sldg._problem.component import Component


def diffusive_flux(its: Component, c: int) -> Vector:
    """Return -(A ∇u + Σ B ∇u_e) of component `c`."""
    d, diffusions = len(its.diffusion), its.diffusions(c).items()
    return tuple(
        -expression.total(dot(A[a], gradient(e, d)) for e, A in diffusions) for a in range(d)
    )


def with_fluxes_defined(
    root: Node, components: Sequence[Component], signature: Signature, asking: tuple[int, ...] = ()
) -> Node:
    """Let each `s.diffusive_flux` in `root` hold its formula.

    `asking` has the components whose own fluxes wait for that.
    """

    def defined(f: Node) -> Node:
        c = f.value.component
        if c in asking:
            raise ValueError(
                f"The diffusive flux{signature.of(c)} is defined by itself: its diffusion reads "
                "s.diffusive_flux, of this component or of one that reads it in turn. Only that of "
                "another component can be read. For a diffusion that depends on the gradient, make "
                "the gradient an algebraic component."
            )
        formula = f.value.of or diffusive_flux(components[c], c)[f.value.axis]
        return integrals.holding(
            f, with_fluxes_defined(formula, components, signature, (*asking, c))
        )

    found = {f: defined(f) for f in integrals.fluxes_of([root])} | {
        f: integrals.holding(f, with_fluxes_defined(f.value.of, components, signature, asking))
        for f in integrals.integrals_of([root])
    }
    is_changed = any(old is not new for old, new in found.items())
    return expression.substitute(root, found) if is_changed else root


def with_definitions(root: Node, fluxes: Mapping[Node, Node]) -> Node:
    """Put defined `fluxes` in the place of those that `root` or its integrands read."""
    inner = integrals.with_integrals(
        root, lambda f: integrals.integral(with_definitions(f, fluxes))
    )
    return expression.substitute(inner, fluxes) if Kind.FLUX in inner.kinds else inner


def with_fluxes(components: Sequence[Component], signature: Signature) -> tuple[Component, ...]:
    """Return the components as they were read, with the formula in each `s.diffusive_flux`."""
    for c, its in enumerate(components):
        nodes = [*terms_of(its), *its.noise]
        if c in (f.value.component for f in integrals.fluxes_of(nodes)):
            raise ValueError(
                f"A term{signature.of(c)} reads that component's own s.diffusive_flux, and only "
                "another's can be read. Its divergence is already in the equation; in a drift or a "
                "noise, use s.grad_u."
            )
    return tuple(
        its.each(lambda f: with_fluxes_defined(f, components, signature)) for its in components
    )


def terms_of(its: Component) -> Vector:
    """Return the graphs of a component's equation and of its walls, without the noise."""
    diffusions = entries(map(entries, (its.diffusion, *its.cross.values())))
    return (*diffusions, its.drift, *its.flux, *entries(wall[1:] for wall in its.walls.values()))


def cross_diffusing(components: Sequence[Component]) -> list[list[int]]:
    """Return the groups of components that cross-diffusion links. Any other is one by itself."""
    links = np.eye(len(components))
    for c, its in enumerate(components):
        links[c, list(its.cross)] = 1
    labels = csgraph.connected_components(links, connection="weak")[1]
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def algebraic_components(components: Sequence[Component]) -> frozenset[int]:
    """Return those whose storage coefficient is a plain 0, if some other one has storage."""
    found = frozenset(c for c, its in enumerate(components) if its.storage is ZERO)
    return found if len(found) < len(components) else frozenset()


def followers(
    components: Sequence[Component],
    algebraic: frozenset[int],
    moved: Iterable[int],
    kinds: set[Kind],
) -> set[int]:
    """Return the `moved` components, and the algebraic ones that move with them or with `kinds`."""
    found = set(moved)
    for _ in algebraic:
        for c in algebraic - found:
            its = components[c]
            read = integrals.symbols_within(terms_of(its))
            others = {s.component for s in read if Varies.SOLUTION in s.kind.varies} | {*its.cross}
            if others & found or any(s.kind in kinds for s in read):
                found.add(c)
    return found


def fixed_components(components: Sequence[Component], algebraic: frozenset[int]) -> frozenset[int]:
    """Return the algebraic components that do not change in time."""
    stored = set(range(len(components))) - algebraic
    return algebraic - followers(components, algebraic, stored, {Kind.T, Kind.W, Kind.B})


def require_no_noise(components: Sequence[Component], signature: Signature) -> None:
    """Refuse noise in an algebraic equation."""
    for c in sorted(algebraic_components(components)):
        if any(map(components[c].is_forced_by, range(len(signature.white_noises)))):
            raise ValueError(
                f"The equation{signature.of(c)} is algebraic, since its storage_coefficient is 0, "
                "but it has a noise_coefficient or a noise_flux. Its solution would be white in "
                "time. Put the noise into a component with storage, or s.W or s.Z into the drift."
            )
