"""Seeded draws of problems with few features, which strain a scheme that has a direction."""

import math
from dataclasses import replace

import numpy as np
import ufl
from draws import CLOSED, EULER, TRAPEZOID, any_flux, any_initial, any_wall, longest_step, walls_of
from frames import Case, Field

from sldg import Data, Dirichlet, Neumann, NoFlux


def transport(dice):
    """Shocks and jumps without any diffusion, where even a mirror is exact."""
    d, degree = dice.pick("d", 1, 2), dice.pick("degree", 0, 1, 2, 3)
    edges = dice.edges([[24], [9, 8]][d - 1])
    periodic = [dice.pick("periodic", False, False, True) for _ in range(d)]
    fields = []
    for _ in range(dice.pick("components", 1, 2)):
        its = Field(any_initial(dice, edges), flux=any_flux(dice, edges, 0.3))
        its.walls = {side: any_wall(dice, d, 0, [Dirichlet]) for side in walls_of(periodic)}
        its.bounds = dice.pick("bounds", (None, None), (0, None))
        fields.append(its)
    times = np.linspace(0, 1, 4 * math.ceil(0.1 / longest_step(edges, degree)) + 1)
    limiter = dice.pick("limiter", None, "minmod")
    options = {"degree": degree, "limiter": limiter, "initial_projection": "l2"}
    others = {"is_upwind": True, "is_closed": all(periodic)}
    return dice.case(edges, periodic, fields, times, TRAPEZOID, options, **others)


def settling(edges, velocity, A, degree, method, duration=10):
    """Particles gather at a closed wall, in a layer of width A / |velocity|."""
    its = Field(lambda s, u: 1.0, lambda s, u: A, lambda s, u: [velocity * u], bounds=(0, None))
    its.walls = dict.fromkeys(walls_of([False]), CLOSED)
    times = np.linspace(0, duration, math.ceil(duration / longest_step(edges, degree)) + 1)
    return Case(edges, [False], [its], times, method, {"degree": degree}, is_closed=True)


def layer(dice):
    """A boundary layer that is thinner than a cell, for a long time."""
    cells, degree = dice.pick("cells", 24, 40), dice.pick("degree", 1, 1, 2, 3)
    A = 1 / (cells * dice.pick("Péclet", 2, 4, 8, 16))
    velocity, method = dice.pick("velocity", -1, 1), dice.pick("method", EULER, TRAPEZOID)
    case = settling(dice.edges([cells]), velocity, A, degree, method)
    return replace(case, features=dice.features)


def medium(edges, A, start, degree, method=EULER):
    """Diffusion in a closed box with one value of A, and one factor of the start, for each cell."""

    def initial(s, u):
        return s.in_space(Data.piecewise, edges, start) * (1 + s.x[0] * s.x[1] / 2)

    its = Field(initial, lambda s, u: s.in_space(Data.piecewise, edges, A))
    its.walls = dict.fromkeys(walls_of([False] * 2), CLOSED)
    options = {"degree": degree, "initial_projection": "l2"}
    times = np.linspace(0, 0.3, 13)
    return Case(edges, [False] * 2, [its], times, method, options, is_closed=True)


def pixels(dice):
    """A barrier of pixels that wanders across the box, with all the mass on one side."""
    n = dice.pick("pixels", 24, 32)
    moves = dice.rng.choice([0, 1], n, p=[0.4, 0.6]) * dice.pick("slant", -1, 1)
    row = np.clip(n // 2 + np.cumsum(moves) - moves.sum() // 2, 1, n - 2)[:, None]
    A = np.where(np.arange(n) == row, dice.pick("barrier", 0, 1e-9, 1e-4), 1.0)
    A *= dice.rng.uniform(dice.pick("least A", 1, 0.3), 1, (n, n))
    scheme = dice.pick("degree", 0, 1, 2), dice.pick("method", EULER, TRAPEZOID)
    case = medium(dice.edges([n, n]), A, 1.0 * (np.arange(n) < row), *scheme)
    return replace(case, features=dice.features)


def front(dice):
    """A hump that spreads into a dry medium, in which A(u) vanishes."""
    d, degree = dice.pick("d", 1, 1, 2), dice.pick("degree", 0, 1, 2)
    edges, power = dice.edges([[32], [8, 7]][d - 1]), dice.pick("power", 1, 2, 3)
    centre = dice.rng.uniform(0.3, 0.5, d).tolist()
    its = Field(
        lambda s, u: ufl.max_value(1 - 20 * sum((s.x[a] - centre[a]) ** 2 for a in range(d)), 0),
        lambda s, u: 0.1 * ufl.max_value(u, 0) ** power,
        bounds=dice.pick("bounds", (None, None), (0, None)),
    )
    kind = dice.pick("walls", NoFlux, Dirichlet)
    its.walls = {side: any_wall(dice, d, 0, [kind]) for side in walls_of([False] * d)}
    method, times = dice.pick("method", EULER, TRAPEZOID), np.linspace(0, 1, 65)
    options = {"degree": degree, "initial_projection": "l2"}
    return dice.case(edges, [False] * d, [its], times, method, options, is_closed=kind is NoFlux)


def melting(edges, latent, degree, hot=0):
    """A hot wall melts a solid. u is the enthalpy, and A nearly vanishes while 0 < u < `latent`."""

    def diffusion(s, u):
        return 0.05 * (1 - ufl.tanh(20 * u) * ufl.tanh(20 * (latent - u))) + 1e-5

    its = Field(lambda s, u: -0.2, diffusion)
    its.walls = {(0, hot): (Dirichlet, lambda s: [1]), (0, 1 - hot): CLOSED}
    options = {"degree": degree, "quadrature_points": 2 * degree + 4}  # as its warning advises
    return Case(edges, [False], [its], np.linspace(0, 1, 401), EULER, options)


def thaw(dice):
    """A front at which A(u) vanishes between two values of u, and not at either end."""
    latent, degree = dice.pick("latent heat", 0.3, 0.5, 0.7), dice.pick("degree", 0, 1, 2)
    case = melting(dice.edges([24]), latent, degree, dice.pick("hot end", 0, 1))
    return replace(case, features=dice.features)


def basin(edges, degree, hump, is_linear=True, limiter=None, duration=16):
    """Sound, or shallow water, between reflecting walls: a height, and a flow along each axis."""
    d = len(edges)

    def flux(c):
        def momentum(s, u):
            h, flow = s.u[0], s.u[1:]
            if is_linear:
                return [h * (a == c - 1) for a in range(d)]
            return [u * flow[a] / h + h * h / 2 * (a == c - 1) for a in range(d)]

        return momentum if c else lambda s, u: s.u[1:]

    fields = [Field(lambda s, u: 0.0, flux=flux(c)) for c in range(d + 1)]
    fields[0].initial = lambda s, u: 0.6 + hump(s) / 9
    for c, its in enumerate(fields):
        for a, end in walls_of([False] * d):
            its.walls[a, end] = (Dirichlet if a == c - 1 else Neumann, lambda s: [0])
    times = np.linspace(0, duration, math.ceil(duration / longest_step(edges, degree)) + 1)
    options = {"degree": degree, "limiter": limiter, "initial_projection": "l2"}
    ceiling = 0.6 + 1 / 9  # the energy does not grow, and |hump| ≤ 1
    return Case(
        edges, [False] * d, fields, times, TRAPEZOID, options, is_upwind=True, ceiling=ceiling
    )


def waves(dice):
    """A wave that crosses the box many times."""
    d, is_linear = dice.pick("d", 1, 1, 2), dice.pick("linear", True, True, False)
    edges, degree = dice.edges([[12], [5, 4]][d - 1]), dice.pick("degree", 1, 2, 3 if d == 1 else 0)
    limiter = None if is_linear else "minmod"
    case = basin(edges, degree, dice.wave(d), is_linear, limiter, 16 if is_linear else 2)
    return replace(case, features=dice.features)
