"""The LDG operators in UFL, with the alternating fluxes of Chen, Li and Xing."""

from typing import Any

import ufl


def measures(mesh: Any, points: int) -> tuple[Any, Any]:
    """Return dx and dS with `points` Gauss points per axis.

    Every form uses one explicit rule: mixing in a default one has given wrong numbers.
    """
    rule = {"quadrature_rule": "gauss_jacobi", "quadrature_degree": 2 * points - 1}
    return ufl.dx(domain=mesh, metadata=rule), ufl.dS(domain=mesh, metadata=rule)


def _traces(f: Any, mesh: Any) -> tuple[Any, Any]:
    """Return f⁻, from the left or below, and f⁺, from the right or above.

    UFL's sides '+' and '-' are arbitrary, so the normal tells which is which.
    """
    is_left = ufl.conditional(sum(ufl.FacetNormal(mesh)("+")) > 0, 1.0, 0.0)
    return is_left * f("+") + (1 - is_left) * f("-"), is_left * f("-") + (1 - is_left) * f("+")


def gradient(u: Any, p: Any, dx: Any, dS: Any) -> Any:
    """L⁻(u, p) = -(u, ∇·p) + <u⁻, [p·n]>."""
    mesh = dx.ufl_domain()
    u_minus, _ = _traces(u, mesh)
    return -u * ufl.div(p) * dx + u_minus * ufl.jump(p, ufl.FacetNormal(mesh)) * dS


def divergence(w: Any, r: Any, dx: Any, dS: Any) -> Any:
    """H⁺(w, r) = -(w, ∇r) + <w⁺, [r n]>."""
    mesh = dx.ufl_domain()
    _, w_plus = _traces(w, mesh)
    return -ufl.dot(w, ufl.grad(r)) * dx + ufl.dot(w_plus, ufl.jump(r, ufl.FacetNormal(mesh))) * dS
