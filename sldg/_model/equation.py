"""A problem's terms, read once for a given noise and dimension."""

from dataclasses import dataclass
from typing import Any

import ufl

from sldg._model.grid import Grid
from sldg._model.noise import NoiseModel, is_uniform_in_space
from sldg._model.problem import Problem, check_spelling, read_optional_term, read_term
from sldg._model.symbols import Symbols, Term
from sldg._support import checks


@dataclass(frozen=True, eq=False)
class Equation:
    """du = [∇·(diffusion ∇u) + drift] dt + noise_coefficient dW, in UFL on `symbols`."""

    symbols: Symbols
    diffusion: Any
    """Always a d×d matrix."""
    drift: Any
    noise_coefficient: Any
    initial: Term
    exact: Term | None

    @classmethod
    def read(cls, problem: Problem, noise: NoiseModel, grid: Grid) -> "Equation":
        """Call and check each of the problem's terms."""
        check_spelling(problem)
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
        return cls(symbols, matrix, drift.ufl, g.ufl, initial, exact)
