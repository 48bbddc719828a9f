"""The baseline: the scheme as a plain DOLFINx script, one path at a time.

It solves the mixed system in (u, v, w) with a direct solver. A linear system is assembled and
factored once; for A(u), SNES factors the Jacobian in each Newton step. Only the periodic mesh and
the problem's terms come from outside.
"""

import functools
from types import SimpleNamespace
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

import sldg

JIT = {"cffi_extra_compile_args": ["-O3", "-march=native"], "timeout": 120}


class PlainScript:
    """Equal steps of size `k` with Brownian motion, from the L² projection of the initial value."""

    def __init__(
        self, problem: sldg.Problem, mesh: Any, degree: int, k: float, package: str
    ) -> None:
        d = mesh.topology.dim
        scalar = basix.ufl.element("DG", mesh.basix_cell(), degree)
        vector = basix.ufl.element("DG", mesh.basix_cell(), degree, shape=(d,))
        space = fem.functionspace(mesh, basix.ufl.mixed_element([scalar, vector, vector]))
        self.new, self.old = fem.Function(space), fem.Function(space)
        self.k = k
        self.t, self.W, self.dW = (fem.Constant(mesh, 0.0) for _ in range(3))

        dx = ufl.dx(domain=mesh, degree=2 * degree + 3)  # degree + 2 Gauss points per axis
        dS = ufl.dS(domain=mesh, degree=2 * degree + 3)
        x, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        left = ufl.conditional(sum(n("+")) > 0, 1.0, 0.0)
        u, v, w = ufl.split(self.new)
        u_old, v_old, _ = ufl.split(self.old)
        r, p, z = ufl.TestFunctions(space)
        before = SimpleNamespace(x=x, t=self.t, u=u_old, grad_u=v_old, W=self.W)
        after = SimpleNamespace(x=x, t=self.t + k, u=u, W=self.W + self.dW)

        u_flux = left * u("+") + (1 - left) * u("-")
        w_flux = left * w("-") + (1 - left) * w("+")
        H = -ufl.dot(w, ufl.grad(r)) * dx + ufl.dot(w_flux, ufl.jump(r, n)) * dS
        L = -u * ufl.div(p) * dx + u_flux * ufl.jump(p, n) * dS
        A = ufl.as_ufl(problem.diffusion(after))
        auxiliary = ufl.dot(v, p) * dx - L + ufl.dot(w - A * v, z) * dx
        implicit = u * r * dx - k * H + auxiliary
        explicit = (
            (u_old + k * problem.drift(before) + problem.noise_coefficient(before) * self.dW)
            * r
            * dx
        )

        options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": package}
        start = (
            problem.initial(SimpleNamespace(x=x)) * r * ufl.dx(domain=mesh, degree=2 * degree + 11)
        )
        projection = u * r * dx + ufl.dot(v, p) * dx - L + ufl.dot(w, z) * dx
        self._projection = ufl.derivative(projection, self.new), start

        self.newton = None
        if self.new in ufl.algorithms.extract_coefficients(A):
            self.newton = petsc.NonlinearProblem(
                implicit - explicit,
                self.new,
                petsc_options_prefix="newton_",
                petsc_options=options | {"snes_rtol": 1e-10, "snes_error_if_not_converged": True},
                jit_options=JIT,
            )
        else:
            matrix = petsc.assemble_matrix(
                fem.form(ufl.derivative(implicit, self.new), jit_options=JIT)
            )
            matrix.assemble()
            self.ksp = PETSc.KSP().create(mesh.comm)
            self.ksp.setOperators(matrix)
            self.ksp.setType("preonly")
            self.ksp.pc.setType("lu")
            self.ksp.pc.setFactorSolverType(package)
            self.ksp.setUp()
            self.form, self.rhs = fem.form(explicit, jit_options=JIT), fem.Function(space)

    @functools.cached_property
    def start(self) -> np.ndarray:
        """The projected initial value, with its LDG gradient."""
        options = {"ksp_type": "gmres", "pc_type": "ilu", "ksp_rtol": 1e-14}
        problem = petsc.LinearProblem(
            *self._projection, petsc_options_prefix="start_", petsc_options=options, jit_options=JIT
        )
        return problem.solve().x.array.copy()

    def solve(self, increments: np.ndarray) -> Any:
        """Return u at the end of the path with these increments."""
        self.new.x.array[:] = self.start
        self.t.value = self.W.value = 0.0
        for dW in increments:
            self.old.x.array[:] = self.new.x.array
            self.dW.value = dW
            if self.newton:
                self.newton.solve()
            else:
                self.rhs.x.array[:] = 0
                fem.assemble_vector(self.rhs.x.array, self.form)
                self.ksp.solve(self.rhs.x.petsc_vec, self.new.x.petsc_vec)
            self.t.value += self.k
            self.W.value += dW
        return self.new.sub(0)
