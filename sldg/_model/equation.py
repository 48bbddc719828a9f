"""A problem's terms, read once for a given noise and dimension."""

from dataclasses import dataclass, replace
from typing import Any

import ufl

from sldg._model import expression
from sldg._model.expression import ZERO
from sldg._model.grid import Grid
from sldg._model.noise import NoiseModel, is_uniform_in_space
from sldg._model.problem import Problem, check_spelling, read_optional_term, read_term
from sldg._model.symbols import Symbols, Term
from sldg._support import checks


@dataclass(frozen=True, eq=False)
class Equation:
    """The Itô equation du = [∇·(diffusion ∇u) + drift] dt + noise_coefficient dW, in UFL."""

    symbols: Symbols
    diffusion: Any
    """Always a d×d matrix."""
    drift: Any
    noise_coefficient: Any
    variance_rate: Any
    """q = Σ γ_m e_m², so that dW² = q dt."""
    initial: Term
    exact: Term | None

    @classmethod
    def read(cls, problem: Problem, noise: NoiseModel, grid: Grid) -> "Equation":
        """Call and check each of the problem's terms."""
        check_spelling(type(problem), getattr(problem, "__dict__", ()))
        noise._check(grid)
        d = grid.dimension
        parameters = checks.integer("random_parameters", problem.random_parameters, 0)
        symbols = Symbols(d, parameters, is_uniform_in_space(noise))
        initial, A, drift, g = (
            read_term(symbols, name, getattr(problem, name))
            for name in ("initial", "diffusion", "drift", "noise_coefficient")
        )
        matrix = A.ufl
        if matrix.ufl_shape == ():
            matrix = ufl.as_matrix([[matrix if a == b else 0 for b in range(d)] for a in range(d)])
        exact = read_optional_term(symbols, "exact", problem.exact)
        q = symbols.q if (uniform := noise._uniform_variance()) is None else uniform
        equation = cls(symbols, matrix, drift.ufl, g.ufl, q, initial, exact)
        calculus = checks.choice("interpretation", problem.interpretation, ("ito", "stratonovich"))
        return equation._from_stratonovich() if calculus == "stratonovich" else equation

    @property
    def has_gradient_noise(self) -> bool:
        """Whether g depends on ∇u."""
        return _reads_gradient(self.symbols.term(self.noise_coefficient).node)

    def noise_response(self, change: Any, gradient_change: Any = None) -> Any:
        """Return dg/dW, if u responds to dW by `change` and ∇u by `gradient_change`."""
        symbols, g = self.symbols, self.noise_coefficient
        slope = symbols.term(symbols.derivative(g, symbols.u))
        response = slope.ufl * change
        if any(node.op in ("/", "pow") for node in expression.ordered(slope.nodes)):
            # A g such as √u has no derivative where it vanishes, but there u does not respond.
            response = ufl.conditional(ufl.eq(change, 0), 0, response)
        response += symbols.derivative(g, symbols.W)
        if gradient_change is None:
            return response
        return response + ufl.dot(symbols.derivative(g, symbols.v), gradient_change)

    def ellipticity_guard(self) -> Any:
        """Return a term at t_n that is 0, or NaN where a random A is indefinite at t_(n+1).

        No check before the run can cover all samples, and such a step would give garbage. With
        A(u) there is no guard, since a small undershoot of u is harmless.
        """
        symbols, d = self.symbols, self.symbols.dimension
        if not is_random_but_given(symbols.term(self.diffusion)):
            return 0
        A = ufl.replace(
            self.diffusion, {symbols.t: symbols.t + symbols.k, symbols.W: symbols.W + symbols.dW}
        )
        A += 1e-7 * abs(ufl.tr(A)) * ufl.Identity(d)  # so that round-off passes
        minors = (
            ufl.det(ufl.as_matrix([[A[a, b] for b in range(n)] for a in range(n)]))
            for n in range(1, d + 1)
        )
        return sum(ufl.sqrt(ufl.min_value(minor, 0)) for minor in minors)

    def _from_stratonovich(self) -> "Equation":
        """Return the Itô form of these terms, read as g ∘ dW = g dW + ½ (dg/dW) q dt."""
        g = self.noise_coefficient
        if not self.has_gradient_noise:
            return replace(self, drift=self.drift + self.variance_rate / 2 * self.noise_response(g))
        # ½ σ·∇(σ·∇u) = ∇·(½ σ σᵀ ∇u) - ½ (∇·σ) σ·∇u
        sigma = self._transport_velocity()
        spreading = ufl.div(sigma.ufl) if sigma.symbols else 0
        return replace(
            self,
            diffusion=self.diffusion + ufl.outer(sigma.ufl, sigma.ufl) / 2,
            drift=self.drift - spreading * g / 2,
        )

    def _transport_velocity(self) -> Term:
        """Return σ where g = σ·∇u, and refuse any other gradient noise."""
        symbols = self.symbols
        g = symbols.term(self.noise_coefficient).node
        sigma = symbols.term(symbols.derivative(self.noise_coefficient, symbols.v))
        at_rest = expression.substitute(g, {f"v{a}": ZERO for a in range(symbols.dimension)})
        switches = [node.args[0] for node in expression.ordered([g]) if node.op == "choose"]
        if not symbols.uniform_noise:
            reason = "the noise varies in space, so the correction needs the gradients of its modes"
        elif sigma.symbols & {"u", "W"} or any(map(_reads_gradient, [*sigma.nodes, *switches])):
            reason = (
                "its factor of ∇u depends on u, ∇u or W, so the correction is no plain diffusion"
            )
        elif at_rest is not ZERO:
            reason = "it has a further part that does not vanish with ∇u"
        else:
            return sigma
        raise ValueError(
            f"This Stratonovich noise_coefficient cannot be converted: it depends on ∇u, and "
            f"{reason}. Use g(x, t, u) with any noise, or σ(x)·∇u with BrownianMotion, or state "
            "the equation in Itô form."
        )


def _reads_gradient(node: expression.Node) -> bool:
    return any(name.startswith("v") for name in node.symbols)


def is_random_but_given(term: Term) -> bool:
    """Tell whether `term` differs between samples without depending on u."""
    return "u" not in term.symbols and any(name.startswith(("W", "xi")) for name in term.symbols)
