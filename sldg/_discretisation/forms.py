"""The LDG operators in UFL, with the alternating fluxes of Chen, Li and Xing."""

import fcntl
from typing import Any

from mpi4py import MPI

import dolfinx
import ufl

from sldg._support import native, parallel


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


def compile_form(form: Any, comm: MPI.Intracomm) -> Any:
    """Compile `form` with FFCx, one process at a time, whatever job or communicator it is in."""
    with parallel.together(comm):
        native.require_compiler()
        flags = [*dolfinx.jit.get_options()["cffi_extra_compile_args"], "-w"]
        options = {
            "cache_dir": native.cache_directory() / "forms",
            "cffi_extra_compile_args": flags,
        }
        _fill_cache(form, options)
    return dolfinx.fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


def _fill_cache(form: Any, options: dict[str, Any]) -> None:
    def compile_waiting(seconds: int) -> None:
        scalars = {"scalar_type": dolfinx.default_scalar_type}
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, scalars, options | {"timeout": seconds})

    cache = options["cache_dir"]
    cache.mkdir(exist_ok=True)
    with open(cache / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            patience = 1
        except OSError:  # without locks, only time tells whether another process is compiling
            patience = 300
        try:
            compile_waiting(patience)
        except TimeoutError:
            # FFCx waited for a source without its marker, which a killed run left behind.
            for source in cache.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink(missing_ok=True)
            compile_waiting(patience)
