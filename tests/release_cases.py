"""The problems whose figures pin version 0.2.0: walls, systems, data and the trapezoidal rule.

They avoid what that version got wrong: data finer than the steps or the cells, jumps in time,
barriers, bounds that fluxes cross, and nonlinear or coupled fluxes at a wall that holds u.
"""

import numpy as np
import ufl
from helpers import few_modes, graded, points, problem

import sldg
from sldg import Data, Dirichlet, Neumann, NoFlux, Robin

EULER, MILSTEIN = sldg.IMEXEulerIntegrator, sldg.IMEXMilsteinIntegrator
TRAPEZOID = sldg.IMEXTrapezoidalIntegrator
SIDE = 2 * np.pi
LEVEL = Data([0, 0.1, 0.2], [1, 1.2, 1.3])
SOIL = Data([[0, SIDE / 2, SIDE]] * 2, [[1, 2, 1], [0.5, 1, 2], [1, 1, 3]])
LAYERS = Data.piecewise([0, SIDE / 4, SIDE], [2, 0.5])


def hill(s, phase=0.3):
    return 1 + ufl.sin(sum(s.x) + phase) / 2


def four_walls(s):
    return {
        "x-": Dirichlet(1 + s.t * s.x[1] + s.W / 9),
        "x+": Dirichlet(0.5),
        "y-": Robin(1 + s.x[0] / 7, ufl.cos(s.t)),
        "y+": Neumann(s.t),
    }


def box(cells, periodic=False):
    return sldg.Grid.uniform(cells, periodic=periodic)


def matern(grid):
    return few_modes(sldg.MaternNoise, grid, correlation_length=2, modes=9)


PAIR = {"components": ("a", "b"), "initial": lambda s: [hill(s), hill(s, 2)]}

# The method, terms, grid, noise and options.
SECOND = {
    "four walls": (
        EULER,
        {
            "diffusion": lambda s: ufl.as_matrix([[1, 0.3], [0.3, 2 + ufl.sin(s.x[0])]]),
            "convective_flux": lambda s: [0.4 * s.u, -0.3 * s.u],
            "noise_coefficient": lambda s: s.grad_u[0] / 4,
            "boundary_conditions": four_walls,
        },
        sldg.Grid(graded(5, 4).edges, False),
        None,
        {"degree": 2},
    ),
    "separable": (
        TRAPEZOID,
        {"noise_coefficient": lambda s: s.u / 3, "boundary_conditions": Robin(2, 1)},
        box((4, 3, 5), (False, True, False)),
        matern,
        {},
    ),
    "white noise": (
        TRAPEZOID,
        {
            "drift": lambda s: s.u - s.u**3,
            "noise_coefficient": 0.3,
            "boundary_conditions": NoFlux(),
        },
        box(9),
        lambda _: sldg.WhiteNoise(),
        {"degree": 2},
    ),
    "noise flux": (
        EULER,
        {"noise_flux": lambda s: [s.u / 5, 0.1], "boundary_conditions": NoFlux()},
        box((4, 5), (True, False)),
        matern,
        {"nodal": True},
    ),
    "nonlinear wall": (
        MILSTEIN,
        {
            "diffusion": lambda s: 1 + s.u**2,
            "noise_coefficient": lambda s: s.grad_u[0] / 3,
            "boundary_conditions": {"x-": Dirichlet(1), "x+": Dirichlet(2)},
        },
        box(8),
        None,
        {},
    ),
    "Burgers": (
        TRAPEZOID,
        {"diffusion": 0.05, "convective_flux": lambda s: [s.u**2 / 2, -s.u / 3]},
        graded(6, 5),
        None,
        {"limiter": "minmod"},
    ),
    "substeps": (
        TRAPEZOID,
        {"noise_coefficient": 0.5},
        box(8, True),
        matern,
        {"noise_substeps": 4},
    ),
    "reactions": (
        TRAPEZOID,
        PAIR
        | {
            "diffusion": lambda s: [1, 0.5 + s.u[0] ** 2],
            "drift": lambda s: [s.u[0] * (1 - s.u[1]), s.u[0] - 2 * s.u[1]],
            "boundary_conditions": [NoFlux(), Dirichlet(1)],
        },
        box(7),
        None,
        {"implicit_drift": True},
    ),
    "shallow water": (
        TRAPEZOID,
        PAIR
        | {
            "diffusion": [0, 0],
            "convective_flux": lambda s: [s.u[1], s.u[1] ** 2 / s.u[0] + s.u[0] ** 2 / 2],
            "noise_coefficient": lambda s: [0, s.u[0] / 9],
        },
        graded(8),
        None,
        {},
    ),
    "data": (
        TRAPEZOID,
        {
            "diffusion": lambda s: LAYERS(s.x[0]),
            "drift": lambda s: SOIL(s.x) * LEVEL(s.t),
            "boundary_conditions": lambda s: Dirichlet(LEVEL(s.t)),
        },
        box((4, 6)),
        None,
        {},
    ),
    "random field": (
        EULER,
        {
            "random_fields": [matern(box((5, 4)))],
            "diffusion": lambda s: ufl.exp(s.Z[0]),
            "boundary_conditions": four_walls,
        },
        box((5, 4)),
        None,
        {},
    ),
}


def second_figures(name, engine):
    """Return the numbers and the settings of a path, an ensemble and a study."""
    method, terms, grid, noise, options = SECOND[name]
    equation, noise = problem(**{"initial": hill} | terms), noise(grid) if noise else None
    halved = [np.union1d(e, (e[1:] + e[:-1]) / 2) for e in grid.edges]
    integrator, finer = (
        method(equation, noise or sldg.BrownianMotion(), cells, engine=engine, **options | times)
        for cells, times in (
            (grid, {"final_time": 0.2, "steps": 6}),
            (sldg.Grid(halved, grid.periodic), {"final_time": 0.2, "steps": 12}),
        )
    )
    x, first = points(grid.dimension, 3), "a" if "components" in terms else None

    def u(s):
        return s.u[0] if first else s.u

    quantities = {"point": sldg.At(x[0], u), "top": sldg.Maximum(u), "mass": u}
    if not grid.periodic[0]:
        quantities |= {side: sldg.WallFlux(side, first) for side in ("x-", "x+")}
    results = [
        path := integrator.solve(2**63 + 5, 11),
        ensemble := sldg.run_ensemble(integrator, 3, seed=4, quantities=quantities),
        study := sldg.convergence_study([integrator, finer], 2, reference="next"),
    ]
    numbers = [path(x), ensemble.mean(x), ensemble.variance(x), *ensemble.quantities.values()]
    numbers.append(study.per_sample())
    return np.concatenate([n.ravel() for n in numbers]).tolist(), [r.settings for r in results]
