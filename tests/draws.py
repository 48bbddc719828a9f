"""Seeded draws of problems in which every feature meets every other."""

import math

import numpy as np
import ufl
from frames import Case, Field

import sldg
from sldg import Data, Dirichlet, Neumann, NoFlux, Robin

EULER, MILSTEIN = sldg.IMEXEulerIntegrator, sldg.IMEXMilsteinIntegrator
TRAPEZOID = sldg.IMEXTrapezoidalIntegrator
SIDES = (1.0, 0.8, 1.3)  # unequal, so that a mix-up of axes shows
CLOSED = (NoFlux, lambda s: [])


class Dice:
    """Random choices, and a record of them for the message of a failure."""

    def __init__(self, seed):
        self.rng, self.features = np.random.default_rng(seed), []

    def pick(self, name, *options):
        chosen = options[self.rng.integers(len(options))]
        self.features.append(f"{name}={getattr(chosen, '__name__', chosen)}")
        return chosen

    def among(self, name, options):
        return options[self.pick(name, *options)]

    def signed(self, size, count):
        return (size * self.rng.uniform(0.5, 1, count) * self.rng.choice([-1, 1], count)).tolist()

    def edges(self, cells):
        grading = self.pick("grading", 0, 0.3)
        axes = [np.linspace(0, 1, n + 1) for n in cells]
        return [L * (x + grading * x * (1 - x)) for L, x in zip(SIDES, axes, strict=False)]

    def wave(self, d):
        """Return a periodic function of a view, within ±1 and without a symmetry of its own."""
        phases = self.rng.uniform(0, 6, d).tolist()
        return lambda s: (
            sum(ufl.sin(2 * math.pi / SIDES[a] * s.x[a] + phases[a]) for a in range(d)) / d
        )

    def table(self, make, edges, low, high):
        """Return a function of a view that reads `Data` with its knots on some of the edges."""
        knots = [e[[0, self.rng.integers(1, e.size - 1), -1]] for e in edges]
        values = self.rng.uniform(low, high, [3 if make is Data else 2] * len(edges))
        return lambda s: s.in_space(make, knots, values)

    def case(self, edges, periodic, fields, times, method, options, **others):
        return Case(
            edges, periodic, fields, times, method, options, features=self.features, **others
        )


def walls_of(periodic):
    return [(a, end) for a, wraps in enumerate(periodic) for end in (0, 1) if not wraps]


def longest_step(edges, degree):
    """Return a step that is well within the CFL condition at speed 1 on cells of half the size."""
    return 0.3 / (2 * degree + 1) / sum(2 / np.diff(e).min() for e in edges)


def modes(m, x):
    return np.cos(m + 2 * np.pi * (m > 0) * x[m % len(x)] / SIDES[m % len(x)])


def any_initial(dice, edges):
    wave, axis = dice.wave(len(edges)), dice.rng.integers(len(edges))
    linear, pixels = (dice.table(make, edges, 0, 1) for make in (Data, Data.piecewise))
    edge = edges[axis][edges[axis].size // 2]
    options = {
        "smooth": lambda s, u: 0.5 + wave(s) * (0.3 + ufl.sin(s.xi) / 9),
        "step": lambda s, u: s.below(axis, edge, 0.7 + wave(s) / 4, 0),
        "linear data": lambda s, u: linear(s),
        "piecewise data": lambda s, u: pixels(s),
    }
    return dice.among("initial", options)


def _diffusion(dice, edges, A, must_be_positive):
    """Return a diffusion that is at least A / 2 if it must be positive."""
    d = len(edges)
    linear, pixels = (dice.table(make, edges, A / 2, 5 * A) for make in (Data, Data.piecewise))
    diagonal = np.diag(A * dice.rng.uniform(1, 2, d))
    edge = edges[0][edges[0].size // 3]
    options = {
        "scalar": lambda s, u: A,
        "diagonal": lambda s, u: diagonal.tolist(),
        "full": lambda s, u: (diagonal + A / 3).tolist(),
        "nonlinear": lambda s, u: A * (0.6 + u * u + s.u[0] ** 2),
        "linear data": lambda s, u: linear(s) * s.in_time(Data, [0, 0.3, 1], [1, 2, 1.5]),
        "piecewise data": lambda s, u: pixels(s),
        "jump": lambda s, u: s.below(0, edge, 9 * A, A),
        "random": lambda s, u: A * (0.6 + ufl.exp(s.Z / 2)),
    }
    if not must_be_positive:
        options["zero"] = lambda s, u: 0.0
        options["degenerate"] = lambda s, u: 2 * A * ufl.max_value(u, 0)
    return dice.among("A", options)


def any_flux(dice, edges, speed):
    b, pixels = dice.signed(speed, len(edges)), dice.table(Data.piecewise, edges, 0.5, 1)
    wave = dice.wave(len(edges))
    options = {
        "linear": lambda s, u: u,
        "turning": lambda s, u: u * wave(s) * s.in_time(Data.piecewise, [0, 0.5, 1], [1, -0.7]),
        "jumping": lambda s, u: u * pixels(s),
        "Burgers": lambda s, u: u * (u - 0.6) / 2,
        "not convex": lambda s, u: ufl.sin(3 * u) / 3,
        "coupled": lambda s, u: u * sum(s.u) / (2 * len(s.u) + 1),
    }
    f = dice.among("F", options)
    return lambda s, u: [entry * f(s, u) for entry in b]


def _drift(dice, edges, c, speed):
    b, source = dice.signed(speed, len(edges)), dice.table(Data, edges, -0.3, 0.5)
    options = {
        "none": None,
        "reaction": lambda s, u: 0.7 * u * (1 - u * u) - 0.3 * s.u[c - 1],
        "source": lambda s, u: source(s) * s.in_time(Data.piecewise, [0, 0.25, 1], [2, 0.4]),
    }
    if speed:
        options["gradient"] = lambda s, u: np.dot(b, s.gradient(c)) - 0.2 * u
    return dice.among("drift", options)


def any_wall(dice, d, A, kinds):
    wave = dice.wave(d)
    options = {
        "Dirichlet": (Dirichlet, lambda s: [0.5 + wave(s) / 4 + ufl.sin(s.W) / 9]),
        "gauge": (Dirichlet, lambda s: [s.in_time(Data, [0, 0.4, 1], [0.3, 0.9, 0.6])]),
        "NoFlux": CLOSED,
        "Neumann": (Neumann, lambda s: [A * s.t * (1 + ufl.sin(s.xi))]),
        "Robin": (Robin, lambda s: [3 * A, A * (1.5 + wave(s))]),
    }
    return options[dice.pick("wall", *(k for k in options if options[k][0] in kinds))]


def _noise(dice, kind, d, c, A):
    """Return the noise coefficient and the noise flux. The two noises commute."""
    wave, b = dice.wave(d), dice.signed(math.sqrt(A / d) / 2, d)
    return {
        "none": (None, None),
        "additive": (lambda s, u: [wave(s) / 9, 0.05], None),
        "multiplicative": (lambda s, u: [u * wave(s) / 4, u / 7], None),
        "gradient": (lambda s, u: [np.dot(b, s.gradient(c))], None),
        "additive flux": (None, lambda s, u: [[e * wave(s) / 3 for e in b]]),
        "flux": (None, lambda s, u: [[e * u for e in b]]),
    }[kind]


def mixture(dice):
    """Every feature with every other, on a problem that is mild enough for a coarse grid."""
    d, count = dice.pick("d", 1, 1, 2, 2, 3), dice.pick("components", 1, 1, 2, 3)
    engine = dice.pick("engine", "assembled", "batched")
    method = dice.pick("method", EULER, MILSTEIN, TRAPEZOID)
    degree = dice.pick("degree", *range([4, 3, 2][d - 1]))
    edges = dice.edges([[16], [7, 6], [4, 3, 5]][d - 1])
    periodic = [dice.pick("periodic", False, False, True) for _ in range(d)]
    steps = 8 if engine == "assembled" else 48
    times = np.linspace(0, 1, steps + 1) ** dice.pick("times", 1, 1, 1.1)
    speed, A = min(0.5, steps * longest_step(edges, degree)), dice.pick("size of A", 0.003, 0.02)
    noises = ["none", "additive", "multiplicative", "gradient", "additive flux", "flux"]
    noise = dice.pick("noise", *noises[: 5 if method is MILSTEIN else 6])
    calculus = dice.pick("calculus", "ito", "stratonovich")
    is_transport = noise in ("gradient", "flux")
    is_closed = noise in ("none", "additive flux", "flux") and dice.pick("closed", False, True)
    kinds = [NoFlux] if is_closed else [NoFlux, Dirichlet]
    if not is_closed and not (is_transport and calculus == "stratonovich"):
        kinds += [Neumann, Robin]
    fields = []
    for c in range(count):
        is_positive = noise in noises[3:] or dice.pick("positive", False, True)
        its = Field(any_initial(dice, edges), _diffusion(dice, edges, A, is_positive))
        its.flux = any_flux(dice, edges, speed) if dice.pick("flux", False, True, True) else None
        if not is_closed:  # a cell Péclet number of 1 at most, which no degree minds
            its.drift = _drift(dice, edges, c, is_positive * min(speed, A * edges[0].size / 4))
        its.noise, its.noise_flux = _noise(dice, noise, d, c, A)
        its.walls = {side: any_wall(dice, d, A, kinds) for side in walls_of(periodic)}
        its.bounds = dice.pick("bounds", (None, None), (None, None), (0, None), (0, 1.5))
        fields.append(its)
    options = {
        "engine": engine,
        "degree": degree,
        "implicit_drift": dice.pick("implicit_drift", False, False, True),
        "limiter": dice.pick("limiter", None, None, None, "minmod"),
    }
    start = dice.pick("start", "radau", "l2", *["nodal"] * (degree > 0))
    options |= {"nodal": True} if start == "nodal" else {"initial_projection": start}
    is_free = not options["limiter"] and all(its.bounds == (None, None) for its in fields)
    is_held = any(kind is Dirichlet for its in fields for kind, _ in its.walls.values())
    if method is TRAPEZOID and noise == "additive" and is_free and not is_held:
        options["noise_substeps"] = dice.pick("substeps", 1, 4)
    others = {
        "noises": [None, modes] if noise in ("additive", "multiplicative") else [None],
        "random_field": modes,
        "interpretation": calculus,
        "is_closed": is_closed,
    }
    return dice.case(edges, periodic, fields, times, method, options, **others)
