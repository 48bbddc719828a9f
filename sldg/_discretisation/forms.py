"""The LDG operators in UFL, with the alternating fluxes of Chen, Li and Xing."""

from typing import Any

import ufl

from sldg._geometry.simplex_space import DIRECTION


def measures(mesh: Any, points: int) -> tuple[Any, Any]:
    """Return dx and dS with `points` Gauss points per axis.

    Every form uses one explicit rule: mixing in a default one has given wrong numbers.
    """
    rule = {"quadrature_rule": "gauss_jacobi", "quadrature_degree": 2 * points - 1}
    return ufl.dx(domain=mesh, metadata=rule), ufl.dS(domain=mesh, metadata=rule)


def wall_measure(mesh: Any, points: int) -> Any:
    """Return ds with the same rule."""
    return ufl.ds(domain=mesh, metadata=measures(mesh, points)[0].metadata())


def _traces(f: Any, mesh: Any) -> tuple[Any, Any]:
    """Return f⁻, from the left or below, and f⁺, from the right or above.

    UFL's sides '+' and '-' are arbitrary. The side below is upwind of a fixed direction.
    """
    normal = ufl.FacetNormal(mesh)("+")
    is_left = ufl.conditional(
        ufl.dot(normal, ufl.as_vector(DIRECTION[: len(normal)])) > 0, 1.0, 0.0
    )
    return is_left * f("+") + (1 - is_left) * f("-"), is_left * f("-") + (1 - is_left) * f("+")


def gradient(u: Any, p: Any, dx: Any, dS: Any) -> Any:
    """L⁻(u, p) = -(u, ∇·p) + <u⁻, [p·n]>, without the walls."""
    mesh = dx.ufl_domain()
    u_minus, _ = _traces(u, mesh)
    return -u * ufl.div(p) * dx + u_minus * ufl.jump(p, ufl.FacetNormal(mesh)) * dS


def divergence(w: Any, r: Any, dx: Any, dS: Any) -> Any:
    """H⁺(w, r) = -(w, ∇r) + <w⁺, [r n]>, without the walls."""
    return -transport(w, r, dx) - crossing(w, r, dS)


def wall(f: Any, r: Any, normal: Any, ds: Any) -> Any:
    """<f, r> on the wall whose outward normal is `normal`.

    L⁻ gains <û, p·n> on each wall, and H⁺ gains <ŵ·n, r>.
    """
    return ufl.max_value(ufl.dot(ufl.FacetNormal(ds.ufl_domain()), normal), 0) * f * r * ds


def transport(f: Any, r: Any, dx: Any) -> Any:
    """(f, ∇r), a flux's part in the cells."""
    return ufl.dot(f, ufl.grad(r)) * dx


def crossing(f: Any, r: Any, dS: Any) -> Any:
    """-<f⁺, [r n]>, its part on the facets, where the cell above holds the numerical flux."""
    mesh = dS.ufl_domain()
    return -ufl.dot(_traces(f, mesh)[1], ufl.jump(r, ufl.FacetNormal(mesh))) * dS


def trace_from_below(u: Any, r: Any, direction: Any, dS: Any) -> Any:
    """<u⁻, r⁺> on the facets across `direction`."""
    mesh = dS.ufl_domain()
    is_across = abs(ufl.dot(ufl.FacetNormal(mesh)("+"), direction))
    return is_across * _traces(u, mesh)[0] * _traces(r, mesh)[1] * dS
