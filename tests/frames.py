"""One problem, stated in other axes, units and orders of its components."""

import warnings
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
import ufl
from helpers import problem, quadrature

import sldg


@dataclass
class Field:
    """One component's terms. Each is a function of a `View` and of that component's value."""

    initial: object
    diffusion: object = lambda s, u: 0.0
    flux: object = None
    drift: object = None
    noise: object = None
    """A list with an entry for each noise, as is `noise_flux`."""
    noise_flux: object = None
    walls: dict = field(default_factory=dict)
    """By (axis, end): a kind of condition, and a function of a `View` for its arguments."""
    bounds: tuple = (None, None)


@dataclass
class Case:
    """A problem and its scheme, in units in which the box and the mean of |u| are about 1."""

    edges: list
    periodic: list
    fields: list
    times: np.ndarray
    method: type
    options: dict
    noises: list = field(default_factory=lambda: [None])
    """The modes of each as a function of m and x, or None for a Brownian motion."""
    random_field: object = None
    interpretation: str = "ito"
    is_closed: bool = False
    """Whether the equation keeps the mass of every component."""
    is_upwind: bool = False
    """Whether the scheme has no one-sided part, so that a mirror is exact for it."""
    ceiling: float = 3.0
    """What the mean of |u| stays below in the exact solution."""
    features: list = field(default_factory=list)

    def refined(self):
        """Halve the cells. The steps stay, since their error is the same in a mirror."""
        return replace(self, edges=[np.sort(np.r_[e, (e[1:] + e[:-1]) / 2]) for e in self.edges])


@dataclass(frozen=True)
class Frame:
    """It takes x to origin ± length·x, t to time·t, and each component u to unit·u."""

    axes: tuple
    """The case's axis that each of the frame's is."""
    order: tuple
    """Likewise for the components."""
    units: tuple
    mirrored: tuple = ()
    length: float = 1.0
    time: float = 1.0
    origin: float = 0.0

    @classmethod
    def plain(cls, case):
        count = len(case.fields)
        return cls(tuple(range(len(case.edges))), tuple(range(count)), (1.0,) * count)

    def stretch(self, axis):
        return -self.length if axis in self.mirrored else self.length

    def place(self, axis, x):
        return self.origin + self.stretch(axis) * np.asarray(x)

    def position(self, x):
        """Return the case's coordinates of a point of the frame."""
        axes = sorted(self.axes)
        return [(x[self.axes.index(a)] - self.origin) / self.stretch(a) for a in axes]

    def vector(self, entries, unit):
        return [unit * self.stretch(a) * entries[a] for a in self.axes]

    def diffusion(self, A):
        if not isinstance(A, list):
            return self.length**2 / self.time * A
        rows = [self.vector(A[a], self.stretch(a) / self.time) for a in self.axes]
        return ufl.as_matrix(rows)

    def condition(self, kind, arguments, unit):
        speed = self.length / self.time
        factors = {
            sldg.Dirichlet: [unit],
            sldg.Neumann: [unit * speed],
            sldg.Robin: [speed, unit * speed],
            sldg.NoFlux: [],
        }[kind]
        return kind(*(f * value for f, value in zip(factors, arguments, strict=True)))

    def side(self, axis, end):
        return "xyz"[self.axes.index(axis)] + "-+"[end ^ (axis in self.mirrored)]

    def noise(self, modes):
        if modes is None:
            return sldg.BrownianMotion()
        return sldg.QWienerNoise([1, 0.5, 0.25], lambda m, x: modes(m, self.position(x)))


class View:
    """A frame's state in the case's terms. Jumps and tables are stated in the frame's own."""

    def __init__(self, frame, state):
        self._frame, self._state = frame, state
        self.x, self.t = frame.position(state.x), state.t / frame.time

    @property
    def u(self):
        frame = self._frame
        return [self._rows(self._state.u)[c] / unit for c, unit in enumerate(frame.units)]

    def gradient(self, c):
        frame, v = self._frame, self._rows(self._state.grad_u)[c]
        return [v[frame.axes.index(a)] * (frame.stretch(a) / frame.units[c]) for a in self._axes]

    @property
    def W(self):
        return self._state.W[0] / self._frame.time**0.5

    @property
    def xi(self):
        return self._state.xi[0]

    @property
    def Z(self):
        return self._state.Z[0]

    def below(self, axis, edge, inside, outside):
        """Return `inside` where x < `edge` along `axis`."""
        frame = self._frame
        x, edge = self._state.x[frame.axes.index(axis)], float(frame.place(axis, edge))
        return ufl.conditional(x > edge if axis in frame.mirrored else x < edge, inside, outside)

    def in_space(self, make, knots, values):
        """Return the `Data` that `make` builds. The knots of a mirrored axis descend."""
        frame = self._frame
        knots = [frame.place(a, knots[a]) for a in frame.axes]
        return make(knots, np.transpose(values, frame.axes))(self._state.x)

    def in_time(self, make, knots, values):
        return make(self._frame.time * np.asarray(knots), values)(self._state.t)

    @property
    def _axes(self):
        return sorted(self._frame.axes)

    def _rows(self, entries):
        order = self._frame.order
        return [entries[order.index(c)] for c in sorted(order)] if len(order) > 1 else [entries]


def stated(case, frame):
    """Return the `Problem` or `System` that a user of `frame` would write."""
    T, is_system = frame.time, len(case.fields) > 1
    conversions = {
        "initial": ("initial", lambda u, U: U * u),
        "diffusion": ("diffusion", lambda A, U: frame.diffusion(A)),
        "convective_flux": ("flux", lambda F, U: frame.vector(F, U / T)),
        "drift": ("drift", lambda psi, U: U / T * psi),
        "noise_coefficient": ("noise", lambda row, U: [U / T**0.5 * g for g in row]),
        "noise_flux": ("noise_flux", lambda row, U: [frame.vector(s, U / T**0.5) for s in row]),
    }

    def each(entry):
        def term(state):
            entries = [entry(View(frame, state), c) for c in frame.order]
            return entries if is_system else entries[0]

        return term

    def converted(name, convert):
        def entry(s, c):
            if (term := getattr(case.fields[c], name)) is None:
                return [0] * len(case.noises) if "noise" in name else 0
            return convert(term(s, None if name == "initial" else s.u[c]), frame.units[c])

        return each(entry)

    def conditions(s, c):
        return {
            frame.side(*side): frame.condition(kind, arguments(s), frame.units[c])
            for side, (kind, arguments) in case.fields[c].walls.items()
        }

    terms = {name: converted(*how) for name, how in conversions.items()}
    if not all(case.periodic):
        terms["boundary_conditions"] = each(conditions)
    names = tuple("abc"[c] for c in frame.order) if is_system else None
    fields = [frame.noise(case.random_field)] if case.random_field else []
    return problem(1, names, case.interpretation, fields, **terms)


def integrator(case, frame):
    edges = [np.sort(frame.place(a, case.edges[a])) for a in frame.axes]
    grid = sldg.Grid(edges, [case.periodic[a] for a in frame.axes])
    bounds = {}
    for name, its, unit in zip("abc", case.fields, frame.units, strict=False):
        if its.bounds != (None, None):
            pair = tuple(None if bound is None else unit * bound for bound in its.bounds)
            bounds[name] = pair if unit > 0 else pair[::-1]
    return case.method(
        stated(case, frame),
        [frame.noise(modes) for modes in case.noises],
        grid,
        times=frame.time * case.times,
        bounds=(bounds or None) if len(case.fields) > 1 else bounds.get("a"),
        **case.options,
    )


def solve(case, frame, sites):
    """Return the outcome in the case's own terms, with u at Gauss points of the case `sites`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "The batched iteration")  # it speaks only of speed
        path = integrator(case, frame).solve(seed=1, record=[0])
    x, weights = quadrature(sldg.Grid(sites.edges), case.options["degree"] + 1)
    x = np.stack([frame.place(a, x[:, a]) for a in frame.axes], axis=1)
    rows, units = np.argsort(frame.order), np.array(frame.units)
    start, u = (np.atleast_2d(path(x, t))[rows] / units[:, None] for t in (0, None))
    moved = np.atleast_1d(path.added_mass - path.removed_mass)[rows]
    return SimpleNamespace(
        u=u,
        weights=weights / weights.sum(),
        gained=(u - start) @ weights / weights.sum(),
        moved=moved / units / frame.length ** len(frame.axes) / weights.sum(),
        warnings={(w.category.__name__, *str(w.message).split()[:2]) for w in caught},
    )
